"""A tiny analysis, which compiles the kernels while the first jobs still read their files.

Otherwise all jobs that start together would each compile the same ones.
"""

import warnings

import numpy as np

from refinable.inference.interval_table import interval_entries
from refinable.learn import BIT, BPT, Sample, cross_fit
from refinable.model import Process, Simulation, build_likelihood

_EVENTS = 2000


def rehearse() -> None:
    """Train, test and fit with the default settings, in the order of the stages."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    x = rng.normal(size=(_EVENTS, 2)).astype(np.float32)
    nominal, amplitude = Sample(x), (x[:, 0] > 0) + rng.normal(size=_EVENTS)
    terms = np.column_stack([2 * amplitude, amplitude**2])
    smeft = cross_fit(BIT(["c"], algorithm="adaptive", n_trees=8), nominal, terms)
    smeft.predict(x)
    for varied in (1.0 + (x[:, 0] > 0), Sample(x + 1)):
        BPT(["nu"], n_trees=2).fit(nominal, {(1.0,): varied}).predict(x)
    likelihood = build_likelihood(
        [Process("signal", {"smeft": smeft})],
        {"signal": Simulation(x, nominal.w / 1000, np.ones(_EVENTS, dtype=bool), terms)},
        features=["x", "y"],
        pois=["c"],
        luminosity=1.0,
        simulation_statistics=True,
    )
    interval_entries(likelihood, "median", toys=True)
