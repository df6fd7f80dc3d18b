"""Run every check on one surrogate, and say which of them should worry the analyst.

With enough events any approximation is significant, so a check warns only about an error that is
both significant and a noticeable part of the effect being modelled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from refinable.learn import Surrogate
from refinable.validation.surrogates import advice, residuals
from refinable.validation.surrogates.comparison import Array, Comparison
from refinable.validation.surrogates.simple_learner import Contest, contests
from refinable.validation.surrogates.two_sample import TwoSampleTest, two_sample_test

SIGNIFICANT_P = 0.002
SIGNIFICANT_PULL = 3.5
TOLERATED_SHAPE = 0.25
TOLERATED_RATE = 0.1
TOLERATED_LOSS = 0.25  # of the information that a simple learner finds
NEGLIGIBLE = 2e-4
MIN_EVENTS = 40


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    finding: str


@dataclass(frozen=True)
class Diagnostics:
    checks: list[Check]
    projections: list[residuals.Projection]
    calibrations: list[residuals.Calibration]
    rates: list[residuals.Rate]
    two_sample: TwoSampleTest | None
    worst: residuals.Projection | None = None
    """The projection that the verdict quotes."""


def diagnose(
    pairs: Sequence[Comparison],
    features: Sequence[str],
    *,
    training_share: float,
    design: Array | None,
    classifier: Callable[[], Any],
    seed: int,
    surrogate: Surrogate | None = None,
) -> Diagnostics:
    """Return the checks of a surrogate that saw ``training_share`` events for each in ``pairs``.

    ``design`` holds the terms of a nuisance's polynomial at the base points. Given the
    ``surrogate`` itself, a failed check says which setting to change.
    """
    events = min(len(sample.w) for pair in pairs for sample in (pair.nominal, pair.varied))
    if events < MIN_EVENTS:
        finding = f"Only {events} held-out events: too few to check anything. Simulate more."
        return Diagnostics([Check("statistics", False, finding)], [], [], [], None)
    inflation = 1 + 1 / training_share
    by_feature = [residuals.projections(pairs, *each, inflation) for each in enumerate(features)]
    projections = [entry for of_pair in zip(*by_feature, strict=True) for entry in of_pair]
    calibrations = [residuals.calibration(pair, inflation) for pair in pairs]
    rates = [residuals.inclusive_rate(pair, inflation) for pair in pairs]
    effects = {pair.label: 0.0 for pair in pairs}
    for entry in (*projections, *(calibration.curve for calibration in calibrations)):
        effects[entry.point] = max(effects[entry.point], entry.effect)
    strongest = max(pairs, key=lambda pair: effects[pair.label])
    two_sample = two_sample_test(strongest, classifier, seed)
    # A nuisance's points share one scale; each SMEFT point has its own.
    if design is not None:
        effects = dict.fromkeys(effects, effects[strongest.label])
    # A ridge regression tries a nuisance's strongest point, and each coefficient's step up.
    tried = [strongest] if design is not None else pairs[::2]
    worst = _worst_projection(projections, effects)
    more, less = advice.for_a_missed_shape(surrogate), advice.for_noise(surrogate)
    # A shape can be wrong from too much training as from too little, and the slope tells which.
    widest = max(calibrations, key=lambda entry: entry.spread)
    noisy = widest.slope is not None and widest.slope < 1 - TOLERATED_SHAPE
    checks = [
        _projection_check(worst, len(projections), effects, less if noisy else more),
        _calibration_check(calibrations, effects, more, less),
        _rate_check(rates),
        _two_sample_check(two_sample),
    ]
    # With one term, the default learner starts from that very ridge, and so cannot lose to it.
    if not (surrogate and surrogate.is_adaptive and len(surrogate.terms) == 1):
        checks.insert(2, _simple_learner_check(contests(tried), less if noisy else more))
    if design is not None and (degree := residuals.degree_residual(pairs, design, features)):
        checks.append(_degree_check(degree))
    return Diagnostics(checks, projections, calibrations, rates, two_sample, worst)


def _matters(error: float, effect: float, tolerance: float) -> bool:
    return error > max(tolerance * effect, NEGLIGIBLE)


def _projection_fails(entry: residuals.Projection, count: int, effects: dict[str, float]) -> bool:
    significant = entry.p_value < SIGNIFICANT_P / count
    return significant and _matters(entry.residual, effects[entry.point], TOLERATED_SHAPE)


def _worst_projection(
    entries: Sequence[residuals.Projection], effects: dict[str, float]
) -> residuals.Projection:
    return max(
        entries, key=lambda e: (_projection_fails(e, len(entries), effects), e.residual, e.chi2)
    )


def _projection_check(
    worst: residuals.Projection, count: int, effects: dict[str, float], remedy: str
) -> Check:
    fails = _projection_fails(worst, count, effects)
    finding = (
        f"The largest error is {worst.residual:.2%} in {worst.feature} at {worst.point} "
        f"(χ² = {worst.chi2:.1f} for {worst.freedom} degrees of freedom), against a shape effect "
        f"of {effects[worst.point]:.2%}."
    )
    return Check("projections", not fails, finding + remedy * fails)


def _calibration_check(
    calibrations: Sequence[residuals.Calibration], effects: dict[str, float], more: str, less: str
) -> Check:
    def judged(entry: residuals.Calibration) -> tuple[bool, float, str]:
        if entry.slope is None or entry.slope_error is None:
            return False, 0.0, "The surrogate is flat: it changes the rate and no shape."
        miss = abs(entry.slope - 1)
        effect = max(effects[entry.curve.point], entry.spread)
        fails = miss > SIGNIFICANT_PULL * entry.slope_error
        fails = fails and _matters(miss * entry.spread, effect, TOLERATED_SHAPE)
        finding = (
            f"The observed ratio follows the predicted one with slope {entry.slope:.2f} ± "
            f"{entry.slope_error:.2f} at {entry.curve.point}."
        )
        if fails and entry.slope < 1:
            finding += f" It has learned noise.{less}"
        elif fails:
            finding += f" It is undertrained.{more}"
        return fails, entry.spread, finding

    fails, _, finding = max(map(judged, calibrations))
    return Check("calibration", not fails, finding)


def _simple_learner_check(found: Sequence[Contest], remedy: str) -> Check:
    def fails(entry: Contest) -> bool:
        missed = entry.ridge - entry.surrogate
        matters = entry.ridge > 0 and missed > max(TOLERATED_LOSS * entry.ridge, NEGLIGIBLE**2)
        return matters and entry.pull > SIGNIFICANT_PULL

    worst = max(found, key=lambda entry: (fails(entry), entry.pull))
    if not fails(worst):
        return Check("simple learner", True, "A ridge regression finds no shape that it misses.")
    finding = (
        f"At {worst.point} it has {max(worst.surrogate / worst.ridge, 0):.0%} of the information "
        f"that a ridge regression finds in the same events, which prefer that by {worst.pull:.1f}σ."
    )
    return Check("simple learner", False, finding + remedy)


def _rate_check(rates: Sequence[residuals.Rate]) -> Check:
    effect = max(abs(rate.observed - 1) for rate in rates)

    def miss(rate: residuals.Rate) -> tuple[bool, float]:
        size = abs(rate.predicted - rate.observed)
        return size > SIGNIFICANT_PULL * rate.error and _matters(size, effect, TOLERATED_RATE), size

    worst = max(rates, key=miss)
    finding = (
        f"At {worst.point} the rate changes by a factor {worst.observed:.4f} ± {worst.error:.4f}, "
        f"and the surrogate gives {worst.predicted:.4f}."
    )
    return Check("rate", not miss(worst)[0], finding)


def _two_sample_check(test: TwoSampleTest) -> Check:
    before, after = test.before, test.after
    # An accuracy of 0.5 + g takes a relative difference in shape of about 5g.
    left, effect = 5 * (after.accuracy - 0.5), 5 * (before.accuracy - 0.5)
    fails = after.p_value <= SIGNIFICANT_P and _matters(left, effect, TOLERATED_SHAPE)
    finding = (
        f"At {test.point} a classifier has accuracy {before.accuracy:.4f} (p = "
        f"{before.p_value:.3f}) before reweighting and {after.accuracy:.4f} (p = "
        f"{after.p_value:.3f}) after it."
    )
    return Check("two-sample", not fails, finding)


def _degree_check(degree: residuals.DegreeResidual) -> Check:
    fails = degree.p_value < SIGNIFICANT_P / 20
    fails = fails and _matters(degree.residual, degree.effect, TOLERATED_RATE)
    finding = (
        f"The polynomial leaves {degree.residual:.2%} of an effect of {degree.effect:.2%} "
        f"undescribed, in {degree.feature} at {degree.point}."
    )
    return Check("degree", not fails, finding + " Raise this group's degree." * fails)
