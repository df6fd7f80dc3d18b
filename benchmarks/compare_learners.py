"""The learners on the analytic toy, and on the ttbar demo's scale and JES groups.

Run it in a folder where the demo has run. All learners have their default settings in the workflow.
"""

import harness
import numpy as np

from refinable import BPT, Sample
from refinable.config import load_config
from refinable.jobs import training_data
from refinable.learn import make_learner
from refinable.plan import Plan
from refinable.validation.base_points import variation_comparisons
from refinable.validation.residuals import held_out_loss
from refinable.validation.two_sample import separation

LEARNERS = {
    "trees": ("trees", {}),
    "oblique trees": ("trees", {"splits": "oblique"}),
    "network": ("network", {}),
}
TOY_POINTS = [(0.5, 0), (0, 0.5), (1, 0), (0, 1), (0.5, 0.5)]


def compare(problem, training, held_out, polynomial, min_leaf=50):
    for name, (kind, own) in LEARNERS.items():
        settings = polynomial | own | {"early_stopping": True}
        settings |= {"min_leaf": min_leaf} if kind == "trees" else {}
        brief = {"n_trees": 1} if kind == "trees" else {"epochs": 1}
        make_learner("variation", kind, **settings | brief).fit(*training)  # compiles or imports
        learner = make_learner("variation", kind, **settings)
        fitting = harness.timed(lambda each=learner: each.fit(*training))[0]
        predicting = harness.timed(lambda each=learner: each.predict(held_out[0].x))[0]
        pairs = variation_comparisons(learner, *held_out)
        last, events = pairs[-1], len(held_out[0].w)
        after = separation(
            Sample(last.nominal.x, last.predicted, last.nominal.ids),
            last.varied,
            lambda events=events: BPT(["v"], n_trees=20, max_depth=3, min_leaf=events // 40),
            seed=0,
        )
        cells = f"{held_out_loss(pairs):.4g} | {after.p_value:.3f} | {fitting:.1f}"
        cells += f" | {predicting / events * 1e6:.1f}"
        print(f"| {problem} | {name} | {cells} |", flush=True)


def analytic_toy():
    def sample(seed):
        x = np.random.default_rng(seed).uniform(-np.pi, np.pi, 50_000)
        ratios = {
            (a, b): np.exp((a * np.sin(x) + b * np.cos(x / 2)) ** 2 / 4) for a, b in TOY_POINTS
        }
        return Sample(x), ratios

    compare("analytic toy", sample(0), sample(1), {"parameters": ["a", "b"], "degree": 2})


def ttbar():
    plan = Plan(load_config())
    for group in ("scale", "jes"):
        job = plan.job("train", {"process": "ttbar", "name": group})
        parts = [training_data.load(job.inputs, job.params, held_out) for held_out in (False, True)]
        model = job.params["model"]
        polynomial = {"parameters": job.params["parameters"], "degree": model["degree"]}
        samples = [(part.reference, part.target) for part in parts]
        compare(f"ttbar {group}", *samples, polynomial, model["learner"]["min_leaf"])


if __name__ == "__main__":
    print("| Problem | Learner | Held-out loss | Two-sample p | Training, s | Prediction, µs |")
    harness.run_sections(__doc__, analytic_toy, ttbar)
