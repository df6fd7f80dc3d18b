"""Whatever stops a run, running again gives the results of a run that was never stopped."""

import os
import random
import shutil
import signal
import subprocess
import time

import psutil
import pytest
from analyses import BIN, contents, one_process_toy

TARGET = "results/likelihood"

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    analysis = one_process_toy(tmp_path_factory.mktemp("finished"))
    analysis.snakemake(TARGET)
    return analysis


def kill_after(analysis, jobs, delay):
    """SIGKILL Snakemake and all its jobs, a moment after it has started this many."""
    command = [BIN / "snakemake", TARGET, "--cores", "2", "--nolock"]
    with subprocess.Popen(command, cwd=analysis.folder, stderr=subprocess.PIPE, text=True) as run:
        for line in run.stderr:
            jobs -= line.startswith("localrule")
            if not jobs:
                time.sleep(delay)
                break
        run.send_signal(signal.SIGSTOP)
        for child in psutil.Process(run.pid).children(recursive=True):
            os.kill(child.pid, signal.SIGKILL)
        run.kill()
    assert run.returncode == -signal.SIGKILL


def test_sigkill_at_random_moments(finished, tmp_path):
    analysis = one_process_toy(tmp_path)
    moments = random.Random(3)
    for _ in range(3):
        kill_after(analysis, jobs=moments.randint(2, 3), delay=moments.uniform(0, 1.5))
    analysis.snakemake(TARGET)
    assert contents(analysis / TARGET) == contents(finished / TARGET)


def test_a_full_disk(finished, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    used = sum(map(len, contents(finished / "results").values()))
    mount = ["mount", "-t", "tmpfs", "-o", f"size={used * 2 // 3}", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("making a small disk takes the right to mount a tmpfs")
    try:
        analysis = one_process_toy(tmp_path / "analysis")
        (analysis / "results").symlink_to(disk)
        assert "No space left on device" in analysis.snakemake(TARGET, check=False)
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)
        analysis.snakemake(TARGET)
        assert contents(analysis / TARGET) == contents(finished / TARGET)
    finally:
        subprocess.run(["umount", disk], check=True)


@pytest.mark.parametrize(
    "name",
    ["events/signal/nominal.parquet", "surrogates/signal/scale.npz", "columns/signal/smeft.npz"],
)
def test_a_truncated_file_is_named_and_not_used(finished, tmp_path, name):
    analysis = finished.copy(tmp_path / "copy")
    damaged = analysis / f"results/{name}"
    written = damaged.stat().st_mtime_ns
    os.truncate(damaged, damaged.stat().st_size // 2)
    os.utime(damaged, ns=(written, written))
    output = analysis.snakemake(TARGET, "--forcerun", "merge", check=False)
    assert f"results/{name} is truncated or damaged" in output
    assert not (analysis / TARGET).exists()
