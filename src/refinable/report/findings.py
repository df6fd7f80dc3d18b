"""What the analyst should know before quoting the limits, drawn from the checks' results."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from refinable.inference.impacts import SIMULATION, STATISTICAL
from refinable.model import Likelihood, Nuisance
from refinable.report.summary import direction_text, listed, number_text
from refinable.validation.chain.closure import TOLERATED_BIAS
from refinable.validation.data.goodness_of_fit import BAD_FIT

Stored = Mapping[str, Any]

_CLOSURE_FAILURES = (
    (
        "poi",
        "an injected POI comes back biased",
        "Simulate more, or see the SMEFT checks.",
    ),
    ("nuisance", "an injected nuisance biases a POI", "Raise that group's degree or add points."),
    ("sum", "the nuisances' biases add up to matter", "Raise the degree of the largest ones."),
    ("factorisation", "a POI and a nuisance do not factorise", "Add that bias to the interval."),
)
_MISFITS = {
    "total": "the number of events: {}",
    "features": "the distribution of {}",
    "saturated": "`{}`",
    "pairs": "the correlation of {}",
    "triples": "the joint distribution of {}",
}
_CAUSES = {STATISTICAL: "the data's size", SIMULATION: "the simulation's size"}
_MOST_DIRECTIONS, _MOST_TERMS = 2, 3
_SMALL_ENOUGH = 0.1  # of the rest of the variance
_DOMINANT_SHARE = 0.5
_THIN_SIMULATION = 0.2
_FAR_BELOW_PRIOR = 0.3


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
                f"Its shape would add {information:.3g} to q at {entry['curve']['point']}, but "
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


def unidentified_pois(entries: Iterable[Stored]) -> Iterator[str]:
    """Yield a warning if POIs have no limit because the simulation does not show their effect."""
    if names := sorted({name for entry in entries for name in entry.get("unidentified", ())}):
        yield (
            f"The simulation cannot tell the effect of {', '.join(names)}, or of a combination of "
            "them, from its own noise. No POI has a limit while these float. Simulate more events, "
            "or leave one of them out."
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


def thin_simulation(expected: float, effective: float) -> Iterator[str]:
    """Yield a warning if too few effective simulated events stand for the expected ones."""
    if expected > _THIN_SIMULATION * effective:
        yield (
            f"{effective:,.0f} effective simulated events stand for {expected:,.0f} expected ones. "
            "On real data their fluctuations would add about "
            f"{np.sqrt(expected / effective):.0%} of the statistical error, in quadrature. "
            "The intervals leave that out: remove `simulation_statistics: false`."
        )


def bad_fit(goodness: Stored | None) -> Iterator[str]:
    """Yield a warning if the model does not describe the data, which names where."""
    if not (goodness and goodness["data"] and goodness["p_value"] < BAD_FIT):
        return
    # A wrong feature spoils its pairs too, so the simplest part that fails is the one to name.
    parts = goodness["parts"]
    name = next(
        (n for n in _MISFITS if n in parts and parts[n]["p_value"] < BAD_FIT), next(iter(parts))
    )
    where = _MISFITS[name].format(" and ".join(parts[name]["worst"]))
    where += f", in the channel {parts[name]['channel']}" * bool(parts[name]["channel"])
    sign = "≤" if goodness["p_value"] * (goodness["toys"] + 1) < 1.5 else "="
    yield (
        f"The model does not describe the {goodness['data']} (p {sign} {goodness['p_value']:.2g}). "
        f"It is worst in {where}. Do not quote these limits. Look at the distributions after the "
        "fit, then correct the simulation or add the nuisance that is missing."
    )


def binned_tighter(limits: Stored) -> Iterator[str]:
    """Yield a warning if bins are expected to do better than the unbinned analysis."""
    if tighter := limits.get("binned_tighter"):
        named = ", ".join(f"{poi} (by {1 - ratio:.0%})" for poi, ratio in tighter.items())
        yield (
            f"The binned twin expects tighter limits on {named}. Either the surrogates miss "
            "information or the bins are too thin to trust. Simulate more events."
        )


def searches(limits: Stored) -> Iterator[str]:
    """Yield each signal strength's CLs limit and significance, beside their expectation."""
    for poi, asymptotic in limits["searches"].items():
        found = asymptotic["toys"]
        _, low, median, high, _ = map(number_text, found["expected_limits"])
        limit = f"{median} expected without the signal ({low} to {high} at ±1σ)"
        sigmas = f"{found['expected_significance']:.2f}σ expected"
        if limits["has_data"]:
            limit = f"{number_text(found['limit'])}, and {limit}"
            sigmas = f"{found['significance']:.2f}σ, and {sigmas}"
        text = f"{poi}: the 95% CLs upper limit is {limit}. The significance is {sigmas}."
        if asymptotic | {"toys": None} != found:
            own = asymptotic["expected_limits"][2], asymptotic["expected_significance"]
            if limits["has_data"]:
                own = asymptotic["limit"], asymptotic["significance"]
            text += " These are from toys. The asymptotic formulae give "
            text += f"{number_text(own[0])} and {own[1]:.2f}σ."
        yield text


def binned_searches(limits: Stored) -> Iterator[str]:
    """Yield the binned twin's best fit and significance for each signal strength, given data."""
    for poi, asymptotic in limits.get("binned_searches", {}).items() if limits["has_data"] else ():
        best = next(entry["best_fit"] for entry in limits["binned"] if entry["poi"] == poi)
        yield (
            f"In the bins of compare_binned, {poi} is {best:.3g}. The significance there is "
            f"{asymptotic['toys']['significance']:.2f}σ from toys, and "
            f"{asymptotic['significance']:.2f}σ from the asymptotic formula."
        )


def unblinding(times: Mapping[str, str]) -> Iterator[str]:
    """Yield when the data was opened, given that time in ISO's form for each channel."""
    minutes = {name: time[:16].replace("T", " at ") for name, time in times.items()}
    for minute in sorted(distinct := set(minutes.values())):
        names = ", ".join(name for name in minutes if minutes[name] == minute)
        yield f"The data{f' of {names}' * (len(distinct) > 1)} was unblinded on {minute} UTC."


def constrained_nuisances(impacts: Stored, priors: Iterable[Nuisance]) -> Iterator[str]:
    """Yield a sentence that names the nuisances which the data constrains far below 1."""
    widths = {p.name: p.width or 1.0 for p in priors if p.prior == "gaussian"}
    errors = {name: impacts["fit"]["errors"][name] / width for name, width in widths.items()}
    if tight := sorted((n for n in errors if errors[n] < _FAR_BELOW_PRIOR), key=errors.__getitem__):
        named = listed([f"{name} (to {errors[name]:.2g})" for name in tight])
        yield (
            f"The data constrains {named} far below the prior's 1. The limits then rely on one "
            "parameter describing such an effect everywhere. If it does not, split it."
        )


def flat_directions(measured: Stored, scans: Mapping[str, Stored]) -> Iterator[str]:
    """Yield what only the quadratic terms limit, what is flat, and the scans that it spoils."""

    def named(directions: Sequence[Stored]) -> str:
        texts = [direction_text(each, _MOST_TERMS) for each in directions]
        are_pois = all(len(each) == 1 for each in directions)
        return listed(texts) if are_pois else listed(texts, _MOST_DIRECTIONS, "; ")

    if quadratic := measured.get("quadratic", []):
        yield f"Limited by the quadratic terms, and hardly by the linear ones: {named(quadratic)}."
    flat = [direction for direction in measured["flat"] if direction not in quadratic]
    if alone := [direction for direction in flat if len(direction) == 1]:
        yield f"The data is hardly sensitive to {named(alone)}."
    if mixed := [direction for direction in flat if len(direction) > 1]:
        yield (
            f"Nearly flat directions: {named(mixed)}. The data hardly tells these POIs apart. "
            "Quote them with the others fixed, or along the eigen-directions."
        )
    if crossed := [name for name, scan in scans.items() if set(scan["pois"]) in map(set, mixed)]:
        yield (
            f"A flat direction runs through the scan {', '.join(crossed)}. If its band breaks up, "
            "scan along that direction and across it."
        )


def largest_parts(impacts: Stored) -> Iterator[str]:
    """Yield for each POI the largest part of its uncertainty."""
    for poi, entry in impacts["breakdown"].items():
        if entry["total"] and (parts := {n: size for n, size in entry["parts"].items() if size}):
            name = max(parts, key=parts.__getitem__)
            cause = _CAUSES.get(name, f"the nuisance {name}")
            yield f"{poi} is limited most by {cause}: {parts[name]:.2g} of ± {entry['total']:.2g}."
