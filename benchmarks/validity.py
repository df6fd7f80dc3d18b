"""Whether the quoted intervals and significances are valid, on analyses whose truth is known.

Each simulation is drawn and trained anew, and is then fitted to a few data sets. `random` takes
analyses from a seeded generator, `hard` the cases that are known to be hard, and `again` one random
analysis with new simulations.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache

import numpy as np
from coverage_cases import CASES
from known_analyses import OWN_SAMPLES
from random_analyses import hard_cases, random_analysis
from threadpoolctl import threadpool_limits
from validity_trials import CHI2, case_trials, trials

from refinable import jit
from refinable.seeds import seed_from

DATA_SETS, WIDTHS = 8, 5
"""For each simulation; and the simulations whose whole intervals are compared with the bins'."""
POOLED = {68: (0.65, 0.73), 95: (0.94, 0.97)}
WORST, HARD, BINS_COVER = 0.91, 0.925, 0.92


def one_thread():
    jit.set_threads(1)
    threadpool_limits(1)


@lru_cache(maxsize=2)
def analysis_of(name):
    """A name is that of a hard case, or a seed, which ends in a plus for the extended analysis."""
    seed = str(name).removesuffix("+")
    return random_analysis(int(seed), seed != str(name)) if seed.isdigit() else hard_cases()[name]


def named(seeds, options):
    return [f"{seed}+" if options.extended else int(seed) for seed in seeds]


def one_simulation(task):
    name, seed, number, compared, widths = task
    if name in CASES:
        return case_trials(CASES[name], seed, DATA_SETS)
    return trials(analysis_of(name), seed, DATA_SETS, compared, number < widths)


def measured(pool, names, count, seed, compared=False, widths=0):
    """Yield each name with its trials."""
    simulations = range(-(-count // DATA_SETS))
    tasks = [
        (name, seed_from(name, seed, n), n, compared, widths) for name in names for n in simulations
    ]
    found = pool.map(one_simulation, tasks)
    for name in names:
        yield name, [trial for _ in simulations for trial in next(found)]


def covered(found, level):
    """Among the trials that have a limit."""
    return np.mean([trial.covered[level] for trial in found if not trial.no_limit] or [np.nan])


def covered_in_all(found, level):
    """Where "no limit" covers."""
    return np.mean([trial.covered[level] for trial in found])


def bins_cover(found):
    return np.mean([trial.binned_q < CHI2[95] for trial in found])


def line(name, found):
    binned = "" if found[0].binned_q is None else f"; bins cover {bins_cover(found):.1%}"
    asymptotic = (np.mean([trial.q < CHI2[level] for trial in found]) for level in CHI2)
    return (
        f"{name:<24} {len(found)} trials cover {covered_in_all(found, 68):.1%}, "
        f"{covered_in_all(found, 95):.1%} (with χ² {', '.join(map('{:.1%}'.format, asymptotic))}); "
        f"no limit in {np.mean([trial.no_limit for trial in found]):.0%}{binned}"
    )


def described(analysis):
    main, kinds = analysis.sources["main"], [each.kind for each in analysis.variations.values()]
    return (
        f"{main.events:.0f} events from {main.simulated:.0f} ({main.weights}), "
        f"{'a signal and ' * ('signal' in analysis.sources)}{len(analysis.coefficients)} of degree "
        f"{analysis.degree}, {'bins' if analysis.regions else 'unbinned'}, {' '.join(kinds)}"
        + f", {len(analysis.smeft_samples)} SMEFT samples" * bool(analysis.smeft_samples)
        + ", a sideband" * ("fakes" in analysis.sources)
    )


def width_ratio(found):
    """The median over the binned fit's, where that has a limit and covers. Otherwise None."""
    ratios = [t.width / t.binned_width for t in found if t.width and np.isfinite(t.binned_width)]
    covers = bins_cover(found) >= BINS_COVER
    return float(np.sort(ratios)[len(ratios) // 2]) if ratios and covers else None


def verdict(is_good):
    return "ok" if is_good else "MISSED"


def print_significances(found):
    if sigmas := [trial.significance for trial in found if trial.significance is not None]:
        over = np.mean(np.greater(sigmas, 3))
        print(
            f"No signal: {over:.2%} of {len(sigmas)} trials are over 3σ, and the largest is "
            f"{max(sigmas):.1f}σ: {verdict(over <= 0.003 and max(sigmas) < 5)}"
        )


def print_widths(ratios, what):
    limited = np.array([ratio for ratio in ratios if np.isfinite(ratio)])
    if len(limited):
        median, within = np.median(limited), np.mean(limited <= 1.15)
        print(
            f"Width over the bins' in {len(limited)} analyses{what}: median {median:.2f}, and "
            f"{within:.0%} up to 1.15: {verdict(median <= 1 and within >= 0.9)}. In "
            f"{len(ratios) - len(limited)} more only the bins have a limit."
        )


def random_ones(pool, options):
    seeds = named(range(options.first, options.first + options.analyses), options)
    seeds = [s for s in seeds if len(analysis_of(s).coefficients) <= options.coefficients]
    results, ratios = {}, {}
    for seed, found in measured(pool, seeds, options.trials or 200, options.seed, True, WIDTHS):
        results[seed] = found
        if (ratio := width_ratio(found)) is not None:
            ratios[seed] = ratio
        width = f"; width {ratio:.2f}" if ratio else ""
        print(f"{line(seed, found)}{width}\n    {described(analysis_of(seed))}", flush=True)
    together = [trial for found in results.values() for trial in found]
    for level, (low, high) in POOLED.items():
        share = covered(together, level)
        print(f"The {level}% intervals cover {share:.1%}: {verdict(low <= share <= high)}")
    limited = [trial.no_limit for seed in ratios for trial in results[seed]]
    print(
        f"No limit in {np.mean([trial.no_limit for trial in together]):.1%} of the trials, and in "
        f"{np.mean(limited):.1%} of those where the bins have a limit that covers"
    )
    whole = [trial for trial in together if trial.is_in_interval is not None]
    print(
        f"Of {len(whole)} whole 95% intervals, {sum(t.is_in_interval for t in whole)} hold the "
        f"truth; the test at the truth says {sum(t.covered[95] for t in whole)}"
    )
    print_significances(together)
    print_widths(list(ratios.values()), "")
    kinds = {seed: {v.kind for v in analysis_of(seed).variations.values()} for seed in ratios}
    alone = [ratio for seed, ratio in ratios.items() if kinds[seed].isdisjoint(OWN_SAMPLES)]
    print_widths(alone, " without a two-point sample")
    again(pool, [min(results, key=lambda seed: covered_in_all(results[seed], 95))], options)


def again(pool, seeds, options):
    for seed, found in measured(pool, seeds, 1000, ("again", options.seed)):
        print(f"Again {line(seed, found)}: {verdict(covered_in_all(found, 95) >= WORST)}")


def hard_ones(pool, options):
    together = []
    names = options.names or [*hard_cases(), *CASES]
    for name, found in measured(pool, names, options.trials or 800, options.seed, True):
        together += found
        print(f"{line(name, found)}: {verdict(covered_in_all(found, 95) >= HARD)}", flush=True)
    print_significances(together)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["random", "hard", "again"])
    parser.add_argument("names", nargs="*", help="hard cases, or for `again` the analyses' seeds")
    parser.add_argument("--analyses", type=int, default=60)
    parser.add_argument("--first", type=int, default=5000, help="the first analysis's seed")
    parser.add_argument("--extended", action="store_true", help="with SMEFT samples and sidebands")
    parser.add_argument("--coefficients", type=int, default=8, help="skip analyses with more")
    parser.add_argument("--trials", type=int, help="default: 200, and 800 for a hard case")
    parser.add_argument("--seed", type=int, default=0, help="of the simulations and the data")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if options.what == "hard" and (unknown := set(options.names) - {*hard_cases(), *CASES}):
        parser.error(f"no case {min(unknown)}")
    with ProcessPoolExecutor(options.jobs, initializer=one_thread) as pool:
        if options.what == "again":
            again(pool, named(options.names, options), options)
        else:
            {"random": random_ones, "hard": hard_ones}[options.what](pool, options)


if __name__ == "__main__":
    main()
