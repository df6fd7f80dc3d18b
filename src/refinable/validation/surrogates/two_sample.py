"""The classifier two-sample test of section 7.6, for weighted and paired events."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from refinable.errors import RefinableWarning
from refinable.learn import Sample
from refinable.seeds import seed_from, uniform_from_ids
from refinable.validation.surrogates.comparison import Array, Comparison, per_event, shared_rows

PERMUTATIONS = 999
# Events swap labels in this many blocks: still a permutation test, at a cost that does not grow.
_BLOCKS = 2000


@dataclass(frozen=True)
class Separation:
    accuracy: float
    p_value: float
    null: list[float]
    """The accuracies under permuted labels."""


@dataclass(frozen=True)
class TwoSampleTest:
    point: str
    before: Separation
    after: Separation


def smallest_leaf(pair: Comparison) -> int:
    """Return the `min_leaf` below which a tree classifier learns separate samples' noise."""
    return max(int(pair.nominal.effective_events) // 40, 1)


def with_large_leaves(settings: dict[str, Any], pair: Comparison) -> dict[str, Any]:
    """Return a classifier's ``settings``, with at least the `smallest_leaf` if it has trees."""
    if settings["type"] != "trees":
        return settings
    return settings | {"min_leaf": max(settings["min_leaf"], smallest_leaf(pair))}


def two_sample_test(pair: Comparison, classifier: Callable[[], Any], seed: int) -> TwoSampleTest:
    """Return how well the variation is told from the nominal, before and after reweighting."""
    reweighted = Sample(pair.nominal.x, pair.predicted, pair.nominal.ids)
    return TwoSampleTest(
        pair.label,
        separation(pair.nominal, pair.varied, classifier, seed),
        separation(reweighted, pair.varied, classifier, seed),
    )


def separation(
    first: Sample, second: Sample, classifier: Callable[[], Any], seed: int
) -> Separation:
    """Return how well two shapes are told apart by the one-term learner ``classifier()``.

    It trains on half of the events and is scored on the others. There, the null swaps the
    labels of an event's two copies together, each copy keeping its weight.
    """
    in_training = [uniform_from_ids(s.ids, "two-sample", seed) < 0.5 for s in (first, second)]
    train = [_unit_part(s, mask) for s, mask in zip((first, second), in_training, strict=True)]
    test = [_unit_part(s, ~mask) for s, mask in zip((first, second), in_training, strict=True)]
    same_events = np.array_equal(first.ids, second.ids) and first.x is second.x
    with warnings.catch_warnings():
        # It would take a small process, pooled with a large one, for outliers among the weights.
        warnings.filterwarnings("ignore", ".* count as only", RefinableWarning)
        model = classifier().fit(train[0], {(1.0,): train[1].w if same_events else train[1]})
    scores = [model.predict(sample.x)[:, 0] for sample in test]
    # Halfway between two distinct scores, so that ties do not put every event on one side.
    threshold = (np.median(scores[0]) + np.mean(scores[0])) / 2
    called = [score > threshold for score in scores]
    shares = [float(sample.w @ call) for sample, call in zip(test, called, strict=True)]
    parts = [
        (rows % _BLOCKS, 0, sign * sample.w * (call - np.mean(shares)) / 2)
        for sign, rows, sample, call in zip((-1, 1), shared_rows(test), test, called, strict=True)
    ]
    gains = per_event(parts, 1)[:, 0]
    swaps = np.random.default_rng(seed_from("swaps", seed)).integers(
        0, 2, (PERMUTATIONS, len(gains))
    )
    null = (2.0 * swaps - 1) @ gains
    gain = gains.sum()
    p_value = (1 + np.sum(null >= gain - 1e-15)) / (1 + PERMUTATIONS)
    return Separation(0.5 + float(gain), float(p_value), (0.5 + null).tolist())


def _unit_part(sample: Sample, mask: Any) -> Sample:
    weights: Array = sample.w[mask]
    return Sample(sample.x[mask], weights / weights.sum(), sample.ids[mask])
