import numpy as np
import pytest

from refinable import Classifier, Sample


@pytest.mark.parametrize("share", [1.0, 1e-3])
def test_it_is_calibrated_whatever_the_backgrounds_size(share):
    rng = np.random.default_rng(0)
    signal, background = rng.normal(size=(60_000, 3)), rng.normal([0.8, 0, 0], 1, (30_000, 3))
    classifier = Classifier(early_stopping=True)
    classifier.fit(Sample(signal), Sample(background, np.full(30_000, 2 * share)))
    fresh = rng.normal(size=(50_000, 3))
    truth = share * np.exp(0.8 * fresh[:, 0] - 0.32)
    predicted = classifier.ratio(fresh)
    for part in np.array_split(np.argsort(predicted), 8):
        assert predicted[part].mean() == pytest.approx(truth[part].mean(), rel=0.08)


def test_a_background_that_is_absent_from_a_region():
    rng = np.random.default_rng(1)
    signal, background = rng.uniform(0, 2, 40_000), rng.uniform(1, 2, 10_000)
    classifier = Classifier(early_stopping=True).fit(Sample(signal), Sample(background))
    assert 0 < classifier.ratio(np.linspace(0, 0.95, 50)).max() < 0.005
    assert classifier.ratio(np.linspace(1.05, 2, 500)).mean() == pytest.approx(0.5, rel=0.03)


def test_negative_weights():
    rng = np.random.default_rng(2)
    signal, background = (
        Sample(rng.normal(mean, 1, 100_000), rng.choice([1, -1], 100_000, p=[0.7, 0.3]))
        for mean in (0, 0.5)
    )
    x = np.linspace(-1.5, 2, 50)
    found = Classifier(early_stopping=True).fit(signal, background).log_ratio(x)
    assert np.sqrt(np.mean((found - (0.5 * x - 0.125)) ** 2)) < 0.1
    assert np.isfinite(Classifier(n_trees=100).fit(signal, background).log_ratio(x)).all()
