"""An analysis folder that tests edit and run as a user would."""

import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

from refinable.cli import main
from refinable.config import load_config
from refinable.config.yaml_file import read_yaml

BIN = Path(sys.executable).parent
_JOB = re.compile(r"^\s*(?:local)?rule (\w+):\n((?:[ \t]+\S.*\n)+)", re.MULTILINE)


class Analysis:
    def __init__(self, folder, example=None):
        self.folder = Path(folder)
        if example:
            with contextlib.redirect_stdout(io.StringIO()):
                assert main(["init", str(folder), "--example", example]) == 0

    def __truediv__(self, name):
        return self.folder / name

    @contextlib.contextmanager
    def editing(self):
        path = self / "config/config.yaml"
        config = read_yaml(path)
        yield config
        path.write_text(yaml.safe_dump(config, sort_keys=False))

    def config(self):
        with contextlib.chdir(self.folder):
            return load_config()

    def command(self, *words, check=True, env=None):
        result = subprocess.run(
            [str(BIN / words[0]), *words[1:]],
            cwd=self.folder,
            env=os.environ | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert (result.returncode == 0) == check, result.stdout[-6000:]
        return result.stdout

    def snakemake(self, *arguments, **options):
        return self.command("snakemake", *arguments, "--cores", "2", **options)

    def stamps(self):
        """When each stored file was last written."""
        files = (path for path in (self / "results").rglob("*") if path.is_file())
        return {str(path.relative_to(self.folder)): path.stat().st_mtime_ns for path in files}


def jobs_in(output):
    """The jobs that a Snakemake run or dry run printed, as `rule wildcard wildcard`."""
    jobs = set()
    for rule, details in _JOB.findall(output):
        wildcards = re.search(r"wildcards: (.*)", details)
        values = re.findall(r"=([^,]+)", wildcards[1]) if wildcards else []
        jobs.add(" ".join([rule, *values]))
    return jobs - {"analysis"}


def small_toy(folder):
    """The toy example, cut down to what a test of the workflow's mechanics needs."""
    analysis = Analysis(folder, "toy")
    with analysis.editing() as config:
        for process in config["processes"].values():
            process["generate"]["events"] = 4000
        config["learner"] = {"n_trees": 20}
        config["scans"] = {}
        config.pop("compare_binned", None)
        config.pop("toys", None)
    return analysis


def one_process_toy(folder):
    """The fewest jobs that end in a likelihood with a trained nuisance."""
    analysis = small_toy(folder)
    with analysis.editing() as config:
        del config["processes"]["background"]
        config["nuisances"] = {"scale": config["nuisances"]["scale"]}
    return analysis


def contents(folder):
    """The bytes of every stored file in a folder."""
    files = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*.*")}
    assert files
    return files
