"""The code behind each kind of nuisance that has a central scale factor."""

from collections.abc import Mapping, Sequence
from typing import Any

from refinable.storage import PathLike
from refinable.variations.btag import TagFactor
from refinable.variations.btag_shape import ShapeFactor
from refinable.variations.scale_factors import LeptonFactor, PileupFactor, ScaleFactor


def make_factor(
    kind: str,
    skims: Sequence[PathLike],
    correction: PathLike,
    flavours: str,
    options: Mapping[str, Any] | None,
) -> ScaleFactor:
    """Return the scale factor that a nuisance's keys describe, for the process of these skims."""
    if kind == "btag":
        return TagFactor(skims, correction, flavours, options)
    if kind == "btag_shape":
        return ShapeFactor(skims, correction, options)
    return {"lepton_sf": LeptonFactor, "pileup": PileupFactor}[kind](correction, options)
