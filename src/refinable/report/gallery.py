"""Which figures a run draws, what their files are called, and the index that lists them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from refinable.labels import Labels, literal
from refinable.plots import directions, distributions, limits, nuisances
from refinable.report.reach import scale_reach
from refinable.storage import read_json, write_json

Stored = Mapping[str, Any]

_INDEX = "index.json"
_PANELS_PER_PAGE, _RANKINGS_PER_PAGE = 12, 6


class Gallery:
    def __init__(self, folder: Path, labels: Labels) -> None:
        self.folder, self.labels = folder, labels
        self.index: list[dict[str, str]] = []

    def add_limits(self, quoted: Stored, asymptotic: Stored, found: Stored, scale: float) -> None:
        """Draw all intervals, where their ends are expected, and any coefficient's reach."""
        limits.plot_summary(quoted, found, self.labels, self._new("summary"))
        limits.plot_ends(asymptotic["intervals"], found, self.labels, self._new("ends"))
        reach = scale_reach(quoted["intervals"], found["sm"], scale)
        if any(any(own.values()) for own in reach.values()):
            limits.plot_reach(reach, self.labels, self._new("reach"))

    def add_directions(self, measured: Stored) -> None:
        """Draw the eigen-directions, and scans along the POIs and directions that have a limit."""
        own = [each for each in measured["own_scans"] if each["profile"]]
        for kind, name, page in _paged(own, _PANELS_PER_PAGE):
            path = self._new("own_scans", name, kind=kind.format("own_scans"))
            caption = f"{literal(measured['data'])}, other POIs at the SM"
            directions.plot_direction_scans(page, self.labels, path, caption)
        if len(measured["pois"]) > 1:
            directions.plot_directions(measured, self.labels, self._new("directions"))
        if scans := [each for each in measured["directions"] if each["profile"]]:
            directions.plot_direction_scans(scans, self.labels, self._new("direction_scans"))

    def add_ranking(self, impacts: Stored) -> None:
        """Draw what moves each POI most, if anything does."""
        pois = [poi for poi in impacts["impacts"] if nuisances.ranked_rows(impacts, poi)]
        for kind, name, page in _paged(pois, _RANKINGS_PER_PAGE):
            # The first page has the name of the only one.
            path = self._new("ranking", name * (name != "1"), kind=kind.format("ranking"))
            nuisances.plot_ranking(impacts, self.labels, path, page)

    def add_energy_cuts(self, cuts: Mapping[str, Sequence[Stored]], uncut: Stored) -> None:
        """Draw the intervals against the cuts on each feature."""
        for feature, own in cuts.items():
            path = self._new("energy_cuts", feature)
            limits.plot_energy_cuts(feature, own, uncut["intervals"], self.labels, path)

    def add_distributions(
        self, stored: Stored, luminosities: Mapping[str, str], separate: Sequence[str]
    ) -> None:
        """Draw each region's histograms in pages, and those that match ``separate`` alone too."""
        regions: dict[tuple[str, str], list[Stored]] = {}
        for each in stored["histograms"]:
            if each["kind"] != "yield":
                regions.setdefault((each["channel"], each["region"]), []).append(each)
        for (channel, region), histograms in regions.items():
            labels = replace(self.labels, luminosity=luminosities.get(channel, ""))
            place = [name for name in (channel, region) if name not in ("", "all")]
            for kind, name, page in _pages(histograms, separate):
                for when in ("before", "after")[: 1 + bool(stored["fit"])]:
                    timing = f"{when} {stored['fit'] if when == 'after' else 'the fit'}"
                    title = ", ".join([*map(labels.of, place), timing])
                    path = self._new(f"{when}_fit", *place, name, kind=kind.format(f"{when}_fit"))
                    distributions.plot_distributions(
                        page, when, title, labels, path, stored["upper_ends"]
                    )
                if known := [h for h in page if h["information"] and h["kind"] != "score"]:
                    title = ", ".join([*map(labels.of, place), "where the limits come from"])
                    path = self._new("information", *place, name, kind=kind.format("information"))
                    distributions.plot_information(known, title, labels, path)

    def write_index(self) -> None:
        """Store the list of the figures that were drawn."""
        write_json(self.folder / _INDEX, "figures", {"figures": self.index})

    def _new(self, *words: str, kind: str = "") -> Path:
        """A feature's name can hold anything, so it may take a number to keep files apart."""
        stem = name = ".".join(
            re.sub(r"\W", "_", word, flags=re.ASCII)[:64] for word in words if word
        )
        taken, number = {entry["file"].lower() for entry in self.index}, 1
        while f"{name}.png".lower() in taken:
            name = f"{stem}.{(number := number + 1)}"
        about = ", ".join(filter(None, words[1:]))
        self.index.append({"kind": kind or words[0], "about": about, "file": f"{name}.png"})
        return self.folder / f"{name}.png"


def read_index(folder: Path) -> dict[str, list[dict[str, str]]]:
    """Return a folder's figures by kind, each with its `path` and what it is `about`."""
    found: dict[str, list[dict[str, str]]] = {}
    for entry in read_json(folder / _INDEX, "figures")["figures"]:
        found.setdefault(entry["kind"], []).append(entry | {"path": str(folder / entry["file"])})
    return found


def _paged(items: Sequence[Any], size: int) -> Iterator[tuple[str, str, Sequence[Any]]]:
    """A pattern for each page's kind, its name, and its items."""
    count = -(-len(items) // size)
    for number in range(count):
        page = items[number * size : (number + 1) * size]
        yield "more_{}" if number else "{}", str(number + 1) * (count > 1), page


def _pages(
    histograms: Sequence[Stored], separate: Sequence[str]
) -> Iterator[tuple[str, str, Sequence[Stored]]]:
    ordered = sorted(histograms, key=lambda each: each["kind"] == "feature")
    yield from _paged(ordered, _PANELS_PER_PAGE)
    for each in histograms:
        if any(fnmatchcase(each["name"], pattern) for pattern in separate):
            yield "separate_{}", each["name"], [each]
