import subprocess
import sys

import numpy as np
import pytest

from refinable import RefinableError, Sample, load
from refinable.learn import Loss, make_learner
from refinable.learn.networks import learners

needs_torch = pytest.mark.needs("torch")
SMALL = {"hidden": [16, 16], "epochs": 12, "learning_rate": 0.01}
OWN = Loss(on_reference=lambda r: r.sqrt(), on_varied=lambda r: 1 / r.sqrt())
RNG = np.random.default_rng(0)
X = RNG.normal(size=(20_000, 3))
AMPLITUDE = 0.2 * np.tanh(X[:, 0]) + RNG.normal(0, 0.1, len(X))
WEIGHTS = {(nu,): np.exp(nu * AMPLITUDE) for nu in (-1.0, 1.0)}


def variation(**settings):
    return make_learner("variation", "network", parameters=["a"], **SMALL | settings)


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


@needs_torch
@pytest.mark.parametrize("loss", ["cross_entropy", "quadratic", "squared_error", OWN])
@pytest.mark.parametrize("separate", [False, True])
def test_each_loss_reaches_its_analytic_minimum(loss, separate):
    """With three values of x, the minimum is the ratio of the sums of weights at each."""
    rng = np.random.default_rng(1)
    x, other = rng.choice(3, 4000), rng.choice(3, 4000, p=[0.2, 0.3, 0.5])
    weights = rng.exponential(1 + (other if separate else x) / 2)
    varied = Sample(other, weights) if separate else weights
    learner = variation(loss=loss, epochs=35).fit(Sample(x), {(1,): varied})
    exact = np.bincount(other if separate else x, weights) / np.bincount(x)
    np.testing.assert_allclose(learner.ratio([0, 1, 2], 1), exact, rtol=0.015)


@needs_torch
def test_a_pair_with_another_minimum_is_refused():
    swapped = Loss(on_reference=lambda r: -2 * r, on_varied=lambda r: r**2)
    with pytest.raises(RefinableError, match="not smallest at the true ratio"):
        variation(loss=swapped).fit(Sample(X), WEIGHTS)


@needs_torch
def test_a_stored_network_predicts_without_torch(tmp_path):
    x = X.copy()
    x[::50, 1] = np.nan
    learner = variation(early_stopping=True).fit(Sample(x), WEIGHTS)
    assert rms(learner.predict(x)[:, 0] - 0.2 * np.tanh(X[:, 0])) < 0.01
    assert np.argmax(learner.feature_importances) == 0
    learner.save(tmp_path / "net.npz")
    assert load(tmp_path / "net.npz").history == learner.history
    job = "import sys; sys.modules['torch'] = None; from refinable import load;"
    job += "print(load(sys.argv[1]).predict([[1.0, 0.0, 0.0]])[0, 0])"
    printed = subprocess.check_output([sys.executable, "-c", job, tmp_path / "net.npz"], text=True)
    assert float(printed) == pytest.approx(learner.predict([[1.0, 0.0, 0.0]])[0, 0], rel=1e-12)


@needs_torch
def test_the_smeft_network_is_accurate_and_positive():
    learner = make_learner("smeft", "network", parameters=["c"], **SMALL)
    learner.fit(Sample(X), np.column_stack([2 * AMPLITUDE, AMPLITUDE**2]))
    mean = 0.2 * np.tanh(X[:, 0])
    assert rms(learner.ratio(X, 1) - ((1 + mean) ** 2 + 0.01)) < 0.02
    linear, quadratic = learner.predict(10 * X).T
    assert np.all(4 * quadratic >= linear**2)


@needs_torch
def test_the_ratio_network_is_calibrated():
    background = Sample(
        np.random.default_rng(2).normal([0.5, 0, 0], 1, X.shape), np.full(len(X), 1e-3)
    )
    learner = make_learner("ratio", "network", **SMALL).fit(Sample(X), background)
    assert rms(learner.log_ratio(X) - (np.log(1e-3) + 0.5 * X[:, 0] - 0.125)) < 0.06


@needs_torch
def test_early_stopping_leaves_noise_flat():
    noise = {(1.0,): np.random.default_rng(3).lognormal(0, 0.1, len(X))}
    assert np.ptp(variation(early_stopping=True).fit(Sample(X), noise).predict(X)) == 0


@needs_torch
def test_a_checkpoint_continues_to_the_same_network(tmp_path, caplog):
    def trained(epochs, checkpoint, **settings):
        learner = variation(epochs=epochs, early_stopping=True, **settings)
        return learner.fit(Sample(X), WEIGHTS, checkpoint=checkpoint).predict(X)

    caplog.set_level("INFO", "refinable")
    trained(2, tmp_path / "c.npz")
    np.testing.assert_array_equal(trained(4, tmp_path / "c.npz"), trained(4, None))
    assert caplog.text.count("Resuming from 2 epochs") == 1
    trained(4, tmp_path / "c.npz", loss="quadratic")
    assert "from other data, settings or code" in caplog.text


def test_without_torch_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(learners, "find_spec", lambda name: None)
    with pytest.raises(RefinableError, match=r'pip install "\.\[nn\]"'):
        variation().fit(Sample(X), WEIGHTS)
