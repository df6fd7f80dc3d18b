"""What the analyst should know before quoting the limits, drawn from the checks' results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from refinable.model import Likelihood
from refinable.validation.closure import TOLERATED_BIAS

Stored = Mapping[str, Any]

_CLOSURE_FAILURES = (
    ("poi", "an injected POI comes back biased", "Look at the SMEFT surrogate's checks."),
    ("nuisance", "an injected nuisance biases a POI", "Raise that group's degree or add points."),
    ("sum", "the nuisances' biases add up to matter", "Raise the degree of the largest ones."),
    ("factorisation", "a POI and a nuisance do not factorise", "Add that bias to the interval."),
)
_SMALL_ENOUGH = 0.1  # of the rest of the variance
_DOMINANT_SHARE = 0.5
_THIN_SIMULATION = 0.2


def training_noise(surrogate: Stored, expected_events: float) -> str | None:
    """Return a finding if held-out events do not bear out a shape that could matter."""
    for entry in sorted(surrogate["calibrations"], key=lambda entry: -entry["spread"]):
        information = expected_events * entry["spread"] ** 2
        if (
            entry["slope"] is not None
            and information > 1
            and entry["slope"] - 2 * entry["slope_error"] < 0.3
        ):
            return (
                f"Its shape would add {information:.3g} to Λ at {entry['curve']['point']}, but "
                f"held-out events confirm only {entry['slope']:.2f} ± {entry['slope_error']:.2f} "
                "of it. The likelihood uses only what they confirm; more events would give more."
            )
    return None


def dominant_two_point(impacts: Stored, two_point_groups: Sequence[str]) -> Iterator[str]:
    """Yield a warning for each two-point group that makes most of a POI's uncertainty."""
    for poi, entry in impacts["breakdown"].items():
        for group in two_point_groups:
            share = (entry["parts"][group] or 0.0) / (entry["total"] or np.inf)
            if share > _DOMINANT_SHARE:
                yield (
                    f"The two-point nuisance {group} makes {share:.0%} of the uncertainty on "
                    f"{poi}. Nothing backs its interpolation (section 5.3 of the paper)."
                )


def closure_failures(tests: Iterable[Stored]) -> Iterator[str]:
    """Yield one warning for each kind of closure test that failed."""
    for kind, meaning, advice in _CLOSURE_FAILURES:
        if failed := [test for test in tests if test["kind"] == kind and not test["passed"]]:
            worst = max(failed, key=lambda test: abs(test["bias"]))
            error = f" ± {worst['error']:.2f}" if worst.get("error") else ""
            yield (
                f"Closure: {meaning} in {len(failed)} of the tests, by up to "
                f"{abs(worst['bias']):.2f}{error} of the 68% interval's width ({worst['poi']}); "
                f"{worst.get('tolerated', TOLERATED_BIAS):.2f} is tolerated. {advice}"
            )


def few_events(entries: Iterable[Stored], sources: Mapping[str, str]) -> Iterator[str]:
    """Yield a warning for each POI whose own 95% limit rests on a few simulated events.

    An event's name ends in that of its skim, for which ``sources`` gives the input file.
    """
    for entry in entries:
        if (entry["level"], entry["other_pois"]) == (95, "fixed") and entry.get("heavy_events"):
            named = []
            for name, share in entry["heavy_events"].items():
                event, _, skim = name.rpartition(" ")
                named.append(f"{event} {sources.get(skim, skim)} ({share:.0%})")
            yield (
                f"The limit on {entry['poi']} rests on a few simulated events, which make these "
                f"shares of its effect: {'; '.join(named)}. The interval allows for their noise. "
                f"Check them, and simulate a sample at a large {entry['poi']} or more events."
            )


def limiting_samples(entries: Iterable[Stored]) -> Iterator[dict[str, Any]]:
    """Yield for each POI the sample whose size costs it most, and what more events would give."""
    for entry in entries:
        if (entry["level"], entry["other_pois"]) == (68, "fixed") and entry.get("sample_shares"):
            shares = entry["sample_shares"]
            sample = max(shares, key=shares.get)
            share = min(shares[sample], 0.99)
            factor = max(share / (1 - share) / _SMALL_ENOUGH, 1.0)
            yield {
                "poi": entry["poi"],
                "total": min(sum(shares.values()), 1.0),
                "sample": sample,
                "share": share,
                "factor": factor,
                "gain": 1 - np.sqrt(1 - share * (1 - 1 / factor)),
            }


def effective_events(likelihood: Likelihood) -> tuple[float, float]:
    """Return the expected unbinned events, and the effective number of simulated ones."""
    rows = np.concatenate([c.expected[: c.unbinned_rows] for c in likelihood.channels])
    return float(rows.sum()), float(rows.sum() ** 2 / (rows @ rows or 1.0))


def thin_simulation(expected: float, effective: float, has_replicas: bool) -> Iterator[str]:
    """Yield a warning if too few effective simulated events stand for the expected ones."""
    if expected > _THIN_SIMULATION * effective:
        advice = (
            "Quote the widened intervals."
            if has_replicas
            else ("The intervals leave that out: remove `simulation_statistics: false`.")
        )
        yield (
            f"{effective:,.0f} effective simulated events stand for {expected:,.0f} expected ones. "
            "On real data their fluctuations would add about "
            f"{np.sqrt(expected / effective):.0%} of the statistical error, in quadrature. {advice}"
        )
