import numpy as np
import pytest

from refinable import RefinableError, Sample, load
from refinable.events.folds import fold_of
from refinable.events.hashed_folds import fold_of_features
from refinable.learn import Surrogate, cross_fit, make_learner
from refinable.storage import read_arrays

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3000, 2))
IDS = RNG.permutation(10**6)[: len(X)].astype(np.uint64)
W = RNG.uniform(0.5, 1.5, len(X))
AMPLITUDE = 0.2 * X[:, 0] + RNG.normal(0, 0.2, len(X))
NOMINAL = Sample(X, W, IDS)
TARGETS = {
    "variation": {
        (1.0,): W * np.exp(AMPLITUDE),
        (-1.0,): Sample(X[500:] - 0.2, W[500:], IDS[500:]),
    },
    "smeft": W[:, None] * np.column_stack([2 * AMPLITUDE, AMPLITUDE**2]),
    "ratio": Sample(X[:1000] + 0.5, None, IDS[:1000] + np.uint64(10**6)),
}
ENGINES = [
    ("trees", {"n_trees": 5}),
    pytest.param("network", {"epochs": 1, "hidden": [4]}, marks=pytest.mark.needs("torch")),
]


def learner(task, kind="trees", **settings):
    return make_learner(
        task, kind, **({} if task == "ratio" else {"parameters": ["a"]}), **settings
    )


class Spy(Surrogate):
    """Keeps what it was given."""

    kind, task = "spy", "variation"

    def __init__(self):
        super().__init__([("a",)], ["a"], {})

    def fit(self, nominal, variations, *, features=None, checkpoint=None):
        self._name_features(nominal.x, features)
        self.given, self.arrays = (nominal, variations), {"ids": nominal.ids}
        return self

    def _predict(self, x):
        return np.full((len(x), 1), float(len(self.arrays["ids"])))


def test_a_fold_trains_without_any_copy_of_its_events_and_with_every_total():
    fitted = cross_fit(Spy(), NOMINAL, TARGETS["variation"], folds=3)
    weights, shifted = TARGETS["variation"].values()
    for fold, member in enumerate(fitted.members):
        nominal, variations = member.given
        assert set(nominal.ids) == set(IDS[fold_of(IDS, 3) != fold])
        assert set(variations[-1.0,].ids) == set(nominal.ids) & set(shifted.ids)
        totals = [nominal.w.sum(), variations[1.0,].sum(), variations[-1.0,].w.sum()]
        np.testing.assert_allclose(totals, [W.sum(), weights.sum(), shifted.w.sum()])
    trained_on = len(X) - np.bincount(fold_of(IDS, 3))
    np.testing.assert_array_equal(fitted.predict_unseen(X, IDS)[:, 0], trained_on[fold_of(IDS, 3)])
    np.testing.assert_array_equal(fitted.predict(X)[:, 0], trained_on[fold_of_features(X, 3)])


@pytest.mark.parametrize("task", TARGETS)
@pytest.mark.parametrize(("kind", "settings"), ENGINES)
def test_all_folds_are_stored_in_one_file(tmp_path, task, kind, settings):
    fitted = cross_fit(learner(task, kind, **settings), NOMINAL, TARGETS[task], features=["u", "v"])
    fitted.save(tmp_path / "all.npz")
    stored = load(tmp_path / "all.npz")
    assert (stored.folds, stored.kind, stored.task, stored.features) == (5, kind, task, ["u", "v"])
    assert stored.history == fitted.history
    assert sum(stored.feature_importances) == pytest.approx(1)
    by_fold = [stored.predict_by_fold(X, np.full(len(X), fold)) for fold in range(5)]
    for member, columns in zip(fitted.members, by_fold, strict=True):
        np.testing.assert_array_equal(columns, member.predict(X))
    assert not np.array_equal(by_fold[0], by_fold[1])


def test_one_checkpoint_path_resumes_every_fold(tmp_path, caplog):
    def fitted(trees, checkpoint):
        made = learner("smeft", n_trees=trees)
        return cross_fit(made, NOMINAL, TARGETS["smeft"], checkpoint=checkpoint).predict(X)

    caplog.set_level("INFO", "refinable")
    fitted(3, tmp_path / "c.npz")
    assert len(read_arrays(tmp_path / "c.npz", "checkpoint")[1]["cuts"]) == 3
    np.testing.assert_array_equal(fitted(6, tmp_path / "c.npz"), fitted(6, None))
    assert caplog.text.count("Resuming from 3 trees") == 5


def test_a_plain_surrogate_is_its_own_single_fold():
    plain = learner("smeft", n_trees=3).fit(NOMINAL, TARGETS["smeft"])
    assert plain.folds == 1
    np.testing.assert_array_equal(plain.predict_unseen(X, IDS), plain.predict(X))
    np.testing.assert_array_equal(plain.predict_by_fold(X, 0 * IDS), plain.predict(X))


def test_bad_folds_are_refused():
    with pytest.raises(RefinableError, match="folds must be at least 2"):
        cross_fit(Spy(), NOMINAL, TARGETS["variation"], folds=1)
    with pytest.raises(RefinableError, match="one fold from 0 to 4"):
        cross_fit(Spy(), NOMINAL, TARGETS["variation"]).predict_by_fold(X, np.full(len(X), 5))
