"""What a cluster job plans from, and the places where we reach into Snakemake and numba."""

import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from analyses import Analysis, one_process_toy, printed_jobs
from documents import REPOSITORY

from refinable.examples import toy
from refinable.execution.resources import held_mb
from refinable.execution.snapshot import read_snapshot, write_snapshot
from refinable.stages import STAGE_OF
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan

# An executor that runs a job's command only after the test has had its way with the folder.
SUBMIT = """\
import os, subprocess, sys
from pathlib import Path
from snakemake import cli
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False,
    auto_deploy_default_storage_provider=False,
)

class Executor(RemoteExecutor):
    def run_job(self, job):
        exec(os.environ["MEANWHILE"])
        subprocess.run(self.format_job_exec(job), shell=True, check=True)
        self.report_job_success(SubmittedJobInfo(job))

    async def check_active_jobs(self, jobs):
        return
        yield

    def cancel_jobs(self, jobs):
        pass

ExecutorPluginRegistry().register_plugin("snakemake_executor_plugin_late", sys.modules[__name__])
cli.main(sys.argv[1:])
"""


def submit(analysis, target, meanwhile, check=True):
    asked = ["--executor=late", "--jobs=1", "--seconds-between-status-checks=1"]
    asked += ["--configfile=config/config.yaml"]
    given = {"MEANWHILE": meanwhile}
    return analysis.command("python", "-c", SUBMIT, target, *asked, env=given, check=check)


def test_a_worker_refuses_code_that_was_edited_while_its_job_was_queued(tmp_path):
    analysis, target = one_process_toy(tmp_path), "results/samples/signal/0.parquet"
    (analysis / "config/mine.py").write_text("from refinable.examples.toy import generate\n")
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["function"] = "mine.py:generate"
    edit = "print('EDITED = 1', file=open('config/mine.py', 'a'), flush=True)"
    output = submit(analysis, target, edit, check=False)
    assert "the content of config/mine.py has changed since this run began" in output
    assert not (analysis / target).exists()


def test_a_worker_that_is_not_told_its_run_stops(tmp_path):
    analysis, target = one_process_toy(tmp_path), "results/samples/signal/0.parquet"
    output = analysis.snakemake(target, "--mode=remote", check=False)
    assert "not told which run it belongs to" in output


def test_a_worker_reads_neither_the_config_nor_the_files_of_other_jobs(tmp_path):
    analysis = one_process_toy(tmp_path)
    (analysis / "data").mkdir()
    for seed in (1, 2):
        toy.generate(analysis / f"data/{seed}.parquet", events=50, seed=seed, smeft=True)
    with analysis.editing() as config:
        del config["processes"]["signal"]["generate"]
        config["processes"]["signal"]["files"] = ["data/1.parquet", "data/2.parquet"]
    names = {path: name for name, path in analysis.config().samples["signal"].files.items()}
    target = f"results/skims/signal/{names['data/1.parquet']}.parquet"
    edits = "os.remove('data/2.parquet'); Path('config/config.yaml').write_text('half: [written')"
    submit(analysis, target, edits)
    assert (analysis / target).exists()


@pytest.mark.parametrize("example", ["tt2l", "toy"])
def test_a_snapshot_plans_the_same_jobs(tmp_path, example):
    analysis = Analysis(tmp_path, example)
    with analysis.editing() as config:
        config["channels"] = {"a": {}, "b": {"luminosity": 3}} if example == "toy" else {}
        config["processor_options"] = {"limits": [float("inf"), None], "by_year": {2018: 1.0}}
    jobs = [job for job in printed_jobs(analysis.snakemake("--dry-run")) if job.rule in STAGE_OF]
    assert len(jobs) > 50
    with contextlib.chdir(tmp_path):
        first = Plan(analysis.config())
        second = Plan(read_snapshot(str(write_snapshot(first.config))))
        for job in jobs:
            assert second.message(job.rule, job.wildcards) == first.message(job.rule, job.wildcards)


HOOKS = """\
import inspect
from snakemake.resources import GroupResources
from snakemake.scheduling.job_scheduler import JobScheduler
from refinable.execution import snakemake_hooks as hooks

def check(holds, what):
    assert holds, f"Snakemake has changed {what}. Adapt execution/snakemake_hooks.py."

keywords = inspect.signature(GroupResources.basic_layered).parameters
check("additive_resources" in keywords, "how a group's resources add up")
check(hooks.can_stand_in_for(JobScheduler._schedule_reevalutation), "how its scheduler is woken")
check("DefaultStreamHandler" in [each.name for each in hooks._LOGGER.handlers], "its log handlers")
for path in (
    "modifier.skip_configfile modifier.rule_whitelist modifier.allow_rule_overwrite "
    "modifier.path_modifier.replace_prefix remote_exec executor_plugin configfiles rules dag "
    "config_settings.configfiles config_settings.config resource_settings.default_resources "
    "deployment_settings.deployment_method storage_settings.shared_fs_usage output_settings.quiet "
    "output_settings.dryrun output_settings.printshellcmds _prepare_dag _build_dag persistence"
).split():
    found = workflow
    for name in path.split("."):
        check(hasattr(found, name), f"workflow.{path}")
        found = getattr(found, name)

rule all:
"""


def test_snakemake_has_what_its_hooks_reach_for(tmp_path):
    (tmp_path / "Snakefile").write_text(HOOKS)
    Analysis(tmp_path).snakemake("--dry-run")


def test_numpy_is_not_loaded_before_a_job_has_set_its_threads():
    code = "import sys, refinable.execution.warm.server; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"False\n"


def test_numba_skips_its_extensions_when_told_to():
    code = (
        "import sys; from refinable import jit; jit.allow_extensions({}); import numba; "
        "numba.njit(lambda: 1)(); print('awkward' in sys.modules)"
    )
    said = [subprocess.check_output([sys.executable, "-c", code.format(on)]) for on in (0, 1)]
    assert said == [b"False\n", b"True\n"], "numba has changed. Adapt `jit.allow_extensions`."


@pytest.mark.parametrize(
    ("words", "module"),
    [
        (("numba.core", "numba.config"), "jit.py"),
        (
            ("from snakemake", "workflow.modifier", "workflow.dag", "_settings.config"),
            "snakemake_hooks.py",
        ),
    ],
)
def test_one_module_reaches_into_each(words, module):
    sources = (REPOSITORY / "src").rglob("*.py")
    assert [f.name for f in sources if any(word in f.read_text() for word in words)] == [module]


def test_memory_is_asked_for_one_variation_at_a_time_and_not_for_skims(tmp_path, monkeypatch):
    analysis = Analysis(tmp_path, "toy")
    monkeypatch.chdir(tmp_path)
    inputs = Plan(analysis.config()).job("closure", {}).inputs
    for path in map(Path, leaves(inputs)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(2**20))
    # The likelihood, the intervals, two nominal sets, the SMEFT terms, and two shifted sets.
    assert held_mb(inputs) == 7 < len(set(leaves(inputs))) - 2
