import numpy as np

from refinable.model import elementary


def test_exp_and_log1p_are_good_to_the_last_digits():
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-30, 2.3, 5000) * rng.choice([-1, 1], 5000)
    np.testing.assert_allclose(list(map(elementary.exp, sizes)), np.exp(sizes), rtol=5e-16)
    x = np.concatenate([sizes[sizes > -1], np.expm1(rng.uniform(-20, 200, 5000))])
    np.testing.assert_allclose(list(map(elementary.log1p, x)), np.log1p(x), rtol=1e-15)


def test_the_sm_is_exact_and_nan_stays():
    assert (elementary.exp(0.0), elementary.log1p(0.0)) == (1, 0)
    assert np.isnan(elementary.exp(np.nan))
    assert elementary.exp(np.inf) == elementary.exp(200.0)
