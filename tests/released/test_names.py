"""What a release offered keeps working. tests/data/release_1 records it; never regenerate that.

api.json has every module, with the names that it exports or that the release's own manual, tests
and benchmarks import.
"""

import json
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from analyses import Analysis, printed_jobs
from released_api import breaks, described

from refinable.config import load_config
from refinable.plan import Plan

RELEASE = Path(__file__).parents[1] / "data/release_1"
API = json.loads((RELEASE / "api.json").read_text())


def needs_of(module):
    return [pytest.mark.needs("torch")] * module.endswith("network_training")


@pytest.mark.parametrize("module", [pytest.param(name, marks=needs_of(name)) for name in API])
def test_modules_names_and_signatures(module):
    import_module(module)
    for name, old in API[module].items():
        found = {}
        exec(f"from {module} import {name}", found)
        assert list(breaks(old, described(found[name]))) == [], name


@pytest.mark.parametrize(
    "changed",
    [lambda a, c=1: 0, lambda b=1, a=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0],
    ids=["renamed", "reordered", "default", "required"],
)
def test_the_comparison_sees_a_break(changed):
    old = described(lambda a, b=1: 0)
    assert list(breaks(old, described(changed)))
    assert not list(breaks(old, described(lambda a, b=1, c=2: 0)))


def test_rules_and_result_paths(tmp_path):
    analysis = Analysis(tmp_path, "toy")
    shutil.copyfile(RELEASE / "config/toy.yaml", analysis / "config/config.yaml")
    extra = RELEASE / "config/every_rule.yaml"
    jobs = list(printed_jobs(analysis.snakemake("--dry-run", "--configfile", extra)))
    for rule, paths in json.loads((RELEASE / "results.json").read_text()).items():
        assert set(paths) <= {path for job in jobs if job.rule == rule for path in job.outputs}


@pytest.mark.parametrize(
    "files", [["config.yaml"], ["config.yaml", "paper.yaml"], ["delphes.yaml"]]
)
def test_config_files(files, tmp_path, monkeypatch):
    monkeypatch.chdir(Analysis(tmp_path, "tt2l").folder)
    shutil.copytree(RELEASE / "config", "config", dirs_exist_ok=True)
    Path("data").mkdir()
    for name in re.findall(r"data/[\w*]+\.\w+", Path("config/delphes.yaml").read_text()):
        Path(name.replace("*", "1")).touch()
    plan = Plan(load_config([f"config/{name}" for name in files]))
    assert {"ttbar", "drell_yan"} == set(
        plan.job("merge", {"likelihood": "likelihood"}).inputs["processes"]
    )
    assert plan.job("report", {}).inputs["scans"]


@pytest.mark.parametrize(
    ("old", "name"),
    [
        ("stages.warm.client", "main"),
        ("stages.rules", "Rules"),
        ("stages.job", "Job"),
        ("inference.shortcuts", "__doc__"),
        ("validation.goodness_of_fit", "__doc__"),
        ("model.calibration", "Calibration"),
        ("model.calibrate.channels", "most_noise_columns"),
    ],
)
def test_a_moved_module_is_one_module_under_both_names(old, name):
    module = import_module(f"refinable.{old}")
    assert module.__name__ != f"refinable.{old}"
    assert getattr(module, name) is getattr(import_module(module.__name__), name)
