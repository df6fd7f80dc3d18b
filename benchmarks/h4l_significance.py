"""Whether the significance of the h4l example is true, by toys that share no code with the fits.

Run the example first. Of its likelihood only each event's odds u of signal to background are used:

    −2 ln L = 2 [k·b·(1 + m·ū) − Σ ln k·(1 + m·u)] + (ln k − ln k₀)² / σ²

k scales the b expected ZZ events, whose mean odds are ū, and m ≥ 0 is μ over k. A toy draws ZZ
events that the classifier was not trained on, and a new k₀. Toys are drawn with more of the events
that look like signal, and weighted back.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import norm, poisson

from refinable import Likelihood
from refinable.events import read_event_set
from refinable.learn import Classifier, Sample

SIGMA = np.hypot(np.log(1.026), np.log(1.1))
STRENGTHS = np.append(0, np.geomspace(0.05, 20, 80))


def q0(logs, count, log_k0, b, mean_odds):
    """Return q₀ and the fit of ln k without signal. ``logs`` is Σ ln(1 + m·u) at each strength."""
    total, count, log_k0 = b * (1 + STRENGTHS * mean_odds), count[:, None], log_k0[:, None]
    log_k = np.zeros(logs.shape)
    for _ in range(8):
        slope = np.exp(log_k) * total - count + (log_k - log_k0) / SIGMA**2
        log_k -= slope / (np.exp(log_k) * total + 1 / SIGMA**2)
    heights = 2 * (np.exp(log_k) * total - count * log_k - logs) + ((log_k - log_k0) / SIGMA) ** 2
    return heights[:, 0] - heights.min(axis=1), log_k[:, 0]


def significances(data, odds, weights, rng, toys=4000):
    """Return √q₀ and the toys' σ, for events of these odds and ZZ of these expected ``weights``."""
    b, mean_odds = weights.sum(), np.average(odds, weights=weights)
    observed = np.log1p(np.outer(data, STRENGTHS)).sum(axis=0)
    (q,), (log_k,) = q0(observed[None], np.array([len(data)]), np.zeros(1), b, mean_odds)
    boost = 1 + STRENGTHS[np.argmax(observed - STRENGTHS * b * mean_odds)] * odds
    means = np.exp(log_k) * weights * boost
    counts = rng.poisson(means.sum(), toys)
    events = rng.choice(len(odds), counts.sum(), p=means / means.sum())
    starts = np.cumsum(counts) - counts
    logs = np.add.reduceat(np.log1p(np.outer(odds, STRENGTHS))[events], starts)
    back = means.sum() - np.exp(log_k) * b - np.add.reduceat(np.log(boost)[events], starts)
    found = q0(logs, counts, rng.normal(log_k, SIGMA, toys), b, mean_odds)[0]
    return np.sqrt(q), norm.isf(np.mean(np.exp(back) * (found >= q)))


def show(name, found):
    asymptotic, from_toys = np.transpose(found)
    line = f"{name:<52} {np.median(asymptotic):.2f}σ asymptotic, {np.median(from_toys):.2f}σ toys"
    print(line + f" ({from_toys.min():.2f} to {from_toys.max():.2f})" * (len(found) > 1))


def retrained(higgs, zz, data, yields, rng):
    """Return both significances for a classifier of half the events, with toys from the others."""
    signal, trains = (rng.random(len(each)) < 0.5 for each in (higgs, zz))
    classifier = Classifier(algorithm="adaptive", seed=int(rng.integers(2**31)))
    classifier.fit(Sample(zz[trains]), Sample(higgs[signal]))
    odds, of_data = (np.exp(classifier.predict(x)[:, 0]) for x in (zz[~trains], data))
    scale = yields["higgs"] / yields["zz"] * trains.sum() / signal.sum()
    return significances(
        scale * of_data, scale * odds, np.full(len(odds), yields["zz"] / len(odds)), rng
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="in which the example has run")
    parser.add_argument("--repeats", type=int, default=30)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    results, repeats = options.folder / "results", range(options.repeats)
    likelihood = Likelihood.load(results / "likelihood")
    yields, features = likelihood.channels[0].yields, likelihood.channels[0].partition.features
    higgs, zz, data = (
        read_event_set(results / f"events/{name}/nominal.parquet").x
        for name in ("higgs", "zz", "data.observed")
    )
    # On the likelihood's own rows each event has the score of the fold that did not train on it.
    with_signal, without = (likelihood.expected_rows({"mu": mu})[0] for mu in (1, 0))
    odds = (with_signal / without - 1)[len(higgs) :].clip(0)
    seen = (likelihood.ratio(data, {"mu": 1}) / likelihood.ratio(data, {"mu": 0}) - 1).clip(0)
    weights, five = np.full(len(zz), yields["zz"] / len(zz)), np.argsort(-seen)[:5]
    alike = odds >= seen[five].min()
    print(f"The odds of the first six events: {np.sort(seen)[:-7:-1].round(2)}")
    print(
        f"ZZ above the fifth: {alike.sum()} simulated events, {weights[alike].sum():.2f} expected"
    )
    show("The example's classifier", [significances(seen, odds, weights, rng, 40_000)])
    resampled = (weights * rng.poisson(1, len(zz)) for _ in repeats)
    show("The ZZ events resampled", [significances(seen, odds, w, rng) for w in resampled])
    show("Trained on half", [retrained(higgs, zz, data, yields, rng) for _ in repeats])
    fewer = (np.delete(seen, n) for n in five)
    show("Without one of the five", [significances(each, odds, weights, rng) for each in fewer])
    for factor in (2, 4):
        more = weights * np.where(odds > 1, factor, 1)
        name = f"{factor} times the background with odds over 1"
        show(name, [significances(seen, odds, more, rng, 20_000)])

    def is_hard(x):
        mass, pt = (x[:, features.index(name)] for name in ("Higgs_mass", "Higgs_pt"))
        return (abs(mass - 125) > 5) & (pt > 50)

    count = is_hard(data).sum()
    mean = yields["zz"] * is_hard(zz).mean() + yields["higgs"] * is_hard(higgs).mean()
    print(
        f"Over 5 GeV from the peak with pT > 50 GeV: {count} events, {mean:.1f} expected, "
        f"p = {poisson.sf(count - 1, mean):.3f}"
    )


if __name__ == "__main__":
    main()
