"""The weights of an event, and the LHE header that names them."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from refinable.tt2l.generator.densities import (
    CHANNELS,
    QUARK_DIRECTION,
    density_variations,
    luminosities,
    strong_coupling,
)
from refinable.tt2l.generator.hard_process import HardEvents
from refinable.tt2l.generator.matrix_element import COEFFICIENTS, evaluate_form, quadratic_form
from refinable.tt2l.kinematics import Array

SCALE_FACTORS = (0.5, 1.0, 2.0)
SMEFT_POINTS: list[dict[str, float]] = [
    {},
    *({name: value} for name in COEFFICIENTS for value in (1.0, -1.0)),
    *(dict.fromkeys(pair, 1.0) for pair in combinations(COEFFICIENTS, 2)),
    # One more than the quadratic polynomial needs, as a check.
    dict(zip(COEFFICIENTS, (-0.5, 0.7, 1.5, -2.0, 0.3), strict=True)),
]


@dataclass(frozen=True)
class Weights:
    """The nominal weight of 1, nine scale choices, SMEFT points and PDF members, in this order."""

    smeft_points: list[dict[str, float]]
    pdf_members: int

    def values(self, hard: HardEvents) -> Array:
        """Return the generator weights of the hard events, as (events, weights)."""
        scale, events = hard.mass / 2, np.arange(len(hard))
        coupling = {f: strong_coupling(f * scale) ** 2 for f in SCALE_FACTORS}
        flux = {
            f: luminosities(hard.mass, hard.rapidity, f * scale)[hard.channel, events]
            for f in SCALE_FACTORS
        }
        columns = [np.ones(len(hard))]
        for mu_r, mu_f in product(SCALE_FACTORS, repeat=2):
            columns.append(coupling[mu_r] / coupling[1.0] * flux[mu_f] / flux[1.0])
        if self.smeft_points:
            form = _smeft_form(hard)
            columns += [evaluate_form(form, point) for point in self.smeft_points]
        columns += list(
            density_variations(hard.mass, hard.rapidity, hard.channel, self.pdf_members)
        )
        return np.column_stack(columns)

    def header(self) -> str:
        """Return the ``initrwgt`` block, which leaves out the nominal weight."""
        scales = [
            f'<weight id="{index}" MUR="{mu_r}" MUF="{mu_f}"> MUR={mu_r} MUF={mu_f} </weight>'
            for index, (mu_r, mu_f) in enumerate(product(SCALE_FACTORS, repeat=2), start=1)
        ]
        smeft = [
            f'<weight id="{_point_name(point)}">'
            + "".join(f"set {name} {value}\n" for name, value in point.items())
            + "</weight>"
            for point in self.smeft_points
        ]
        members = [
            f'<weight id="pdf_{index}"> illustrative member {index} </weight>'
            for index in range(1, self.pdf_members + 1)
        ]
        groups = {
            'name="Central scale variation" combine="envelope"': scales,
            'name="mg_reweighting" weight_name_strategy="includeIdInWeightName"': smeft,
            'name="Illustrative PDF variations" combine="symmhessian"': members,
        }
        lines = ["<initrwgt>"]
        for attributes, weights in groups.items():
            if weights:
                lines += [f"<weightgroup {attributes}>", *weights, "</weightgroup>"]
        return "\n".join([*lines, "</initrwgt>"])


def _point_name(point: dict[str, float]) -> str:
    name = "_".join(f"{name}_{value:g}" for name, value in point.items())
    return name.replace("-", "m").replace(".", "p") or "sm_point"


def _smeft_form(hard: HardEvents) -> Array:
    form = np.empty((6, 6, len(hard)))
    for channel in dict.fromkeys(CHANNELS):
        chosen = np.flatnonzero(np.array(CHANNELS)[hard.channel] == channel)
        part = hard.select(chosen)
        beam = np.outer([0.0, 0.0, 1.0], np.where(QUARK_DIRECTION[part.channel] < 0, -1, 1))
        alpha_s = strong_coupling(part.mass / 2)
        form[..., chosen] = quadratic_form(channel, beam, part.tops, part.leptons, alpha_s)
    return form
