"""Which weights are members of which PDF set, and how the set states its uncertainty.

`lhapdf` lists the sets that are known by their ids. For any other, the header's `combine` decides:

- `symmhessian` and `replicas`, with or without `+as`, are LHAPDF's own words, and are trusted;
- `hessian` is guessed to mean pairs if most neighbours move the weights in opposite directions;
- `replica` and `gaussian` are guessed to mean replicas, and anything else a symmetric Hessian set.

Without a `MemberID`, the first weight is guessed to be member 0, unless its id ends in 1.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from refinable.inputs.headers import Definition
from refinable.inputs.lhapdf import LAYOUTS, REPLICAS, SYMMETRIC, Layout, first_id
from refinable.inputs.theory_weights import stated_values

HESSIAN = "hessian"
"""Either kind: LHAPDF means pairs by this word, and many generator scripts do not."""
UNKNOWN = "unknown"

_WORDS = {"symmhessian": SYMMETRIC, "hessian": HESSIAN, "replica": REPLICAS, "gaussian": REPLICAS}
# Only LHAPDF itself writes these, and it would add `+as` to a set with such members.
_OF_LHAPDF = re.compile(r"(symmhessian|replicas)(\+as)?")
# A group whose numbers start below this counts members, not ids.
_LOWEST_ID = 50


class _Member(NamedTuple):
    name: str
    id: int | None
    number: int | None
    """Its place in its set, if the header states it or the set is known."""


def find_pdf_sets(
    weights: Mapping[str, Definition], scale_points: Collection[str]
) -> list[dict[str, Any]]:
    """Return each PDF set among ``weights``, ready for JSON.

    A set has its `name`, `type`, `confidence_level` and all its `weights`. Of these, `central` is
    member 0 or None, `members` give the PDF's uncertainty, and `alpha_s` are the two that vary α_s.
    `guessed` lists which of `type` and `central` neither the ids nor the header settle.
    """
    groups: dict[tuple[str, str], list[_Member]] = defaultdict(list)
    for name, weight in weights.items():
        values = stated_values(weight)
        is_central = values.get("muR", 1) == values.get("muF", 1) == 1
        is_pdf = "pdf" in values or "pdf" in weight.group.lower()
        is_plain = not {"other_scale", "emission"} & set(values)
        if is_pdf and is_central and is_plain and name not in scale_points:
            stated = re.search(r"member(?:id)?[ =]+(\d{1,4})", weight.text, re.I)
            own = int(values["pdf"]) if "pdf" in values else None
            member = _Member(name, own, int(stated[1]) if stated else None)
            groups[weight.group, weight.combine].append(member)
    return [
        _described(" ".join(group.split()) or "PDF", combine.lower(), run)
        for (group, combine), members in groups.items()
        for run in _runs(members)
    ]


def _runs(members: list[_Member]) -> list[list[_Member]]:
    """A group may hold several sets, each with consecutive ids."""
    if min(member.id or 0 for member in members) < _LOWEST_ID:
        counted = (_Member(name, None, own if n is None else n) for name, own, n in members)
        return [sorted(counted, key=lambda member: member.number or 0)]
    uses = Counter(member.id for member in members)
    runs: list[list[_Member]] = []
    previous = None
    for own, name, number in sorted(_placed(member, uses[member.id]) for member in members):
        known = first_id(own)
        if previous != (own - 1, known) or number == 0:
            runs.append([])
        runs[-1].append(_Member(name, own, number if known is None else own - known))
        previous = own, known
    return runs


def _placed(member: _Member, uses: int) -> tuple[int, str, int | None]:
    """Some headers give the set's id with every member, and others the member's own."""
    name, stated, number = member
    assert stated is not None
    is_of_the_set = uses > 1 or stated in LAYOUTS
    return stated + (number or 0) * is_of_the_set, name, number


def _start(run: list[_Member]) -> tuple[int, bool]:
    """The number of the first member, and whether that is a guess."""
    for place, member in enumerate(run):
        if member.number is not None:
            return member.number - place, False
    own = run[0].id
    # Member 0 makes the count odd. Hardly any set with members starts at an id that ends in 1.
    return int(len(run) % 2 == 0 if own is None else own % 10 == 1), True


def _described(group: str, combine: str, run: list[_Member]) -> dict[str, Any]:
    names, own = [member.name for member in run], run[0].id
    start, is_start_guessed = _start(run)
    known = LAYOUTS.get(first_id(own) or 0) if own else None
    kind = next((kind for word, kind in _WORDS.items() if combine.startswith(word)), UNKNOWN)
    has_alpha_s = combine.endswith("+as")
    layout = known or Layout(kind, start + len(run) - 1 - 2 * has_alpha_s, has_alpha_s)
    numbered = dict(enumerate(names, start))
    alpha_s = [name for number, name in numbered.items() if number > layout.members]
    guessed = {"type": not (known or _OF_LHAPDF.fullmatch(combine)), "central": is_start_guessed}
    return {
        "name": f"{group} ({own} to {run[-1].id})" if own else group,
        "type": layout.type,
        "confidence_level": layout.confidence_level,
        "weights": names,
        "central": numbered.get(0),
        "members": [name for number, name in numbered.items() if 0 < number <= layout.members],
        "alpha_s": alpha_s if len(alpha_s) == 2 else [],
        "guessed": [key for key, is_guess in guessed.items() if is_guess],
    }
