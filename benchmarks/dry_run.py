"""A dry run of 10 processes, 150 nuisance groups that act on all of them, and 1,000 input files.

The peers are the release, and Snakemake on a bare rule with as many jobs as ours.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import release
import yaml

BARE = """
rule all:
    input: expand("out/{{n}}", n=range({jobs}))
rule one:
    output: "out/{{n}}"
    shell: "touch {{output}}"
"""


def write_analysis(version, folder):
    release.init(version, folder, "toy")
    (folder / "data").mkdir()
    processes = {}
    for process in range(10):
        for file in range(100):
            (folder / f"data/p{process}_{file}.root").write_bytes(
                b"%d %d" % (process, file) + bytes(200_000)
            )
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


def timed_dry_run(version, folder):
    command = [sys.executable, "-m", "snakemake", "--dry-run", "--cores", "2"]
    options = {"cwd": folder, "env": release.environment(version), "stderr": subprocess.STDOUT}
    seconds, output = harness.timed(lambda: subprocess.check_output(command, text=True, **options))
    return seconds, int(re.findall(r"^total +(\d+)", output, re.MULTILINE)[-1])


def dry_run():
    found = {}

    def seconds(version):
        with tempfile.TemporaryDirectory() as folder:
            write_analysis(version, Path(folder))
            found[version] = timed_dry_run(version, folder)
        return found[version][0]

    release.compare("the dry run", seconds, 0.6)
    ours, jobs = found["today"]
    with tempfile.TemporaryDirectory() as bare:
        (Path(bare) / "Snakefile").write_text(BARE.format(jobs=jobs))
        harness.report(
            f"its {jobs} jobs: seconds, against a bare rule", ours, timed_dry_run("today", bare)[0]
        )


if __name__ == "__main__":
    harness.run_sections(__doc__, dry_run)
