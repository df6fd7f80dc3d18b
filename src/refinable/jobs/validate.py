"""Judge one surrogate on held-out events, and draw what was found."""

from dataclasses import asdict

from refinable.jobs import Task, training_data
from refinable.jobs.train import learner_for
from refinable.learn import load
from refinable.plots.validation import plot_diagnostics
from refinable.polynomial import design_matrix
from refinable.storage import write_json
from refinable.validation import base_points
from refinable.validation.residuals import held_out_loss
from refinable.validation.two_sample import smallest_leaf
from refinable.validation.verdict import diagnose


def run(task: Task) -> None:
    params = task.params
    summary, figure = task.outputs
    surrogate = load(task.inputs["surrogate"])
    data = training_data.load(task.inputs, params, held_out=True, most=params["max_events"])
    design = None
    if params["task"] == "smeft":
        pairs = base_points.smeft_comparisons(surrogate, data.reference, data.target)
    elif params["task"] == "ratio":
        pairs = base_points.ratio_comparisons(
            surrogate, data.reference, data.target, params["process"]
        )
    else:
        pairs = base_points.variation_comparisons(surrogate, data.reference, data.target)
        points = [dict(zip(surrogate.parameters, point, strict=True)) for point in data.target]
        design = design_matrix(surrogate.terms, points)
    if (settings := params["classifier"])["type"] == "trees":
        settings["min_leaf"] = max(settings["min_leaf"], smallest_leaf(pairs[0]))
    classifier = {
        "task": "variation",
        "parameters": ["varied"],
        "model": {"learner": settings},
        "seed": params["seed"],
    }
    found = diagnose(
        pairs,
        data.features,
        training_share=data.training_share,
        design=design,
        classifier=lambda: learner_for(classifier),
        seed=params["seed"],
    )
    content = asdict(found) | {
        "learner": params["model"]["learner"]["type"],
        "held_out_events": min(len(pairs[0].nominal.w), len(pairs[0].varied.w)),
        "held_out_loss": held_out_loss(pairs),
        "loss": {name: list(map(float, curve)) for name, curve in surrogate.history.items()},
    }
    write_json(summary, "diagnostics", content)
    plot_diagnostics(found, content["loss"], f"{params['process']}: {params['name']}", figure)
