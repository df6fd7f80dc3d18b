"""Varied weights and shifted events: SMEFT polynomials, calibrations and scale factors."""

from typing import TYPE_CHECKING

from refinable.exports import lazy_names

if TYPE_CHECKING:
    from refinable.variations.btag import btag_weights as btag_weights
    from refinable.variations.calibration import JetShift as JetShift
    from refinable.variations.computed import function_weights as function_weights
    from refinable.variations.computed import lepton_weights as lepton_weights
    from refinable.variations.weights import generator_weights as generator_weights
    from refinable.variations.weights import scale_weights as scale_weights
    from refinable.variations.weights import smeft_coefficients as smeft_coefficients

_HOMES = {
    "JetShift": "refinable.variations.calibration",
    "btag_weights": "refinable.variations.btag",
    "function_weights": "refinable.variations.computed",
    "generator_weights": "refinable.variations.weights",
    "lepton_weights": "refinable.variations.computed",
    "scale_weights": "refinable.variations.weights",
    "smeft_coefficients": "refinable.variations.weights",
}
__all__ = list(_HOMES)
# Lazy, because most jobs need neither awkward nor uproot.
__getattr__ = lazy_names(__name__, _HOMES)
