"""Weights for the uncertainty of b-tagging, with efficiencies measured from the sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.events.selection import naming_missing_fields
from refinable.inputs.messages import warn, with_defaults
from refinable.inputs.skims import Skim, open_skims
from refinable.storage import PathLike
from refinable.variations.computed import accepted, reweighted
from refinable.variations.corrections import Correction, flatten, subset
from refinable.variations.weights import Array

_OPTIONS: dict[str, Any] = {
    "name": None,
    "inputs": {},
    "central": "central",
    "up": "up",
    "down": "down",
    "bit": 0,
    "min_pt": 30.0,
    "max_eta": 2.4,
    "pt_edges": [50.0, 70.0, 100.0, 140.0, 200.0, 300.0, 600.0],
    "eta_edges": [0.8, 1.6],
}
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
    if flavours not in _VARIED:
        raise RefinableError(f"`flavours` must be heavy or light, not {flavours!r}.")
    settings = _settings(options)
    factor = Correction(correction, settings["name"], settings["inputs"])
    efficiencies = _measure_efficiencies(skims, settings, _VARIED[flavours])
    codes = [_FLAVOURS[name] for name in _VARIED[flavours]]

    def ratios(chunk: ak.Array) -> Array:
        jets = _jets(chunk, settings)
        jets = subset(jets, jets["accepted"] & np.isin(jets["flavor"], codes))
        central, up, down = (factor(jets, settings[key]) for key in ("central", "up", "down"))
        if np.any(central <= 0):
            raise RefinableError(f"{factor.label} has central scale factors that are not positive.")
        nominal = efficiencies[_bins(jets, settings)] * central
        if np.any(nominal > _HIGHEST_EFFICIENCY):
            warn(
                f"The tagging efficiency times the scale factor of {factor.label} is close to or "
                f"above 1 for some jets, and is taken as {_HIGHEST_EFFICIENCY}."
            )
            nominal = np.minimum(nominal, _HIGHEST_EFFICIENCY)
        result = np.ones((len(nus), len(chunk)))
        for products, nu in zip(result, nus, strict=True):
            change = abs(nu) * ((up if nu > 0 else down) / central - 1)
            varied = np.clip(nominal * (1 + change), 0, 1)
            per_jet = np.where(jets["tagged"], varied / nominal, (1 - varied) / (1 - nominal))
            np.multiply.at(products, jets["owner"], per_jet)
        return result.T

    return reweighted(skims, events, ratios, len(nus), ["Jet"])


def _settings(options: Mapping[str, Any] | None) -> dict[str, Any]:
    settings = with_defaults(options, _OPTIONS, "A b-tagging uncertainty")
    for key in ("pt_edges", "eta_edges"):
        edges = settings[key]
        numbers = isinstance(edges, list) and all(isinstance(e, int | float) for e in edges)
        if not numbers or np.any(np.diff(edges) <= 0):
            raise RefinableError(f"`options.{key}` must list rising numbers, not {edges!r}.")
    if not 0 <= settings["bit"] < 32:
        raise RefinableError(f"`options.bit` must be from 0 to 31, not {settings['bit']}.")
    return settings


def _jets(events: ak.Array, settings: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    jets, owner = flatten(events["Jet"], "btag", "flavor")
    flavor = np.abs(jets["flavor"].astype(np.int32))
    return jets | {
        "owner": owner,
        "flavor": np.where((flavor == 4) | (flavor == 5), flavor, 0),
        "tagged": (jets["btag"].astype(np.int64) >> settings["bit"]) & 1 == 1,
        "accepted": accepted(jets, settings),
    }


def _bins(jets: Mapping[str, NDArray[Any]], settings: Mapping[str, Any]) -> tuple[Any, ...]:
    return (
        np.maximum(jets["flavor"] - 3, 0),
        np.digitize(jets["pt"], settings["pt_edges"]),
        np.digitize(np.abs(jets["eta"]), settings["eta_edges"]),
    )


def _measure_efficiencies(
    skims: Sequence[PathLike], settings: Mapping[str, Any], varied: Sequence[str]
) -> Array:
    """The efficiency by flavour, pt and |eta|, from all stored events."""
    counts = [_count_jets(skim, settings) for skim in open_skims(skims)]
    (untagged, tagged), everything = np.sum(counts, axis=0)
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
    bins = (len(settings[key]) + 1 for key in ("pt_edges", "eta_edges"))
    counts = np.zeros((_MOST_TAGS_OF_A_SKIM + 1, 2, len(_FLAVOURS), *bins))
    required = _MOST_TAGS_OF_A_SKIM
    for block in skim.blocks(objects=["Jet"]):
        with naming_missing_fields(skim.contents):
            jets = _jets(block.events(), settings)
        required = min(required, int(np.bincount(jets["owner"], jets["tagged"], len(block)).min()))
        jets = subset(jets, jets["accepted"])
        own = jets["tagged"].astype(np.int64)
        others = np.bincount(jets["owner"], own)[jets["owner"]].astype(np.int64) - own
        place = (np.minimum(others, _MOST_TAGS_OF_A_SKIM), own, *_bins(jets, settings))
        flat = np.ravel_multi_index(place, counts.shape)
        counts += np.bincount(flat, minlength=counts.size).reshape(counts.shape)
    return counts[required:].sum(axis=0), counts.sum(axis=0)
