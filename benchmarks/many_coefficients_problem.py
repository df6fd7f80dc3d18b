"""A closed-form problem with any number of Wilson coefficients, as a table and as an analysis.

Events have ten normal features x, and the weight |1 + Σ A_k θ_k|² with

    A_k = s_k E^g (0.4 + tanh(x·m_k) + z_k/2) exp(iφ_k),   E = exp(0.45 x₀).

The power g is 0, 1 or 2 in turn, and no feature shows the normal z_k.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

FEATURES = [f"x{n}" for n in range(10)]
LUMINOSITY_ERROR = 0.02
_HIDDEN, _TWIN = 0.5, 0.05


@dataclass(frozen=True)
class Problem:
    coefficients: int
    problem: int = 0
    """The seed of the s_k, m_k and φ_k, and of the nuisances' shapes."""
    nuisances: int = 4
    twin: bool = False
    """Whether the second coefficient acts nearly as the first does."""

    @property
    def pois(self):
        return [f"c{n:02}" for n in range(self.coefficients)]

    @property
    def variations(self):
        return [f"nu{n:02}" for n in range(self.nuisances)]

    @cached_property
    def _constants(self):
        """Those of a coefficient do not depend on how many there are."""
        rngs = [np.random.default_rng([self.problem, n]) for n in range(self.coefficients)]
        sizes = np.array([0.05 * rng.lognormal(0, 0.5) for rng in rngs])
        phases = np.array([rng.uniform(0, 1.4) for rng in rngs])
        phases[1] = phases[0] if self.twin else phases[1]
        return sizes, phases, np.array([rng.normal(0, 1 / 3, len(FEATURES)) for rng in rngs])

    def amplitudes(self, x, hidden=0.0):
        """Return the |A_k| with their signs, and their scatter at fixed x."""
        sizes, _, axes = self._constants
        growth = sizes * np.exp(0.45 * x[:, :1] * (np.arange(self.coefficients) % 3))
        own, scatter = growth * (0.4 + np.tanh(x @ axes.T) + _HIDDEN * hidden), growth * _HIDDEN
        if self.twin:  # neither then has hidden noise, which would tell them apart
            own[:, :2], scatter[:, :2] = growth[:, :2] * (0.4 + np.tanh(x @ axes[:2].T)), 0.0
            own[:, 1] = own[:, 0] + _TWIN * own[:, 1]
        return own, scatter

    def terms(self, x, hidden=None):
        """Return the (events, terms) of the weights, or without ``hidden`` of their mean at x."""
        own, scatter = self.amplitudes(x, 0.0 if hidden is None else hidden)
        first, second = np.triu_indices(self.coefficients)
        phases = self._constants[1]
        factors = np.where(first == second, 1, 2 * np.cos(phases[first] - phases[second]))
        quadratic = own[:, first] * own[:, second] * factors
        quadratic[:, first == second] += scatter**2 * (hidden is None)
        return np.hstack([2 * own * np.cos(phases), quadratic])

    def ratio(self, x, theta, hidden=None):
        """Return the weights at ``theta``, or without ``hidden`` their mean at x."""
        own, scatter = self.amplitudes(x, 0.0 if hidden is None else hidden)
        whole = np.abs(1 + own @ (theta * np.exp(1j * self._constants[1]))) ** 2
        return whole + (scatter**2 @ theta**2 if hidden is None else 0.0)

    def log_ratios(self, x):
        """Return the (events, nuisances) logarithms of the weights at ν = 1."""
        rngs = [np.random.default_rng([self.problem, 1000 + n]) for n in range(self.nuisances)]
        sizes = np.array([rng.uniform(0.02, 0.05) for rng in rngs])
        axes = np.array([rng.normal(0, 1 / 3, len(FEATURES)) for rng in rngs])
        return sizes * (0.4 + np.tanh(x @ axes.T))

    def events(self, count, rng, centre=0.0):
        """Return the features, of which the second lies around ``centre``, and the hidden z."""
        x = rng.normal(size=(count, len(FEATURES)))
        x[:, 1] += centre
        return x.astype(np.float32), rng.normal(size=(count, self.coefficients))

    def config(self, events, expected, processes=1):
        """Return the analysis of so many simulated and expected events, over all processes."""
        options = {key: getattr(self, key) for key in ("coefficients", "problem", "nuisances")}
        generated = {
            "function": f"{__name__}:generate",
            "events": events // processes,
            "suffix": ".parquet",
        }
        own = {
            f"process{n}": {
                "generate": generated | {"options": options | {"centre": n, "smeft": n == 0}},
                "cross_section": expected / processes / 1000,
                "smeft": n == 0,
            }
            for n in range(processes)
        }
        varied = {
            name: {"kind": "weights", "points": {f"{name}_up": 1, f"{name}_down": -1}}
            for name in self.variations
        }
        return {
            "luminosity": 1,
            "pois": self.pois,
            "processor": "refinable.events:TableProcessor",
            "processor_options": {"features": FEATURES},
            "processes": own,
            "nuisances": varied | {"lumi": {"kind": "luminosity", "uncertainty": LUMINOSITY_ERROR}},
        }


def generate(path, *, events, seed, centre, smeft, **options):
    """Write a table with a weight at each ±1, at each pair of +1, and for each variation."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    problem = Problem(**options)
    x, hidden = problem.events(events, np.random.default_rng(seed), centre)
    columns = dict(zip(FEATURES, x.T, strict=True)) | {"weight": np.ones(events)}
    for name, slope in zip(problem.variations, problem.log_ratios(x).T, strict=True):
        columns |= {f"{name}_up": np.exp(slope), f"{name}_down": np.exp(-slope)}
    own = problem.amplitudes(x, hidden)[0] * np.exp(1j * problem._constants[1])
    named = dict(zip(problem.pois, np.ascontiguousarray(own.T), strict=True)) if smeft else {}
    for poi, amplitude in named.items():
        columns |= {f"{poi}_1": abs(1 + amplitude) ** 2, f"{poi}_m1": abs(1 - amplitude) ** 2}
    for one, other in combinations(named, 2):
        columns[f"{one}_1_{other}_1"] = abs(1 + named[one] + named[other]) ** 2
    pq.write_table(pa.table(columns), path)
