"""All stored results of a run, and the verdict on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from refinable.inference.interval_table import as_quoted
from refinable.inference.limits import chosen
from refinable.model import Likelihood
from refinable.report import findings
from refinable.report.quoting import quoted_intervals
from refinable.report.reach import scale_reach
from refinable.report.summary import direction_text, events_text, interval_text
from refinable.report.surrogates import with_compared
from refinable.report.terminal import all_warnings

Stored = Mapping[str, Any]
Table = list[list[str]]

_MODES = ("fixed", "profiled")
_MOST_TERMS = 6


@dataclass(frozen=True)
class Results:
    likelihood: Likelihood
    intervals: Stored
    limits: Stored
    directions: Stored
    goodness: Stored | None
    impacts: Stored
    closure: Sequence[Stored]
    statistics: Stored | None
    scans: Mapping[str, Stored]
    toys: Mapping[str, Stored]
    energy_cuts: Mapping[str, Sequence[Stored]]
    alone: Mapping[str, Sequence[Stored]]
    """Each channel's own intervals."""
    yields: Sequence[Stored]
    cutflows: Mapping[str, Sequence[Stored]]
    used: list[dict[str, Any]]
    compared: list[dict[str, Any]]
    """This and `used` are rows of surrogates."""
    logged: Sequence[str]
    """The jobs' warnings."""
    two_point: Sequence[str]
    sources: Mapping[str, str]
    scale: float
    unblinded: Mapping[str, str] = field(default_factory=dict)
    """By channel, when its data was first opened."""

    @cached_property
    def quoted(self) -> Stored:
        """The intervals to quote."""
        return quoted_intervals(self.intervals, self.statistics, self.toys)

    @cached_property
    def surrogates(self) -> list[dict[str, Any]]:
        """The surrogates' rows, with those that failed a check first."""
        return with_compared(sorted(self.used, key=lambda row: row["passed"]), self.compared)

    def verdicts(self) -> dict[str, Any]:
        """Return the content of verdicts.json, which is all that the terminal prints."""
        bad_fit = list(findings.bad_fit(self.goodness))
        cautions = [*bad_fit, *self._cautions()]
        found: dict[str, Any] = {
            "cautions": cautions,
            "surrogates_warned": [
                f"{r['process']}/{r['name']}" for r in self.used if not r["passed"]
            ],
        }
        count = len(list(all_warnings(found)))
        subject = "limits" if self.likelihood.observed else "expected limits"
        headline = f"No check warns about these {subject}"
        if bad_fit:
            headline = "Bad fit: the model does not describe the data"
        elif count:
            warned = f"{count} warnings" if count > 1 else "the warning"
            headline = f"Read {warned} before you quote these {subject}"
        return found | {
            "headline": headline,
            "bad_fit": bool(bad_fit),
            "statements": list(self._statements()),
            "quoted": self.quoted,
            "expected": as_quoted(self.limits["expected"]) if self.limits["has_data"] else [],
            "reach": self._reach,
            "unblinded": dict(self.unblinded),
        }

    def beside(self) -> Table:
        """Return each POI's own 95% interval beside its expectation, its twin's and its test."""
        limits = self.limits

        def own(entries: Sequence[Stored]) -> dict[str, str]:
            return {p: interval_text(e["pieces"]) for p, e in chosen(entries, 95, "fixed").items()}

        def band(ends: Sequence[float | None]) -> str:
            return interval_text([{"low": ends[1], "high": ends[3], "converged": True}])

        columns = {"95%": own(self.quoted["intervals"])}
        if limits["has_data"]:
            columns["expected"] = own(as_quoted(limits["expected"]))
        for side, name in (("low", "lower"), ("high", "upper")):
            columns[f"expected {name} end, ±1σ"] = {
                p: band(b[side]) for p, b in limits["bands"].items()
            }
        if "binned" in limits:
            columns["binned"] = own(limits["binned"])
        if limits["has_data"]:
            columns["p of the SM"] = {
                p: f"{t['toy_p_value']:.2g}" for p, t in limits["sm_tests"].items()
            }
        return [["POI", *columns], *([p, *(c[p] for c in columns.values())] for p in limits["sm"])]

    def along_directions(self) -> Table:
        """Return each direction's components and intervals."""
        return [["direction", "components", "68%", "95%"]] + [
            [
                each["name"],
                direction_text(each["components"], _MOST_TERMS),
                *map(interval_text, each["intervals"].values()),
            ]
            for each in self.directions["directions"]
        ]

    def linear(self) -> Table:
        """Return the 95% intervals with and without the quadratic terms."""
        full = {mode: chosen(self.intervals["intervals"], 95, mode) for mode in _MODES}
        return [
            ["POI", "other POIs", "with quadratic terms", "linear", "linear, Gaussian, expected"]
        ] + [
            [
                entry["poi"],
                entry["other_pois"],
                interval_text(full[entry["other_pois"]][entry["poi"]]["pieces"]),
                "a rate turns negative"
                if entry["negative_rates"]
                else interval_text(entry["pieces"]),
                f"± {entry['gaussian']:.2g}" if entry["gaussian"] else "no limit",
            ]
            for entry in self.directions["linear"]
        ]

    def under_cuts(self, feature: str) -> Table:
        """Return each POI's own 95% interval and reach, under each cut on ``feature``."""
        rows = [[f"{feature} under", "expected events", *self.limits["sm"]]]
        for cut in self.energy_cuts[feature]:
            entries = as_quoted(cut["intervals"])
            reach = scale_reach(entries, self.limits["sm"], self.scale)
            scales = {
                poi: f", {own['fixed']:.3g} TeV" for poi, own in reach.items() if own["fixed"]
            }
            own = chosen(entries, 95, "fixed")
            cells = [
                interval_text(own[poi]["pieces"]) + scales.get(poi, "") for poi in self.limits["sm"]
            ]
            rows.append([f"{cut['cut']:g}", f"{cut['expected_events']:,.1f}", *cells])
        return rows

    def yield_table(self) -> Table:
        """Return the yields by channel, region and process."""

        def events(row: Stored, value: str, error: str) -> str:
            return events_text(float(row[value]), float(row[error] or 0))

        names = ["channel"] * bool(self.yields[0]["channel"]) + ["region", "process"]
        fits = {"before the fit": ("before_fit", "error")}
        if self.yields[0]["after_fit"]:
            fits["after the fit"] = ("after_fit", "after_error")
        return [[*names, *fits]] + [
            [*(row[name] for name in names), *(events(row, *keys) for keys in fits.values())]
            for row in self.yields
        ]

    def shortcut_error(self) -> float:
        """Return the most that shortcuts have moved the end of an interval, in its widths."""
        return max(entry.get("shortcut_error", 0.0) for entry in self.intervals["intervals"])

    def limiting(self) -> list[dict[str, Any]]:
        """Return for each POI the sample whose size costs it most."""
        return list(findings.limiting_samples(self.intervals["intervals"]))

    def largest_parts(self) -> Iterator[str]:
        """Yield for each POI a sentence on what makes most of its uncertainty."""
        return findings.largest_parts(self.impacts)

    @property
    def _reach(self) -> dict[str, Any]:
        return scale_reach(self.quoted["intervals"], self.limits["sm"], self.scale)

    def _cautions(self) -> Iterator[str]:
        if "without_simulation_statistics" not in self.intervals and not self.statistics:
            yield from findings.thin_simulation(*findings.effective_events(self.likelihood))
        yield from findings.few_events(self.intervals["intervals"], self.sources)
        yield from findings.unidentified_pois(self.intervals["intervals"])
        yield from findings.closure_failures(self.closure)
        groups = {prior.group for prior in self.likelihood.priors if prior.name in self.two_point}
        yield from findings.dominant_two_point(self.impacts, sorted(groups))
        yield from findings.binned_tighter(self.limits)
        # Several jobs fit the same data, and meet the same trouble.
        files: dict[str, list[str]] = {}
        for file, _, text in (line.partition(": ") for line in self.logged):
            files.setdefault(text, []).append(file)
        for text, (first, *others) in files.items():
            yield first + f" and {len(others)} more" * bool(others) + f": {text}"

    def _statements(self) -> Iterator[str]:
        # After a bad fit, a small p-value of the SM would be taken for a discovery.
        if not any(findings.bad_fit(self.goodness)):
            if (fit := self.goodness) and fit["data"]:
                yield f"Goodness of fit to the {fit['data']}: p = {fit['p_value']:.2g}."
            if test := self.limits.get("sm_test"):
                basis = f"q = {test['q']:.3g}, for which χ² with {test['freedom']} d.o.f. gives "
                basis += f"{test['p_value']:.2g}"
                yield f"The SM has p = {test['toy_p_value']:.2g} from toys ({basis})."
            yield from findings.searches(self.limits)
            yield from findings.binned_searches(self.limits)
        yield from findings.constrained_nuisances(self.impacts, self.likelihood.priors)
        yield from findings.flat_directions(self.directions, self.scans)
        yield from findings.unblinding(self.unblinded)
