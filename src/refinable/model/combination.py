"""The channels of one analysis as one likelihood, and the events that they have in common."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.events.duplicates import collision_labels
from refinable.events.event_sets import EventSet
from refinable.model.bounds import common_bounds
from refinable.model.likelihood import Likelihood
from refinable.model.regions import OUTSIDE, Partition

Ids = NDArray[np.uint64]


def joined(
    parts: Mapping[str, Likelihood],
    pois: Sequence[str],
    correlations: Mapping[str, Mapping[str, float]],
) -> Likelihood:
    """Return the likelihood of the channels in ``parts``, by their names.

    ``correlations`` are those between nuisances that no one channel has both of.
    """
    return Likelihood(
        [replace(part.channels[0], name=name) for name, part in parts.items()],
        pois,
        [
            replace(p, correlated_with={**p.correlated_with, **correlations.get(p.name, {})})
            for part in parts.values()
            for p in part.priors
        ],
        {name: value for part in parts.values() for name, value in part.injected.items()},
        [events for part in parts.values() for events in part.observed or []] or None,
        common_bounds(part.bounds for part in parts.values()),
    )


def in_regions(partition: Partition, x: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Return which of the events ``x`` the likelihood uses."""
    return partition.cells(x, warn=False) != OUTSIDE


def reuse_factors(
    samples: Mapping[tuple[str, str], tuple[Ids, NDArray[np.floating]]],
) -> dict[tuple[str, str], float]:
    """Return the `Simulation.reuse` of each (channel, process), from its ids and expected events.

    An event that serves several channels moves them all the same way. Giving it in each the weight
    that it has in all is exact if they see it alike, and otherwise errs on the wide side.
    """
    ids, weights = (np.concatenate(parts) for parts in zip(*samples.values(), strict=True))
    event = np.unique(ids, return_inverse=True)[1]
    in_all = np.bincount(event, np.abs(weights))[event]
    ends = np.cumsum([len(own) for own, _ in samples.values()])[:-1]
    pairs = zip(np.split(np.abs(weights), ends), np.split(in_all, ends), strict=True)
    factors = (float(own @ total / (own @ own)) if own.any() else 1.0 for own, total in pairs)
    return dict(zip(samples, factors, strict=True))


def warn_of_shared_data(observed: Mapping[str, tuple[EventSet, NDArray[np.bool_]]]) -> None:
    """Warn of each pair of channels that use the same observed events.

    ``observed`` has each channel's events, and which of them it uses.
    """
    for (one, first), (other, second) in combinations(observed.items(), 2):
        labels = np.split(collision_labels([first[0], second[0]]), [len(first[1])])
        if shared := len(np.intersect1d(labels[0][first[1]], labels[1][second[1]])):
            warnings.warn(
                f"The channels {one} and {other} overlap in {shared} observed events, which the "
                "limits count twice. Make their selections or their files disjoint.",
                RefinableWarning,
                stacklevel=2,
            )
