"""The simulation's statistical error, as a likelihood carries it.

The nominal sample's error needs no parameter: each row has a weight a, the events that one
simulated event stands for, and the kernel pools data and simulation. The rest is a few hidden
shapes, r → r + Σ_k [b_k(φ) + σ_k(φ) η_k] F_k(x), with unit Gaussian ξ_k that are always profiled.
With the monomials m(φ) of the parameters, b_k = mᵀB_k m and σ_k² = c_k + max(mᵀC_k m, 0). The
η_k = (exp(γ_k ξ_k) − 1)/γ_k are ξ_k unless a few events make the noise, whose sum cannot be too
large by more than itself, but can be too small by far more.

With many coefficients, the SMEFT part of each C_k is a multiple of one of a few shared forms.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from math import expm1
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.model.forms import oblong_forms, symmetric_forms
from refinable.polynomial import Term, design_matrix

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Expansion = tuple[Array, Array, Array, Array]
"""The derivatives of the amplitudes b_k + σ_k·η_k: in ξ_k, in ξ_k and φ, in φ, and twice in φ."""

WEIGHT_COLUMN, ONES_COLUMN, FIRST_SHAPE_COLUMN = range(3)
"""Counted from the end of the processes' columns."""

# Keeps σ(θ) smooth at the SM, and widens an interval by 0.005%.
_SMALLEST_VARIANCE = 1e-4
_LARGEST_EXPONENT = 50.0
_ROUNDED = 0.2  # of the dip


@dataclass(frozen=True)
class HeavyEvent:
    """A simulated event with some of the largest SMEFT terms."""

    name: str
    row: int
    terms: list[float]
    """Its change of the expected events with each of the channel's `smeft_terms`."""


@dataclass(frozen=True)
class Statistics:
    """One channel's noise. A sample is a process, or `process.group` for an alternative one."""

    shapes: int
    constant: Mapping[str, Array]
    """By sample, the c_k."""
    smeft: Mapping[str, Array]
    """By sample, the C_k as (shapes, terms, terms). Beside `shared` ones, of the last few terms."""
    mean_weights: Mapping[str, float]
    """By process, Σw²/Σw in expected events."""
    plain_bins: NDArray[np.float32]
    """The bins' columns as the paper has them, with their noise left in."""
    heavy_events: list[HeavyEvent]
    terms: list[Term] | None = None
    """The monomials m. In format version 2 they are the channel's `poi_terms`."""
    strengths: list[str] = field(default_factory=list)
    """For each shape, the signal strength that multiplies it, or an empty name."""
    means: Array | None = None
    """The B_k as (shapes, the last few terms, terms), if SMEFT and a nuisance do not factorise."""
    loose_terms: list[Term] = field(default_factory=list)
    loose: Array | None = None
    """(2, shapes, loose terms): the responses that follow the auxiliary measurements and not the
    parameters, and their variances."""
    bin_weights: int = 0
    """The number of last columns that hold each process's own a in the bins."""
    skews: Array | None = None
    """The γ_k."""
    shared: Mapping[str, Array] = field(default_factory=dict)
    """By sample, a few forms of the first terms: those of SMEFT, and the constant."""
    shares: Array | None = None
    """(shapes, shared forms): how much of each is in C_k."""

    @property
    def columns(self) -> int:
        """The number of columns that it adds to those of the processes."""
        return FIRST_SHAPE_COLUMN + self.shapes + self.bin_weights

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Return the description and the arrays from which `of` makes this again."""
        description = {
            "shapes": self.shapes,
            "mean_weights": dict(self.mean_weights),
            "heavy_events": list(map(asdict, self.heavy_events)),
        }
        if self.terms is not None:
            listed = ("terms", "strengths", "loose_terms", "bin_weights")
            description |= {key: getattr(self, key) for key in listed}
        optional = "plain_bins", "means", "loose", "skews", "shares"
        given = {key: getattr(self, key) for key in optional}
        arrays: dict[str, NDArray[Any]] = {k: v for k, v in given.items() if v is not None}
        for key in ("constant", "smeft", "shared"):
            arrays |= {f"{key}/{sample}": array for sample, array in getattr(self, key).items()}
        return description, arrays

    def substituted(self, mix: Array, terms: list[Term] | None) -> "Statistics":
        """Return these statistics in new ``terms``, where ``mix`` is (new terms, old terms).

        The terms that only some of the forms have must not mix with the others.
        """

        def changed(forms: Array, *ends: slice) -> Array:
            left, right = (mix[_made_of(mix, end), end] for end in ends)
            return np.asarray(left @ forms @ right.T)

        def last(forms: Array) -> slice:
            return slice(mix.shape[1] - forms.shape[1], None)

        means = self.means
        return replace(
            self,
            terms=terms,
            means=None if means is None else changed(means, last(means), slice(None)),
            smeft={n: changed(own, last(own), last(own)) for n, own in self.smeft.items()},
            shared={n: changed(own, *[slice(own.shape[1])] * 2) for n, own in self.shared.items()},
        )

    @classmethod
    def of(cls, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> "Statistics":
        """Return the statistics that `stored` gave."""

        def under(prefix: str) -> dict[str, Array]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        return cls(
            description["shapes"],
            under("constant/"),
            under("smeft/"),
            description["mean_weights"],
            arrays["plain_bins"],
            [HeavyEvent(**event) for event in description["heavy_events"]],
            list(map(tuple, description["terms"])) if "terms" in description else None,
            description.get("strengths", []),
            arrays.get("means"),
            list(map(tuple, description.get("loose_terms", []))),
            arrays.get("loose"),
            description.get("bin_weights", 0),
            arrays.get("skews"),
            under("shared/"),
            arrays.get("shares"),
        )


def _made_of(mix: Array, old: slice) -> NDArray[np.bool_]:
    """The new terms that have no part of any but some ``old`` ones."""
    return np.asarray(~np.delete(mix, old, axis=1).any(axis=1))


class NoiseWidths:
    """The b_k and σ_k of one channel, whose ξ_k are ``hidden`` among the parameters ``names``."""

    def __init__(
        self,
        statistics: Statistics,
        terms: Sequence[Term],
        names: Sequence[str],
        hidden: Sequence[str],
        sm: Mapping[str, float],
    ) -> None:
        self.places = np.array(list(map(names.index, hidden)))
        self._names, self._origin = names, np.array([sm.get(name, 0.0) for name in names])
        count = len(hidden)
        self.constant = sum(statistics.constant.values(), np.full(count, _SMALLEST_VARIANCE))
        self.offset = np.zeros(count)
        self._skews = np.zeros(count) if statistics.skews is None else statistics.skews
        self._take_forms(statistics, terms if statistics.terms is None else statistics.terms)

    def _take_forms(self, statistics: Statistics, terms: Sequence[Term]) -> None:
        self.statistics, self.terms, count = statistics, terms, len(self.places)
        self._form = _total(statistics.smeft, count, 0 if statistics.shared else len(terms))
        self._shared = _total(statistics.shared, 0, 0)
        self._shares = np.zeros((count, 0)) if statistics.shares is None else statistics.shares
        self._first, self._last = (
            slice(self._shared.shape[1]),
            slice(len(terms) - self._form.shape[1], None),
        )
        self._corner = np.zeros(count)
        if () in terms:  # the form then dips below 0, and a sharp corner there would stall a fit
            first = max(terms.index(()) - self._last.start, 0)
            of_nuisances = self._form[:, first:, first:]
            squares = np.einsum("kaa->ka", of_nuisances).clip(1e-300)
            depths = np.sum(of_nuisances[:, :1] ** 2 / squares[:, None], axis=(1, 2))
            self._corner = _ROUNDED * (depths.clip(max=1) + 0.01)
        used = {self._names.index(name) for term in terms for name in term}
        self.pois = np.array(sorted(used), np.int64)
        """The parameters in the monomials: POIs, and the nuisances with the most noise."""
        # A term is a product of two of (φ, 1), where φ is counted from the SM.
        slots = {self._names[index]: slot for slot, index in enumerate(self.pois)}
        pairs = [[*(slots[name] for name in term), len(slots), len(slots)][:2] for term in terms]
        self._pairs = np.array(pairs, np.int64).reshape(-1, 2)

    def without(self, coefficients: Collection[str]) -> "NoiseWidths":
        """Return this for as long as some Wilson ``coefficients`` are 0."""
        kept = [n for n, term in enumerate(self.terms) if not any(f in coefficients for f in term)]
        terms, found = [self.terms[n] for n in kept], copy.copy(self)
        found._take_forms(self.statistics.substituted(np.eye(len(self.terms))[kept], terms), terms)
        return found

    @property
    def grows(self) -> bool:
        """Whether any σ_k depends on the parameters."""
        return bool(self._form.any() or self._shared.any())

    def smeft_forms(self) -> tuple[Array, Array, Sequence[Term]]:
        """Return the (shapes, forms) shares, the forms with the SMEFT terms, and their terms."""
        if len(self._shared):
            return self._shares, self._shared, self.terms[self._first]
        return np.eye(len(self._form)), self._form, self.terms

    def forms_by_sample(self, values: Array) -> dict[str, Array]:
        """Return each sample's mᵀC_k m at an array of all the parameters."""
        terms, own, shared = self.monomials(values), self.statistics.smeft, self.statistics.shared
        return {
            name: self._forms_at(terms, own.get(name, 0 * self._form), shared.get(name))
            for name in sorted({*own, *shared})
        }

    def _forms_at(self, terms: Array, own: Array, shared: Array | None) -> Array:
        found = own @ terms[self._last] @ terms[self._last]
        if shared is not None:
            found += self._shares @ (shared @ terms[self._first] @ terms[self._first])
        return np.asarray(found)

    def given(self, auxiliary: Mapping[str, float]) -> "NoiseWidths":
        """Return this with the loose responses to what the auxiliary measurements found."""
        if self.statistics.loose is None or not any(auxiliary.values()):
            return self
        found, (responses, variances) = copy.copy(self), self.statistics.loose
        terms = design_matrix(self.statistics.loose_terms, [auxiliary])[0]
        found.offset, found.constant = responses @ terms, self.constant + variances @ terms**2
        return found

    def monomials(self, values: Array) -> Array:
        """Return the value of each of the terms at an array of all the parameters."""
        factors = self._factors(values)[self._pairs]
        return factors[:, 0] * factors[:, 1]

    def _factors(self, values: Array) -> Array:
        return np.concatenate(((values - self._origin)[self.pois], (1.0,)))

    def widths(self, values: Array) -> Array:
        """Return the σ_k at an array of all the parameters."""
        forms = self._forms_at(self.monomials(values), self._form, self._shared)
        return np.sqrt(self.constant + (forms + np.hypot(forms, self._corner)) / 2)

    def skewed(self, values: Array) -> tuple[Array, Array]:
        """Return the η_k at an array of all the parameters, and their slopes in ξ_k."""
        return _skewed(self._skews, values[self.places])

    def amplitudes(self, values: Array) -> Array:
        """Return the b_k + σ_k·η_k at an array of all the parameters."""
        found = self.offset + self.widths(values) * self.skewed(values)[0]
        if (means := self.statistics.means) is not None:
            terms = self.monomials(values)
            found += means @ terms @ terms[len(terms) - means.shape[1] :]
        return found

    def expansion(self, values: Array) -> tuple[Array, Expansion]:
        """Return the `amplitudes`, and what `chain` needs of their derivatives in `pois`."""
        pairs, factors = self._pairs, self._factors(values)
        forms = symmetric_forms(self._form, pairs[self._last], factors)
        if len(self._shared):
            shared = symmetric_forms(self._shared, pairs[self._first], factors)
            for own, each in zip(forms, shared, strict=True):
                own += (self._shares @ each.reshape(len(each), -1)).reshape(own.shape)
        widths, width_slopes, curvatures = _roots(self.constant, self._corner, *forms)
        eta, stretch = self.skewed(values)
        found = (
            self.offset + eta * widths,
            eta[:, None] * width_slopes,
            eta[:, None, None] * curvatures,
        )
        if self.statistics.means is not None:
            found = tuple(map(np.add, found, oblong_forms(self.statistics.means, pairs, factors)))
        return found[0], (stretch * widths, stretch[:, None] * width_slopes, found[1], found[2])

    def chain(self, expansion: Expansion, slots: Indices, gradient: Array, hessian: Array) -> None:
        """Turn derivatives in the `amplitudes` into those in ξ_k, in place.

        ``slots`` gives each parameter's place in them, or −1 for one that has none.
        """
        _chain(*expansion, self._skews, slots[self.pois], slots[self.places], gradient, hessian)


def _total(by_sample: Mapping[str, Array], count: int, terms: int) -> Array:
    """Of the samples' forms, or so many of zeros."""
    return np.sum(list(by_sample.values()), 0) if by_sample else np.zeros((count, terms, terms))


@kernel()
def _skewed(skews: Array, xi: Array) -> tuple[Array, Array]:
    eta, slopes = np.empty(len(xi)), np.empty(len(xi))
    for k in range(len(xi)):
        grown = expm1(min(skews[k] * xi[k], _LARGEST_EXPONENT))
        eta[k], slopes[k] = grown / skews[k] if skews[k] else xi[k], 1 + grown
    return eta, slopes


@kernel()
def _roots(
    constant: Array, corner: Array, forms: Array, slopes: Array, curvatures: Array
) -> tuple[Array, Array, Array]:
    """σ = √(c + max(form, 0)) with a rounded corner. Its derivatives replace the form's."""
    widths = np.empty(len(forms))
    for k in range(len(forms)):
        length = max(np.sqrt(forms[k] ** 2 + corner[k] ** 2), 1e-100)
        widths[k] = np.sqrt(constant[k] + (forms[k] + length) / 2)
        first = (1 + forms[k] / length if corner[k] else 2.0) / (4 * widths[k])
        second = (corner[k] / length) ** 2 / (4 * length * widths[k]) - first**2 / widths[k]
        for i in range(slopes.shape[1]):
            for j in range(slopes.shape[1]):
                bent = second * slopes[k, i] * slopes[k, j]
                curvatures[k, i, j] = first * curvatures[k, i, j] + bent
        for i in range(slopes.shape[1]):
            slopes[k, i] *= first
    return widths, slopes, curvatures


@kernel()
def _chain(
    widths: Array,
    width_slopes: Array,
    slopes: Array,
    curvatures: Array,
    skews: Array,
    pois: Indices,
    places: Indices,
    gradient: Array,
    hessian: Array,
) -> None:
    """``pois`` and ``places`` are those of φ and ξ in the derivatives."""
    size = len(gradient)
    for k, place in enumerate(places):
        force = gradient[place]
        for i, poi in enumerate(pois):
            if poi >= 0:
                follows = slopes[k, i]
                gradient[poi] += follows * force
                for other in range(size):
                    hessian[poi, other] += follows * hessian[place, other]
                for other in range(size):
                    hessian[other, poi] += follows * hessian[other, place]
        gradient[place] *= widths[k]
        for other in range(size):
            hessian[place, other] *= widths[k]
            hessian[other, place] *= widths[k]
        hessian[place, place] += force * widths[k] * skews[k]
        for i, poi in enumerate(pois):
            if poi >= 0:
                hessian[poi, place] += force * width_slopes[k, i]
                hessian[place, poi] += force * width_slopes[k, i]
                for j, other in enumerate(pois):
                    if other >= 0:
                        hessian[poi, other] += force * curvatures[k, i, j]
