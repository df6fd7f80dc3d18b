"""Draw a process's features at the SM and with each Wilson coefficient switched on."""

from fnmatch import fnmatchcase

from refinable.errors import RefinableError
from refinable.events import read_event_set
from refinable.jobs import Task
from refinable.jobs.training_data import read_weights
from refinable.plots.features import plot_features
from refinable.polynomial import design_matrix, polynomial_terms
from refinable.validation.base_points import point_label, smeft_points


def run(task: Task) -> None:
    events, coefficients = read_event_set(task.inputs["events"]), read_weights(task.inputs["smeft"])
    terms = polynomial_terms(task.params["pois"], task.params["degree"])
    points = smeft_points(terms, events.weight, coefficients)
    weights = {
        point_label(point): events.weight + coefficients @ design_matrix(terms, [point])[0]
        for point in points
        if len(point) == 1 and min(point.values()) > 0
    }
    columns = {
        name: column
        for name, column in zip(events.features, events.x.T, strict=True)
        if any(fnmatchcase(name, pattern) for pattern in task.params["patterns"])
    }
    if not columns:
        raise RefinableError(
            f"feature_plots: {task.params['patterns']} is none of {', '.join(events.features)}."
        )
    plot_features(columns, events.weight, weights, task.output)
