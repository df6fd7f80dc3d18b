"""The results as the plain tables that a HEPData submission holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from refinable.inference.interval_table import as_quoted
from refinable.inference.signal_strengths import SIGMAS
from refinable.labels import TEST_STATISTIC, Labels

Stored = Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    independent: list[str]
    dependent: list[str]
    rows: list[list[Any]]
    """The independent values and then the dependent ones, with None where there is none."""


def interval_tables(quoted: Stored, limits: Stored, labels: Labels) -> Iterator[Table]:
    """Yield the intervals to quote, their expectation, and the searches for signals."""

    def table(name: str, about: str, entries: Sequence[Stored]) -> Table:
        rows = [
            [labels.of(e["poi"]), e["other_pois"], e["level"], e["best_fit"], p["low"], p["high"]]
            for e in entries
            for p in e["pieces"]
        ]
        text = f"{about} An interval in pieces has a row for each, and a dash is an open end."
        return Table(
            name,
            text,
            ["POI", "other POIs", "CL [%]"],
            ["best fit", "lower end", "upper end"],
            rows,
        )

    about = f"From {quoted['data']}, {quoted['convention']} convention."
    yield table("Intervals", " ".join([about, *quoted["notes"]]), quoted["intervals"])
    if limits["has_data"]:
        about = f"Expected in the SM, {limits['convention']} convention."
        yield table("Expected intervals", about, as_quoted(limits["expected"]))
    keys = ("limit", "significance", "expected_significance")
    yield Table(
        "Signal strengths",
        "95% CLs upper limits and significances, with the other POIs at the SM. Quote those from "
        "toys.",
        ["POI", "method"],
        [
            *(key.replace("_", " ") for key in keys),
            *(f"expected limit, {n:+d} s.d." for n in SIGMAS),
        ],
        [
            [labels.of(poi), method, *(found[key] for key in keys), *found["expected_limits"]]
            for poi, search in limits["searches"].items()
            for method, found in (("toys", search["toys"]), ("asymptotic", search))
        ],
    )


def scan_tables(
    name: str, scan: Stored, points: Sequence[Sequence[str]], labels: Labels
) -> Iterator[Table]:
    """Yield a scan's ``points``, which are the rows of its points.csv, and its contours."""
    axes = list(map(labels.axis, scan["pois"]))
    for curve in (curve for curve in scan["curves"] if not curve.startswith("replica")):
        data = "Asimov data at the SM" if curve == "expected" else scan["data"]
        about = f"{data}, with the curve `{curve}` and other POIs {scan['other_pois']}."
        rows = [
            list(map(float, row)) for own, *row, good in points if (own, good) == (curve, "True")
        ]
        yield Table(
            f"Scan {curve} {name}",
            f"The profile likelihood of {about}",
            axes,
            [TEST_STATISTIC],
            rows,
        )
        lines = [
            [contour["level"], number, *point]
            for contour in scan["curves"][curve]["contours"]
            for number, line in enumerate(contour["lines"] if axes[1:] else [], 1)
            for point in line
        ]
        text = f"Contours in the {scan['convention']} convention, of {about}"
        yield Table(f"Contours {curve} {name}", text, ["CL [%]", "line", axes[0]], axes[1:], lines)


def correlation_tables(measured: Stored, fit: Stored, labels: Labels) -> Iterator[Table]:
    """Yield the POIs' expected correlations and directions, and the fit's correlations if sound."""

    def table(
        name: str, about: str, names: Sequence[str], matrix: Sequence[Sequence[float]]
    ) -> Table:
        pairs = product(enumerate(map(labels.of, names)), repeat=2)
        rows = [[one, other, matrix[i][j]] for (i, one), (j, other) in pairs]
        return Table(name, about, ["parameter", "other parameter"], ["correlation"], rows)

    about = "From the Fisher information at the SM: nuisances profiled, other POIs fixed."
    yield table("Expected correlations", about, measured["pois"], measured["correlations"])
    if fit["accurate_errors"] and not measured["flat"]:
        about = "From the Hessian at the best fit."
        yield table("Fitted correlations", about, list(fit["errors"]), fit["correlations"])
    yield Table(
        "Directions",
        f"95% intervals along directions, from {measured['data']}. Orthogonal ones are at the SM.",
        ["direction"],
        [*map(labels.of, measured["pois"]), "lower end", "upper end"],
        [
            [
                each["name"],
                *(each["components"].get(poi, 0) for poi in measured["pois"]),
                p["low"],
                p["high"],
            ]
            for each in measured["directions"]
            for p in each["intervals"]["95"]
        ],
    )
