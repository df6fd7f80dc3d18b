"""What the analyst should know before quoting the limits, drawn from the checks' results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from refinable.model import Likelihood
from refinable.validation.closure import TOLERATED_BIAS

Stored = Mapping[str, Any]

_CHANCE_PULL = 3
_DOMINANT_SHARE = 0.5
_THIN_SIMULATION = 0.2


def training_noise(surrogate: Stored, expected_events: float) -> str | None:
    """A shape that adds information to the likelihood, and that held-out events do not bear out."""
    for entry in sorted(surrogate["calibrations"], key=lambda entry: -entry["spread"]):
        information = expected_events * entry["spread"] ** 2
        if (
            entry["slope"] is not None
            and information > 1
            and entry["slope"] - 2 * entry["slope_error"] < 0.3
        ):
            return (
                f"Its shape adds {information:.3g} to Λ at {entry['curve']['point']}, but held-out "
                f"events confirm only {entry['slope']:.2f} ± {entry['slope_error']:.2f} of that "
                "shape: the constraint may come from training noise. Simulate more events."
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
    for kind, meaning in (
        ("poi", "an injected POI comes back biased"),
        ("nuisance", "an injected nuisance biases a POI"),
        ("factorisation", "a POI and a nuisance do not factorise"),
    ):
        if failed := [test for test in tests if test["kind"] == kind and not test["passed"]]:
            worst = max(failed, key=lambda test: abs(test["bias"]))
            yield (
                f"Closure: {meaning} in {len(failed)} of the tests, by up to "
                f"{abs(worst['bias']):.2f} of the 68% interval's width ({worst['poi']}); "
                f"{TOLERATED_BIAS} is tolerated.{_closure_noise(failed)}"
            )


def _closure_noise(failed: Sequence[Stored]) -> str:
    # Closures stored by the first release have no errors.
    if not all(test.get("error") for test in failed):
        return ""
    pull = max(abs(test["bias"]) / test["error"] for test in failed)
    advice = "simulate more" if pull < _CHANCE_PULL else "look at the surrogates too"
    return f" That is up to {pull:.1f} times the held-out events' own fluctuation: {advice}."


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
            else ("The intervals leave that out: set validation.replicas to 10, or simulate more.")
        )
        yield (
            f"{effective:,.0f} effective simulated events stand for {expected:,.0f} expected ones. "
            "On real data their fluctuations would add about "
            f"{np.sqrt(expected / effective):.0%} of the statistical error, in quadrature. {advice}"
        )
