"""An analysis folder that tests edit and run as a user would."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import yaml

from refinable import Likelihood
from refinable.bundled import ROOT
from refinable.cli import main
from refinable.config import load_config
from refinable.config.yaml_file import read_yaml
from refinable.execution.runner import run_job
from refinable.stages.common import paths
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan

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

    def copy(self, folder):
        return Analysis(shutil.copytree(self.folder, folder))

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


class PrintedJob(NamedTuple):
    rule: str
    wildcards: dict
    inputs: list
    outputs: list


def printed_jobs(output):
    """The jobs that a Snakemake run or dry run printed."""
    for rule, details in _JOB.findall(output):
        listed = {key: text.split(", ") for key, text in re.findall(r"(\w+): (.*)", details)}
        wildcards = dict(pair.split("=", 1) for pair in listed.get("wildcards", []))
        yield PrintedJob(rule, wildcards, listed.get("input", []), listed.get("output", []))


def jobs_in(output):
    """Those jobs as `rule wildcard wildcard`."""
    jobs = {
        " ".join([job.rule, *filter(None, job.wildcards.values())]) for job in printed_jobs(output)
    }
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


def stored(analysis, name):
    """The content of one of its results in JSON."""
    return json.loads((analysis / "results" / name).read_text())


def contents(folder):
    """The bytes of every stored file in a folder."""
    files = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*.*")}
    assert files
    return files


@cache
def _output_patterns():
    """By rule, as the rule files give them."""
    text = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    rules = re.findall(r"as (\w+) with:.*?output:(.*?)log:", text, re.DOTALL)
    channel = "{channel,(?:/channels/[A-Za-z0-9_]+)?}"
    return {
        rule: [
            re.sub("<channel.*?>", channel, path) for path in re.findall(r'"(results.*?)"', block)
        ]
        for rule, block in rules
    }


def make(analysis, *targets):
    """Run the jobs behind these files in this process, all of them afresh."""
    from snakemake.io import regex_from_filepattern

    plan, made = Plan(analysis.config()), set()

    def build(path):
        for rule, patterns in _output_patterns().items():
            if rule == "merge" and plan.config.channels and "/channels/" not in path:
                continue
            matches = (re.match(regex_from_filepattern(pattern), path) for pattern in patterns)
            if path not in made and (match := next(filter(None, matches), None)):
                job = plan.job(rule, match.groupdict())
                for needed in leaves(job.inputs):
                    build(needed)
                outputs = list(leaves(job.outputs))
                run_job(json.loads(plan.message(rule, match.groupdict())), outputs)
                made.update(outputs)

    with contextlib.chdir(analysis.folder):
        for target in targets:
            build(target)


def likelihood_of(analysis):
    make(analysis, paths.LIKELIHOOD)
    return Likelihood.load(analysis / paths.LIKELIHOOD)


def rate(likelihood, point):
    return likelihood.expected_rows(point)[0].sum() / likelihood.expected_rows({})[0].sum()
