"""How often the goodness of fit rejects a true model, each trial with its own simulation."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import kstest

from refinable.validation.data.goodness_of_fit import goodness_of_fit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import fitted_models as models

CASES = {
    "unbinned": {},
    "thin": {"events": 300},
    "negative": {"events": 3000, "negative": 0.2},
    "bins": {"regions": models.BINS},
    "mixed": {"regions": models.MIXED},
}


def p_values(trials, toys, **options):
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        x = models.data(rng, nuisances=rng.normal(size=3))
        *_, opened = models.unblinded(*models.model(rng, **options), x, start={"d": 0.1})
        yield goodness_of_fit(opened, toys, trial).p_value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--toys", type=int, default=99)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    half_step = 0.5 / (arguments.toys + 1)
    for name in arguments.cases:
        p = np.array(list(p_values(arguments.trials, arguments.toys, **CASES[name])))
        shares = ", ".join(
            f"{np.mean(p <= level):.1%} under {level}" for level in (0.01, 0.05, 0.5)
        )
        print(
            f"{name}: {shares}; Kolmogorov p {kstest(p - half_step, 'uniform').pvalue:.2f}",
            flush=True,
        )
