"""The members of a PDF set as independent Gaussian nuisances that have the set's covariance.

With d the relative deviation of a weight, the nuisance of one member moves an event by

- symmetric Hessian: d, from member 0;
- replicas: d / √(N − 1), from the mean of the N replicas;
- a pair, asymmetric Hessian or α_s: ±(d₊ − d₋) / 2√2 for each of the two, whose squares add up
  to that of half their difference.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.inputs.contents import Contents
from refinable.inputs.lhapdf import ASYMMETRIC, ONE_SIGMA, REPLICAS, SYMMETRIC
from refinable.inputs.messages import listing, warn
from refinable.inputs.pdf_sets import HESSIAN, UNKNOWN
from refinable.inputs.skims import Skim
from refinable.storage import PathLike
from refinable.variations.family import Family
from refinable.variations.weights import Array, Combination, combined_weights

# The two members of a pair move the weights in opposite directions, and eigenvectors do not.
_CORRELATION_OF_PAIRS = -0.5
EVENTS_THAT_SHOW_PAIRS = 1000


def family_weights(
    skims: Sequence[PathLike], events: EventSet, names: Sequence[str], family: Family
) -> Array:
    """Return the weights of one nuisance of a family as (events, names).

    ``names`` is its member, or the two members of an explicit pair.
    """
    combine = partial(_combination, names=names, family=family)
    return combined_weights(skims, events, names, combine, summed_rates=True)


def check_family(skim: Skim, entry: str, names: Sequence[str], family: Family) -> None:
    """Take all the members ``names`` of `nuisances.<entry>`, and object to what they get wrong."""
    contents = skim.contents
    chosen = list(map(contents.find_weight, names))
    sets = [found for found in contents.pdf_sets if set(chosen) & set(found["weights"])]
    if len(sets) > 1:
        raise RefinableError(
            f"nuisances.{entry} spans the PDF sets {listing(found['name'] for found in sets)} of "
            f"{contents.source}. Set `first` and `last` to the members of one."
        )
    if not sets:
        return
    pdf = sets[0]
    kind, members, guessed = pdf["type"], pdf.get("members", []), pdf.get("guessed", ())
    first = pdf["weights"][0]
    # The range confirms the guess if it starts right after member 0.
    if "central" in guessed and not family.central and (first in chosen) == bool(pdf["central"]):
        warn(
            f"nuisances.{entry}: {contents.source} does not say which weight is member 0 of this "
            f"PDF set, so the members are compared with `{pdf['central'] or contents.nominal}`. "
            "Name the right one under `central`."
        )
    if family.type:
        return
    if kind == REPLICAS and not set(members) <= set(chosen):
        raise RefinableError(
            f"nuisances.{entry} has only some of the {len(members)} replicas of {contents.source}. "
            "Take them all, or write `type: replicas` to estimate the spread from these."
        )
    if kind == UNKNOWN or "type" in guessed:
        taken = _kind(skim, pdf, _central(contents, pdf, family))
        warn(
            f"nuisances.{entry}: {contents.source} does not say what kind of PDF set "
            f"`{pdf['name']}` is, so it is taken as {taken}. Look it up in the set's `.info` file, "
            "and write `type: symmetric_hessian`, `asymmetric_hessian` or `replicas`, which differ "
            "by large factors. Leave out members that vary α_s, and give a `confidence_level` "
            "other than 68."
        )


def _combination(skim: Skim, names: Sequence[str], family: Family) -> Combination:
    contents = skim.contents
    own = list(map(contents.find_weight, names))
    pdf = next((found for found in contents.pdf_sets if own[0] in found["weights"]), {})
    central = _central(contents, pdf, family)
    members, alpha_s = pdf.get("members", []), pdf.get("alpha_s", [])
    level = family.confidence_level or pdf.get("confidence_level", ONE_SIGMA)
    size = 1.0 if round(level) == ONE_SIGMA else 1 / NormalDist().inv_cdf(0.5 + level / 200)
    kind = family.type or _kind(skim, pdf, central)
    if len(own) == 1 and own[0] in alpha_s:
        return _half_of_a_pair(own[0], alpha_s, central, 1.0)
    if len(own) == 1 and kind == ASYMMETRIC and own[0] in members:
        start = members.index(own[0]) // 2 * 2
        return _half_of_a_pair(own[0], members[start : start + 2], central, size)
    if kind == REPLICAS:
        listed = list(map(contents.find_weight, family.replicas)) or members
        replicas = [name for name in listed if name not in (*alpha_s, pdf.get("central"))]
        if len(replicas) < 2:
            raise RefinableError(f"{contents.source}: a spread needs at least two replicas.")
        mean = dict.fromkeys(replicas, 1 / len(replicas))
        size = (len(replicas) - 1) ** -0.5 if own[0] in replicas else 0.0
        return _deviations(own, mean, size)
    return _deviations(own, {central: 1.0}, size)


def _kind(skim: Skim, pdf: dict[str, Any], central: str) -> str:
    kind = pdf.get("type", UNKNOWN)
    if kind == HESSIAN and _come_in_pairs(skim, pdf.get("members", []), central):
        return ASYMMETRIC
    return SYMMETRIC if kind in (HESSIAN, UNKNOWN) else kind


def _central(contents: Contents, pdf: dict[str, Any], family: Family) -> str:
    if family.central:
        return contents.find_weight(family.central)
    if "central" in pdf:
        return pdf["central"] or contents.nominal
    with suppress(RefinableError):
        return contents.find_weight(family.zeroth)
    return contents.nominal


def _deviations(names: list[str], centre: dict[str, float], size: float) -> Combination:
    rest = {name: (1 - size) * share for name, share in centre.items()}
    return Combination([rest | {name: rest.get(name, 0) + size} for name in names], centre)


def _half_of_a_pair(name: str, pair: list[str], central: str, size: float) -> Combination:
    if len(pair) != 2:
        raise RefinableError(f"The PDF member {name} lacks its partner. Store the whole set.")
    step = size / 8**0.5
    shares = {member: step if member == name else -step for member in pair}
    return Combination([shares | {central: 1.0}], {central: 1.0})


def _come_in_pairs(skim: Skim, members: list[str], central: str) -> bool:
    if not members or len(members) % 2:
        return False
    block = next(skim.blocks(weights=[central, *members]))
    deviations = (block.weights(members) - block.weights([central]))[:, :EVENTS_THAT_SHOW_PAIRS]
    first, second = deviations[::2], deviations[1::2]
    products, squares = np.sum(2 * first * second, axis=1), np.sum(first**2 + second**2, axis=1)
    # By majority, because the two members that vary α_s are opposite, and may outweigh the rest.
    opposite = np.sum(products < _CORRELATION_OF_PAIRS * squares)
    return bool(opposite > np.count_nonzero(squares) / 2)
