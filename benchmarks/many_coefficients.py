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
from validity_trials import CHI2

from refinable import Sample
from refinable.inference.critical_values import threshold_factors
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


def simulated(problem, rng, count=SIMULATED, expected=EXPECTED):
    x, hidden = problem.events(count, rng)
    weight = np.full(count, expected / count)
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
    """From the table to the report. The first run may compile kernels, and is not counted."""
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


def observed(problem, truth, rng, expected=EXPECTED):
    """Events at these coefficients and at random nuisances."""
    nu, factor = rng.normal(size=problem.nuisances + 1), 100
    x = problem.events(rng.poisson(factor * expected), rng)[0]
    ratios = problem.ratio(x, truth) * np.exp(problem.log_ratios(x) @ nu[:-1])
    return x.repeat(rng.poisson(ratios * (1 + LUMINOSITY_ERROR) ** nu[-1] / factor), axis=0)


def coverage(samples=3, data_sets=6, tested=6):
    """Each data set tests some coefficients, each with all the others profiled.

    Away from the SM, each true value is drawn with twice that coefficient's own error.
    """
    found = {"at the SM": [], "away from it": []}
    for sample in range(samples):
        problem, surrogates, simulation = parts(26, sample)
        likelihood = merged(problem, surrogates, simulation, simulation_statistics=True)
        errors, rng = (
            Profiler(likelihood.data).scales.width[:26],
            np.random.default_rng([SEED, sample]),
        )
        for _ in range(data_sets):
            truths = np.zeros(26), 2 * errors * rng.normal(size=26)
            for own, truth in zip(found.values(), truths, strict=True):
                profiler = Profiler(likelihood.event_data(observed(problem, truth, rng)))
                best = global_minima(profiler)[0]
                chosen = rng.choice(26, tested, replace=False)
                own += [is_covered(profiler, best, problem.pois[n], truth[n]) for n in chosen]
            for name, own in found.items():
                shares = ", ".join(f"{share:.1%}" for share in np.mean(own, axis=0))
                print(f"{name}, {len(own)} tests: 68%, 95% and χ²'s two cover {shares}", flush=True)


def is_covered(profiler, best, poi, truth):
    held = profiler.minima({poi: truth}, [best.values], random=16)[0]
    q, factors = held.value - best.value, threshold_factors(profiler, poi, held.values, best.values)
    return [q < CHI2[n] * factors[n] for n in CHI2] + [q < CHI2[n] for n in CHI2]


def minima(starts=1000):
    """Our lowest minima against those of SciPy's L-BFGS, on the same sums.

    So many starts afford only a small sample. In the second problem c01 is nearly c00.
    """
    for twin in (False, True):
        problem, rng = Problem(26, SEED, twin=twin), np.random.default_rng(SEED)
        simulation = simulated(problem, rng, 500, 300)
        likelihood = merged(problem, exact_surrogates(problem), simulation)
        events = likelihood.event_data(observed(problem, np.zeros(26), rng, 300))
        for name, data in (("Asimov", likelihood.data), ("observed", events)):
            profiler = Profiler(data)
            curve, pieces, _ = checked_intervals(profiler, "c00", {95: THRESHOLD})
            (edge, *_), free = curve.edges_of(pieces[95][-1])[::-1], profiler.free()
            for place, ours, moved in (("free", curve.best, free), ("at a limit", edge, free[1:])):
                theirs = np.array(
                    [_descended(profiler, ours.values, moved, rng) for _ in range(starts)]
                )
                share, label = (
                    np.mean(theirs < theirs.min() + 0.01),
                    f"{'twin ' * twin}{name}, {place}",
                )
                above = ours.value - theirs.min()
                print(f"{label}: ours is {above:+.3f} above the lowest, which {share:.0%} reach")


def _descended(profiler, held, free, rng):
    data, widths = profiler.objective, profiler.scales.width[free]

    def height(scaled):
        point = held.copy()
        point[free] = widths * scaled
        value, gradient, _ = data.derivatives(point, free, order=1)
        return value, gradient * widths

    start = rng.normal(size=len(free)) * np.where(free < 26, rng.choice([1, 3, 10, 30]), 0)
    return minimize(height, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}).fun


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.run_sections(__doc__, seconds, reach, coverage, minima, large, sixty)
