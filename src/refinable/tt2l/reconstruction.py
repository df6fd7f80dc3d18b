"""Both top quarks from two leptons, the tagged jets and the missing transverse momentum.

The W and top masses confine each neutrino to an ellipse, and the two ellipses add up to the
missing momentum in at most four points. The result is the mean of those solutions over jet
pairings and smearings of the event, each weighted by its probability. No step picks a best
candidate, and a solution's weight is zero where it comes into being, so the result follows
its inputs continuously.

The kernels share one file because numba's cache does not follow calls into another.
"""

from functools import cache
from math import acos, copysign, cos, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel
from refinable.seeds import scramble, seed_from, uniform_from_ids
from refinable.tt2l.kinematics import TOP_MASS, W_MASS, W_WIDTH, Array, on_shell

MAX_SMEARINGS = 4096
_BLOCK = 2048  # events that a thread takes at a time
_TABLE_ROWS = 2 * MAX_SMEARINGS
_JET_RESPONSE = 1.1  # a b jet misses its neutrinos and what is radiated out of its cone
_JET_RESOLUTION = 0.14
_MET_RESOLUTION = 15.0  # GeV, beyond what the two b jets explain
_WIDE = 2.5  # every other smearing is this much wider, to reach badly measured events
_WIDE_WEIGHT = 0.1
_TANGENCY = 40.0**2  # GeV², the Jacobian below which the weight of a solution falls to zero

Vector = tuple[float, float, float]


class Side(NamedTuple):
    """A lepton and a jet. Rescaling the jet moves and scales the neutrino's ellipse, no more."""

    along: Vector  # the lepton's direction
    cos_axis: Vector  # the semi-axes of the ellipse of radius 1
    sin_axis: Vector
    lepton_energy: float
    jet_energy: float
    jet_across: float  # the jet's momentum at a right angle to the lepton
    jet_mass2: float
    slope: float


class Ellipse(NamedTuple):
    """The neutrino is ``centre + radius * (cos_axis cos t + sin_axis sin t)``."""

    centre: Vector
    radius: float
    density: float  # of top decays along t; 0 if the masses cannot be met


@kernel(inner=True, forceinline=True)
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel(inner=True, forceinline=True)
def _mix(x: float, a: Vector, y: float, b: Vector) -> Vector:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]


@kernel(inner=True, forceinline=True)
def _cross_z(a: Vector, b: Vector) -> float:
    return a[0] * b[1] - a[1] * b[0]


@kernel(forceinline=True)
def make_side(lepton: Array, jet: Array) -> Side:
    """Return what the neutrino's solution needs to know of one top's lepton and b jet."""
    u = lepton[1] / lepton[0], lepton[2] / lepton[0], lepton[3] / lepton[0]
    p = jet[1], jet[2], jet[3]
    parallel = _dot(p, u)
    v = _mix(1.0, p, -parallel, u)
    across = sqrt(_dot(v, v))
    v = v[0] / across, v[1] / across, v[2] / across
    normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], _cross_z(u, v)
    slope = (jet[0] - parallel) / across
    mass2 = jet[0] ** 2 - _dot(p, p)
    return Side(u, _mix(1 / slope, u, 1.0, v), normal, lepton[0], jet[0], across, mass2, slope)


@kernel(forceinline=True)
def make_ellipse(side: Side, jet_scale: float, w_mass2: float, top_mass2: float) -> Ellipse:
    """Return the ellipse of neutrino momenta that give a side these W and top masses."""
    # With x along the lepton and y towards the jet, the W mass is E - x = k,
    # and the top mass is y = slope x + intercept.
    across = jet_scale * side.jet_across
    lepton_jet = side.lepton_energy * side.slope * across
    jet_neutrino = 0.5 * (top_mass2 - w_mass2 - jet_scale**2 * side.jet_mass2) - lepton_jet
    k = 0.5 * w_mass2 / side.lepton_energy
    intercept = (jet_scale * side.jet_energy * k - jet_neutrino) / across
    y = k / side.slope
    radius2 = k * k + y * (y - 2 * intercept)
    if not radius2 > 0:
        return Ellipse(side.along, 0.0, 0.0)
    centre = _mix(-intercept / side.slope, side.along, y, side.cos_axis)
    # The V-A matrix element, (t·ℓ)(b·ν), times the phase space, 1/(ℓ·b).
    density = (lepton_jet + 0.5 * w_mass2) * jet_neutrino / lepton_jet
    return Ellipse(centre, sqrt(radius2), density)


@kernel(forceinline=True)
def quartic_roots(a: float, b: float, c: float, d: float, roots: Array) -> int:
    """Put the real roots of x⁴ + a x³ + b x² + c x + d into ``roots``; return their number."""
    shift = 0.25 * a
    p = b - 6 * shift**2
    q = c - 2 * shift * (b - 4 * shift**2)
    r = d - shift * (c - shift * (b - 3 * shift**2))
    # Descartes' factors y² ± s y + ..., where s² is the largest root of a cubic.
    linear = -(p * p / 9 + 4 * r / 3)
    constant = p * p * p / 27 - 4 * p * r / 3 + 0.5 * q * q
    discriminant = constant**2 + linear**3
    if discriminant > 0:
        root = np.cbrt(constant + copysign(sqrt(discriminant), constant))
        s2 = root - linear / root - 2 * p / 3
    elif p > 0 or p * p < 4 * r:
        return 0
    else:
        size = sqrt(-linear)
        s2 = 2 * size * cos(acos(max(-1.0, min(1.0, constant / size**3))) / 3) - 2 * p / 3
    s = sqrt(max(s2, 0.0))
    if s2 > 1e-6 * abs(p):
        skew = q / s
    else:  # s² has lost its digits, and q/s has another form
        skew = copysign(sqrt(max((p + s2) ** 2 - 4 * r, 0.0)), q)
        s = q / skew
    count = 0
    for sign in (1.0, -1.0):
        spread2 = -s2 - 2 * (p + sign * skew)
        if spread2 > 0:
            roots[count] = 0.5 * (sign * s + sqrt(spread2)) - shift
            roots[count + 1] = 0.5 * (sign * s - sqrt(spread2)) - shift
            count += 2
    return count


@kernel(forceinline=True)
def solve_neutrinos(
    one: Side, first: Ellipse, two: Side, second: Ellipse, met: Vector, roots: Array, found: Array
) -> int:
    """Fill rows of ``found`` with both neutrinos' momenta and the Jacobian; return their number."""
    gap = _mix(1.0, met, -1.0, _mix(1.0, first.centre, 1.0, second.centre))
    # Cosine and sine on the second ellipse are linear in (1, cos t, sin t) on the first.
    scale = 1 / (second.radius * _cross_z(two.cos_axis, two.sin_axis))
    step = -first.radius * scale
    u0, v0 = scale * _cross_z(gap, two.sin_axis), scale * _cross_z(two.cos_axis, gap)
    uc = step * _cross_z(one.cos_axis, two.sin_axis)
    us = step * _cross_z(one.sin_axis, two.sin_axis)
    vc = step * _cross_z(two.cos_axis, one.cos_axis)
    vs = step * _cross_z(two.cos_axis, one.sin_axis)
    # Their squares add up to 1: a quartic in tan(t/2). Start t where that leads with more weight.
    mean, swing = u0 * u0 + v0 * v0 + uc * uc + vc * vc - 1, 2 * (u0 * uc + v0 * vc)
    turn = -copysign(1.0, mean * swing)
    lead = 1 / (mean - turn * swing)
    odd, mixed = 4 * turn * (u0 * us + v0 * vs), 4 * (uc * us + vc * vs)
    even = 2 * (mean - 2 * (uc * uc + vc * vc)) + 4 * (us * us + vs * vs)
    count = quartic_roots(
        (odd - mixed) * lead, even * lead, (odd + mixed) * lead, (mean + turn * swing) * lead, roots
    )
    for row in range(count):
        norm = turn / (1 + roots[row] ** 2)
        c1, s1 = (1 - roots[row] ** 2) * norm, 2 * roots[row] * norm
        c2, s2 = u0 + uc * c1 + us * s1, v0 + vc * c1 + vs * s1
        nu1 = _mix(1.0, first.centre, first.radius, _mix(c1, one.cos_axis, s1, one.sin_axis))
        nu2 = _mix(1.0, second.centre, second.radius, _mix(c2, two.cos_axis, s2, two.sin_axis))
        for axis in range(3):
            found[row, axis] = nu1[axis]
            found[row, 3 + axis] = nu2[axis]
        tangent1 = _mix(-s1, one.cos_axis, c1, one.sin_axis)
        tangent2 = _mix(-s2, two.cos_axis, c2, two.sin_axis)
        found[row, 6] = first.radius * second.radius * abs(_cross_z(tangent1, tangent2))
    return count


@kernel(inner=True, forceinline=True)
def _production_density(top: Vector, antitop: Vector, top_mass2: float) -> float:
    """Roughly how often protons make such a pair: falling with its mass and its rapidity."""
    energy = sqrt(_dot(top, top) + top_mass2) + sqrt(_dot(antitop, antitop) + top_mass2)
    return 1 / (energy * energy * (energy * energy - (top[2] + antitop[2]) ** 2))


@kernel(inner=True, forceinline=True)
def _add_pairing(
    leptons: Array,
    b: Array,
    antib: Array,
    met: Array,
    smearings: Array,
    top_mass2: float,
    roots: Array,
    found: Array,
    sums: Array,
) -> None:
    """Add each solution's weight times (top, antitop, 1) to ``sums``."""
    one, two = make_side(leptons[0], b), make_side(leptons[1], antib)
    jet1, jet2 = (b[1], b[2], b[3]), (antib[1], antib[2], antib[3])
    # The missing momentum is smeared along and across ℓ⁺, so that it turns with the event.
    norm = 1 / sqrt(one.along[0] ** 2 + one.along[1] ** 2)
    x, y = one.along[0] * norm, one.along[1] * norm
    for draw in range(len(smearings)):
        scale1, scale2 = smearings[draw, 0], smearings[draw, 1]
        first = make_ellipse(one, scale1, smearings[draw, 2], top_mass2)
        if first.density <= 0:
            continue
        second = make_ellipse(two, scale2, smearings[draw, 3], top_mass2)
        if second.density <= 0:
            continue
        along, across = smearings[draw, 4], smearings[draw, 5]
        missing = met[0] + along * x - across * y, met[1] + along * y + across * x, 0.0
        missing = _mix(1.0, missing, 1.0, _mix(1 - scale1, jet1, 1 - scale2, jet2))
        visible1 = _mix(one.lepton_energy, one.along, scale1, jet1)
        visible2 = _mix(two.lepton_energy, two.along, scale2, jet2)
        for row in range(solve_neutrinos(one, first, two, second, missing, roots, found)):
            top = _mix(1.0, visible1, 1.0, (found[row, 0], found[row, 1], found[row, 2]))
            antitop = _mix(1.0, visible2, 1.0, (found[row, 3], found[row, 4], found[row, 5]))
            weight = smearings[draw, 6] * first.density * second.density
            weight *= _production_density(top, antitop, top_mass2)
            weight *= found[row, 6] / (found[row, 6] ** 2 + _TANGENCY**2)
            for axis in range(3):
                sums[axis] += weight * top[axis]
                sums[3 + axis] += weight * antitop[axis]
            sums[6] += weight


@kernel()
def _add_events(
    leptons: Array,
    jets: Array,
    offsets: NDArray[np.int64],
    met: Array,
    table: Array,
    starts: NDArray[np.int64],
    smearings: int,
    top_mass2: float,
    sums: Array,
) -> None:
    roots, found = np.empty(4), np.empty((4, 7))
    for i in range(len(leptons)):
        draws = table[starts[i] : starts[i] + smearings]
        for b in range(offsets[i], offsets[i + 1]):
            for antib in range(offsets[i], offsets[i + 1]):
                if b != antib:
                    _add_pairing(
                        leptons[i], jets[b], jets[antib], met[i], draws, top_mass2,
                        roots, found, sums[i],
                    )  # fmt: skip


@cache
def _smearing_table() -> Array:
    """Rows of two jet scales, two squared W masses, two shifts of the MET, and a weight."""
    rows = np.arange(_TABLE_ROWS)
    uniform = np.array([uniform_from_ids(rows, "top reconstruction", i) for i in range(6)])
    wide = rows % 2 == 1
    size = np.sqrt(-2 * np.log1p(-uniform[:2])) * np.where(wide, _WIDE, 1.0)
    angle = 2 * np.pi * uniform[2:4]
    jet_scales = _JET_RESPONSE * np.exp(_JET_RESOLUTION * size * np.cos(angle))
    w_mass2 = W_MASS * (W_MASS + W_WIDTH * np.tan(3.0 * (uniform[4:] - 0.5)))
    met_shifts = _MET_RESOLUTION * size * np.sin(angle)
    return np.column_stack([*jet_scales, *w_mass2, *met_shifts, np.where(wide, _WIDE_WEIGHT, 1.0)])


def reconstruct_tops(
    plus: Array,
    minus: Array,
    jets: Array,
    jet_counts: NDArray[np.int64],
    met: Array,
    event_ids: NDArray[np.uint64],
    *,
    smearings: int,
    top_mass: float = TOP_MASS,
) -> tuple[Array, Array]:
    """Return the four-vectors of top and antitop, with NaN for an event without a solution.

    ``plus`` and ``minus`` are the massless leptons, ``jets`` the b-jet candidates of all events
    in a row, and ``met`` is (2, events).
    """
    leptons = np.ascontiguousarray(np.array([plus, minus]).transpose(2, 0, 1))
    jets, met = np.ascontiguousarray(jets.T), np.ascontiguousarray(met.T)
    offsets = np.concatenate([[0], np.cumsum(jet_counts, dtype=np.int64)])
    starts = (scramble(event_ids, seed_from("smearings")) % MAX_SMEARINGS).astype(np.int64)
    table, sums = _smearing_table(), np.zeros((len(leptons), 7))

    def add_block(start: int) -> None:
        block = slice(start, start + _BLOCK)
        _add_events(
            leptons[block], jets, offsets[start:], met[block], table, starts[block],
            smearings, float(top_mass) ** 2, sums[block],
        )  # fmt: skip

    in_threads(add_block, range(0, len(leptons), _BLOCK))
    means = sums.T[:6] / np.where(sums[:, 6] > 0, sums[:, 6], np.nan)
    return on_shell(means[:3], top_mass), on_shell(means[3:], top_mass)
