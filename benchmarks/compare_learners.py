"""The learners on the analytic toy, and on the ttbar study's scale and JES groups.

The ttbar section trains on an eighth of what `study.py paper` makes.
The trees are the paper's; information.py judges the adaptive ones.
"""

import contextlib
from functools import partial

import harness
import numpy as np
from appendix_c5 import log_ratio, variations
from msgspec.structs import replace

from refinable import BPT, Sample
from refinable.config import load_config
from refinable.learn import make_learner
from refinable.stages.plan import Plan
from refinable.stages.surrogates.run import training_data
from refinable.validation.surrogates.base_points import variation_comparisons
from refinable.validation.surrogates.residuals import held_out_loss
from refinable.validation.surrogates.two_sample import smallest_leaf, two_sample_test

LEARNERS = {
    "the paper's trees": ("trees", {}),
    "the paper's trees with large leaves": ("trees", {"min_leaf": 5000}),
    "oblique trees": ("trees", {"splits": "oblique"}),
    "network": ("network", {}),
}


def compare(problem, training, held_out, polynomial, min_leaf=50, error=None):
    """The two-sample test is made at the last base point."""
    events = len(held_out[0].w)

    for name, (kind, own) in LEARNERS.items():
        settings = polynomial | {"early_stopping": True}
        settings |= ({"min_leaf": min_leaf} if kind == "trees" else {}) | own
        brief = {"n_trees": 1} if kind == "trees" else {"epochs": 1}
        make_learner("variation", kind, **settings | brief).fit(*training)  # compiles or imports
        learner = make_learner("variation", kind, **settings)
        fitting = harness.timed(lambda each=learner: each.fit(*training))[0]
        predicting = min(
            harness.timed(lambda each=learner: each.predict(held_out[0].x))[0] for _ in range(3)
        )
        pairs = variation_comparisons(learner, *held_out)
        classifier = partial(BPT, ["v"], n_trees=20, max_depth=3, min_leaf=smallest_leaf(pairs[-1]))
        test = two_sample_test(pairs[-1], classifier, seed=0)
        print(
            f"{problem}, {name}: held-out loss {held_out_loss(pairs):.4g}, "
            + (f"RMS error {error(learner):.2g}, " if error else "")
            + f"two-sample accuracy {test.after.accuracy:.5f} with p {test.after.p_value:.3f} "
            f"(before: {test.before.accuracy:.5f}, {test.before.p_value:.3f}), "
            f"training {fitting:.1f} s, prediction {predicting / events * 1e6:.2f} µs an event",
            flush=True,
        )


def analytic_toy():
    def sample(seed):
        x = np.random.default_rng(seed).uniform(-np.pi, np.pi, 50_000)
        return Sample(x), variations(x)

    def error(learner):
        x = np.linspace(-np.pi, np.pi, 10_000)
        return np.sqrt(np.mean((learner.log_ratio(x, (1, 1)) - log_ratio(x, (1, 1))) ** 2))

    polynomial = {"parameters": ["a", "b"], "degree": 2}
    compare("analytic toy", sample(0), sample(1), polynomial, error=error)


def ttbar():
    with contextlib.chdir("build/today_paper"):
        plan = Plan(load_config(["config/paper.yaml"]))
        for group, min_leaf in (("scale", 50), ("jes", 500)):
            job = plan.job("train", {"process": "ttbar", "name": group})
            params = replace(job.params, held_out=7 / 8)
            parts = [training_data(job.inputs, params, held, 600_000) for held in (False, True)]
            polynomial = {"parameters": params.parameters, "degree": params.model.degree}
            samples = [(part.reference, part.target) for part in parts]
            compare(f"ttbar {group}", *samples, polynomial, min_leaf)


if __name__ == "__main__":
    harness.run_sections(__doc__, analytic_toy, ttbar)
