"""The events that a surrogate learns from, or the held-out ones that it is judged on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events import read_event_set
from refinable.jobs.weights import WEIGHTS_KIND
from refinable.learn import Sample
from refinable.seeds import uniform_from_ids
from refinable.storage import read_arrays


def is_held_out(ids: NDArray[np.uint64], fraction: float) -> NDArray[np.bool_]:
    """By id alone, so an event stays on its side in every variation and after every refinement."""
    return uniform_from_ids(ids, "held out") < fraction


def resampled(ids: NDArray[np.uint64], replica: int | None) -> NDArray[np.floating]:
    """How often each event is in a bootstrap replica: Poisson(1), the same in every variation."""
    if replica is None:
        return np.ones(len(ids))
    cumulative = np.cumsum(np.exp(-1.0) / np.cumprod([1.0, *range(1, 20)]))
    return np.searchsorted(cumulative, uniform_from_ids(ids, "replica", replica)).astype(float)


def read_weights(path: str) -> NDArray[np.floating]:
    """A group's weights as (events, points), or the SMEFT coefficients as (events, terms)."""
    return read_arrays(path, WEIGHTS_KIND)[1]["values"]


@dataclass(frozen=True)
class TrainingData:
    features: list[str]
    reference: Sample
    target: Any
    """The second argument of the learner's `fit`."""
    training_share: float
    """Training events per event loaded."""


def load(
    inputs: dict[str, Any], params: dict[str, Any], held_out: bool, most: float = np.inf
) -> TrainingData:
    """The training events, or about ``most`` at most of the held-out ones."""
    events = read_event_set(inputs["events"])
    fraction = min(params["held_out"], most / max(len(events.ids), 1))
    shapes = params["task"] == "ratio" or params.get("shape_only", False)

    def chosen(ids: NDArray[np.uint64]) -> NDArray[np.bool_]:
        return is_held_out(ids, fraction) if held_out else ~is_held_out(ids, params["held_out"])

    def sample(path: str) -> Sample:
        part = events if path == inputs["events"] else read_event_set(path)
        keep = chosen(part.ids)
        weight = part.weight[keep] * resampled(part.ids[keep], params.get("replica"))
        if not weight.sum() > 0:
            raise RefinableError(
                f"{path} has {len(keep)} selected events, and the weights of the "
                f"{'held-out' if held_out else 'training'} share sum to {weight.sum():g}. "
                "Add files or loosen the selection (see results/cutflow.csv), or drop the sample."
            )
        return Sample(part.x[keep], weight / weight.sum() if shapes else weight, part.ids[keep])

    def columns(path: str) -> NDArray[np.floating]:
        keep = chosen(events.ids)
        return (
            read_weights(path)[keep] * resampled(events.ids[keep], params.get("replica"))[:, None]
        )

    reference: Sample = sample(inputs["events"])
    target: Any
    if params["task"] == "ratio":
        reference, target = _mixture(list(map(sample, inputs["against"]))), reference
    elif params["task"] == "smeft":
        target = columns(inputs["varied"])
    else:
        varied = inputs["varied"]
        targets = columns(varied).T if isinstance(varied, str) else map(sample, varied)
        target = dict(zip(map(tuple, params["points"]), targets, strict=True))
    share = (1 - params["held_out"]) / fraction if held_out else 1.0
    return TrainingData(list(events.features), reference, target, share)


def _mixture(shapes: list[Sample]) -> Sample:
    return Sample(
        np.concatenate([shape.x for shape in shapes]),
        np.concatenate([shape.w for shape in shapes]) / len(shapes),
        np.concatenate([shape.ids for shape in shapes]),
    )
