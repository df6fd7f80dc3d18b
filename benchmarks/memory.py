"""The peak memory of merging and of fitting a likelihood of 10 processes and many groups.

Every group acts on every process. The surrogates are made-up functions, so no tree is evaluated;
the matching and the simulation's statistics are on. Each step is a process of its own.

The merge matches one group at a time, which is most of its time, and takes the same memory for any
number of them. So but for the section `matched`, all groups after two count as formulas.
"""

import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import harness
import numpy as np

from refinable.inference import intervals
from refinable.inference.minimiser.stored_shortcuts import load_for_fits, save_for_fits
from refinable.model import Nuisance, Process, Simulation, build_likelihood
from refinable.polynomial import polynomial_terms

PROCESSES = [f"p{number}" for number in range(10)]
POIS = ["c1", "c2", "c3"]
FEATURES = 26
EXPECTED = 100_000
ALLOWED_GB = 8


class MadeUp:
    """All that a merge asks of a surrogate whose columns are known."""

    features = None

    def __init__(self, parameters, degree=1, kind="made up"):
        self.kind = kind
        self.parameters, self.terms = parameters, polynomial_terms(parameters, degree)

    def save(self, path):
        path.touch()


def columns(x, process, name):
    if name == "ratio":  # process k is shifted by 1 in feature k
        return x[:, [PROCESSES.index(process)]] - x[:, [0]]
    if name == "smeft":
        return squared(0.1 * np.tanh(x[:, 10:13]))
    rng = np.random.default_rng(list(f"{process} {name}".encode()))
    rate, slope = 0.005 * rng.normal(size=2)
    return rate + slope * x[:, rng.integers(FEATURES), None]


def squared(amplitudes):
    first, second = np.triu_indices(len(POIS))
    products = amplitudes[:, first] * amplitudes[:, second] * np.where(first == second, 1, 2)
    return np.hstack([2 * amplitudes, products])


def simulation(process, events):
    rng = np.random.default_rng(number := PROCESSES.index(process))
    x = rng.standard_normal((events, FEATURES), dtype=np.float32)
    x[:, number] += 1
    weight = np.full(events, EXPECTED / 1000 / len(PROCESSES) / events)

    def variations(group):
        scatter = np.random.default_rng(list(f"{group} {process}".encode())).normal(1, 0.5, events)
        return {(1.0,): (x, weight * np.exp(scatter * columns(x, process, group)[:, 0]))}

    smeft = None if number else weight[:, None] * columns(x, process, "smeft")
    stored = lambda owner, name: columns(x, owner, name)  # noqa: E731
    return Simulation(x, weight, np.ones(events, dtype=bool), smeft, variations, stored)


def merge(folder, events, count, matched):
    kinds = ["made up"] * matched + ["formula"] * (count - matched)
    groups = {f"nu_{n}": MadeUp([f"nu_{n}"], kind=kind) for n, kind in enumerate(kinds)}
    first, *others = PROCESSES
    processes = [Process(first, groups | {"smeft": MadeUp(POIS, 2)})]
    processes += [Process(name, groups | {"ratio": MadeUp(["ratio"])}, [first]) for name in others]
    likelihood = build_likelihood(
        processes,
        {name: simulation(name, events // len(PROCESSES)) for name in PROCESSES},
        features=[f"x{number}" for number in range(FEATURES)],
        pois=POIS,
        nuisances=[Nuisance(name, name) for name in groups],
        luminosity=1,
        simulation_statistics=True,
    )
    save_for_fits(likelihood, folder)
    return f"{likelihood.channels[0].columns.nbytes / 1e9:.1f} GB of columns"


def fit(folder):
    (piece,) = intervals(load_for_fits(folder).data, "c1", dict.fromkeys(POIS[1:], 0))[95]
    return f"c1 from {piece.low:.3g} to {piece.high:.3g}"


def measured(step, *arguments):
    seconds, result = harness.timed(lambda: step(*arguments))
    peak = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    return f"{step.__name__}, {seconds:.0f} s, {result}", int(peak) * 1024 / 1e9


def merge_and_fit(events, groups, matched=2):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for work in ((merge, folder, events, groups, matched), (fit, folder)):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                about, peak = pool.submit(measured, *work).result()
            name = f"{events:,} events, {groups} groups: {about}: peak GB / allowed"
            harness.report(name, peak, ALLOWED_GB, limit=1)


def wide():
    for events in (3_000_000, 300_000):
        merge_and_fit(events, 150)


def long():
    merge_and_fit(10_000_000, 2)


def matched():
    merge_and_fit(100_000, 150, matched=150)


if __name__ == "__main__":
    harness.run_sections(__doc__, wide, long, matched)
