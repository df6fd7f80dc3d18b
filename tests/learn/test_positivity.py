import numpy as np
import pytest

from refinable.learn.positivity import calibrate, made_positive


def forms(columns, size):
    """Each event's S = Q − l·lᵀ/4, with the margin by which the ratio stays above zero."""
    first, second = np.triu_indices(size)
    matrices = np.zeros((len(columns), size, size))
    matrices[:, first, second] = columns[:, size:] / 2
    linear = columns[:, :size]
    return matrices + matrices.mT - (1 + 1e-5) / 4 * linear[:, None] * linear[..., None]


@pytest.mark.parametrize(("precision", "within"), [(np.float64, 1e-12), (np.float32, 2e-5)])
@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_the_forms_lose_their_negative_eigenvalues_as_by_lapack(size, precision, within):
    rng = np.random.default_rng(size)
    columns = rng.normal(size=(150, size * (size + 3) // 2))
    columns[0] = 0
    units = rng.uniform(0.5, 2, size)
    arrays = {"units": units, "congruence": np.eye(size) + 0.1 * rng.normal(size=(size, size))}
    values, axes = np.linalg.eigh(forms(columns, size) / np.outer(units, units))
    turned = arrays["congruence"] @ axes
    found = made_positive(columns.copy(), arrays, precision)
    assert np.array_equal(made_positive(columns[77:78].copy(), arrays, precision)[0], found[77])
    assert np.array_equal(found[:, :size], columns[:, :size])
    assert np.linalg.eigvalsh(forms(found, size)).min() > -1e-13
    found[:, size:] /= 1 + 1e-9 * np.equal(*np.triu_indices(size))  # the ridge
    expected = turned * values.clip(0)[:, None] @ turned.mT
    np.testing.assert_allclose(forms(found, size), expected, atol=within)


@pytest.mark.filterwarnings("ignore:To keep the ratio positive")
def test_squares_that_negative_weights_sum_below_zero_are_made_positive_too():
    columns, weights = np.array([[0.1, 0.02], [0.1, 0.02], [0.5, 0.3]]), np.array([1.0, 1.0, -1.0])
    arrays = calibrate(columns, weights, weights @ columns, np.array([[-0.23]]))
    assert (forms(made_positive(columns, arrays), 1) >= 0).all()
