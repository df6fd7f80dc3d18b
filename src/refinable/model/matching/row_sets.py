"""Match all responses on one set of rows, and gather what stays in doubt."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from refinable.model.channel import SMEFT
from refinable.model.matching.basis import Basis
from refinable.model.matching.directions import Candidates
from refinable.model.matching.nuisances import NuisanceResponse, rate_noise
from refinable.model.matching.shapes import Doubts, Hidden
from refinable.model.matching.smeft import SmeftResponse
from refinable.model.response_map import Mix, ResponseMap, Shapes
from refinable.model.rows import RowSet
from refinable.names import TILTS

logger = logging.getLogger(__name__)


def match_rows(
    rows: RowSet, empty: ResponseMap, candidates: Candidates, first_shape: int | None
) -> tuple[ResponseMap, list[Hidden]]:
    """Return the map that has only its directions yet, filled in.

    It gets hidden shapes from any ``first_shape`` on, whose statistics come with it.
    """
    directions, needed = empty.directions, () if rows.binned else empty.used_columns
    mixes, polynomials, shapes, hidden = [], [], [], []
    for strength, processes in rows.parts.items():
        whole = Basis(rows, directions, processes)
        doubts = Doubts(whole, processes, [] if first_shape is None else candidates.limits)
        for process in processes:
            if set(rows.terms[process]) - {TILTS}:
                basis = whole if len(processes) == 1 else Basis(rows, directions, [process])
                mix, smeft = _match_process(basis, process, needed, doubts, candidates.distinct)
                mixes.append(mix)
                polynomials += [smeft.polynomial] if smeft else []
        if first_shape is not None:
            if not rows.binned:
                doubts.terms += [(np.eye(whole.size), n) for n in rate_noise(whole, processes)]
            axes, found = doubts.hidden(strength)
            shapes.append(Shapes(whole.dictionary, first_shape, axes @ whole.matrix))
            hidden.append(found)
            first_shape += found.count
    return replace(empty, mixes=mixes, polynomials=polynomials, shapes=shapes), hidden


def _match_process(
    basis: Basis,
    process: str,
    needed: Collection[int],
    doubts: Doubts,
    distinct: Mapping[str, float],
) -> tuple[Mix, SmeftResponse | None]:
    rows, turn, smeft = basis.rows, basis.seen_from(doubts.basis), None
    columns, scales = list[int](), [np.zeros(0)]
    matrices = [np.zeros((len(basis.directions.matrices), 0, basis.matrix.shape[1]))]
    for name, terms in rows.terms[process].items():
        place = range(rows.places[process, name].start, rows.places[process, name].stop)
        if name == SMEFT and process in rows.smeft:
            doubts.smeft.append((turn, smeft := SmeftResponse(basis, process)))
            own = np.zeros(len(terms)), smeft.aimed @ basis.matrix
        else:
            varied = [] if name in (SMEFT, TILTS) else rows.varied(process, name, {*needed, *place})
            if not (varied and all(events.weight.sum() > 0 for _, events in varied)):
                continue
            response = NuisanceResponse(basis, process, name, varied, distinct)
            doubts.terms += [(turn, noise) for noise in response.noise]
            if smeft and (missing := response.unfactorised(smeft)) is not None:
                doubts.add_unfactorised(turn, terms, smeft.terms, missing)
            own = response.mix()
            del response, varied  # with the copies, before the next ones are made
        columns += place
        scales.append(own[0])
        matrices.append(np.broadcast_to(own[1], (len(matrices[0]), *own[1].shape[-2:])))
        logger.info("Matched %s of %s", name, process)
    found = np.array(columns, np.intp), np.concatenate(scales), np.concatenate(matrices, axis=1)
    return Mix(basis.dictionary, *found), smeft
