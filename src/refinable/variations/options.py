"""The options of the kinds that read correction files. The plan imports this, so it stays light."""

from collections.abc import Mapping
from typing import Any

from refinable.errors import RefinableError
from refinable.inputs.messages import with_defaults

_OF_A_FILE: dict[str, Any] = {"inputs": {}, "clamp": {}}
_OF_JETS: dict[str, Any] = {"jets": "Jet", "met": "MET", "in_met": None}
_OF_OBJECTS: dict[str, Any] = {**_OF_A_FILE, "where": None, "central": "central", "up": "up"}
_OF_TAGS: dict[str, Any] = {
    **_OF_OBJECTS,
    "name": None,
    "down": "down",
    "jets": "Jet",
    "tagger": None,
    "min_pt": 30.0,
    "max_eta": 2.4,
    "pt_edges": [50.0, 70.0, 100.0, 140.0, 200.0, 300.0, 600.0],
    "eta_edges": [0.8, 1.6],
}
SEPARATE_UNCERTAINTIES = ("absolute_uncertainty", "relative_uncertainty")
OF_THE_VARIATION = ("up", "down", *SEPARATE_UNCERTAINTIES)
"""The options that leave the central correction as it is."""
DEFAULTS: dict[str, dict[str, Any]] = {
    "calibration": {**_OF_A_FILE, **_OF_JETS, "name": None},
    "jer": {
        **_OF_A_FILE,
        **_OF_JETS,
        "resolution": None,
        "scale_factor": None,
        "absolute_uncertainty": None,
        "relative_uncertainty": None,
        "central": "nom",
        "up": "up",
        "down": "down",
        "gen_jets": "GenJet",
        "cone": 0.2,
    },
    "lepton_sf": {
        **_OF_OBJECTS,
        "electron": "electron",
        "muon": "muon",
        "electrons": "Electron",
        "muons": "Muon",
        "down": None,
        "min_pt": 20.0,
        "max_eta": 2.5,
    },
    "btag": {**_OF_TAGS, "bit": 0, "threshold": None},
    "btag_shape": {**_OF_TAGS, "up": "up_{source}", "down": "down_{source}", "normalise": False},
    "pileup": {**_OF_A_FILE, "name": None, "central": "nominal", "up": "up", "down": "down"},
}
_OWNERS = {
    "calibration": "A jet calibration",
    "jer": "A jet resolution",
    "lepton_sf": "A lepton scale factor",
    "btag": "A b-tagging uncertainty",
    "btag_shape": "A b-tag shape factor",
    "pileup": "A pile-up weight",
}


def settings_of(kind: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the `options` of a nuisance of this kind, checked and with its defaults."""
    settings = with_defaults(options, DEFAULTS[kind], _OWNERS[kind])
    if "central" in settings and not any(map(settings.get, SEPARATE_UNCERTAINTIES)):
        _require_variations(kind, settings)
    return settings


def _require_variations(kind: str, settings: Mapping[str, Any]) -> None:
    # A side that is null by default mirrors the other.
    for side in (side for side in ("up", "down") if DEFAULTS[kind][side] or settings[side]):
        if settings[side] in (None, settings["central"]):
            separate = ", or name a separate uncertainty" * (kind == "jer")
            raise RefinableError(
                f"{_OWNERS[kind]} would not vary: `options.{side}` is null, or the same as "
                f"`options.central`. Give the file's name for that variation{separate}."
            )
