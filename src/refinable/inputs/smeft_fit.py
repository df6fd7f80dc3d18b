"""Each event's weight as a polynomial in the Wilson coefficients, from its base-point weights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.inputs.contents import NOMINAL, Contents, fold, undecorated
from refinable.inputs.messages import listing, warn
from refinable.inputs.smeft_points import Point, point_from_name
from refinable.polynomial import (
    MAX_TERMS,
    Term,
    design_matrix,
    polynomial_terms,
    term_name,
    undetermined_terms,
)

Array = NDArray[np.float64]

# Stored weights are rounded, in NanoAOD and some LHE files to about five digits.
_ROUNDING = 1e-4
_TOLERATED_SHARE_OF_EFFECT = 1e-3
_MOST_COEFFICIENTS = 300
_IMPLAUSIBLE_DROP = 0.7
PLAUSIBLE_RATIO = 5.0
"""Of a varied weight to the nominal. Beyond it, other units are the likelier cause."""


class SmeftFit:
    """The linear map from a file's ``weights`` to the constant and the terms in the POIs.

    Coefficients that are not POIs are 0 in the result. Points that move them are used, with terms
    of their own, only if the other points are not enough.
    """

    def __init__(
        self,
        contents: Contents,
        *,
        pois: Sequence[str],
        degree: int = 2,
        points: Mapping[str, Mapping[str, float]] | None = None,
        simulated_at_sm: bool = True,
    ) -> None:
        if degree not in (1, 2):
            raise RefinableError(f"`smeft.degree` must be 1 or 2, not {degree}.")
        self.source = contents.source
        self.terms = polynomial_terms(pois, degree)
        if len(fold(dict.fromkeys(pois, 0))) != len(pois):
            raise RefinableError(f"The POIs {listing(pois)} differ only in letter case.")
        base = _base_points(contents, pois, points)
        reference = fold(contents.reference_point)
        nominal = contents.nominal
        if simulated_at_sm and (reference or any(base.get(nominal, {}).values())):
            raise self._not_at_sm(
                f"it was simulated at {contents.reference_point or base[nominal]}"
            )
        if not (simulated_at_sm or points):
            _require_known_defaults(contents)
        candidates = [_only(base, pois), base]
        if simulated_at_sm or reference:
            # The nominal weight is one more point, but is better kept as a cross-check.
            with_nominal = {nominal: reference} | base
            candidates.insert(1, _only(with_nominal, pois))
            candidates.append(with_nominal)
        wanted: list[Term] = [(), *(_canonical(term) for term in self.terms)]
        attempts = [(model, found) for model in sorted({2, degree})[::-1] for found in candidates]
        for model, found in attempts:
            terms = _terms(wanted, found, model)
            design = _design(terms, found, contents)
            missing = set(undetermined_terms(terms, design))
            if not missing & set(wanted):
                break
        else:
            names = zip([(), *self.terms], wanted, strict=True)
            lacking = [term for term, key in names if key in missing]
            raise self._too_few(lacking, found, pois, contents)
        if model == 1:
            warn(
                f"{self.source}: the SMEFT points do not separate linear from quadratic terms, so "
                "the linear terms include the quadratic ones at the size of the steps."
            )
        self.weights = list(found)
        norms = np.linalg.norm(design, axis=0)
        norms[norms == 0] = 1
        inverse = np.linalg.pinv(design / norms, rcond=1e-9) / norms[:, None]
        self._solver = inverse[: len(wanted)]
        self._to_residuals = np.eye(len(found)) - design @ inverse
        self._has_constant = design[:, :1]
        # Without a weight at the SM to compare with, only the result can show a wrong nominal.
        leans_on_nominal = nominal in found and nominal not in base
        others = [name != nominal and any(at.values()) for name, at in found.items()]
        self._unchecked = np.array(others) & (design[:, 0] != 0) & leans_on_nominal
        self._squares = [i for i, term in enumerate(self.terms) if term[1:] == term[:1]]
        self._checks_nominal = simulated_at_sm
        self._has_warned = False

    def standard_model(self, weights: Array) -> Array:
        """Return the constant term, from the (points, events) values of ``self.weights``."""
        return self._solver[0] @ weights

    def coefficients(self, weights: Array, nominal: Array) -> Array:
        """Check ``weights`` against ``nominal``, and return the other terms as (events, terms)."""
        constant = self.standard_model(weights)
        # Differences, so that what the points have in common cancels before it is multiplied.
        effects = weights - self._has_constant * constant
        size = np.abs(weights).mean(axis=1).max()
        residuals = np.abs(self._to_residuals @ effects).mean(axis=1)
        allowed = _ROUNDING * size + _TOLERATED_SHARE_OF_EFFECT * np.abs(effects).mean(axis=1).max()
        if residuals.max() > allowed and not self._has_warned:
            self._has_warned = True
            warn(
                f"{self.source}: the SMEFT weights do not lie on one polynomial; "
                f"`{self.weights[residuals.argmax()]}` is off by {residuals.max() / size:.2%} of "
                "the weight. Check the order of the weights' names and their points, and that "
                "the amplitudes have at most one operator."
            )
        mismatch = np.abs(constant - nominal).mean()
        rounding = _ROUNDING * size * np.abs(self._solver[0]).sum()
        if self._checks_nominal and mismatch > rounding + 1e-3 * np.abs(nominal).mean():
            share = mismatch / max(np.abs(nominal).mean(), np.abs(constant).mean())
            raise self._not_at_sm(
                f"its weights at the SM differ from the nominal by {share:.2%}, so it was "
                "simulated elsewhere or they are in other units"
            )
        terms = (self._solver[1:] @ effects).T
        self._check_units(weights[self._unchecked], nominal, terms)
        return terms

    def _check_units(self, weights: Array, nominal: Array, terms: Array) -> None:
        if not len(weights) or not nominal.any():
            return
        ratios = np.abs(weights).sum(axis=1) / np.abs(nominal).sum()
        finding = (
            f"{self.source}: the SMEFT weights are far from the nominal, at {ratios.min():.3g} to "
            f"{ratios.max():.3g} times it. They must be whole event weights in its units, not "
            "ratios or the interference alone. Name the SM's own weight under `nominal_weight`."
        )
        # No squared amplitude falls on both sides of the SM.
        falls = terms[:, self._squares].sum(axis=0) * nominal.sum() < 0
        if ratios.max() < _IMPLAUSIBLE_DROP and falls.all():
            raise RefinableError(finding)
        if ratios.min() > PLAUSIBLE_RATIO and not self._has_warned:
            self._has_warned = True
            warn(finding)

    def _not_at_sm(self, evidence: str) -> RefinableError:
        return RefinableError(
            f"{self.source} is not a SM sample: {evidence}. Set `smeft.simulated_at_sm: false`, "
            "or correct the names and points of its weights."
        )

    def _too_few(
        self,
        terms: list[Term],
        points: Mapping[str, Point],
        pois: Sequence[str],
        contents: Contents,
    ) -> RefinableError:
        moved = sorted({name for point in points.values() for name in point})
        absent = [name for name in pois if name.casefold() not in moved]
        hint = ""
        if absent:
            hint = f" No point moves {listing(absent)}; the points move: {listing(moved)}."
            hint += suggestion(absent[0], moved)
        if partial := [name for name in points if name in contents.partial_weights]:
            hint += (
                f" The orders in `generate` or `change process` leave {listing(partial, 5)} only "
                "part of the squared amplitude. A part is used if the orders are plain, as in "
                "`NP=1 NP^2==1`."
            )
        return RefinableError(
            f"{self.source}: its {len(points)} SMEFT points do not determine the terms "
            f"{listing(map(term_name, terms), 60)}.{hint} Add points (through `header` or "
            "`smeft.points`), take coefficients out of `smeft.pois`, or set `smeft.degree: 1`."
        )


def quadratic_terms(contents: Contents) -> tuple[list[str], list[Term], list[Term]]:
    """Return the coefficients that a file's points move, the terms fixed, and the rest."""
    points = {NOMINAL: contents.reference_point} | contents.smeft_points
    moved = contents.smeft_points.values()
    names = list(dict.fromkeys(name for point in moved for name in point if point[name]))
    if not names:
        return [], [], []
    if len(names) > _MOST_COEFFICIENTS:
        raise RefinableError(
            f"{contents.source} moves {len(names)} coefficients, and at most {_MOST_COEFFICIENTS} "
            "can be listed. Give the points that you need under `smeft.points`."
        )
    terms = [(a,) for a in names] + [(a, b) for i, a in enumerate(names) for b in names[i:]]
    touched = _terms([()], points, 2)
    # The triangular factor has the same null space, and stays small however many points there are.
    triangle = np.asarray(np.linalg.qr(_design(touched, points, contents), mode="r"))
    free = undetermined_terms(touched, triangle)
    fixed = set(touched) - set(free)
    return (
        names,
        [term for term in terms if tuple(sorted(term)) in fixed],
        [term for term in terms if tuple(sorted(term)) not in fixed],
    )


def _design(terms: list[Term], points: Mapping[str, Point], contents: Contents) -> Array:
    """The terms at each weight's point, less those that the weight does not hold."""
    design = design_matrix(terms, list(points.values()))
    for row, name in zip(design, points, strict=True):
        if (powers := contents.partial_weights.get(name)) is not None:
            row *= [len(term) in powers for term in terms]
    return design


def _require_known_defaults(contents: Contents) -> None:
    if contents.unknown_defaults:
        raise RefinableError(
            f"{contents.source}: some launches do not set {listing(contents.unknown_defaults)}, "
            "so MadGraph left them at their simulated values. Add the run's parameter card or "
            "banner to `header`, or give every point under `smeft.points`."
        )


def _base_points(
    contents: Contents, pois: Sequence[str], given: Mapping[str, Mapping[str, float]] | None
) -> dict[str, Point]:
    if given:
        return {contents.find_weight(name): fold(point) for name, point in given.items()}
    points = {name: fold(point) for name, point in contents.smeft_points.items()}
    # A POI's name may be unlike that of a Wilson coefficient.
    wanted = {name.casefold() for name in pois}
    for name in contents.weights:
        if name not in points and name not in contents.unused_weights:
            point = fold(point_from_name(undecorated(name)) or {})
            points |= {name: point} if wanted & set(point) else {}
    # Points that share no coefficient with the POIs' points say nothing about the POIs.
    linked = wanted | set(fold(contents.reference_point))
    while more := {key for at in points.values() if linked & set(at) for key in at} - linked:
        linked |= more
    return {name: point for name, point in points.items() if set(point) <= linked}


def _only(points: Mapping[str, Point], pois: Sequence[str]) -> dict[str, Point]:
    """The points at which everything but the POIs is 0."""
    free = {name.casefold() for name in pois}
    return {
        name: point
        for name, point in points.items()
        if all(key in free or not value for key, value in point.items())
    }


def _canonical(term: Term) -> Term:
    return tuple(sorted(name.casefold() for name in term))


def _terms(wanted: list[Term], points: Mapping[Any, Point], degree: int) -> list[Term]:
    """``wanted``, and then every other term that is not 0 at all points."""
    terms = dict.fromkeys(wanted)
    for point in points.values():
        if moved := sorted(name for name, value in point.items() if value):
            terms |= dict.fromkeys(polynomial_terms(moved, degree))
        if len(terms) > MAX_TERMS + 1:
            raise RefinableError(
                f"The SMEFT points span more than {MAX_TERMS} terms. "
                "List those that you need under `smeft.points`."
            )
    return list(terms)
