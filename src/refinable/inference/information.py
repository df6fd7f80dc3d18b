"""Which rows of a likelihood a POI's expected limit comes from."""

from collections.abc import Iterable

import numpy as np

from refinable.inference.limits import Entry, chosen, main_piece
from refinable.inference.linearised import Linearised, deviances, events_per_simulated
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood


def information_by_row(likelihood: Likelihood, expected: Iterable[Entry]) -> dict[str, list[Array]]:
    """Return by POI and channel each row's share of the test statistic, per expected event.

    That is at the ends of the POI's own ``expected`` 95% interval, with the nuisances profiled,
    so it counts the quadratic terms and leaves out what a nuisance can mimic.
    """
    profiler, found = Profiler(likelihood.asimov_data()), {}
    for poi, entry in chosen(expected, 95, "fixed").items():
        piece = main_piece(entry)
        terms = [np.zeros(len(channel.expected)) for channel in likelihood.channels]
        for end in (end for end in (piece.low, piece.high) if end is not None):
            fitted = profiler.descend(profiler.centre, likelihood.sm | {poi: end})
            ratios = Linearised(likelihood, profiler, fitted.values).ratios
            for own, channel, r in zip(terms, likelihood.channels, ratios, strict=True):
                own += deviances(np.ones(1), np.ones(1), r, events_per_simulated(channel))
        total = sum(own @ c.expected for own, c in zip(terms, likelihood.channels, strict=True))
        if total > 0:
            found[poi] = [own / total for own in terms]
    return found
