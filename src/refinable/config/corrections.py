"""Which central corrections the nominal simulation gets. Several nuisances may vary the same."""

import json
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from refinable.config.schema import ConfigError
from refinable.variations.options import DEFAULTS, OF_THE_VARIATION

if TYPE_CHECKING:
    from refinable.config.nuisances import Group

Central = dict[str, Any]
"""The `kind`, `correction`, `options` and `flavours` of a group, less what only varies."""

CORRECTING_KINDS = ("lepton_sf", "btag", "btag_shape", "pileup", "jer")
BY_THE_PROCESSOR = "processor"


def applied_corrections(groups: Iterable["Group"], process: str) -> list[Central]:
    """Return each correction that a group applies to ``process``, once and in a fixed order."""
    found: dict[str, tuple[Group, Central]] = {}
    for group in groups:
        for central in _centrals(group) if group.apply and process in group.processes else ():
            for other, theirs in found.values():
                if _subject(central) == _subject(theirs):
                    _require_agreement(group, central, other, theirs)
            found[json.dumps(central, sort_keys=True)] = group, central
    return [central for _, (group, central) in sorted(found.items()) if group.apply is True]


def unapplied(groups: Iterable["Group"]) -> list[str]:
    """Return the entries of `nuisances` that vary a correction which some process does not get."""
    correcting = [group for group in groups if group.kind in CORRECTING_KINDS]

    def subjects(group: "Group") -> set[tuple[str, str]]:
        return {(name, _subject(each)) for name in group.processes for each in _centrals(group)}

    applied = set().union(*(subjects(group) for group in correcting if group.apply))
    return sorted({group.entry for group in correcting if not subjects(group) <= applied})


def is_varied_by(central: Central, group: "Group") -> bool:
    """Return whether ``group`` varies this correction."""
    return _subject(central) in map(_subject, _centrals(group))


def _centrals(group: "Group") -> Iterator[Central]:
    if group.kind not in CORRECTING_KINDS:
        return
    options = {k: v for k, v in group.source["options"].items() if k not in OF_THE_VARIATION}
    central = {"kind": group.kind, **group.source, "options": options}
    if group.kind != "lepton_sf":
        yield central
        return
    for flavour, other in (("electron", "muon"), ("muon", "electron")):
        if options.get(flavour, flavour):
            yield central | {"options": options | {other: None}}


def _subject(central: Central) -> str:
    """What it corrects. To apply two corrections of one subject would count it twice."""
    settings = DEFAULTS[central["kind"]] | central["options"]
    subject = [central["kind"], central.get("flavours"), settings.get("jets")]
    if central["kind"] == "lepton_sf":
        flavour = "electron" if settings["electron"] else "muon"
        names = (flavour, f"{flavour}s", "inputs")
        subject += [central["correction"], *(settings[name] for name in names)]
    return json.dumps(subject, sort_keys=True)


def _require_agreement(group: "Group", central: Central, other: "Group", theirs: Central) -> None:
    ranges = {each["options"].get("where") for each in (central, theirs)}
    if (central, group.apply) != (theirs, other.apply) and (None in ranges or len(ranges) == 1):
        raise ConfigError(
            ["nuisances", group.entry],
            f"it applies the same correction as `{other.entry}`, with other settings. Make them "
            "differ in `options.up` and `options.down` alone, or write `apply: false` in one.",
        )
