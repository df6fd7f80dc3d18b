"""Many Wilson coefficients: the time, the size, the reach, the coverage and the search for minima.

`PROBLEM` in the environment is the seed of the problem and of its samples.
"""

import os
import shutil
import warnings
from dataclasses import dataclass
from functools import cache

import harness
import numpy as np
import release
import study
import yaml
from coverage_cases import trained
from many_coefficients_problem import FEATURES, LUMINOSITY_ERROR, Problem
from scipy.optimize import minimize
from validity_trials import judged

from refinable import Sample
from refinable.inference.intervals import checked_intervals
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.search import global_minima
from refinable.model import Nuisance, Process, Simulation, Varied, build_likelihood
from refinable.polynomial import polynomial_terms

SEED = int(os.environ.get("PROBLEM", "1"))
SIMULATED, EXPECTED = 50_000, 5_000
THRESHOLD = 3.841


@dataclass
class Exact:
    """A closed form in the place of a surrogate."""

    parameters: list
    terms: list
    predict: object
    features = None


def simulated(problem, rng, count=SIMULATED):
    x, hidden = problem.events(count, rng)
    weight = np.full(count, EXPECTED / count)
    groups = {
        name: {(nu,): Varied(x, weight * np.exp(nu * slope)) for nu in (-1.0, 1.0)}
        for name, slope in zip(problem.variations, problem.log_ratios(x).T, strict=True)
    }
    smeft = (weight[:, None] * problem.terms(x, hidden)).astype(np.float32)
    return Simulation(x, weight, np.ones(count, bool), smeft, groups.get)


def exact_surrogates(problem):
    found = {
        name: Exact([name], [(name,)], lambda x, n=n: problem.log_ratios(x)[:, [n]])
        for n, name in enumerate(problem.variations)
    }
    return found | {"smeft": Exact(problem.pois, polynomial_terms(problem.pois, 2), problem.terms)}


def learned_surrogates(problem, simulation, rng):
    nominal = Sample(simulation.x, simulation.weight, simulation.event_ids())
    found = {"smeft": trained("smeft", nominal, simulation.smeft, rng, parameters=problem.pois)}
    for name in problem.variations:
        target = {point: events.weight for point, events in simulation.variations(name).items()}
        found[name] = trained("variation", nominal, target, rng, False, parameters=[name])
    return found


def merged(problem, surrogates, simulation, **options):
    return build_likelihood(
        [Process("signal", surrogates, rates={"lumi": float(np.log1p(LUMINOSITY_ERROR))})],
        {"signal": simulation},
        features=FEATURES,
        pois=problem.pois,
        nuisances=[Nuisance(name, name) for name in (*problem.variations, "lumi")],
        luminosity=1e-3,
        **options,
    )


@cache
def parts(coefficients, sample=0):
    problem, rng = Problem(coefficients, SEED), np.random.default_rng([SEED, coefficients, sample])
    simulation = simulated(problem, rng)
    return problem, learned_surrogates(problem, simulation, rng), simulation


def widths(likelihood):
    """Of the expected 95% intervals, with all other parameters profiled."""
    profiler, minima, found = Profiler(likelihood.data), (), []
    for poi in likelihood.pois:
        curve, pieces, _ = checked_intervals(profiler, poi, {95: THRESHOLD}, minima)
        minima = curve.minima
        found.append(sum(piece.high - piece.low for piece in pieces[95]))
    return np.array(found)


def workflow(name, config):
    shutil.rmtree(folder := study.folder_of("today", name), ignore_errors=True)
    release.init("today", folder, "toy")
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config))
    study.run("today", folder, "--until", "generate")
    wall, jobs = study.run("today", folder), study.job_table(folder)
    table = jobs.groupby("rule").agg({"s": ["count", "sum", "max"], "max_rss": "max"})
    print(table.round().to_string(), flush=True)
    stored = (folder / "results/likelihood").rglob("*")
    return wall, jobs, sum(path.stat().st_size for path in stored) / 1e6


def seconds():
    """From the table to the report. A first run compiles the kernels, and is not counted."""
    runs = [workflow(f"many{n}", Problem(n, SEED).config(SIMULATED, EXPECTED)) for n in (5, 26, 5)]
    harness.report("26 coefficients over 5: seconds", runs[1][0], runs[2][0], 8)
    harness.report("the stored likelihood with 26: MB", runs[1][2], 1, 50)


def large():
    config = Problem(26, SEED, nuisances=50).config(10**6, 10**5, processes=3)
    jobs = workflow("many_large", config)[1]
    harness.report("the longest job: minutes", jobs.s.max(), 60, 20)
    harness.report("the largest job: GB", jobs.max_rss.max(), 1000, 6)


def sixty():
    workflow("many60", Problem(60, SEED).config(SIMULATED, EXPECTED))


def reach():
    """Each step adds one thing to the exact model."""
    for coefficients, limit in ((12, 1.15), (26, 1.5)):
        problem, learned, simulation = parts(coefficients)
        exact = exact_surrogates(problem)
        best = widths(merged(problem, exact, simulation))
        steps = {
            "exact surrogates, matched": (exact, {"matching": True}),
            "with MC statistics": (exact, {"simulation_statistics": True}),
            "learned surrogates": (learned, {"simulation_statistics": True}),
        }
        for name, (surrogates, options) in steps.items():
            ratios = widths(merged(problem, surrogates, simulation, **options)) / best
            low, median, high = np.quantile(ratios, [0, 0.5, 1])
            print(f"{coefficients}, {name}: {low:.2f} to {high:.2f}, median {median:.2f}")
        harness.report(f"{coefficients} coefficients: the widest over the exact", high, 1, limit)


def observed(problem, truth, rng):
    """Events at these coefficients and at random nuisances, by accepting some of twenty times as many."""
    nu, factor = rng.normal(size=problem.nuisances + 1), 20
    x = problem.events(rng.poisson(factor * EXPECTED), rng)[0]
    ratios = problem.ratio(x, truth) * np.exp(problem.log_ratios(x) @ nu[:-1])
    return x.repeat(rng.poisson(ratios * (1 + LUMINOSITY_ERROR) ** nu[-1] / factor), axis=0)


def away_from_the_sm(likelihood, rng):
    """A random point, with each coefficient about twice its own error from 0."""
    return 2 * Profiler(likelihood.data).scales.width[:26] * rng.normal(size=26)


def coverage(samples=4, trials=26):
    """Each trial has new data, and tests the next coefficient with all others profiled."""
    found = {"at the SM": [], "away from it": []}
    for sample in range(samples):
        problem, surrogates, simulation = parts(26, sample)
        likelihood = merged(problem, surrogates, simulation, simulation_statistics=True)
        rng = np.random.default_rng([SEED, sample])
        for number in range(trials):
            truths = np.zeros(26), away_from_the_sm(likelihood, rng)
            for own, truth in zip(found.values(), truths, strict=True):
                data = likelihood.event_data(observed(problem, truth, rng))
                own.append(judged(data, problem.pois[number % 26], truth[number % 26]).covered)
        for name, own in found.items():
            shares = [np.mean([trial[level] for trial in own]) for level in (68, 95)]
            print(f"{name}, {len(own)} trials: {shares[0]:.1%} and {shares[1]:.1%}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.run_sections(__doc__, seconds, reach, coverage, large, sixty)
