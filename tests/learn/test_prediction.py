"""The default learner's quick prediction and regression, against plain NumPy."""

import numba
import numpy as np
import pytest

from refinable.learn.trees.adaptive.basis import Basis
from refinable.learn.trees.adaptive.leaf_sums import PULL, PULL_U, WEIGHT_U, WEIGHT_UU, add_by_leaf
from refinable.learn.trees.adaptive.model import Model
from refinable.learn.trees.adaptive.prediction import predict
from refinable.learn.trees.adaptive.shrinkage import Posterior
from refinable.learn.trees.binning import binned, find_edges


@pytest.mark.parametrize("depth", [1, 4, 6])
def test_unrolled_trees_send_every_value_where_its_bin_goes(depth):
    rng = np.random.default_rng(depth)
    x = np.column_stack([rng.normal(size=(700, 2)), rng.integers(3, size=700)]).astype(np.float32)
    basis, edges = Basis.suited_to(x), find_edges([x])
    x[::7, 0], x[1::7, 1], x[2::7, 1], x[3::7, 0] = np.nan, np.inf, -np.inf, edges[0, :100]
    shape = 60, 2**depth - 1
    shift = rng.integers(2, size=shape)
    threshold = np.minimum(rng.choice([0, 1, 2, 50, 99, 128, 253, 254, 255], shape) + shift, 255)
    cuts = np.stack([rng.integers(3, size=shape), shift, threshold], axis=-1).astype(np.int32)
    lines = rng.normal(size=(60, 2**depth, 2)).astype(np.float32)
    values, bins = basis.expand(x), binned(x, edges)
    coefficients = rng.normal(size=(3, len(values))).astype(np.float32)
    model = Model(coefficients, rng.normal(size=(3, 2)), cuts, lines, rng.integers(3, size=60))
    smooth = coefficients.astype(float) @ values
    scores = smooth.copy()
    for tree, column in enumerate(model.columns):
        node = np.zeros(len(x), dtype=int)
        for _ in range(depth):
            feature, moved, limit = cuts[tree, node].T
            node = 2 * node + 1 + ((bins[feature, np.arange(len(x))] + moved) % 256 > limit)
        constant, slope = lines[tree, node - shape[1]].T
        scores[column] += constant + slope * smooth[column]
    arrays = vars(model) | vars(basis) | {"edges": edges, "offset": np.array([0.0, 3.0])}
    found = predict(arrays, x)
    np.testing.assert_allclose(found, scores.T @ model.to_terms + [0, 3], atol=2e-3)
    assert np.array_equal(predict(arrays, x[600:603]), found[600:603])


@pytest.mark.parametrize("features", [1, 43])
def test_the_smooth_score_is_that_of_the_expanded_basis(features):
    rng = np.random.default_rng(features)
    x = rng.normal(size=(13_000, features))
    x[::9, -1] = np.nan
    basis = Basis.suited_to(x.astype(np.float32))
    values = basis.expand(x)
    coefficients = rng.normal(size=(2, len(values))).astype(np.float32)
    no_trees = np.zeros((0, 15, 3), np.int32), np.zeros((0, 16, 2), np.float32), np.zeros(0, int)
    arrays = vars(Model(coefficients, np.eye(2), *no_trees)) | vars(basis)
    found = predict(arrays | {"edges": find_edges([x]), "offset": np.zeros(2)}, x)
    np.testing.assert_allclose(found.T, coefficients.astype(float) @ values, atol=2e-4)


def test_the_sums_of_a_leaf_are_those_of_its_rows():
    rng = np.random.default_rng(0)
    leaves = rng.integers(16, size=10_000, dtype=np.uint8)
    (h, g, u), sums = rng.normal(size=(3, 10_000)).astype(np.float32), np.zeros((16, 6))
    numba.njit(lambda *given: add_by_leaf(*given))(sums, leaves, h, g, u, 3, 9000)
    for lane, row in {0: h, PULL: g, WEIGHT_U: h * u, WEIGHT_UU: h * u * u, PULL_U: g * u}.items():
        expected = np.bincount(leaves[3:9000], row[3:9000])
        np.testing.assert_allclose(sums[:, lane], expected, atol=1e-4)


@pytest.mark.parametrize(("kind", "within"), [(np.float64, 1e-10), (np.float32, 1e-4)])
def test_the_posterior_is_that_of_a_ridge_regression(kind, within):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 100)) * np.geomspace(1e-3, 1e3, 20)[:, None]
    precision, pull = values @ values.T, values @ rng.normal(size=100)
    variances = rng.uniform(0.1, 10, 20) / np.diag(precision)
    covariance = np.linalg.inv(precision + np.diag(1 / variances))
    best, freedom = Posterior(precision, pull, kind).with_freedom(variances)
    np.testing.assert_allclose(best, covariance @ pull, rtol=100 * within)
    np.testing.assert_allclose(freedom, np.diag(covariance @ precision), atol=within)
