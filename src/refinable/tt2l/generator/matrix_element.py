"""The tree-level SMEFT dependence of pp → ttbar → 2ℓ, by numerical Dirac algebra.

A top's decay amplitude is a spinor of its lepton times a factor that no coefficient changes, so
the 2 → 6 amplitude is the production amplitude between two such spinors. Spinors are arrays
(4, events) in the chiral basis, left-handed components first.
"""

from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from refinable.errors import RefinableError
from refinable.tt2l.kinematics import TOP_MASS, Array, boost_to, dot, mass, unit

Complex = NDArray[np.complex128]

COEFFICIENTS = ("ctGRe", "ctGIm", "cQj18", "cQj38", "ctj8")
_ISOSPIN = {"gg": 0, "uubar": 1, "ddbar": -1}
_CUTOFF = 1000.0  # Λ
_VEV = 246.22
_GAMMA5 = np.array([-1.0, -1.0, 1.0, 1.0])[:, None]
_LEFT, _RIGHT = (1 - _GAMMA5) / 2, (1 + _GAMMA5) / 2


def smeft_ratio(
    channel: str, momenta: ArrayLike, alpha_s: ArrayLike, coefficients: Mapping[str, float]
) -> Array:
    """Return |M(θ)|² / |M(SM)|² for on-shell tops, with at most one operator in an amplitude.

    ``channel`` is "gg", "uubar" or "ddbar". ``momenta`` is (events, 8, 4): (E, px, py, pz) of
    the incoming quark (or gluon), the other incoming parton, b, ℓ⁺, ν, b̄, ℓ⁻ and ν̄, in any
    frame. ``coefficients`` are those of SMEFTsim 3 (topU3l) at Λ = 1 TeV; the others are 0.
    """
    if channel not in _ISOSPIN:
        raise RefinableError(f"The channel must be one of {', '.join(_ISOSPIN)}, not {channel!r}.")
    p = np.asarray(momenta, dtype=np.float64)
    if p.ndim != 3 or p.shape[1:] != (8, 4):
        raise RefinableError(f"momenta must have the shape (events, 8, 4), not {p.shape}.")
    coupling = np.asarray(alpha_s, dtype=np.float64)
    if coupling.shape not in ((), (len(p),)) or not np.all(coupling > 0):
        raise RefinableError("alpha_s must be positive: one number, or one for each event.")
    p = p.transpose(2, 1, 0)
    p = boost_to(p, p[:, :1] + p[:, 1:2])
    tops = np.stack([p[:, 2:5].sum(axis=1), p[:, 5:].sum(axis=1)], axis=1)
    if not np.all(np.abs(mass(tops) - TOP_MASS) < 1.0):
        raise RefinableError(
            f"The tops must be on shell at {TOP_MASS} GeV. Check that momenta holds "
            "(E, px, py, pz) in GeV, in the order in1, in2, b, ℓ⁺, ν, b̄, ℓ⁻, ν̄."
        )
    form = quadratic_form(channel, unit(p[1:, 0]), tops, p[:, [3, 6]], coupling)
    return evaluate_form(form, coefficients)


def evaluate_form(form: Array, coefficients: Mapping[str, float]) -> Array:
    """Return each event's ratio to the SM at ``coefficients``, from its `quadratic_form`."""
    for name, value in coefficients.items():
        if name not in COEFFICIENTS or not isinstance(value, Real):
            raise RefinableError(
                f"Cannot set {name} to {value!r}. Give numbers for {', '.join(COEFFICIENTS)}."
            )
    point = np.array([1.0, *(coefficients.get(name, 0.0) for name in COEFFICIENTS)])
    return np.einsum("ij,ijn->n", np.outer(point, point), form)


def quadratic_form(channel: str, beam: Array, tops: Array, leptons: Array, alpha_s: Array) -> Array:
    """Return F as (6, 6, events), with cᵀ F c the ratio to the SM for c = (1, coefficients).

    In the partonic rest frame, ``beam`` is the direction of the quark, ``tops`` holds (t, t̄)
    and ``leptons`` holds (ℓ⁺, ℓ⁻), both as (4, 2, events).
    """
    line = _TopLine(tops, leptons, alpha_s)
    helper = np.where(np.abs(beam[0]) < 0.7, [[1.0], [0.0], [0.0]], [[0.0], [1.0], [0.0]])
    across = unit(np.cross(beam, helper, axis=0))
    x, y, z = (np.insert(v, 0, 0, axis=0) for v in (across, np.cross(beam, across, axis=0), beam))
    if channel == "gg":
        amplitudes = _gluon_amplitudes(line, x, y, z)
    else:
        amplitudes = _quark_amplitudes(line, x, y, _ISOSPIN[channel])
    size = amplitudes.shape[1]
    form = np.zeros((6, 6, beam.shape[1]))
    form[:size, :size] = np.einsum("hin,hjn->ijn", amplitudes, amplitudes.conj()).real
    return form / form[0, 0]


def _slash(p: Array | Complex, spinor: Complex) -> Complex:
    plus, minus, up, down = p[0] + p[3], p[0] - p[3], p[1] + 1j * p[2], p[1] - 1j * p[2]
    a, b, c, d = spinor
    return np.array(
        [minus * c - down * d, plus * d - up * c, plus * a + down * b, up * a + minus * b]
    )


def _commutator(p: Array | Complex, q: Array | Complex, spinor: Complex) -> Complex:
    """[p̸, q̸] on a spinor, for orthogonal p and q."""
    return 2 * _slash(p, _slash(q, spinor))


def _right_handed(p: Array) -> Complex:
    """The spinor of a massless particle, up to a factor, in the form that has no 0/0."""
    forward, up = p[3] > 0, p[1] + 1j * p[2]
    upper, lower = np.where(forward, p[0] + p[3], up.conj()), np.where(forward, up, p[0] - p[3])
    return np.array([0 * up, 0 * up, upper, lower])


class _TopLine:
    """The fermion line from the antitop to the top. The gluon's coupling g is factored out."""

    def __init__(self, tops: Array, leptons: Array, alpha_s: Array) -> None:
        self.top, self.total = tops[:, 0], tops.sum(axis=1)
        self.coupling2 = 4 * np.pi * alpha_s
        # The sign is that of SMEFTsim's covariant derivative.
        self.dipole = -_VEV / np.sqrt(2 * self.coupling2) / _CUTOFF**2
        plus, minus = _right_handed(leptons[:, 0]), _right_handed(leptons[:, 1])
        self.start = TOP_MASS * minus - _slash(tops[:, 1], minus)
        self.end = (TOP_MASS * plus + _slash(self.top, plus))[[2, 3, 0, 1]].conj()

    def close(self, spinor: Complex) -> Complex:
        return np.einsum("sn,sn->n", self.end, spinor)

    def dipoles(self, spinor: Complex) -> tuple[Complex, Complex]:
        """The parts in ctGRe and ctGIm, from σ·G on a spinor."""
        return self.dipole * spinor, 1j * self.dipole * _GAMMA5 * spinor

    def absorb(self, field: Array | Complex, momentum: Array, spinor: Complex) -> list[Complex]:
        """The spinor after it takes up a gluon: the parts in the SM, ctGRe and ctGIm."""
        plain = _slash(field, spinor)
        return [plain, *self.dipoles(2 * _slash(momentum, plain))]

    def propagate(self, p: Array, spinor: Complex) -> Complex:
        virtuality = p[0] ** 2 - dot(p[1:], p[1:]) - TOP_MASS**2
        return (_slash(p, spinor) + TOP_MASS * spinor) / virtuality


def _gluon_amplitudes(line: _TopLine, x: Array, y: Array, z: Array) -> Complex:
    """(polarisations and colours, SM and two dipoles, events)."""
    energy = line.total[0]
    k1, k2 = (line.total + energy * z) / 2, (line.total - energy * z) / 2

    def ordered(near: Array, k_near: Array, far: Array, k_far: Array) -> Complex:
        """The colour ordering in which the gluon ``near`` is next to the top."""
        plain, *inner = (
            line.propagate(line.top - k_near, part) for part in line.absorb(far, k_far, line.start)
        )
        parts = [-part for part in line.absorb(near, k_near, plain)]
        for index, spinor in enumerate(inner, start=1):
            parts[index] -= _slash(near, spinor)
        if near is far:  # through the three-gluon vertex
            extra = line.absorb((k_near - k_far) / energy**2, line.total, line.start)
        else:  # the dipole's vertex with two gluons
            extra = [0 * plain, *line.dipoles(_commutator(near, far, line.start))]
        return np.array([line.close(a + b) for a, b in zip(parts, extra, strict=True)])

    amplitudes = []
    for first, second in ((x, x), (x, y), (y, x), (y, y)):
        one, two = ordered(first, k1, second, k2), ordered(second, k2, first, k1)
        amplitudes += [np.sqrt(7 / 3) * (one + two), np.sqrt(3) * (one - two)]
    return np.array(amplitudes)


def _quark_amplitudes(line: _TopLine, x: Array, y: Array, isospin: int) -> Complex:
    """(chiralities of the quark, SM and five coefficients, events)."""
    contact = line.total[0] ** 2 / (line.coupling2 * _CUTOFF**2)
    amplitudes = []
    # All three four-quark operators act on left-handed light quarks alone.
    for current, strength in ((x - 1j * y, contact), (x + 1j * y, 0.0)):
        parts = line.absorb(current, line.total, line.start)
        left, right = (strength * _slash(current, side * line.start) for side in (_LEFT, _RIGHT))
        amplitudes.append([line.close(part) for part in (*parts, left, isospin * left, right)])
    return np.array(amplitudes)
