"""A process's SMEFT terms from samples of their own.

Sample s holds y_s = Σ_A D_sA·σ_A, where A runs over the SM and the terms. The SM and the reweighted
terms are known from the nominal sample. Generalised least squares then gives each other term as a
sum of samples, σ_A = Σ_s S_As·(y_s − what is known of it).

So the events of all samples are pooled into one reweighted sample, in which those of the SMEFT
samples have the weight 0 at the SM. Every sum over it is unbiased, and its events are independent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet, read_event_set
from refinable.polynomial import Term
from refinable.storage import PathLike
from refinable.variations.sample_design import Content, sample_design

Array = NDArray[np.float64]


def read_pooled(nominal: PathLike, samples: Sequence[PathLike]) -> EventSet:
    """Return a process's events, followed by those of its SMEFT samples with the weight 0."""
    events = read_event_set(nominal)
    if not samples:
        return events
    parts = [events, *map(read_event_set, samples)]
    for part in parts:
        if part.features != events.features:
            raise RefinableError(
                f"The processor gave the features {events.features} in {nominal} and "
                f"{part.features} in {part.path}. Return the same ones, in the same order."
            )
    ids = np.concatenate([part.ids for part in parts])
    return replace(
        events,
        ids=ids,
        x=np.concatenate([part.x for part in parts]),
        entries=np.concatenate([part.entries for part in parts]),
        weight=padded(events.weight, len(ids)),
        origins=[origin for part in parts for origin in part.origins],
        factor=None,
        numbers=None,
    )


def padded(weights: NDArray[Any], count: int) -> NDArray[Any]:
    """Return the nominal events' weights, with zeros for the rest of ``count`` pooled events."""
    if len(weights) == count:
        return weights
    return np.concatenate([weights, np.zeros((count - len(weights), *weights.shape[1:]))])


def pooled_terms(
    terms: Sequence[Term],
    known: Mapping[Term, Array],
    sampled: Sequence[Term],
    samples: Sequence[tuple[Content, Array]],
) -> Array:
    """Return the (pooled events, terms) coefficients of the weights.

    ``known`` has the nominal events' weight under the term (), and their reweighted terms.
    ``samples`` have their weights in the same unit, and determine the ``sampled`` terms.
    """
    contents, weights = zip(*samples, strict=True)
    held = sample_design(contents, list(known))
    # A sample without selected events still says that its sum is small.
    variances = np.array([own @ own for own in weights])
    variances[variances == 0] = np.mean(known[()] ** 2)
    of_nominal = held @ np.array(list(known.values()))
    covariance = np.diag(variances) + of_nominal @ of_nominal.T
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    design = whiten @ sample_design(contents, sampled)
    norms = np.linalg.norm(design, axis=0)
    solver = dict(
        zip(sampled, np.linalg.pinv(design / norms) / norms[:, None] @ whiten, strict=True)
    )
    sizes = [len(known[()]), *map(len, weights)]
    found = np.zeros((sum(sizes), len(terms)))
    for column, term in zip(found.T, terms, strict=True):
        if term in known:
            column[: sizes[0]] = known[term]
        else:
            parts = (factor * own for factor, own in zip(solver[term], weights, strict=True))
            column[:] = np.concatenate([-solver[term] @ of_nominal, *parts])
    return found
