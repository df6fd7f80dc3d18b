import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from analyses import contents, make, one_process_toy

HERE = Path(__file__).parent
START_SLURM = HERE / "one_node_slurm.sh"


@pytest.fixture
def slurm_can_start():
    if not shutil.which("slurmctld") or os.geteuid() != 0:
        pytest.skip("a one-node cluster needs root and Debian's slurm-wlm and munge")
    if Path("/etc/slurm/slurm.conf").exists():
        pytest.skip("this machine has a SLURM config of its own")


def test_a_machine_with_a_slurm_config_is_left_alone(tmp_path):
    config = tmp_path / "slurm.conf"
    config.write_text("ClusterName=theirs\n")
    command = [START_SLURM, "touch", tmp_path / "ran"]
    result = subprocess.run(
        command, env=os.environ | {"SLURM_CONF": str(config)}, capture_output=True
    )
    assert result.returncode == 3
    assert config.read_text() == "ClusterName=theirs\n"
    assert not (tmp_path / "ran").exists()


@pytest.mark.needs("snakemake_executor_plugin_slurm")
def test_slurm_runs_refines_and_resumes_a_cancelled_training(slurm_can_start, tmp_path):
    command = [START_SLURM, sys.executable, HERE / "on_slurm.py", tmp_path]
    environment = os.environ | {"PYTHONPATH": str(HERE.parent)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-6000:]
    assert not Path("/etc/slurm/slurm.conf").exists()


# Fails once, so that the retry's request can be seen.
FLAKY = """\
from pathlib import Path

from refinable.examples import toy


def generate(path, **options):
    if not Path("tried").exists():
        Path("tried").touch()
        raise MemoryError
    toy.generate(path, **options)
"""


@pytest.mark.needs("snakemake_executor_plugin_htcondor")
def test_htcondor_plugin_submits_what_the_rules_ask_for(tmp_path):
    analysis = one_process_toy(tmp_path)
    (analysis / "config/flaky.py").write_text(FLAKY)
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"] |= {"function": "flaky.py:generate"}
    targets = ["results/surrogates/signal/scale.npz", "results/weights/signal/smeft.npz"]
    snakemake = ["python", HERE / "snakemake_without_schedd.py", *targets]
    analysis.command(*snakemake, "--profile=profiles/htcondor", "--seconds-between-status-checks=1")

    jobs = [json.loads(line) for line in (analysis / "submitted.jsonl").read_text().splitlines()]
    first, retry = (job for job in jobs if job["batch_name"].startswith("generate"))
    assert (first["request_memory"], retry["request_memory"]) == ("2000MB", "4000MB")
    assert int(retry["request_disk"]) == 2 * int(first["request_disk"]) == 1000 * 1024
    assert int(retry["allowed_execute_duration"]) == 2 * int(first["allowed_execute_duration"])
    assert {job["getenv"] for job in jobs} == {"True"}
    (grouped,) = (job for job in jobs if job["batch_name"].startswith("weights"))
    assert grouped["request_cpus"] == "2"

    on_the_pool = contents(analysis / "results/surrogates")
    shutil.rmtree(analysis / "results")
    make(analysis, *targets)
    assert contents(analysis / "results/surrogates") == on_the_pool
