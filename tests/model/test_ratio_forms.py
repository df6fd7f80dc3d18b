"""The three ways to write the ratio, each with its own trained classifiers, against the truth."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from refinable.learn import Classifier, Sample
from refinable.model import Nuisance, Process, Simulation, build_likelihood

EVENTS = 60_000
CENTRES = {"signal": (0.0, 0.0), "large": (0.9, -0.3), "rare": (-0.5, 1.0)}
CROSS_SECTIONS = {"signal": 2.0, "large": 0.8, "rare": 0.1}
RATES = {"signal": {}, "large": {"large_norm": 0.2}, "rare": {"rare_norm": 0.4}}
FORMS = {
    "total": {name: tuple(CENTRES) for name in CENTRES},
    "previous": {"signal": (), "large": ("signal",), "rare": ("signal", "large")},
    "signal": {"signal": (), "large": ("signal",), "rare": ("signal",)},
}
POINTS = [{"c": 0.2}, {"large_norm": 1.0}, {"c": -0.2, "large_norm": -0.5, "rare_norm": 1.0}]


class ExactSmeft:
    """The weight is (1 + c·a(x))², with another a(x) in each of two processes."""

    features, parameters, terms = None, ("c",), (("c",), ("c", "c"))

    def __init__(self, feature):
        self.feature = feature

    def predict(self, x):
        a = 0.1 + 0.3 * np.tanh(x[:, self.feature])
        return np.column_stack([2 * a, a * a])


SMEFT = {"signal": {"smeft": ExactSmeft(0)}, "large": {}, "rare": {"smeft": ExactSmeft(1)}}


class ExactRatio:
    features = None

    def __init__(self, name, against):
        self.name, self.against = name, against

    def predict(self, x):
        mixture = np.mean([density(other, x) for other in self.against], axis=0)
        return np.log(density(self.name, x) / mixture)[:, None]


def density(name, x):
    return norm.pdf(x, CENTRES[name]).prod(axis=1)


@cache
def events(name):
    rng = np.random.default_rng(list(CENTRES).index(name))
    return rng.normal(CENTRES[name], size=(EVENTS, 2)).astype(np.float32)


def shape(names):
    x = np.concatenate([events(name)[1::2] for name in names])
    return Sample(x, np.full(len(x), 1 / len(x)))


@cache
def trained(name, against):
    learner = Classifier(n_trees=80, learning_rate=0.15, max_depth=3, min_leaf=200)
    return learner.fit(shape(against), shape([name]))


def build(form, classifier, cross_sections=CROSS_SECTIONS):
    processes = [
        Process(
            name,
            SMEFT[name] | ({"ratio": classifier(name, against)} if against else {}),
            against,
            RATES[name],
        )
        for name, against in FORMS[form].items()
    ]
    held_out = np.arange(EVENTS) % 2 == 0
    return build_likelihood(
        processes,
        {
            name: Simulation(events(name), np.full(EVENTS, value / EVENTS), held_out)
            for name, value in cross_sections.items()
        },
        features=["x", "y"],
        pois=["c"],
        nuisances=[Nuisance(name, name) for name in ("large_norm", "rare_norm")],
        luminosity=1.0,
    )


def true_ratio(x, point, cross_sections=CROSS_SECTIONS):
    c, varied, nominal = point.get("c", 0.0), 0.0, 0.0
    for name, cross_section in cross_sections.items():
        own = cross_section * density(name, x)
        smeft = 1 + SMEFT[name]["smeft"].predict(x) @ [c, c * c] if SMEFT[name] else 1
        rate = np.exp(sum(point.get(key, 0.0) * log for key, log in RATES[name].items()))
        varied, nominal = varied + own * smeft * rate, nominal + own
    return varied / nominal


@pytest.mark.parametrize("form", FORMS)
def test_exact_classifiers_give_the_exact_ratio(form):
    likelihood, x = build(form, ExactRatio), events("rare")[:1000]
    # Fractions are calibrated on the held-out events, which moves them by those events' noise.
    mixing = likelihood.channels[0].mixing
    calibrated = {name: value / 1000 for name, value in mixing.items()}
    assert calibrated == pytest.approx(CROSS_SECTIONS, rel=(EVENTS / 2) ** -0.5)
    for point in POINTS:
        truth = true_ratio(x, point, calibrated)
        assert likelihood.ratio(x, point) == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rare", [0.1, 1.5])
def test_trained_classifiers_serve_any_cross_section(form, rare):
    cross_sections = CROSS_SECTIONS | {"rare": rare}
    likelihood = build(form, trained, cross_sections)
    x = np.concatenate([events(name)[:4000:2] for name in CENTRES])
    for point in POINTS:
        truth = true_ratio(x, point, cross_sections)
        assert np.linalg.norm(likelihood.ratio(x, point) - truth) < 0.1 * np.linalg.norm(truth - 1)


def test_trained_forms_agree_on_the_limit():
    exact, likelihoods = build("total", ExactRatio), [build(form, trained) for form in FORMS]
    for c in (-0.15, 0.15):
        values = [likelihood.profile({"c": c}).value for likelihood in likelihoods]
        assert values == pytest.approx([exact.profile({"c": c}).value] * 3, rel=0.05)
        assert max(values) / min(values) < 1.05
