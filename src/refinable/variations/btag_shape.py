"""Scale factors that reshape a b-tag discriminant."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.errors import RefinableError
from refinable.events.selection import Selected, naming_missing_fields
from refinable.inputs.skims import filled_skims
from refinable.storage import PathLike
from refinable.variations.btag import Tally, jet_bin_counts, jet_bins, jet_flavours, tag_settings
from refinable.variations.corrections import corrections_of
from refinable.variations.objects import Objects, corrected_objects, in_acceptance
from refinable.variations.scale_factors import ScaleFactor, ratio
from refinable.variations.weights import Array

# Each bin also holds this many jets of its flavour's mean.
_PRIOR_JETS = 5


class ShapeFactor(ScaleFactor):
    """The product over jets of SF(ν), which runs linearly to `up` at +1 and to `down` at −1.

    As in CMS's files, the sources `cferr…` move c jets alone, and the others all but c jets.
    """

    def __init__(
        self,
        skims: Sequence[PathLike],
        correction: PathLike,
        options: Mapping[str, Any] | None,
        tally: Tally | None = None,
    ) -> None:
        self.skims, self.given = skims, options or {}
        self.settings = settings = tag_settings("btag_shape", options)
        if not settings["tagger"]:
            raise RefinableError("Name the discriminant's field under `options.tagger`.")
        (self.correction,) = corrections_of(correction, settings, settings["name"])
        self.tally = tally or {}

    def __call__(self, selected: Selected) -> Array:
        jets = self._jets(selected)
        return jets.product(self._factors(jets, "central"))

    def ratios(self, selected: Selected, nus: Sequence[float]) -> Array:
        jets = self._jets(selected)
        central = self._factors(jets, "central")
        up, down = (ratio(self._factors(jets, side), central) - 1 for side in ("up", "down"))
        return np.column_stack([jets.product(1 + abs(nu) * (up if nu > 0 else down)) for nu in nus])

    def _jets(self, selected: Selected) -> Objects:
        return corrected_objects(selected, self.settings["jets"], self.settings, self.given)

    def _factors(self, jets: Objects, which: str) -> Array:
        factors = self._published(jets, which)
        if not self.settings["normalise"]:
            return factors
        if which not in self.tally:
            self.count(["central"] if which == "central" else ["up", "down"])
        sums, counts = self.tally[which], self.tally["counts"]
        totals = (each.sum(axis=(1, 2), keepdims=True) + 1 for each in (sums, counts))
        means = (sums + _PRIOR_JETS * np.divide(*totals)) / (counts + _PRIOR_JETS)
        return factors / means[jet_bins(jets, self.settings)]

    def _published(self, jets: Objects, which: str) -> Array:
        flavor, discriminant = jet_flavours(jets), jets[self.settings["tagger"]]
        is_varied = (flavor == 4) == ("cferr" in self.settings[which])
        result = np.empty(len(jets))
        for rows, key in ((is_varied, which), (~is_varied, "central")):
            known = {"flavor": flavor[rows], "discriminant": discriminant[rows]}
            result[rows] = self.correction(jets.where(rows), self.settings[key], **known)
        return result

    def count(self, sides: Sequence[str]) -> None:
        """Add to the tally the sums of these factors, by flavour, pt and |eta|."""
        shape = jet_bin_counts(self.settings)
        sums, name = {side: np.zeros(shape) for side in ("counts", *sides)}, self.settings["jets"]
        for skim in filled_skims(self.skims) if self.settings["normalise"] else ():
            stored = name if name in skim.contents.collections else "Jet"
            for block in skim.blocks(objects=None):
                with naming_missing_fields(skim.contents):
                    jets = Objects.stored(block.events(), stored)
                jets = jets.where(in_acceptance(jets, self.settings))
                bins = jet_bins(jets, self.settings)
                for side, own in sums.items():
                    np.add.at(own, bins, 1 if side == "counts" else self._published(jets, side))
        self.tally |= sums
