"""How far the simulated events' own fluctuation moves a closure fit, to first order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.profiler import Profiler
from refinable.model.objective import Array

_STEP = 1e-3  # in standard deviations


class Side(NamedTuple):
    """One process's events in the model or in the data."""

    ids: NDArray[np.uint64]
    weight: Array
    rows: NDArray[np.intp]
    """Counted through the model's rows, and on through the data's unbinned events."""


class Numbering:
    """Gives an event's copies one number, and keeps a process's for as long as its ids stay."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[list[NDArray[np.uint64]], NDArray[np.intp]]] = {}

    def of(self, process: str, ids: list[NDArray[np.uint64]]) -> NDArray[np.intp]:
        """Return the numbers of all these ids."""
        if process not in self._last or not all(map(np.array_equal, self._last[process][0], ids)):
            self._last[process] = ids, np.unique(np.concatenate(ids), return_inverse=True)[1]
        return self._last[process][1]


def fit_error(
    profiler: Profiler,
    minimum: Array,
    poi: str,
    sides: Mapping[str, Sequence[tuple[Side, Side]]],
    numbering: Numbering,
) -> float | None:
    """Return the error of ``poi`` at a minimum, or None if that is flat.

    ``sides`` has each process's events in the model and in the data, for each of its channels. An
    event that is on both pulls the fit both ways, so reweighted data has little noise and an
    independent sample much.
    """
    data, free = profiler.objective, profiler.free()
    index, response = data.names.index(poi), np.zeros(len(minimum))
    if (found := profiler.shortcuts.response(minimum, free, index)) is None:
        return None
    response[free] = found
    step = _STEP / np.sqrt(response[index])
    up, down = (
        np.concatenate([b.structure.ratios(b.columns, data.effective(point)) for b in data.blocks])
        for point in (minimum + step * response, minimum - step * response)
    )
    ratio = (up + down) / 2
    pooling = np.concatenate([block.weights() for block in data.blocks])
    score = np.zeros(len(ratio))
    np.divide((up - down) / (2 * step), ratio * (1 + pooling * ratio), out=score, where=ratio > 0)
    variance = 0.0
    for process, pairs in sides.items():
        pulls = []
        for model, events in pairs:
            for weight, rows in (
                (model.weight * ratio[model.rows], model.rows),
                (-events.weight, events.rows),
            ):
                # The model has the rate of the simulation, so only the shape fluctuates.
                mean = weight @ score[rows] / (weight.sum() or 1.0)
                pulls.append(weight * (score[rows] - mean))
        event = numbering.of(process, [side.ids for pair in pairs for side in pair])
        variance += float(np.sum(np.bincount(event, np.concatenate(pulls)) ** 2))
    return float(np.sqrt(variance))
