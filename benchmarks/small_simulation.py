"""Coverage on the toy example with a small simulation, without and with replicas.

Every trial has a simulation of its own, nuisances drawn from their priors, and data drawn from
the closed form. The calibration nuisance is left out, and c1 is fixed at 0.
"""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness
import numpy as np
import pyarrow.parquet as pq

from refinable import BIT, BPT, Classifier, Sample, jit
from refinable.examples import toy
from refinable.inference import thresholds
from refinable.inference.profiler import Profiler
from refinable.model import Nuisance, Process, Simulation, build_likelihood
from refinable.validation.replicas import displacement, variance_factor

TRIALS, REPLICAS = 200, 10
TRUTH = {"c2": 0.3}
LUMINOSITY = 10
CROSS_SECTIONS = {"signal": 0.4, "background": 0.1}
SIMULATED = {"signal": 4000, "background": 1000}
OPTIONS = {"signal": {"smeft": True}, "background": {"mean_energy": 0.7, "mean_rapidity": 1.0}}
RATES = {
    "signal": {"lumi": np.log(1.02)},
    "background": {"lumi": np.log(1.02), "background_norm": np.log(1.2)},
}
NUISANCES = ("scale", "lumi", "background_norm")
# Above any ratio that the data's events are accepted with.
CEILING = 5


def events(process, count, rng):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.parquet"
        toy.generate(path, events=count, seed=rng.integers(2**32), **OPTIONS[process])
        columns = {
            name: np.array(column) for name, column in pq.read_table(path).to_pydict().items()
        }
    return columns | {"x": np.column_stack([columns[name] for name in toy.FEATURES])}


def likelihood(simulated, counts):
    """As the workflow builds it, with each simulated event taken ``counts`` times."""
    processes, simulations, shapes = [], {}, {}
    for name, table in simulated.items():
        count, held = counts[name], np.arange(len(table["x"])) % 2 == 0
        nominal = Sample(table["x"][~held], count[~held])
        shapes[name] = Sample(nominal.x, nominal.w / nominal.w.sum())
        sides = {(1.0,): table["scale_up"], (-1.0,): table["scale_down"]}
        varied = {point: (count * weight)[~held] for point, weight in sides.items()}
        surrogates = {"scale": BPT(["scale"], early_stopping=True).fit(nominal, varied)}
        unit, smeft, against = CROSS_SECTIONS[name] / len(count), None, []
        if name == "signal":
            up, down = table["c2_1"], table["c2_m1"]
            terms = count[:, None] * np.column_stack([(up - down) / 2, (up + down) / 2 - 1])
            surrogates["smeft"] = BIT(["c2"], early_stopping=True).fit(nominal, terms[~held])
            smeft = unit * terms
        else:
            surrogates["ratio"] = Classifier(early_stopping=True).fit(*shapes.values())
            against = ["signal"]
        processes.append(Process(name, surrogates, against, RATES[name]))
        simulations[name] = Simulation(table["x"], unit * count, held, smeft)
    return build_likelihood(
        processes,
        simulations,
        features=toy.FEATURES,
        pois=["c2"],
        nuisances=[Nuisance(name, name) for name in NUISANCES],
        luminosity=LUMINOSITY,
    )


def observed(rng):
    nu, parts = dict(zip(NUISANCES, rng.normal(size=len(NUISANCES)), strict=True)), []
    for name, cross_section in CROSS_SECTIONS.items():
        rate = np.exp(sum(nu[nuisance] * log for nuisance, log in RATES[name].items()))
        x = events(name, rng.poisson(CEILING * 1000 * LUMINOSITY * cross_section * rate), rng)["x"]
        ratio = np.exp(nu["scale"] * toy.scale_log_ratio(x))
        ratio *= toy.smeft_ratio(x, TRUTH) if name == "signal" else 1
        assert ratio.max() < CEILING
        parts.append(x[rng.uniform(0, CEILING, len(x)) < ratio])
    return np.concatenate(parts)


def trial(seed):
    """q at the truth, and the variance factor from the replicas."""
    jit.set_threads(1)
    warnings.simplefilter("ignore")  # every trial warns that its simulation is small
    rng = np.random.default_rng(seed)
    simulated = {name: events(name, count, rng) for name, count in SIMULATED.items()}
    main = likelihood(simulated, {name: np.ones(count) for name, count in SIMULATED.items()})
    profiler = Profiler(main.event_data(observed(rng)))
    at_truth = profiler.descend(profiler.centre, TRUTH)
    q = at_truth.value - profiler.descend(at_truth.values, {}).value
    replicas = (
        likelihood(simulated, {name: rng.poisson(1.0, n) for name, n in SIMULATED.items()})
        for _ in range(REPLICAS)
    )
    return q, variance_factor(np.array([[displacement(main, r, TRUTH, {})] for r in replicas]))


def coverage():
    with ProcessPoolExecutor() as pool:
        q, factors = np.array(list(pool.map(trial, range(TRIALS)))).T
    for level, threshold in thresholds(1, "wilks").items():
        without, widened = np.mean(q < threshold), np.mean(q < factors * threshold)
        errors = [np.sqrt(share * (1 - share) / TRIALS) for share in (without, widened)]
        print(
            f"{level}% intervals cover {without:.1%} ± {errors[0]:.1%} without replicas, and "
            f"{widened:.1%} ± {errors[1]:.1%} with them"
        )
    print(f"the median widening is a factor {np.sqrt(np.median(factors)):.2f}")


if __name__ == "__main__":
    harness.run_sections(__doc__, coverage)
