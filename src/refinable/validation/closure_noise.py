"""How far the held-out events' own fluctuation moves a closure fit, to first order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.model import Objective
from refinable.model.objective import Array, Block

Ids = NDArray[Any]

_STEP = 1e-3  # in standard deviations


def fit_error(
    data: Objective,
    minimum: Array,
    free: NDArray[np.int64],
    poi: str,
    ids: Sequence[tuple[Ids, Ids]],
) -> float | None:
    """``ids`` has, for each process, those of the model's unbinned rows and of the data's.

    An event that is on both sides pulls the fit both ways, so reweighted data has little noise
    and an independent sample has much. None if the minimum is flat.
    """
    hessian = data.derivatives(minimum, free)[2]
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        return None
    index = data.names.index(poi)
    response = np.zeros(len(minimum))
    response[free] = np.linalg.solve(hessian, 2.0 * (free == index))
    step = _STEP / np.sqrt(response[index])

    def along_response(block: Block) -> tuple[Array, Array]:
        up, down = (
            block.structure.ratios(block.columns, minimum + sign * step * response)
            for sign in (1, -1)
        )
        return (up + down) / 2, (up - down) / (2 * step)

    model, events = data.blocks
    (model_ratio, model_slope), (ratio, slope) = along_response(model), along_response(events)
    sides = [
        (model.expected * model_ratio, _divided(model_slope, model_ratio)),
        (events.counted, -_divided(slope, ratio)),
    ]
    variance, starts = 0.0, [0, 0]
    for process in ids:
        pulls = []
        for side, ((weight, score), own) in enumerate(zip(sides, process, strict=True)):
            rows = slice(starts[side], starts[side] + len(own))
            starts[side] = rows.stop
            # Each side is scaled to the rate of all its events, so only its shape fluctuates.
            mean = weight[rows] @ score[rows] / (weight[rows].sum() or 1.0)
            pulls.append(weight[rows] * (score[rows] - mean))
        event = np.unique(np.concatenate(process), return_inverse=True)[1]
        variance += float(np.sum(np.bincount(event, np.concatenate(pulls)) ** 2))
    return float(np.sqrt(variance))


def _divided(slope: Array, ratio: Array) -> Array:
    return np.divide(slope, ratio, out=np.zeros(len(ratio)), where=ratio > 0)
