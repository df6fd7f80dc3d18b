"""Which weights are members of which PDF set, and how the set states its uncertainty."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from refinable.inputs.headers import Definition
from refinable.inputs.theory_weights import stated_values

SYMMETRIC, ASYMMETRIC, REPLICAS = "symmetric_hessian", "asymmetric_hessian", "replicas"
HESSIAN = "hessian"
"""Either kind: LHAPDF means pairs by this word, and many generator scripts do not."""
UNKNOWN = "unknown"
ONE_SIGMA = 68


class _Known(NamedTuple):
    type: str
    members: int
    """Without member 0 and those that vary α_s."""
    has_alpha_s: bool = False
    confidence_level: int = ONE_SIGMA


# By the LHAPDF id of member 0. NanoAOD gives nothing but the ids.
_KNOWN = {
    first: known
    for known, firsts in {
        _Known(SYMMETRIC, 30, True): (90400, 91400),  # PDF4LHC15
        _Known(SYMMETRIC, 40, True): (93300,),  # PDF4LHC21
        _Known(SYMMETRIC, 100, True): (90200, 91200, 305800, 306000, 325300),  # PDF4LHC15, NNPDF3.1
        _Known(SYMMETRIC, 100): (303000, 303200, 304200, 304400, 325500),  # NNPDF3.0, 3.1
        _Known(REPLICAS, 100, True): (292000, 292200),  # NNPDF3.0
        _Known(REPLICAS, 100): (247000, 260000, 260400, 261000, 262000, 263000),  # NNPDF2.3, 3.0
        _Known(ASYMMETRIC, 50): (25100, 25300),  # MMHT2014
        _Known(ASYMMETRIC, 64): (27100, 27400),  # MSHT20
        _Known(ASYMMETRIC, 52, confidence_level=90): (10800, 11000),  # CT10
        _Known(ASYMMETRIC, 56, confidence_level=90): (13000, 13100),  # CT14
        _Known(ASYMMETRIC, 58, confidence_level=90): (14000, 14100, 14200, 14300, 14400),  # CT18
    }.items()
    for first in firsts
} | dict.fromkeys((303400, 303600, 316200, 320900, 331100, 331700), _Known(REPLICAS, 100))
_WORDS = {"symmhessian": SYMMETRIC, "hessian": HESSIAN, "replica": REPLICAS, "gaussian": REPLICAS}
# LHAPDF starts its sets at round numbers.
_ID_SPACING = 50

Member = tuple[str, int | None]
"""The name of a weight, and its LHAPDF id."""


def find_pdf_sets(
    weights: Mapping[str, Definition], scale_points: Collection[str]
) -> list[dict[str, Any]]:
    """Return each PDF set among ``weights``, ready for JSON.

    A set has its `name`, `type`, `confidence_level` and all its `weights`. Of these, `central` is
    member 0 or None, `members` give the PDF's uncertainty, and `alpha_s` are the two that vary α_s.
    """
    groups: dict[tuple[str, str], list[Member]] = defaultdict(list)
    for name, weight in weights.items():
        values = stated_values(weight)
        is_central = values.get("muR", 1) == values.get("muF", 1) == 1
        is_pdf = "pdf" in values or "pdf" in weight.group.lower()
        is_plain = not {"other_scale", "emission"} & set(values)
        if is_pdf and is_central and is_plain and name not in scale_points:
            groups[weight.group, weight.combine].append((name, _id(weight, values)))
    return [
        _described(" ".join(group.split()) or "PDF", combine.lower(), run)
        for (group, combine), members in groups.items()
        for run in _runs(members)
    ]


def _id(weight: Definition, values: Mapping[str, float]) -> int | None:
    stated = re.search(r"member(?:id)?[ =]+(\d{1,4})", weight.text, re.I)
    member = int(stated[1]) if stated else 0
    if "pdf" not in values:
        return member if stated else None
    # Some headers give the set's id with every member, and others the member's own.
    number = int(values["pdf"])
    return number + member if number % _ID_SPACING == 0 != member % _ID_SPACING else number


def _runs(members: list[Member]) -> list[list[Member]]:
    """A group may hold several sets, each with consecutive ids."""
    numbered = sorted((number, name) for name, number in members if number is not None)
    if len(numbered) < len(members) or numbered[0][0] < _ID_SPACING:
        return [sorted(members, key=lambda member: member[1] or 0)]
    runs: list[list[Member]] = []
    for number, name in numbered:
        if not runs or runs[-1][-1][1] != number - 1:
            runs.append([])
        runs[-1].append((name, number))
    return runs


def _described(group: str, combine: str, run: list[Member]) -> dict[str, Any]:
    names, start = [name for name, _ in run], run[0][1]
    if start is None:  # member 0 makes the count odd
        first, has_central = None, len(run) % 2 == 1
    else:
        first, has_central = start - start % _ID_SPACING, start % _ID_SPACING == 0
    members = names[1:] if has_central else names
    kind = next((kind for word, kind in _WORDS.items() if combine.startswith(word)), UNKNOWN)
    known = _Known(kind, len(members) - 2 * combine.endswith("+as"), combine.endswith("+as"))
    if first in _KNOWN and start is not None and start - first <= 1:
        known = _KNOWN[first]
    alpha_s = members[known.members :] if known.has_alpha_s else []
    return {
        "name": f"{group} ({start} to {run[-1][1]})" if first else group,
        "type": known.type,
        "confidence_level": known.confidence_level,
        "weights": names,
        "central": names[0] if has_central else None,
        "members": members[: known.members] if known.has_alpha_s else members,
        "alpha_s": alpha_s if len(alpha_s) == 2 else [],
    }
