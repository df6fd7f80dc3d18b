import numpy as np
import pytest

from refinable.events.folds import FOLDS, fold_of, fold_of_features


@pytest.mark.parametrize("distinct", [2, 50, 10**9])
def test_new_events_meet_every_fold_equally_however_discrete_they_are(distinct):
    x = np.random.default_rng(0).integers(distinct, size=(20_000, 2)).astype(float)
    folds = fold_of_features(x)
    for part in (folds, folds[x[:, 0] < distinct / 2]):
        np.testing.assert_allclose(np.bincount(part) / len(part), [1 / FOLDS] * FOLDS, atol=0.015)


def test_a_fold_depends_on_the_event_alone():
    rng = np.random.default_rng(1)
    x, ids, order = rng.normal(size=(500, 3)), np.arange(500, dtype=np.uint64), rng.permutation(500)
    x[::7, 1] = np.nan
    some = order[:100]
    np.testing.assert_array_equal(fold_of_features(x[some].astype("f4")), fold_of_features(x)[some])
    np.testing.assert_array_equal(fold_of(ids[some]), fold_of(ids)[some])
    assert set(fold_of(ids)) == set(range(FOLDS))
