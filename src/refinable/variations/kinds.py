"""The code behind each kind of nuisance that has a central scale factor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.storage import PathLike, read_arrays, write_arrays
from refinable.variations.btag import TagFactor
from refinable.variations.btag_shape import ShapeFactor
from refinable.variations.scale_factors import LeptonFactor, PileupFactor, ScaleFactor

_TALLY = "tally"


def make_factor(
    kind: str,
    skims: Sequence[PathLike],
    correction: PathLike,
    flavours: str,
    options: Mapping[str, Any] | None,
    tallies: Sequence[PathLike] = (),
) -> ScaleFactor:
    """Return the scale factor that a nuisance's keys describe, for the process of these skims.

    If they are one batch of it, ``tallies`` are what `write_tally` stored for all.
    """
    stored = [read_arrays(path, _TALLY)[1] for path in tallies]
    tally = {key: np.sum([own[key] for own in stored], 0) for key in stored[0]} if stored else None
    if kind == "btag":
        return TagFactor(skims, correction, flavours, options, tally)
    if kind == "btag_shape":
        return ShapeFactor(skims, correction, options, tally)
    return {"lepton_sf": LeptonFactor, "pileup": PileupFactor}[kind](correction, options)


def write_tally(path: PathLike, factor: ScaleFactor, is_varied: bool) -> None:
    """Store what a b-tag factor counts in its skims, for its central value and if ``is_varied``."""
    assert isinstance(factor, TagFactor | ShapeFactor)
    if isinstance(factor, ShapeFactor):
        factor.count(["central", "up", "down"] if is_varied else ["central"])
    write_arrays(path, _TALLY, {}, factor.tally)
