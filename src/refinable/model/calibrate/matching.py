"""Match a response: along its own scores and the rate, and then along the shared directions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from refinable.model.calibrate.algebra import (
    ROUNDING,
    Array,
    Belief,
    belief_in,
    significant_part,
)
from refinable.model.calibrate.responses import Response
from refinable.model.calibrate.scatter import Noise
from refinable.model.calibration import FIRST_TERM, FRACTION, RATE, Remix

# A shape stays if it is this far above the mean of noise's largest value, which for one shape is
# 4σ. Folds that train on each other's events, like bins, scatter √2 times as much as it seems.
_MARGIN = 2.0
_MOSTLY_NOISE = 0.9
_NEW_DIRECTION = 1e-5
_FLOOR = 0.3  # of a process's fraction among its own events
_STEPS = 40
_SOLVED = 1e-5  # in √Λ


@dataclass(frozen=True)
class Shapes:
    """For each term, the orthonormal scores that its shape is made of, in `Remix.own`'s terms."""

    scores: list[Array]
    significances: Array
    """Of each term's own shape, if it was judged alone and kept; otherwise 0."""
    own_noise: Array
    remix: Remix


def match_own(response: Response, together: bool) -> Shapes:
    """Return the significant shapes of a response's terms, scaled to match it.

    Each term has its own score alone, unless they are matched ``together``. Then a combination of
    terms that the simulation cannot tell from a flat one gets no shape.
    """
    count, gram, unit = response.count, response.gram, np.eye(response.size)
    own_noise = response.own_noise() if response.rows.binned else np.zeros((count, count))
    mean = gram.orthonormal(unit[[FRACTION]], unit[:0])

    def candidates(terms: slice) -> Array:
        rows = gram.orthonormal(unit[FIRST_TERM:][terms], mean)
        of_terms = rows[:, FIRST_TERM : FIRST_TERM + count]
        shares, axes = np.linalg.eigh(of_terms @ own_noise @ of_terms.T)
        return axes[:, shares < _MOSTLY_NOISE].T @ rows

    places = [slice(count)] if together else [slice(term, term + 1) for term in range(count)]
    scores = list(map(candidates, places)) * (count if together else 1)
    trial = _Matcher(response, scores, own_noise).solved(_start(response))
    noise = Noise(response, trial, np.vstack([mean, scores[0]]) if together else mean)
    fitted = _in_functions(trial.own, len(unit))
    sizes = np.sqrt(np.einsum("ij,jk,ik->i", fitted, gram.absolute, fitted))
    significances = np.zeros(count)
    if together and len(basis := scores[0]):
        measured = basis @ gram.signed @ fitted.T
        real, _ = significant_part(measured, noise.of_smeft(basis), sizes, _MARGIN)
        scores = [real @ basis] * count
    for term, (covariance, _) in enumerate(() if together else noise.covariances(scores)):
        own, error = scores[term], np.sqrt(covariance.trace()) + ROUNDING * sizes[term]
        found = np.linalg.norm(own @ gram.signed @ fitted[term]) / (error or 1.0)
        if len(own):
            shape = own[0] * (own[0] @ gram.signed @ fitted[term])
            found = max(found, response.bounded_significance(shape, term))
        if found > 2 + _MARGIN:
            significances[term] = found
        else:
            scores[term] = own[:0]
    spans = (np.vstack([mean, own]) for own in scores)
    kept = [row @ gram.signed @ span.T @ span for row, span in zip(fitted, spans, strict=True)]
    start = replace(trial, own=np.array(kept)[:, _own(count)])
    remix = _Matcher(response, scores, own_noise).solved(start)
    return Shapes([own[:, _own(count)] for own in scores], significances, own_noise, remix)


@dataclass(frozen=True)
class Match:
    """A response after both steps, and what is left in doubt along the shared directions."""

    response: Response
    remix: Remix
    noise: Noise
    directions: Array
    """The shared directions, in terms of the functions."""
    unexplained: list[Array]
    """For each term, the part of each direction that its own scores and rate do not span."""
    mismatches: Array
    """(terms, directions): the response along those parts before the second step."""
    beliefs: list[Belief]

    def covariances(self) -> Iterator[tuple[Array, float]]:
        """Yield the covariance of each term's error, and the share of it from nominal events."""
        pairs = zip(self.beliefs, self.unexplained, strict=True)
        tests = [self.directions - (1 - np.sqrt(belief.real)) * rest for belief, rest in pairs]
        for term, (covariance, nominal) in enumerate(self.noise.covariances(tests)):
            mismatch = self.mismatches[term]
            yield covariance + self.beliefs[term].doubt * np.outer(mismatch, mismatch), nominal


def match_shared(response: Response, shapes: Shapes) -> Match:
    """Return the model that also has the response along the shared directions, where it is real."""
    count, unit = response.count, np.eye(response.size)
    directions = unit[FIRST_TERM + count :]
    scores = [_in_functions(own, len(unit)) for own in shapes.scores]
    start = replace(shapes.remix, shared=np.zeros((count, len(unit))))
    mean = response.gram.orthonormal(unit[[FRACTION]], unit[:0])
    residual = response.simulated - response.modelled(start)
    gram = response.damped_gram(start.floor)
    matched = (
        gram.orthonormal(np.vstack([unit[RATE], own]), unit[:0], _NEW_DIRECTION) for own in scores
    )
    rests = [gram.orthonormal(directions, known, _NEW_DIRECTION) for known in matched]
    sizes = np.linalg.norm(directions @ response.simulated, axis=0)
    others, unexplained, mismatches, beliefs, targets = [], [], [], [], []
    for term, (covariance, _) in enumerate(Noise(response, start, mean).covariances(rests)):
        rest, rounding = rests[term], (ROUNDING * sizes[term]) ** 2
        mismatch = rest @ residual[:, term]
        belief = belief_in(mismatch, covariance + rounding * np.eye(len(rest)))
        if (found := shapes.significances[term] ** 2) and not response.is_smeft:
            # A learner that found a shape has missed some of it too, in smooth directions like
            # these. So that is applied untested, as far as its noise is small beside the shape.
            applied = max(belief.applied, found / (found + len(rest)))
            belief = Belief(applied, 1.0, min(belief.doubt, (1 - applied) ** 2))
        overlap = directions @ gram.signed @ rest.T
        unexplained.append(overlap @ rest)
        mismatches.append(overlap @ mismatch)
        beliefs.append(belief)
        others.append(rest[: len(rest) * (belief.applied > 0)])
        targets.append((1 - belief.applied) * mismatch[: len(others[-1])])
    remix = start
    if any(map(len, others)):
        remix = _Matcher(response, scores, shapes.own_noise, others, targets).solved(start)
    noise = Noise(response, remix, mean)
    return Match(response, remix, noise, directions, unexplained, np.array(mismatches), beliefs)


@dataclass
class _Matcher:
    """Newton's method with the Jacobian at the SM, where it is triangular in these functions."""

    response: Response
    scores: list[Array]
    own_noise: Array
    others: list[Array] | None = None
    targets: list[Array] | None = None
    """What may be left of the response along ``others``."""

    @cached_property
    def _overfit(self) -> Array:
        bias = np.zeros(self.response.simulated.shape)
        bias[FIRST_TERM : FIRST_TERM + self.response.count] = self.own_noise
        return bias

    def solved(self, remix: Remix) -> Remix:
        own, shared, size = self._step(remix)
        length = 1.0
        for _ in range(_STEPS):
            trial = replace(
                remix, own=remix.own + length * own, shared=remix.shared + length * shared
            )
            if size < _SOLVED:
                return trial
            found = self._step(trial)

            if found[2] < size:
                remix, (own, shared, size), length = trial, found, min(2 * length, 1.0)
            else:
                length /= 2
        return remix

    def _step(self, remix: Remix) -> tuple[Array, Array, float]:
        response, gram = self.response, self.response.gram.signed
        is_flat = not (remix.own.any() or remix.shared.any())
        residual = response.simulated - (0.0 if is_flat else response.modelled(remix))
        own, shared, squares = np.zeros(residual.T.shape), np.zeros(residual.T.shape), 0.0
        for term, scores in enumerate(self.scores):
            along = scores @ (residual - self._overfit)[:, term]
            own[term] = along @ scores
            rate = (residual[RATE, term] - gram[RATE] @ own[term]) / gram[RATE, FRACTION]
            own[term, FRACTION] += rate
            squares += along @ along + rate**2 * abs(gram[FRACTION, FRACTION])
            if self.others and self.targets:
                left = (
                    self.others[term] @ (residual[:, term] - gram @ own[term]) - self.targets[term]
                )
                shared[term] = left @ self.others[term]
                squares += left @ left
        return own[:, _own(response.count)], shared, float(np.sqrt(squares))


def _start(response: Response) -> Remix:
    """The model in which the terms change nothing."""
    count, metric, share = response.count, response.rows.metric, response.share
    floor = _FLOOR * float(np.abs(metric) @ share**2 / (np.abs(metric) @ share))
    zeros = np.zeros((count, 1 + count)), np.zeros((count, response.size))
    return Remix(response.fraction, response.place.start, *zeros, floor)


def _own(count: int) -> slice:
    """Among the functions, the fraction and the scores."""
    return slice(FRACTION, FIRST_TERM + count)


def _in_functions(own: Array, functions: int) -> Array:
    return np.pad(own, ((0, 0), (FRACTION, functions - FRACTION - own.shape[1])))
