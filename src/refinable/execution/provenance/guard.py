"""A job delivers only what its run asked for, from the code and files that the run began with."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from refinable import __version__
from refinable.errors import RefinableError
from refinable.execution.checkpoint_copies import is_gone_from_submit_host
from refinable.execution.provenance.contents import described, has_changed, is_same, name_in
from refinable.execution.provenance.dates import changed_at
from refinable.execution.provenance.receipts import write_receipt
from refinable.execution.provenance.runs import Run, Superseded, read_run, require_licence
from refinable.execution.provenance.watching import Watch
from refinable.stages.common.job import leaves, values_under

# The variables in which a batch system names files that it makes for each job.
_GIVEN_TO_A_JOB = ("_CONDOR_JOB_AD", "_CONDOR_MACHINE_AD", "X509_USER_PROXY", "BEARER_TOKEN_FILE")


@contextmanager
def guarded(path: str, message: Mapping[str, Any], outputs: Sequence[object]) -> Iterator[None]:
    """Run the block as a job of the run stored at ``path``, and leave its receipt."""
    run = read_run(path)
    if run.version != __version__:
        raise _changed("the version of refinable")
    named = _named(run, message)
    _require_unchanged(named)
    own = [*leaves(message["inputs"]), *outputs, *filter(None, map(os.getenv, _GIVEN_TO_A_JOB))]
    watch = Watch(own, run.packages, partial(require_licence, Path(path).absolute()))
    with watch.watching():
        yield
    used = _in_folders(run, message, watch)
    # Code is read once, and the watch has seen it then.
    _require_unchanged(used | {n: digest for n, digest in named.items() if not n.endswith(".py")})
    used |= {name: _one_digest(run, name, found) for name, found in watch.used().items()}
    require_licence(path)
    if is_gone_from_submit_host(Path(path)):
        raise Superseded
    write_receipt(run, message, outputs[0], used)


def _in_folders(run: Run, message: Mapping[str, Any], watch: Watch) -> dict[str, str]:
    """All files of the folders in a job's options, since a compiled library may read any."""
    options = set(leaves(list(values_under("options", message["params"]))))
    read = (folder for folder in options & run.folders.keys() if not watch.has_written_in(folder))
    return {name: run.digests[name] for folder in read for name in run.folders[folder]}


def _named(run: Run, message: Mapping[str, Any]) -> dict[str, str]:
    """The files in a job's record. A worker makes that record anew, so the run's digests count."""
    params, found = message["params"], dict[str, str]()
    for fingerprints in values_under("fingerprints", params):
        for name, digest in (fingerprints or {}).items():
            found |= {file: run.digests.get(file, digest) for file in run.code.get(name, [name])}
    # The key of an input that a rule makes is its path, without a host workflow's prefix.
    if message["rule"] == "skim" and not params["source"].endswith(params.get("key", "")):
        found[params["source"]] = params["key"]
    return found


def _require_unchanged(digests: Mapping[str, str]) -> None:
    for name, digest in digests.items():
        if has_changed(name, digest):
            raise _changed(described(name))


def _one_digest(run: Run, name: str, found: set[str]) -> str:
    """What a file was when it was read, provided that every job of the run finds the same."""
    known = run.digests.get(name) or run.digests.get(name_in(Path.cwd(), Path(name).resolve()))
    digest = known or min(found)
    if not all(is_same(digest, each) for each in found) or (
        not known and changed_at(name) > run.began
    ):
        raise _changed(
            described(name), " If your code writes that file, have it use a `TemporaryDirectory`."
        )
    return digest


def _changed(what: str, advice: str = "") -> RefinableError:
    return RefinableError(
        f"{what} has changed since this run began, and results from before and after must not be "
        f"mixed. Run Snakemake again, which redoes what the change affects.{advice}"
    )
