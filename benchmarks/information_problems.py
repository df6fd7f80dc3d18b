"""What `information.py` trains on, and the independent events that it judges on."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from refinable import Sample
from refinable.cli.init import init
from refinable.events import derive, read_event_set, skim, smeft_coefficients
from refinable.examples import vbf
from refinable.variations.stored import read_weights

FOLDER = Path("build/information")
JES_POINTS = (-1, -0.5, 0.5, 1)
JUDGE_FILES = 21  # of 60,000 events, where the default study has 2


@dataclass(frozen=True)
class Events:
    """The two arguments of a learner's `fit`."""

    reference: Sample
    target: Any


@dataclass(frozen=True)
class Problem:
    task: str
    parameters: list[str]
    shown: list[str]
    """The parameters whose linear terms are judged."""
    training: Events
    judge: Callable[[], Events]
    expected_events: float


def ttbar(size):
    """Yield the SMEFT, JES and shower problems of the default or the paper-size study."""
    trained, judged = study(size), study("judge")
    pois = sorted(yaml.safe_load((FOLDER / size / "config/config.yaml").read_text())["pois"])
    shown = ["ctGRe", "ctGIm", "ctj8", "cQj18"]
    yield Problem("smeft", pois, shown, trained("smeft"), lambda: judged("smeft"), 42_470)
    for name in ("jes", "shower"):
        yield Problem("variation", [name], [name], trained(name), lambda n=name: judged(n), 42_470)


def study(name):
    """Make the events if they are missing, and return a function that loads one group's."""
    folder, process = FOLDER / name, "top" if name == "judge" else "ttbar"
    events, weights = Path("results/events", process), Path("results/weights", process, "smeft.npz")
    sets = ["nominal", "shower", *(f"jes.{nu}" for nu in JES_POINTS)]
    targets = [weights, *(events / f"{each}.parquet" for each in sets)]
    if not (folder / "config").exists():
        init(folder, "tt2l")
        if name == "judge":  # seeds derive from names, so another name gives other events
            config = folder / "config/config.yaml"
            text = re.sub(r"\bttbar\b", "top", config.read_text())
            config.write_text(text.replace("files: 2\n", f"files: {JUDGE_FILES}\n"))
    if not all((folder / target).exists() for target in targets):
        command = [sys.executable, "-m", "snakemake", *targets, "--cores", "all", "--quiet", "all"]
        overlay = ["--configfile", "config/paper.yaml"] * (name == "paper")
        subprocess.run(command + overlay, cwd=folder, check=True)

    def sample(which, normalised=True):
        found = read_event_set(folder / events / f"{which}.parquet")
        return Sample(found.x, found.weight / (found.weight.sum() if normalised else 1), found.ids)

    def load(group):
        if group == "smeft":
            return Events(sample("nominal", normalised=False), read_weights(folder / weights))
        if group == "jes":
            return Events(sample("nominal"), {(nu,): sample(f"jes.{nu}") for nu in JES_POINTS})
        return Events(sample("nominal"), {(1,): sample("shower")})

    return load


def vector_boson_fusion():
    """Yield one problem for each of the four MadGraph files, to be judged on the other three."""
    pois = ["cHB", "cHDD", "cHW", "cHWB", "cHbox"]
    files = []
    for number in range(1, 5):
        name = f"smeftsim_VBFH-{number}.lhe.gz"
        skimmed, selected = (FOLDER / f"vbf/{kind}_{number}.parquet" for kind in ("skim", "set"))
        if not selected.exists():
            skim(Path(os.environ["REFINABLE_REFERENCE_DATA"], "public", name), skimmed, key=name)
            derive([skimmed], selected, vbf.Processor())
        found = read_event_set(selected)
        files.append(
            (found.x, found.weight, found.ids, smeft_coefficients([skimmed], found, pois=pois))
        )

    def joined(parts):
        *sample, coefficients = map(np.concatenate, zip(*parts, strict=True))
        return Events(Sample(*sample), coefficients)

    for own in files:
        judge = joined([other for other in files if other is not own])
        yield Problem("smeft", pois, ["cHW", "cHWB", "cHB"], joined([own]), lambda j=judge: j, 533)


def sharp_steps():
    """Yield a log ratio made of boxes in eight features: from noisy weights, and from a sample."""

    def log_ratio(x):
        chequered = np.sign(x[:, 0] - 0.3) * np.sign(x[:, 1] + 0.4)
        window, corner = abs(x[:, 2] - 0.8) < 0.15, (x[:, 3:6] > [0.2, -0.5, 0]).all(axis=1)
        return 0.08 * chequered + 0.25 * window - 0.2 * corner

    def events(kind, count, seed):
        rng = np.random.default_rng(seed)
        x, other = rng.normal(size=(2, count, 8))
        if kind == "weights":
            terms = log_ratio(x) + rng.normal(0, 0.3, count)
            return Events(Sample(x), {(nu,): np.exp(nu * terms - 0.3**2 / 2) for nu in (-1, 1)})
        varied = Sample(other, np.exp(log_ratio(other)), count + np.arange(count))
        return Events(Sample(x), {(1,): varied})

    for kind in ("weights", "sample"):
        training = events(kind, 50_000, 0)
        yield Problem(
            "variation", [kind], [kind], training, lambda k=kind: events(k, 500_000, 1), 10_000
        )
