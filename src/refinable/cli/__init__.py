"""The `refinable` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from refinable import __version__
from refinable.cli.init import EXAMPLES, init
from refinable.errors import RefinableError, RefinableWarning
from refinable.usercode import analysts_frame, explained

_EXAMPLES = """\
examples:
  refinable init my_analysis --example toy    a folder to run `snakemake --cores all` in
  refinable init my_analysis --from *.root    the same, for your own files
  refinable inspect events.root --header run.hepmc
  refinable check                             before sending jobs to a cluster
  refinable status                            what would run after an edit, and why
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    try:
        return _status_of(_parser().parse_args(arguments))
    except KeyboardInterrupt:
        return 130


def _status_of(options: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", RefinableWarning)
        warnings.showwarning = _show_warning
        try:
            _run(options)
        except BrokenPipeError:  # as in `refinable status | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            if getattr(options, "traceback", False):
                raise
            is_clear = isinstance(error, RefinableError | OSError) or analysts_frame(error)
            text = explained(error) + ("" if is_clear else " (--traceback shows where)")
            print(f"refinable: {text}", file=sys.stderr)
            return 1
    return 0


def _run(options: argparse.Namespace) -> None:
    # Imported on demand, so that `--help` is quick.
    match options.command:
        case "init" if options.files:
            from refinable.cli.skeleton import init_from

            init_from(options.folder, options.files)
        case "init":
            init(options.folder, options.example)
        case "inspect":
            from refinable.cli.inspect import inspect

            inspect(options.file, options.header, options.json)
        case "check":
            from refinable.cli.check import check

            check(options.configfile, getattr(options, "traceback", False))
        case "status":
            from refinable.cli.status import status

            status(options.configfile, options.all)


def _parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument(
        "--traceback",
        action="store_true",
        default=argparse.SUPPRESS,
        help="show where in the code an error arose",
    )
    shared: dict[str, Any] = {
        "parents": [common],
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        "refinable",
        description="Unbinned SMEFT analyses as a refinable Snakemake workflow.",
        epilog=_EXAMPLES,
        **shared,
    )
    parser.add_argument("--version", action="version", version=f"refinable {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        epilog = f"example:\n  refinable {name} {example}"
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog, **shared)

    start = command("init", "start an analysis", "my_analysis --from ttbar_*.root run.hepmc")
    start.add_argument("folder", type=Path)
    source = start.add_mutually_exclusive_group()
    source.add_argument("--example", choices=EXAMPLES, default="tt2l", help="default: tt2l")
    source.add_argument(
        "--from", dest="files", nargs="+", metavar="FILE", help="your event files and their headers"
    )

    look = command("inspect", "say what is in a file", "events.root --header run.hepmc")
    look.add_argument("file", help="events, a header, a reweight card or a surrogate; or a URL")
    look.add_argument(
        "--header", nargs="+", action="extend", default=[], help="files that name the weights"
    )
    look.add_argument("--json", action="store_true", help="print JSON")

    check = command("check", "try the analysis on the first events of each sample", "")
    status = command("status", "say what is up to date, what would run and why", "--all")
    status.add_argument("--all", action="store_true", help="list every job that would run")
    for each in (check, status):
        each.add_argument(
            "--configfile", nargs="+", action="extend", default=[], help="as for snakemake"
        )
    return parser


def _show_warning(message: Warning | str, *where: Any, **named: Any) -> None:
    print(f"refinable warning: {message}", file=sys.stderr)
