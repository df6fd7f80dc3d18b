"""Weights for the uncertainty of b-tagging, with efficiencies measured from the sample."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.events.selection import Selected, naming_missing_fields
from refinable.inputs.messages import warn
from refinable.inputs.skims import Skim, filled_skims
from refinable.storage import PathLike
from refinable.variations.computed import factor_weights
from refinable.variations.corrections import corrections_of
from refinable.variations.objects import Objects, corrected_objects, in_acceptance
from refinable.variations.options import settings_of
from refinable.variations.scale_factors import ScaleFactor
from refinable.variations.weights import Array

Tally = dict[str, Array]
"""Sums over the jets of all stored events, which add up over the batches of a sample."""

_FLAVOURS = {"light": 0, "charm": 4, "bottom": 5}
_VARIED = {"heavy": ("charm", "bottom"), "light": ("light",)}
_MOST_TAGS_OF_A_SKIM = 4
_FEW_JETS = 100
# Each bin also holds this many jets of its flavour's mean, so that none is at 0 or 1.
_PRIOR_JETS = 5
# An untagged jet's weight divides by 1 - ε·SF.
_HIGHEST_EFFICIENCY = 0.99


def btag_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    nus: Sequence[float],
    *,
    correction: PathLike,
    flavours: str,
    options: Mapping[str, Any] | None = None,
) -> Array:
    """Return the weights with the b-tag scale factors at each of ``nus``, as (events, nus)."""
    return factor_weights(skims, events, TagFactor(skims, correction, flavours, options), nus)


class TagFactor(ScaleFactor):
    """The probability of an event's tags with the scale factors, over that without them."""

    def __init__(
        self,
        skims: Sequence[PathLike],
        correction: PathLike,
        flavours: str,
        options: Mapping[str, Any] | None,
        tally: Tally | None = None,
    ) -> None:
        if flavours not in _VARIED:
            raise RefinableError(f"`flavours` must be heavy or light, not {flavours!r}.")
        self.given = options or {}
        self.settings = settings = tag_settings("btag", options)
        if not 0 <= settings["bit"] < 32:
            raise RefinableError(f"`options.bit` must be from 0 to 31, not {settings['bit']}.")
        if bool(settings["tagger"]) != isinstance(settings["threshold"], int | float):
            raise RefinableError("Give `options.tagger` and a number as `options.threshold`.")
        (self.correction,) = corrections_of(correction, settings, settings["name"])
        self.tally = tally or {"counts": _count_all_jets(skims, settings)}
        self.flavours = _VARIED[flavours]
        self.codes = [_FLAVOURS[name] for name in _VARIED[flavours]]

    @cached_property
    def efficiencies(self) -> Array:
        """By flavour, pt and |eta|, from all stored events."""
        return _efficiencies(self.tally["counts"], self.flavours)

    def __call__(self, selected: Selected) -> Array:
        jets, simulated, central, corrected = self._probabilities(selected)
        untagged = (1 - corrected) / (1 - np.minimum(simulated, _HIGHEST_EFFICIENCY))
        return jets.product(np.where(_is_tagged(jets, self.settings), central, untagged))

    def ratios(self, selected: Selected, nus: Sequence[float]) -> Array:
        jets, _, central, nominal = self._probabilities(selected)
        up, down = (self._factors(jets, side) for side in ("up", "down"))
        tagged, columns = _is_tagged(jets, self.settings), []
        for nu in nus:
            change = abs(nu) * ((up if nu > 0 else down) / central - 1)
            varied = np.clip(nominal * (1 + change), 0, 1)
            per_jet = np.where(tagged, varied / nominal, (1 - varied) / (1 - nominal))
            columns.append(jets.product(per_jet))
        return np.column_stack(columns)

    def _factors(self, jets: Objects, which: str) -> Array:
        return self.correction(jets, self.settings[which], flavor=jet_flavours(jets))

    def _probabilities(self, selected: Selected) -> tuple[Objects, Array, Array, Array]:
        """The jets, their efficiencies ε, their scale factors SF, and ε·SF below its cap."""
        jets = corrected_objects(selected, self.settings["jets"], self.settings, self.given)
        jets = jets.where(np.isin(jet_flavours(jets), self.codes))
        label, central = self.correction.label, self._factors(jets, "central")
        if np.any(central <= 0):
            raise RefinableError(f"{label} has central scale factors that are not positive.")
        simulated = self.efficiencies[jet_bins(jets, self.settings)]
        if np.any(simulated * central > _HIGHEST_EFFICIENCY):
            warn(
                f"The tagging efficiency times the scale factor of {label} is close to or "
                f"above 1 for some jets, and is taken as {_HIGHEST_EFFICIENCY}."
            )
        return jets, simulated, central, np.minimum(simulated * central, _HIGHEST_EFFICIENCY)


def tag_settings(kind: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the options of a kind that bins jets, checked and with its defaults."""
    settings = settings_of(kind, options)
    for key in ("pt_edges", "eta_edges"):
        edges = settings[key]
        numbers = isinstance(edges, list) and all(isinstance(e, int | float) for e in edges)
        if not numbers or np.any(np.diff(edges) <= 0):
            raise RefinableError(f"`options.{key}` must list rising numbers, not {edges!r}.")
    return settings


def jet_flavours(jets: Objects) -> NDArray[np.int32]:
    """Return 5 for each b jet, 4 for each c jet, and 0 for the others."""
    flavor = np.abs(jets["flavor"].astype(np.int32))
    return np.where((flavor == 4) | (flavor == 5), flavor, 0)


def jet_bins(jets: Objects, settings: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return each jet's bins of flavour, pt and |eta|."""
    return (
        np.maximum(jet_flavours(jets) - 3, 0),
        np.digitize(jets["pt"], settings["pt_edges"]),
        np.digitize(np.abs(jets["eta"]), settings["eta_edges"]),
    )


def _is_tagged(jets: Objects, settings: Mapping[str, Any]) -> NDArray[np.bool_]:
    if settings["tagger"]:
        return jets[settings["tagger"]] > settings["threshold"]
    if "btag" not in jets:
        raise RefinableError(
            f"{jets.name} has no field `btag`. Choose a tagger and its working point, as in "
            "`options: {tagger: btagDeepFlavB, threshold: 0.2783}` or under `collections`."
        )
    return (jets["btag"].astype(np.int64) >> settings["bit"]) & 1 == 1


def _count_all_jets(skims: Sequence[PathLike], settings: Mapping[str, Any]) -> Array:
    counts = np.zeros((2, 2, *jet_bin_counts(settings)))  # a batch may have only empty files
    for skim in filled_skims(skims):
        counts += _count_jets(skim, settings)
    return counts


def jet_bin_counts(settings: Mapping[str, Any]) -> tuple[int, ...]:
    """Return how many of the `jet_bins` there are in flavour, pt and |eta|."""
    return len(_FLAVOURS), *(len(settings[key]) + 1 for key in ("pt_edges", "eta_edges"))


def _efficiencies(counts: Array, varied: Sequence[str]) -> Array:
    (untagged, tagged), everything = counts
    total = untagged + tagged
    probes = total.sum(axis=(1, 2), keepdims=True)
    for index, name in enumerate(_FLAVOURS):
        if name in varied and everything[:, index].any() and probes[index].item() < _FEW_JETS:
            warn(
                f"The tagging efficiency of {name} jets rests on {probes[index].item():.0f} jets. "
                "Add events, or use files that were not skimmed on tags."
            )
    if "bottom" in varied and not everything[:, 1:].any():
        warn("No jet of the sample has the flavour 4 or 5, so the heavy-flavour weights are 1.")
    mean = (tagged.sum(axis=(1, 2), keepdims=True) + 0.5) / (probes + 1)
    return (tagged + _PRIOR_JETS * mean) / (total + _PRIOR_JETS)


def _count_jets(skim: Skim, settings: Mapping[str, Any]) -> tuple[Array, Array]:
    """The jets that measure the efficiency, and all jets, by tag, flavour, pt and |eta|.

    If every event has k tags, the file may have been skimmed on them. A jet then counts only if
    the other jets of its event have k tags, so that the event was kept whatever its own tag.
    """
    counts = np.zeros((_MOST_TAGS_OF_A_SKIM + 1, 2, *jet_bin_counts(settings)))
    required = _MOST_TAGS_OF_A_SKIM
    name = settings["jets"] if settings["jets"] in skim.contents.collections else "Jet"
    for block in skim.blocks(objects=None if settings["where"] else [name]):
        with naming_missing_fields(skim.contents):
            jets = Objects.stored(block.events(), name)
        tags = np.bincount(jets.owner, _is_tagged(jets, settings), len(block))
        required = min(required, int(tags.min()))
        jets = jets.where(in_acceptance(jets, settings))
        own = _is_tagged(jets, settings).astype(np.int64)
        others = np.bincount(jets.owner, own)[jets.owner].astype(np.int64) - own
        place = (np.minimum(others, _MOST_TAGS_OF_A_SKIM), own, *jet_bins(jets, settings))
        flat = np.ravel_multi_index(place, counts.shape)
        counts += np.bincount(flat, minlength=counts.size).reshape(counts.shape)
    return counts[required:].sum(axis=0), counts.sum(axis=0)
