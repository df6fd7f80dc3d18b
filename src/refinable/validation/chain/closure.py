"""Closure of the whole chain: data from the generator's truth, fitted with the surrogates."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from refinable.inference.limits import main_piece
from refinable.model import Objective
from refinable.polynomial import MANY_POIS
from refinable.validation.chain.injector import Injector, Point, Target, Truth

__all__ = ["ClosureTest", "Injector", "Target", "Truth", "closure_tests", "targets_from"]

TOLERATED_BIAS = 0.2
_CHANCE_PULL = 3.0
_CHANCE_P = 0.002
_NOT_WORTH_A_FIT = 0.01  # a bias, of which a hundred add up to half of what is tolerated

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClosureTest:
    kind: str
    """``poi``, ``nuisance``, ``sum`` for all nuisances in quadrature, or ``factorisation`` for
    what a POI and a nuisance together add to each alone."""
    poi: str
    other_pois: str
    injected: dict[str, float]
    fitted: float
    bias: float
    """In units of the 68% interval's full width, as are the fields below."""
    passed: bool
    error: float | None = None
    """From the simulated events' own fluctuation."""
    tolerated: float = TOLERATED_BIAS


def targets_from(entries: Iterable[dict[str, Any]]) -> list[Target]:
    """Return the 68% intervals among the intervals' entries, less those that have no limit."""
    targets = []
    for entry in (entry for entry in entries if entry["level"] == 68):
        piece = main_piece(entry)
        if piece.low is not None and piece.high is not None:
            allowed = float(np.sqrt(entry.get("response_share", 0.0)) / 2)
            points = tuple(entry.get("edge_points", ()))  # which a bound has none of
            ends = piece.low, piece.high, points if len(points) == 2 else ()
            targets.append(Target(entry["poi"], entry["other_pois"], *ends, allowed))
    return targets


def closure_tests(
    injector: Injector,
    targets: Sequence[Target],
    variations: Iterable[tuple[dict[str, float], dict[str, Truth], bool]],
    counts: Mapping[str, float] | None = None,
) -> list[ClosureTest]:
    """Return the tests of ``targets`` under each (base point, varied events, has SMEFT too).

    In the sum, a parameter in ``counts`` stands for that many members of its family.
    """
    nominal = injector.prepared({}, {})
    tests, at_edge = [], {}
    for target in targets:
        for truth in target.edges():
            fit = injector.fitted_with_error(nominal(truth), target, truth, {})
            tests.append(_judged("poi", target, truth, *fit))
        at_edge[target.poi, target.other_pois] = tests[-1].bias
    alone = [target for target in targets if target.other_pois == "fixed"]
    logger.info("Injected the POIs")
    for point, varied, joint in variations:
        data = injector.prepared(varied, point)
        at_sm = data({})
        steps = injector.first_steps(at_sm, point) if len(alone) > MANY_POIS else {}
        for target in alone:
            sm, step = injector.likelihood.sm[target.poi], steps.get(target.poi, np.inf)
            if abs(step) < _NOT_WORTH_A_FIT * target.width:
                fit = sm + step, None
            else:
                fit = injector.fitted_with_error(at_sm, target, point, varied)
            tests.append(_judged("nuisance", target, point, *fit, sm / target.width))
            if joint:
                # The same variation with the POI's effect taken from the model.
                truth = point | {target.poi: target.high}
                factorised = injector.fitted(_modelled(at_sm, truth, point), target, truth)
                known = (factorised - target.high) / target.width + at_edge[target.poi, "fixed"]
                fit = injector.fitted_with_error(data(truth), target, truth, varied)
                tests.append(_judged("factorisation", target, truth, *fit, known))
        logger.info("Injected %s", ", ".join(point))
    for target in alone:
        own = [test for test in tests if test.kind == "nuisance" and test.poi == target.poi]
        if len(own) > 1:
            tests.append(_in_quadrature(target, own, counts or {}))
    return tests


def _judged(
    kind: str,
    target: Target,
    truth: dict[str, float],
    fitted: float,
    error: float | None,
    known: float = 0.0,
) -> ClosureTest:
    """A bias fails if neither its own error nor the interval's allowance accounts for it."""
    bias = (fitted - truth.get(target.poi, 0.0)) / target.width - known
    error = error and error / target.width
    tolerated = float(np.hypot(TOLERATED_BIAS, target.allowed))
    passed = bool(abs(bias) <= max(tolerated, _CHANCE_PULL * (error or 0.0)))
    found = fitted, bias, passed, error, tolerated
    return ClosureTest(kind, target.poi, target.other_pois, truth, *found)


def _in_quadrature(
    target: Target, tests: Sequence[ClosureTest], counts: Mapping[str, float]
) -> ClosureTest:
    members = np.array([max(counts.get(name, 1.0) for name in test.injected) for test in tests])
    biases = np.array([test.bias for test in tests])
    # A bias that was too small for a fit has no error, and so says nothing about chance.
    errors = np.array([test.error or 1e-9 for test in tests])
    is_known = np.array([bool(t.error) or abs(t.bias) >= _NOT_WORTH_A_FIT for t in tests])
    bias = float(np.sqrt(members @ (biases**2 - errors**2).clip(0)))
    by_chance = (
        is_known.any() and chdtrc(is_known.sum(), is_known @ (biases / errors) ** 2) > _CHANCE_P
    )
    tolerated, error = tests[0].tolerated, float(np.sqrt(members @ errors**2))
    found = bias * target.width, bias, bool(bias <= tolerated or by_chance), error, tolerated
    return ClosureTest("sum", target.poi, target.other_pois, {}, *found)


def _modelled(data: Objective, truth: Point, point: Point) -> Objective:
    """``data``, which is at ``point``, carried to ``truth`` by the model's ratio."""
    data, blocks = data.joint, []
    for block in data.blocks:
        before, after = (
            block.structure.ratios(block.columns, data.effective(data.vector(p)))
            for p in (point, truth)
        )
        factor = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
        blocks.append(replace(block, counted=block.counted * factor))
    external = tuple(each.rows.expecting(data.vector(truth)) for each in data.external)
    return replace(data, blocks=tuple(blocks), external=external)
