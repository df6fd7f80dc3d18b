from collections import Counter

import numpy as np
import pytest

from refinable.events.folds import FOLDS, fold_of
from refinable.events.hashed_folds import fold_of_features
from refinable.seeds import scramble, seed_from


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


def test_the_fold_is_the_hash_of_the_row_plus_the_number_of_equal_rows_before_it():
    values = np.array([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, 1.5, -1e-40, 3], np.float32)
    x = np.random.default_rng(2).choice(values, size=(3000, 4))
    keys, seen, expected = np.zeros(len(x), np.uint64), Counter(), []
    for column in np.where(np.isnan(x), np.float32(np.nan), x + np.float32(0)).view(np.uint32).T:
        keys = scramble(keys ^ column, seed_from("fold"))
    for key in keys.tolist():
        expected.append((key + seen[key]) % 7)
        seen[key] += 1
    assert fold_of_features(x, 7).tolist() == expected
