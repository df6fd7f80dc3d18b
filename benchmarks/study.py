"""The ttbar study from scratch on all cores, and its refinements, against the release.

Each section makes an analysis folder in build/<version>_<section>, and leaves it there. A run from
scratch starts without compiled kernels.
"""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import harness
import pandas as pd
import psutil
import release
import yaml

MEMBERS = 100


def folder_of(version, name):
    return Path(f"build/{version}_{name}")


def fresh(version, name):
    shutil.rmtree(folder := folder_of(version, name), ignore_errors=True)
    release.init(version, folder, "tt2l")
    return folder


def memory(folder):
    """Of all that runs there, with what forked jobs share counted once."""
    total = 0
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.cwd() == str(folder.resolve()):
                total += process.memory_full_info().pss
    return total


def run(version, folder, *arguments):
    """Return Snakemake's seconds, and print the largest memory of all its processes together."""
    command = [sys.executable, "-m", "snakemake", "--profile", "profiles/local", *arguments]
    start, peak, environment = time.perf_counter(), 0, release.environment(version)
    with (folder / "snakemake.log").open("a") as log:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, memory(folder))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(1)
    if process.returncode:
        sys.exit(f"Snakemake failed: see {log.name}")
    seconds = time.perf_counter() - start
    print(f"{folder}: {seconds:.0f} s, {peak / 1e9:.1f} GB", flush=True)
    return seconds


def overlay(folder, name, config):
    (folder / f"config/{name}.yaml").write_text(yaml.safe_dump(config))
    return f"config/{name}.yaml"


def job_table(folder):
    """What the latest run of every job used, by its log's name."""
    logs = folder / "logs"
    found = {str(path.relative_to(logs).with_suffix("")): path for path in logs.rglob("*.tsv")}
    return pd.DataFrame([pd.read_csv(p, sep="\t").iloc[0] for p in found.values()], index=found)


def from_scratch(name, limit, *arguments, rounds=1):
    def seconds(version):
        shutil.rmtree(release.kernels(version), ignore_errors=True)
        return run(version, fresh(version, name), *arguments)

    release.compare(f"the {name} study", seconds, limit, rounds)
    jobs = job_table(folder_of("today", name))
    print(jobs.groupby("rule")["s"].agg(["count", "sum"]).round().to_string(), flush=True)


def default():
    from_scratch("default", 0.8, rounds=3)


def paper():
    from_scratch("paper", 1.0, "--configfile", "config/paper.yaml")


def pdf():
    stored = {"processes": {"ttbar": {"generate": {"options": {"pdf_weights": MEMBERS + 1}}}}}
    family = {"kind": "weight_family", "processes": ["ttbar"], "weights": "pdf_{n}", "first": 1}

    def with_members(version, count, *arguments):
        folder, used = folder_of(version, "pdf"), {"nuisances": {"pdf": family | {"last": count}}}
        config = overlay(folder, "pdf", stored | (used if count else {}))
        return run(version, folder, "--configfile", config, *arguments)

    for version in release.VERSIONS:
        fresh(version, "pdf")
        # What follows the merge is redone by any refinement, so it need not be made first.
        with_members(version, 0, "--until", "merge", "validate", "features", "cutflow")
    release.compare(f"adding {MEMBERS} nuisances", lambda v: with_members(v, MEMBERS), 0.25)
    release.compare("adding one more", lambda v: with_members(v, MEMBERS + 1), 0.15)


if __name__ == "__main__":
    harness.run_sections(__doc__, default, paper, pdf)
