"""Weight columns for the events of a nominal set, from the generator's weights in the skims."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.inputs.contents import Contents
from refinable.inputs.messages import listing, warn
from refinable.inputs.skims import Block, Skim, open_skims
from refinable.inputs.smeft_fit import SmeftFit
from refinable.polynomial import polynomial_terms
from refinable.storage import PathLike

Array = NDArray[np.float64]

_PLAUSIBLE_RATIO = 5.0


def generator_weights(skims: Sequence[PathLike], events: EventSet, names: Sequence[str]) -> Array:
    """The named weights as (events, names)."""
    return _varied(skims, events, names, lambda file: ([*map(file.find_weight, names)], None))


def scale_weights(
    skims: Sequence[PathLike], events: EventSet, points: Sequence[Sequence[float]]
) -> Array:
    """The weights at ``points`` (log2 of the factors of muR and muF) as (events, points)."""
    labels = [f"scale {list(point)}" for point in points]
    return _varied(
        skims, events, labels, lambda file: (file.find_scales(points), file.find_scale((0, 0)))
    )


def smeft_coefficients(
    skims: Sequence[PathLike],
    events: EventSet,
    *,
    pois: Sequence[str],
    degree: int = 2,
    points: Mapping[str, Mapping[str, float]] | None = None,
    simulated_at_sm: bool = True,
) -> Array:
    """The terms of each event's weight, as (events, terms) in the order of `polynomial_terms`."""
    result = np.empty((len(events.ids), len(polynomial_terms(pois, degree))))
    for skim, span in origins(skims, events):
        fit = SmeftFit(
            skim.contents, pois=pois, degree=degree, points=points, simulated_at_sm=simulated_at_sm
        )
        for block, rows, place in selected(skim.blocks(weights=fit.weights), events, span):
            # Checked on every stored event, of which there may be many more than are selected.
            result[place] = fit.coefficients(block.weights(fit.weights), block.nominal)[rows]
    return result


def origins(skims: Sequence[PathLike], events: EventSet) -> Iterator[tuple[Skim, slice]]:
    """Each skim, with the part of ``events`` that comes from it."""
    available = {(skim.key, skim.digest): skim for skim in open_skims(skims)}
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
    """Each block of a skim, its selected rows, and their place in ``events``."""
    entries = events.entries[span]
    for block in blocks:
        low, high = np.searchsorted(entries, [block.start, block.start + len(block)])
        yield block, entries[low:high] - block.start, slice(span.start + low, span.start + high)


def _varied(
    skims: Sequence[PathLike],
    events: EventSet,
    labels: Sequence[str],
    find: Callable[[Contents], tuple[list[str], str | None]],
) -> Array:
    """The set's weights times the ratio of the weights that ``find`` names to their central one."""
    result = np.empty((len(events.ids), len(labels)))
    for skim, span in origins(skims, events):
        names, central = find(skim.contents)
        blocks = skim.blocks(weights=[*names, central] if central else names)
        for block, rows, place in selected(blocks, events, span):
            denominator = (block.weights([central])[0] if central else block.nominal)[rows]
            factor = np.ones(len(rows))
            np.divide(events.weight[place], denominator, out=factor, where=denominator != 0)
            result[place] = (block.weights(names)[:, rows] * factor).T
    if size := np.abs(events.weight).sum():
        ratios = np.abs(result).sum(axis=0) / size
        odd = (ratios > _PLAUSIBLE_RATIO) | (ratios < 1 / _PLAUSIBLE_RATIO)
        if found := [f"{labels[i]} ({ratios[i]:.3g})" for i in np.flatnonzero(odd).tolist()]:
            warn(
                f"These weights are far from the nominal, by the factors given: {listing(found)}. "
                "They must be whole event weights in the nominal's units, not ratios to it."
            )
    return result
