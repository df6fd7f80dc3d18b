"""The common PDF sets by their LHAPDF ids, which is all that NanoAOD and POWHEG say of them.

The ids are those of `pdfsets.index` in LHAPDF 6.5.4. The members follow the sets' descriptions, and
the lists of CMS's `genproductions`. A set whose id changed between versions is left out.
"""

from typing import NamedTuple

SYMMETRIC, ASYMMETRIC, REPLICAS = "symmetric_hessian", "asymmetric_hessian", "replicas"
ONE_SIGMA = 68


class Layout(NamedTuple):
    type: str
    members: int
    """Without member 0 and those that vary α_s."""
    has_alpha_s: bool = False
    confidence_level: int = ONE_SIGMA


_FIRST_IDS = [
    (Layout(SYMMETRIC, 29), (42530, 42560, 42780)),  # ABMP16
    (Layout(ASYMMETRIC, 52, confidence_level=90), (10800, 11000)),  # CT10
    (Layout(ASYMMETRIC, 56, confidence_level=90), (13000, 13100)),  # CT14
    (Layout(ASYMMETRIC, 58, confidence_level=90), (14000, 14100, 14200, 14300)),  # CT18
    (Layout(ASYMMETRIC, 58, confidence_level=90), (14400, 14600)),
    (Layout(ASYMMETRIC, 28), (61100, 61200)),  # HERAPDF2.0
    (Layout(ASYMMETRIC, 50), (25100, 25200, 25300)),  # MMHT2014
    (Layout(ASYMMETRIC, 64), (27100, 27400)),  # MSHT20
    (Layout(REPLICAS, 100), (247000,)),  # NNPDF2.3
    (Layout(REPLICAS, 100), (260000, 260400, 261000, 262000, 263000)),  # NNPDF3.0
    (Layout(REPLICAS, 100, True), (292000, 292200, 292400)),
    (Layout(SYMMETRIC, 100), (303000, 303200)),
    (Layout(REPLICAS, 100), (303400, 303600, 316200, 320500, 320900, 325100)),  # NNPDF3.1
    (Layout(SYMMETRIC, 100), (304200, 304400, 325500)),
    (Layout(SYMMETRIC, 100, True), (305800, 306000, 325300)),
    (Layout(REPLICAS, 100), (331100, 331700, 332100)),  # NNPDF4.0
    (Layout(REPLICAS, 100, True), (331300, 335500)),
    (Layout(SYMMETRIC, 50, True), (331600,)),
    (Layout(SYMMETRIC, 30), (92000,)),  # PDF4LHC15
    (Layout(SYMMETRIC, 30, True), (90400, 91400)),
    (Layout(SYMMETRIC, 100, True), (90200, 91200)),
    (Layout(SYMMETRIC, 40, True), (93300, 93700)),  # PDF4LHC21
]
LAYOUTS = {first: layout for layout, firsts in _FIRST_IDS for first in firsts}
"""By the id of member 0."""


def first_id(number: int) -> int | None:
    """Return the id of member 0 of the known set that has the id ``number``, or None."""
    for first, layout in LAYOUTS.items():
        if 0 <= number - first <= layout.members + 2 * layout.has_alpha_s:
            return first
    return None
