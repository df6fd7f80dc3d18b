"""What the jobs of `study.py default paper` say about a cluster: requests, and a critical path."""

import shutil
from math import ceil

import harness
import pandas as pd
import release
from study import folder_of, job_table, overlay, run

from refinable.config.batches import batches_of
from refinable.events import read_event_set
from refinable.stages.resources import NEEDS

EVENTS, FILES, SOURCES, POINTS, SLOTS = 10**8, 1000, 30, 4, 500
SELECTED = 0.054  # the share of real Delphes ttbar events that have two leptons and two b-tags
CLOSURE_MEMBERS = 10
START = 10  # seconds that a batch job takes before it works


def requests():
    """Print each rule's largest use over its request, and its smallest for memory."""
    columns = {}
    for name in ("default", "paper"):
        jobs = job_table(folder_of("today", name))
        used = {"mem_mb": jobs.max_rss, "runtime": jobs.cpu_time / 60, "disk_mb": jobs.output_mb}
        for need, amounts in used.items():
            asked = [NEEDS[job.rule].amount(need, job.input_mb, 1) for job in jobs.itertuples()]
            columns[name, need] = (amounts / asked).groupby(jobs.rule).max()
    print(pd.DataFrame(columns).round(2).to_string())


def critical_path():
    """Each step's time on the paper's size, in proportion to the events that it goes through."""
    whole, (without_jes, in_batches) = folder_of("today", "paper"), _variants()
    jobs, events = (
        job_table(whole).s,
        read_event_set(whole / "results/events/ttbar/nominal.parquet"),
    )
    stored, selected = EVENTS / events.cutflow[0].events, SELECTED * EVENTS / len(events.ids)
    batches = batches_of({"": [str(number) for number in range(FILES)]}, 32)
    share, sets = max(map(len, batches.values())) / FILES, 1 + SOURCES * POINTS

    def with_sources(job, count):
        return selected * (without_jes[job] + count * max(jobs[job] - without_jes[job], 0))

    steps = {  # the longest job's seconds, and the slots that all of them take
        "skim": (jobs.filter(like="skim/ttbar/").sum() * stored / FILES, FILES),
        "derive_batch": (jobs["derive/ttbar/jes.1"] * stored * share, sets * len(batches)),
        "derive": (in_batches["derive/ttbar/nominal"] * selected, sets),
        "train": (jobs.filter(like="train/").max() * selected, 2 * SOURCES),
        "evaluate": (jobs.filter(like="evaluate/").max() * selected, 2 * SOURCES),
        "merge": (with_sources("merge/likelihood", SOURCES), 1),
        "intervals": (jobs["intervals"] * selected, 1),
        "closure": (with_sources("closure", CLOSURE_MEMBERS), 1),
        "report": (jobs["report"] * selected, 1),
    }
    # Closure reads the SMEFT weights of all stored events again for each source.
    reading = in_batches["reading"] * (stored - selected) * CLOSURE_MEMBERS
    steps["closure"] = steps["closure"][0] + reading, 1
    total = 0
    for name, (seconds, slots) in steps.items():
        total += (minutes := ceil(slots / SLOTS) * (seconds + START) / 60)
        print(
            f"{name:<14}{slots:6} slots, {seconds / 60:6.1f} min a job, {minutes:6.1f} min in all"
        )
    print(f"{total:.0f} minutes")


def _variants():
    """The jobs' seconds in copies of the paper-size study: without JES, and in batches."""
    whole, copy = folder_of("today", "paper"), folder_of("today", "variant")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(whole, copy, ignore=shutil.ignore_patterns("samples"))
    given = ["--rerun-triggers=params", "--configfile", "config/paper.yaml"]
    changed = overlay(copy, "no_jes", {"nuisances": {"jes": None}})
    run(
        "today",
        copy,
        "results/closure.json",
        "--allowed-rules",
        "merge",
        "intervals",
        "closure",
        *given,
        changed,
    )
    without_jes = job_table(copy).s
    changed, events = (
        overlay(copy, "batches", {"files_per_job": 4}),
        "results/events/ttbar/nominal.parquet",
    )
    run("today", copy, events, "--allowed-rules", "derive_batch", "derive", *given, changed)
    in_batches = job_table(copy).s
    in_batches["reading"] = float(release.python("today", _READING, copy))
    shutil.rmtree(copy)
    return without_jes, in_batches


_READING = """
import sys, harness, pathlib
from refinable.inputs.skims import open_skims

skims = open_skims(pathlib.Path(sys.argv[1], "results/skims/ttbar").iterdir())
read = lambda: [len(b) for skim in skims for b in skim.blocks(weights=skim.contents.weights)]
print(harness.timed(read)[0])
"""

if __name__ == "__main__":
    harness.run_sections(__doc__, requests, critical_path)
