"""Which weights vary the renormalisation and factorisation scales."""

import re
from collections import defaultdict
from collections.abc import Mapping

from refinable.inputs.cards import to_number
from refinable.inputs.headers import Definition

_NUMBER = r"""[\s=_"']*(-?\d+(?:[.p]\d*)?(?:[de][-+]?\d+)?)"""
_KEYS = {
    "muR": "mu_?r|renscfact",
    "muF": "mu_?f|facscfact",
    "pdf": "lhapdf|pdfset|pdf",
    "other_scale": "dyn_scale",
    "emission": "alpsfact",
}


def find_scale_points(weights: Mapping[str, Definition]) -> dict[str, list[float]]:
    """Return by name the factors of muR and muF, for the first family that varies the own scale."""
    families: dict[object, dict[tuple[float, float], str]] = defaultdict(dict)
    for name, weight in weights.items():
        values = stated_values(weight)
        factors = values.get("muR", 1.0), values.get("muF", 1.0)
        is_alternative = (
            values.get("other_scale", -1) != -1
            or values.get("emission", 1) != 1
            or "dyn_scale_choice" in weight.text.lower()
        )
        # Shower weights, such as `fsr:muRfac=2`, have no number right after `muR`.
        if {"muR", "muF"} & set(values) and min(factors) > 0 and not is_alternative:
            families[weight.group, values.get("pdf")].setdefault(factors, name)
    family = next((found for found in families.values() if set(found) != {(1, 1)}), {})
    return {name: list(factors) for factors, name in family.items()}


def stated_values(weight: Definition) -> dict[str, float]:
    """Return the scale factors and the PDF number that a weight's text or name states."""
    text = f"{weight.text} {weight.name}"
    if re.search(r"(?<![a-z])[if]sr(?![a-z])", text, re.I):
        return {}
    values = {}
    for key, spellings in _KEYS.items():
        found = re.search(rf"(?<![a-z])(?:{spellings}){_NUMBER}", text, re.I)
        if not found:
            continue
        digits = found[1].lower().replace("p", ".")
        # In a name, 05 is one half.
        value = to_number(re.sub(r"^0(?=\d+$)", "0.", digits))
        if value is not None:
            values[key] = value
    return values
