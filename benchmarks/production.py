"""What the jobs of `study.py default paper` say about a cluster: requests, and a critical path."""

import re
import subprocess
import sys
import tempfile
from collections import Counter
from datetime import datetime
from itertools import pairwise
from math import ceil
from pathlib import Path

import harness
import pandas as pd
from study import folder_of, job_table

from refinable.config.batches import batches_of
from refinable.events import derive, read_event_set
from refinable.events.batches import join
from refinable.tt2l import Processor

EVENTS, FILES, SOURCES, POINTS, SLOTS = 10**8, 1000, 30, 4, 500
SELECTED = 0.03  # what the ttbar processor keeps of real, unskimmed Delphes events
CLOSURE_MEMBERS = 10
START = 10  # seconds that a batch job takes before it works


def requests():
    """Print for each rule the largest share of its request that a job used."""
    columns = {}
    for name, overlay in (("default", []), ("paper", ["--configfile=config/paper.yaml"])):
        command = [sys.executable, "-m", "snakemake", "-nF", "--cores=4", *overlay]
        folder = folder_of("today", name)
        listing = subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.STDOUT)
        printed = re.findall(r"log: logs/(\S+)\.log\n(?s:.*?)resources: (.*)", listing)
        asked = pd.DataFrame({log: dict(re.findall(r"(\w+)=(\d+)\b", own)) for log, own in printed})
        jobs, asked = job_table(folder), asked.T.astype(float)
        for need, used in (("mem_mb", jobs.max_rss), ("runtime", jobs.cpu_time / 60)):
            columns[name, need] = (used / asked[need]).groupby(jobs.rule).max()
    print(pd.DataFrame(columns).astype(float).round(3).to_string())


def critical_path():
    """Each step's time at the paper's size, in proportion to the events that it goes through."""
    folder = folder_of("today", "paper")
    jobs = job_table(folder).s
    reading, events = harness.timed(
        lambda: read_event_set(folder / "results/events/ttbar/nominal.parquet")
    )
    stored, selected = EVENTS / events.cutflow[0].events, SELECTED * EVENTS / len(events.ids)
    batches = batches_of({"": [str(number) for number in range(FILES)]}, 32)
    share, sets = max(map(len, batches.values())) / FILES, 1 + SOURCES * POINTS
    merging, injecting = (
        _by_group(folder / "logs/merge/likelihood.log"),
        _by_group(folder / "logs/closure.log"),
    )
    # The merge reads a source's sets twice and sums over all rows, but predicts for no more copies.
    growing = 2 * POINTS * reading + POINTS * merging["lepton"]
    merged = merging["jes"] + (selected - 1) * growing
    # Closure reads the stored SMEFT weights again, and evaluates every source on each.
    injected = selected * (injecting["jes"] + SOURCES * jobs["evaluate/ttbar/shower"])
    injected += stored * jobs["weights/ttbar/smeft"]
    steps = {  # the longest job's seconds, and the slots that all of them take
        "skim": (jobs.filter(like="skim/ttbar/").sum() * stored / FILES, FILES),
        "derive_batch": (jobs["derive/ttbar/jes.1"] * stored * share, sets * len(batches)),
        "derive": (_joining(folder) * selected, sets),
        "train": (jobs.filter(like="train/").max() * selected, 2 * SOURCES),
        "evaluate": (jobs.filter(like="evaluate/").max() * selected, 2 * SOURCES),
        "merge": (selected * (jobs["merge/likelihood"] - merging["jes"]) + SOURCES * merged, 2),
        "intervals": (jobs["intervals"] * selected, 1),
        "closure": (
            selected * (jobs["closure"] - injecting["jes"]) + CLOSURE_MEMBERS * injected,
            2,
        ),
        "report": (jobs["report"] * selected, 1),
    }
    total = 0
    for name, (seconds, slots) in steps.items():
        total += (minutes := ceil(slots / SLOTS) * (seconds + START) / 60)
        print(f"{name:<14}{slots:5} slots, {seconds / 60:5.1f} min a job, {minutes:5.1f} in all")
    unsplit = jobs["derive/ttbar/jes.1"] * stored / 60
    print(f"{total:.0f} minutes; to select a set in one job would take {unsplit:.0f}")


def _by_group(log):
    """The seconds before each line of a job's log, by the group that it names."""
    lines = re.findall(r"^(\S+ \S+) .*?(\w+)(?: of ttbar)?$", log.read_text(), re.MULTILINE)
    seconds = Counter()
    for (before, _), (after, name) in pairwise(lines):
        seconds[name] += (
            datetime.fromisoformat(after) - datetime.fromisoformat(before)
        ).total_seconds()
    return seconds


def _joining(folder):
    """The seconds that it takes to join the nominal events, from those of one file."""
    first, *others = sorted((folder / "results/skims/ttbar").iterdir())
    with tempfile.TemporaryDirectory() as scratch:
        derive([first], batch := Path(scratch, "batch"), Processor(), is_batch=True)
        seconds = harness.timed(lambda: join([batch], [first.stem], Path(scratch, "all")))[0]
    return seconds * (1 + len(others))


if __name__ == "__main__":
    harness.run_sections(__doc__, requests, critical_path)
