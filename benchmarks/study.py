"""The ttbar study from scratch on all cores, and its refinement by 100 PDF-like nuisances.

Each section makes an analysis folder of its own name in build/, and leaves it there.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import harness
import pandas as pd
import psutil
import yaml

from refinable.cli.init import init

MEMBERS = 100


def fresh(name):
    folder = Path("build") / name
    shutil.rmtree(folder, ignore_errors=True)
    init(folder, "tt2l")
    return folder


def memory(process):
    try:
        return sum(each.memory_info().rss for each in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


def run(folder, *arguments):
    """Snakemake, with its time and the largest memory of all its processes together."""
    command = [sys.executable, "-m", "snakemake", "--profile", "profiles/local", *arguments]
    start, peak = time.perf_counter(), 0
    with (folder / "snakemake.log").open("a") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            peak = max(peak, memory(process))
            time.sleep(0.5)
    if process.returncode:
        sys.exit(f"Snakemake failed: see {log.name}")
    minutes = (time.perf_counter() - start) / 60
    print(f"{folder}: {minutes:.1f} minutes on {os.cpu_count()} cores, {peak / 1e9:.1f} GB")


def job_times(folder):
    """The latest run of every job."""
    logs = folder / "logs"
    return pd.DataFrame(
        {
            "rule": Path(path.relative_to(logs).parts[0]).stem,
            "minutes": pd.read_csv(path, sep="\t")["s"].iloc[0] / 60,
            "ended": path.stat().st_mtime,
        }
        for path in logs.rglob("*.tsv")
    )


def show(jobs):
    print(jobs.groupby("rule")["minutes"].agg(["count", "sum"]).round(1).to_string(), flush=True)


def default():
    run(folder := fresh("default"))
    show(job_times(folder))


def paper():
    run(folder := fresh("paper"), "--configfile", "config/paper.yaml")
    show(job_times(folder))


def pdf():
    """From scratch is every job that the refined analysis rests on, whenever it ran."""
    folder = fresh("pdf")
    stored = {"processes": {"ttbar": {"generate": {"options": {"pdf_weights": MEMBERS}}}}}
    family = {"kind": "weight_family", "processes": ["ttbar"], "weights": "pdf_{n}"}
    used = stored | {"nuisances": {"pdf": family | {"first": 1, "last": MEMBERS}}}
    for name, overlay in (("before", stored), ("after", used)):
        (folder / f"config/{name}.yaml").write_text(yaml.safe_dump(overlay))
    # What follows the merge is redone by any refinement, so it need not be made first.
    early = ["--until", "merge", "validate", "features", "cutflow"]
    run(folder, "--configfile", "config/before.yaml", *early)
    refined = time.time()
    run(folder, "--configfile", "config/after.yaml")
    jobs = job_times(folder)
    added = jobs[jobs["ended"] > refined]
    show(added)
    harness.report("jobs of the addition, against from scratch", len(added), len(jobs))
    harness.report("their minutes", added["minutes"].sum(), jobs["minutes"].sum())


if __name__ == "__main__":
    harness.run_sections(__doc__, default, paper, pdf)
