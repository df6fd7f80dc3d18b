"""Warm jobs, and what a run shows on a terminal."""

import os
import pty
import re
import subprocess
import time

import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest
from analyses import BIN, contents, one_process_toy

pytestmark = pytest.mark.long

UNSEEDED = """\
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def generate(path, **options):
    held = np.ones(40_000_000)
    pq.write_table(pa.table({"x": np.random.random(3), "parent": [os.getppid()] * 3}), path)
"""
KILLED = "import os\n\ndef generate(path, **options):\n    os.kill(os.getpid(), 9)\n"


def generating(folder, code):
    analysis = one_process_toy(folder)
    (analysis / "config/mine.py").write_text(code)
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"] |= {"function": "mine.py:generate", "files": 4}
    return analysis, [f"results/samples/signal/{number}.parquet" for number in range(4)]


def test_warm_jobs_share_a_parent_that_ends_with_the_run_and_no_random_numbers(tmp_path):
    analysis, files = generating(tmp_path, UNSEEDED)
    analysis.command("snakemake", *files, "--cores", "1")
    tables = [pq.read_table(analysis / file).to_pydict() for file in files]
    assert len({table["x"][0] for table in tables}) == len(files)
    (server,) = {table["parent"][0] for table in tables}
    time.sleep(0.5)
    assert not psutil.pid_exists(server) or psutil.Process(server).status() == "zombie"
    used = pd.read_csv(analysis / "logs/generate/signal/3.parquet.tsv", sep="\t")
    assert 305 < used["max_rss"][0] < 800


def test_a_warm_job_that_is_killed_fails(tmp_path):
    analysis, files = generating(tmp_path, KILLED)
    assert "was killed" in analysis.snakemake(files[0], check=False)


@pytest.mark.usefixtures("warm_jobs")
def test_a_terminal_shows_the_stages_and_cold_jobs_give_the_same(tmp_path):
    analysis, target = one_process_toy(tmp_path), "results/surrogates/signal/scale.npz"
    screen, terminal = pty.openpty()
    command = [BIN / "snakemake", target, "--cores", "2"]
    subprocess.run(command, cwd=tmp_path, stdout=terminal, stderr=terminal, check=True)
    shown = os.read(screen, 1 << 16).decode().replace("\033[K", "")
    assert re.findall(r"(\w+): (\d) jobs? done", shown) == [("events", "4"), ("surrogates", "1")]
    assert "events 2/4, surrogates 0/1" in shown
    assert "rule train" not in shown and "Job stats" not in shown
    (log,) = (analysis / ".snakemake/log").iterdir()
    assert "rule train" in log.read_text()
    warm = contents(analysis / "results/surrogates")
    (analysis / "results/checkpoints/signal/scale.npz").unlink()
    analysis.snakemake("--force", target, env={"REFINABLE_WARM_JOBS": "off"})
    assert contents(analysis / "results/surrogates") == warm
