import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
