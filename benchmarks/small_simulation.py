"""Coverage on the toy example's signal with a small simulation, without and with replicas.

Every trial has a simulation of its own, and data drawn from the closed form.
"""

import tempfile
import warnings
from pathlib import Path

import harness
import numpy as np
import pyarrow.parquet as pq

from refinable import BIT, Sample
from refinable.examples import toy
from refinable.inference import thresholds
from refinable.inference.profiler import Profiler
from refinable.model import Process, Simulation, build_likelihood
from refinable.validation.replicas import displacement, variance_factor

TRIALS, REPLICAS, SIMULATED, EXPECTED = 200, 10, 4000, 4000
TRUTH = {"c2": 0.3}


def events(count, seed):
    with tempfile.TemporaryDirectory() as folder:
        toy.generate(Path(folder) / "t.parquet", events=count, seed=seed, smeft=True)
        table = pq.read_table(Path(folder) / "t.parquet")
    up, down = table["c2_1"].to_numpy(), table["c2_m1"].to_numpy()
    coefficients = np.column_stack([(up - down) / 2, (up + down) / 2 - 1])
    return np.column_stack([table[name] for name in toy.FEATURES]), coefficients


def likelihood(x, coefficients, counts):
    held, weighted = np.arange(len(x)) % 2 == 0, coefficients * counts[:, None]
    bit = BIT(["c2"], early_stopping=True).fit(Sample(x[~held], counts[~held]), weighted[~held])
    unit = EXPECTED / 1000 / len(x)
    simulation = Simulation(x, unit * counts, held, unit * weighted)
    settings = {"features": toy.FEATURES, "pois": ["c2"], "luminosity": 1}
    return build_likelihood([Process("signal", {"smeft": bit})], {"signal": simulation}, **settings)


def trial(seed):
    """q at the truth, and the variance factor from the replicas."""
    rng, (x, coefficients) = np.random.default_rng(seed), events(SIMULATED, 2 * seed)
    main = likelihood(x, coefficients, np.ones(len(x)))
    candidates = events(rng.poisson(1.2 * EXPECTED), 2 * seed + 1)[0]
    observed = candidates[rng.uniform(0, 1.2, len(candidates)) < toy.smeft_ratio(candidates, TRUTH)]
    profiler = Profiler(main.event_data(observed))
    at_truth = profiler.descend(profiler.centre, TRUTH)
    q = at_truth.value - profiler.descend(at_truth.values, {}).value
    replicas = (likelihood(x, coefficients, rng.poisson(1.0, len(x))) for _ in range(REPLICAS))
    return q, variance_factor(np.array([[displacement(main, r, TRUTH, {})] for r in replicas]))


def coverage():
    warnings.simplefilter("ignore")  # every trial warns that its simulation is small
    q, factors = np.array([trial(seed) for seed in range(TRIALS)]).T
    for level, threshold in thresholds(1, "wilks").items():
        error = np.sqrt(level * (100 - level) / TRIALS)
        print(
            f"{level}% intervals cover {np.mean(q < threshold):.1%} without replicas and "
            f"{np.mean(q < factors * threshold):.1%} with them (± {error:.1f}%)"
        )
    print(f"the median widening is a factor {np.sqrt(np.median(factors)):.2f}")


if __name__ == "__main__":
    harness.run_sections(__doc__, coverage)
