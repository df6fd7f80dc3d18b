"""Intervals, fits and ratios against the release, with the kernels compiled beforehand.

`fit` and `ratio` use the folders of `study.py default`.
"""

import harness
import release
from study import folder_of

INTERVALS = """
import statistics, sys, likelihood, harness
from refinable.inference import intervals

def seconds(rows, repeats):
    data = likelihood.Model(rows, 120).likelihood().asimov_data()
    work = lambda: intervals(data, "c1", {"c4": 0, "c5": 0})
    taken = [harness.timed(work)[0] for _ in range(repeats)]
    return statistics.median(taken[1:] or taken)

seconds(200, 1)
print(seconds(*map(int, sys.argv[1:])))
"""
ON_EVENTS = """
import sys, harness, numpy as np
from refinable import Likelihood
from refinable.events import read_event_set
from refinable.inference import fit

model = Likelihood.load(f"{sys.argv[1]}/results/likelihood")
x = read_event_set(f"{sys.argv[1]}/results/events/ttbar/shower.parquet").x
model.ratio(x[:5000], {}), fit(model.event_data(x[:42_000]), dict.fromkeys(model.pois[1:], 0))
"""
FIT = "data = model.event_data(x[:42_000]); print(harness.timed(lambda: fit(data))[0])"
RATIO = """
x, point = np.resize(x, (10**6, x.shape[1])), {point}
print(harness.timed(lambda: model.ratio(x, point))[0])
"""
POINTS = {
    "two parameters": '{"ctGRe": 0.1, "jes": 1.0}',
    "all parameters": "dict.fromkeys(model.parameters, 0.1)",
}


def intervals():
    def seconds(version, rows=500_000, repeats=1):
        return float(release.python(version, INTERVALS, rows, repeats))

    release.compare("intervals, 500,000 rows, 120 nuisances", seconds, 0.125, rounds=3)
    again = [seconds("today", rows, repeats=6) for rows in (5_000_000, 500_000)]
    harness.report("five more calls, at ten times the rows against itself", *again, 2)


def on_events(name, code, limit):
    def seconds(version):
        return float(release.python(version, ON_EVENTS + code, folder_of(version, "default")))

    release.compare(name, seconds, limit, rounds=5)


def fit():
    on_events("a fit to 42,000 events", FIT, 0.2)


def ratio():
    for name, point in POINTS.items():
        on_events(f"the ratio on 10⁶ events, {name} moved", RATIO.format(point=point), 0.3)


if __name__ == "__main__":
    harness.run_sections(__doc__, intervals, fit, ratio)
