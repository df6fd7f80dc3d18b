"""The events that a surrogate learns from, or the held-out ones that it is judged on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import read_event_set
from refinable.events.folds import FOLDS, is_held_out, resampled
from refinable.learn.samples import Sample
from refinable.variations.smeft_samples import read_pooled
from refinable.variations.stored import read_weights

_SMALLEST_FACTOR = 0.05


@dataclass(frozen=True)
class TrainingData:
    features: list[str]
    reference: Sample
    target: Any
    """The second argument of the learner's `fit`."""
    training_share: float
    """Training events per event loaded."""


def load_training_data(
    nominal: str,
    *,
    varied: str | Sequence[str] | None,
    against: Sequence[str],
    points: Sequence[Sequence[float]],
    shape_only: bool,
    replica: int | None,
    share: float | None,
    held_out: bool,
    most: float = np.inf,
    samples: Sequence[str] = (),
    unsigned: bool = False,
) -> TrainingData:
    """Return the training events, or up to about ``most`` of the ``share`` that is held out.

    Without a share the learner is cross-fitted, and every event is on both sides.
    The target is the ratio to the event sets in ``against`` if there are any, a variation if
    there are base ``points``, and otherwise the SMEFT polynomial, for which the events of its
    ``samples`` follow the nominal's. With ``unsigned``, a variation is taken `without_signs`.
    """
    events = read_pooled(nominal, samples)
    fraction = min(share or 1.0, most / max(len(events.ids), 1))
    shapes = bool(against) or shape_only

    def chosen(ids: NDArray[np.uint64]) -> NDArray[np.bool_]:
        return is_held_out(ids, fraction) if held_out else ~is_held_out(ids, share or 0.0)

    def sample(path: str) -> Sample:
        part = events if path == nominal else read_event_set(path)
        keep = chosen(part.ids)
        weight = part.weight[keep] * resampled(part.ids[keep], replica)
        if not weight.sum() > 0:
            raise RefinableError(
                f"{path} has {len(keep)} selected events, and the weights of the "
                f"{'held-out' if held_out else 'training'} share sum to {weight.sum():g}. "
                "Add files or loosen the selection, or drop the sample."
            )
        return Sample(part.x[keep], weight / weight.sum() if shapes else weight, part.ids[keep])

    def columns(path: str) -> NDArray[np.floating]:
        keep = chosen(events.ids)
        return read_weights(path)[keep] * resampled(events.ids[keep], replica)[:, None]

    reference: Sample = sample(nominal)
    target: Any
    if varied is None:
        reference, target = _mixture(list(map(sample, against))), reference
    elif not points:
        target = columns(str(varied))
    else:
        targets = columns(varied).T if isinstance(varied, str) else map(sample, varied)
        target = dict(zip(map(tuple, points), targets, strict=True))
        if unsigned:
            reference, target = without_signs(reference, target)
    training_share = (1 - (share or 1 / FOLDS)) / fraction if held_out else 1.0
    return TrainingData(list(events.features), reference, target, training_share)


def without_signs(nominal: Sample, variations: Mapping[Any, Any]) -> tuple[Sample, dict[Any, Any]]:
    """Return a subtracted sample and its base points, with the weights' absolute values.

    Where more is subtracted than there is, no ratio minimises the loss, and training runs away.
    A factor that depends on the features alone is the same without the signs. One that mainly
    changes the subtracted events acts the other way, and is inverted. The merge sets its size.
    """

    def unsigned(varied: Any) -> Any:
        if isinstance(varied, Sample):
            return Sample(varied.x, np.abs(varied.w), varied.ids)
        ratio = np.divide(varied, nominal.w, out=np.ones(len(varied)), where=nominal.w != 0)
        logs = np.log(np.abs(ratio).clip(_SMALLEST_FACTOR))
        return np.abs(nominal.w) * np.exp(-logs if nominal.w @ logs**2 < 0 else logs)

    return unsigned(nominal), {point: unsigned(varied) for point, varied in variations.items()}


def _mixture(shapes: list[Sample]) -> Sample:
    return Sample(
        np.concatenate([shape.x for shape in shapes]),
        np.concatenate([shape.w for shape in shapes]) / len(shapes),
        np.concatenate([shape.ids for shape in shapes]),
    )
