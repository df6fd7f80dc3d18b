"""Weight columns for the events of a nominal set, from the generator's weights in the skims."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.events.event_sets import EventSet, stored_columns, varied_column
from refinable.inputs.messages import listing, warn
from refinable.inputs.parquet import to_numpy
from refinable.inputs.skims import Block, Skim, filled_skims
from refinable.inputs.smeft_fit import PLAUSIBLE_RATIO, SmeftFit
from refinable.polynomial import polynomial_terms
from refinable.storage import PathLike

Array = NDArray[np.float64]


class Combination(NamedTuple):
    """Ratios of sums of a file's weights. Each sum maps the weights' names to their factors."""

    varied: list[dict[str, float]]
    central: dict[str, float]


def generator_weights(skims: Sequence[PathLike], events: EventSet, names: Sequence[str]) -> Array:
    """Return the named weights of the events of a set, as (events, names).

    They are the generator's, or variations of the processor's `Weights`.
    """
    if set(names) & set(events.variations):
        return np.column_stack([_processors_weight(events, name) for name in names])

    def combine(skim: Skim) -> Combination:
        try:
            return _ratios(map(skim.contents.find_weight, names), skim.contents.nominal)
        except RefinableError as error:
            others = f" The processor's are: {listing(events.variations)}." * bool(
                events.variations
            )
            raise RefinableError(f"{error}{others}") from None

    return combined_weights(skims, events, names, combine)


def _processors_weight(events: EventSet, name: str) -> Array:
    if name not in events.variations:
        raise RefinableError(
            f"The processor's weights have no variation `{name}`."
            f"{suggestion(name, events.variations)} They have {listing(events.variations)}."
        )
    column = varied_column(name)
    pieces = stored_columns(events, column, slice(0, len(events.ids)))
    weights = np.concatenate([np.empty(0), *(to_numpy(piece[column]) for piece in pieces)])
    if faults := int((~np.isfinite(weights)).sum()):
        raise RefinableError(f"The processor's `{name}` is NaN or infinite in {faults} events.")
    return weights


def scale_weights(
    skims: Sequence[PathLike], events: EventSet, points: Sequence[Sequence[float]]
) -> Array:
    """Return the weights at ``points`` (log2 of the factors of muR, muF) as (events, points)."""

    def combine(skim: Skim) -> Combination:
        return _ratios(
            skim.contents.find_scales(points),
            skim.contents.find_scale((0, 0)) or skim.contents.nominal,
        )

    return combined_weights(skims, events, [f"scale {list(point)}" for point in points], combine)


def _ratios(names: Iterable[str], central: str) -> Combination:
    return Combination([{name: 1.0} for name in names], {central: 1.0})


def smeft_coefficients(
    skims: Sequence[PathLike],
    events: EventSet,
    *,
    pois: Sequence[str],
    degree: int = 2,
    points: Mapping[str, Mapping[str, float]] | None = None,
    simulated_at_sm: bool = True,
    check_all: bool = True,
) -> Array:
    """Return the terms of each event's weight, as (events, terms) in `polynomial_terms` order.

    With ``check_all`` the polynomial is checked on every stored event, and not only on these.
    """
    result = np.empty((len(events.ids), len(polynomial_terms(pois, degree))))
    for skim, span in origins(skims, events):
        fit = SmeftFit(
            skim.contents, pois=pois, degree=degree, points=points, simulated_at_sm=simulated_at_sm
        )
        for block, rows, place in selected(skim.blocks(weights=fit.weights), events, span):
            if check_all:
                result[place] = fit.coefficients(block.weights(fit.weights), block.nominal)[rows]
            elif len(own := block.take(rows)):
                result[place] = fit.coefficients(own.weights(fit.weights), own.nominal)
    return result if events.factor is None else result * events.factor[:, None]


def origins(skims: Sequence[PathLike], events: EventSet) -> Iterator[tuple[Skim, slice]]:
    """Yield each skim, with the part of ``events`` that comes from it."""
    available = {(skim.key, skim.digest): skim for skim in filled_skims(skims)}
    start = 0
    for key, digest, count in events.origins:
        if (key, digest) not in available:
            raise RefinableError(
                f"The event set was made from a skim of {key} that is not among those given. "
                "Delete the event set and run again to remake it."
            )
        yield available[key, digest], slice(start, start + count)
        start += count


def selected(
    blocks: Iterable[Block], events: EventSet, span: slice
) -> Iterator[tuple[Block, NDArray[np.int64], slice]]:
    """Yield each block of a skim, its selected rows, and their place in ``events``."""
    entries = events.entries[span]
    for block in blocks:
        low, high = np.searchsorted(entries, [block.start, block.start + len(block)])
        yield block, entries[low:high] - block.start, slice(span.start + low, span.start + high)


def combined_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    labels: Sequence[str],
    combine: Callable[[Skim], Combination],
    summed_rates: bool = False,
) -> Array:
    """Return the set's weights times the ratios that ``combine`` gives, as (events, labels).

    With ``summed_rates``, a rate is the ratio of the summed weights to the summed central one.
    Unlike the mean of the events' ratios, one central weight near 0 cannot upset that.
    """
    result, totals = np.empty((len(events.ids), len(labels))), np.zeros(len(labels) + 1)
    for skim, span in origins(skims, events):
        varied, central = combine(skim)
        names = list(dict.fromkeys(name for shares in (*varied, central) for name in shares))
        matrix = np.array([[shares.get(n, 0.0) for n in names] for shares in (*varied, central)])
        for block, rows, place in selected(skim.blocks(weights=names), events, span):
            sums = matrix @ block.take(rows).weights(names)
            result[place] = (sums[:-1] * _quotient(events.weight[place], sums[-1])).T
            totals += sums @ _quotient(events.weight[place], block.nominal[rows])
    if size := np.abs(events.weight).sum():
        ratios = np.abs(result).sum(axis=0) / size
        if summed_rates and totals[-1]:
            ratios = totals[:-1] / totals[-1]
            result *= _quotient(ratios * events.weight.sum(), result.sum(axis=0))
        odd = (ratios > PLAUSIBLE_RATIO) | (ratios < 1 / PLAUSIBLE_RATIO)
        if found := [f"{labels[i]} ({ratios[i]:.3g})" for i in np.flatnonzero(odd).tolist()]:
            warn(
                f"These weights are far from the nominal, by the factors given: {listing(found)}. "
                "They must be whole event weights in the nominal's units, not ratios to it."
            )
    return result


def _quotient(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.ones(len(numerator)), where=denominator != 0)
