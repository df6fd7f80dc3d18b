"""Edits that no config shows, and jobs that outlive their run, with the real Snakemake."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from analyses import BIN, jobs_in, one_process_toy

import refinable
from refinable.bundled import ROOT
from refinable.cli import main
from refinable.execution.provenance import receipts, runs
from refinable.execution.provenance.named import run_of
from refinable.execution.snakemake_hooks import PlannedJob
from refinable.stages.plan import Plan

TARGET = "results/samples/signal/0.parquet"
GENERATOR = """\
import os, time
from pathlib import Path

def generate(path, waits=False, **options):
    path.write_text(Path("lib", "wo" + "rd").read_text())
    if waits:
        Path("pid").write_text(str(os.getpid()))
        while not os.path.exists("go"):
            time.sleep(0.01)
"""


@pytest.fixture
def analysis(tmp_path):
    analysis = one_process_toy(tmp_path)
    (analysis / "config/mine.py").write_text(GENERATOR)
    (analysis / "lib").mkdir()
    (analysis / "lib/word").write_text("first")
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["function"] = "mine.py:generate"
    return analysis


def wait_until(holds):
    for _ in range(6000):
        if holds():
            return
        time.sleep(0.01)
    raise TimeoutError


def test_a_file_that_the_code_opened_reruns_its_job_and_status_says_so(analysis):
    analysis.snakemake(TARGET)
    (analysis / "lib/word").write_text("second")
    shutil.rmtree(analysis / "logs")
    assert "of signal: the content of lib/word changed" in analysis.command("refinable", "status")
    assert jobs_in(analysis.snakemake(TARGET)) == {"generate signal 0.parquet"}
    assert (analysis / TARGET).read_text() == "second"
    assert jobs_in(analysis.snakemake(TARGET)) == set()


def test_status_warns_of_results_that_have_no_receipt(analysis, monkeypatch, capsys):
    monkeypatch.chdir(analysis.folder)
    job = PlannedJob("generate", {"sample": "signal", "file": "0.parquet"}, None, True, "a.log")
    monkeypatch.setattr("refinable.cli.status.planned_jobs", lambda files: [job])
    assert main(["status"]) == 0
    assert "run `snakemake --forcerun generate` once" in capsys.readouterr().out


def test_a_job_that_outlives_its_snakemake_does_not_overwrite_the_next_runs_result(analysis):
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["options"] = {"waits": True}
    command, pid = [BIN / "snakemake", TARGET, "--cores", "1"], analysis / "pid"
    cold = os.environ | {"REFINABLE_WARM_JOBS": "off"}
    try:
        with subprocess.Popen(command, cwd=analysis.folder, env=cold) as killed:
            wait_until(lambda: pid.exists() and pid.read_text())
            killed.kill()
        orphan = psutil.Process(int(pid.read_text()))
        (analysis / "lib/word").write_text("second")
        with analysis.editing() as config:
            config["processes"]["signal"]["generate"]["options"] = {}
        analysis.snakemake(TARGET, "--nolock")
        assert orphan.status() != psutil.STATUS_ZOMBIE
    finally:
        (analysis / "go").touch()
    wait_until(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)
    assert (analysis / TARGET).read_text() == "second"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has warm jobs")
def test_a_warm_server_gives_way_once_the_package_is_edited(analysis, monkeypatch):
    package = analysis / "site/refinable"
    shutil.copytree(
        Path(refinable.__file__).parent, package, ignore=shutil.ignore_patterns("*.nbc")
    )
    (package / "execution/warm/rehearsal.py").write_text("def rehearse(): ...\n")
    (analysis / "config/mine.py").write_text(
        "import os\nfrom refinable.stages.events import run\n\ndef generate(path, **options):\n"
        "    path.write_text(f'{os.getppid()} {hasattr(run, \"EDITED\")}')\n"
    )
    monkeypatch.chdir(analysis.folder)
    plan = Plan(analysis.config())
    message = plan.message("generate", {"sample": "signal", "file": "0.parquet"})
    run = runs.begin(run_of(plan.config, [], receipts.FOLDER))

    def job():
        command = [sys.executable, ROOT / "workflow/scripts/job.py", package, "--warm", shell.pid]
        command += ["--run", run.path, "--threads", "1", "--log", "log", TARGET]
        subprocess.run(list(map(str, command)), input=message, text=True, check=True)
        parent, is_edited = Path(TARGET).read_text().split()
        assert int(parent) != os.getpid()
        return parent, is_edited

    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as shell:
        before = {job(), job()}
        with (package / "stages/events/run.py").open("a") as file:
            file.write("EDITED = 1\n")
        time.sleep(0.02)
        after = {job(), job()}
    assert [[is_edited for _, is_edited in each] for each in (before, after)] == [
        ["False"],
        ["True"],
    ]
