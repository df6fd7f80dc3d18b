"""How often the intervals hold the truth, when every trial simulates and trains anew.

The width is that of the 68% intervals over the width with which they would cover exactly.
"""

if __name__ == "coverage":
    raise ImportError("numba looks for the package of this name, which this script is not.")

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from coverage_cases import CASES, trial
from threadpoolctl import threadpool_limits

from refinable import jit
from refinable.inference import thresholds
from refinable.seeds import seed_from

ALLOWED = {68: (0.63, 0.77), 95: (0.925, 0.985)}
WIDEST = 1.2


def one_thread():
    jit.set_threads(1)
    threadpool_limits(1)


def summary(q, has_limits):
    """Of q at the truth, as (trials, ours and the paper's). "No limit" always covers."""
    levels = thresholds(1, "wilks")
    covered = {level: np.mean(q < threshold, axis=0) for level, threshold in levels.items()}
    width = np.sqrt(levels[68] / np.quantile(q[:, 0], 0.68))
    good = all(low <= covered[n][0] for n, (low, _) in ALLOWED.items())
    if has_limits:
        good &= width <= WIDEST and all(covered[n][0] <= high for n, (_, high) in ALLOWED.items())
    ours, papers = (", ".join(f"{covered[n][column]:.1%}" for n in levels) for column in (0, 1))
    return f"covers {ours} at width {width:.2f}: {'ok' if good else 'MISSED'}; the paper's {papers}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}")
    with ProcessPoolExecutor(options.jobs, initializer=one_thread) as pool:
        for name in options.cases or CASES:
            seeds = [seed_from(name, options.seed, number) for number in range(options.trials)]
            q = np.array(list(pool.map(partial(trial, CASES[name]), seeds, chunksize=5)))
            print(
                f"{name:<17} {options.trials} trials, {summary(q, name != 'barely_apart')}",
                flush=True,
            )


if __name__ == "__main__":
    main()
