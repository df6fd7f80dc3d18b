"""A dry run of 10 processes, 150 nuisance groups that act on all of them, and 1,000 input files.

The peer is Snakemake on a bare rule with as many jobs.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import yaml

from refinable.cli.init import init

BARE = """
rule all:
    input: expand("out/{{n}}", n=range({jobs}))
rule one:
    output: "out/{{n}}"
    shell: "touch {{output}}"
"""


def write_analysis(folder):
    init(folder, "toy")
    (folder / "data").mkdir()
    processes = {}
    for process in range(10):
        for file in range(100):
            (folder / f"data/p{process}_{file}.root").write_bytes(bytes(200_000))
        files = [f"data/p{process}_*.root"]
        processes[f"p{process}"] = {"files": files, "cross_section": 1, "smeft": process == 0}
    nuisances = {
        "pdf": {"kind": "weight_family", "weights": "pdf_{n}", "first": 1, "last": 100},
        **{f"weight_{n}": {"kind": "weights", "points": {f"w{n}": 1}} for n in range(40)},
        **{f"jes_{n}": {"kind": "calibration", "uncertainty": 0.01} for n in range(10)},
    }
    config = {"luminosity": 137, "pois": ["a", "b"], "processor": "refinable.tt2l:Processor"}
    config |= {"processes": processes, "nuisances": nuisances, "scans": {"s": {"pois": ["a", "b"]}}}
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config))


def timed_dry_run(folder):
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--cores", "2"]
    seconds, run = harness.timed(
        lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    )
    return seconds, int(re.findall(r"^total +(\d+)", run.stdout + run.stderr, re.MULTILINE)[-1])


def dry_run():
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as bare:
        write_analysis(Path(ours))
        seconds, jobs = timed_dry_run(ours)
        (Path(bare) / "Snakefile").write_text(BARE.format(jobs=jobs))
        peers = timed_dry_run(bare)[0]
    harness.report(f"dry run of {jobs} jobs: seconds, against a bare rule", seconds, peers)


if __name__ == "__main__":
    harness.run_sections(__doc__, dry_run)
