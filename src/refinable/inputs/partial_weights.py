"""Weights that hold only part of the squared amplitude, such as the interference alone."""

import re
from collections.abc import Mapping

from refinable.inputs.headers import Definition, Header

_WHOLE = [0, 1, 2]
_ORDER = re.compile(r"\b(NP\w*|DIM6|EFT)(\^2)?[ \t]*(==|<=|=|>)[ \t]*(\d{1,3})", re.I)
_ALL_OPERATORS = ("NP", "NPALL", "DIM6", "EFT")
_CHANGED = re.compile(r"(?:^|\\n)[ \t]*change[ \t]+process\b([^#\n]*)", re.I | re.M)
_GENERATED = re.compile(r"^[ \t]*(?:generate|add[ \t]+process)\b([^#\n]*)", re.I | re.M)


def find_partial_weights(
    weights: Mapping[str, Definition], header: Header, nominal: str
) -> dict[str, list[int]]:
    """Return, for each weight that is not whole, the powers of the coefficients that it holds.

    The list is empty if the process does not show them. The simulation's own is under ``nominal``.
    """
    generated = _GENERATED.findall(header.process_card)
    own = _powers(generated, header) if re.search(r"\^2|==", "".join(generated)) else _WHOLE
    # A sample of the SM alone is whole where it was simulated.
    found = {nominal: _WHOLE if own == [0] else own}
    latest: dict[str, list[int]] = {}
    for name, weight in weights.items():
        if changed := _CHANGED.findall(weight.text):
            latest[weight.group] = _powers(changed, header)
        found[name] = latest.get(weight.group, found[nominal])
    return {name: powers for name, powers in found.items() if powers != _WHOLE}


def _powers(processes: list[str], header: Header) -> list[int]:
    # In SMEFTatNLO, one operator counts as NP=2.
    step = 2 if "smeftatnlo" in header.process_card.lower() else None
    first, *others = (_powers_of(process, step) for process in processes or [""])
    return first if all(other == first for other in others) else []


def _powers_of(process: str, step: int | None) -> list[int]:
    orders = [(n.upper(), bool(sq), how, int(k)) for n, sq, how, k in _ORDER.findall(process)]
    if any(name in _ALL_OPERATORS and count == 1 for name, _, _, count in orders):
        step = 1
    powers = set(_WHOLE)
    for name, is_squared, relation, count in orders:
        is_limit = relation in ("=", "<=")
        if name not in _ALL_OPERATORS:
            if count and (is_squared or not is_limit):
                return []
        elif is_squared or not count or not is_limit:
            if count and step is None:
                if is_limit and count >= 4:
                    continue
                return []
            power = count / (step or 1) * (1 if is_squared else 2)
            if relation == ">":
                powers &= {p for p in _WHOLE if p > power and (is_squared or p == 2)}
            else:
                powers &= {p for p in _WHOLE if p == power or (is_limit and p < power)}
    return sorted(powers)
