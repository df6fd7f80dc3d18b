import numpy as np
import pytest
from event_files import select, write_table

from refinable import RefinableError, RefinableWarning
from refinable.events import TableProcessor, generator_weights, smeft_coefficients

pytestmark = pytest.mark.filterwarnings("error::refinable.RefinableWarning")

# Each event's weight is SM·(1 + A·a + B·b)².
SM, A, B = np.random.default_rng(0).uniform(0.2, 0.9, (3, 40))
TRUTH = (SM * np.array([2 * A, 2 * B, A * A, 2 * A * B, B * B])).T
FULL = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)]
PROCESSOR = TableProcessor(["x"], {"x": [10, None]})


def weight(a, b):
    return SM * (1 + A * a + B * b) ** 2


def table(tmp_path, points, nominal=(0, 0), **more):
    columns = {f"alpha_{a}_beta_{b}": weight(a, b) for a, b in points} | more
    return write_table(tmp_path / "a.parquet", x=np.arange(40), weight=weight(*nominal), **columns)


def fit(tmp_path, file, pois=("alpha", "beta"), **settings):
    settings["pois"] = pois
    skims, events = select(tmp_path, [file], PROCESSOR, smeft=settings, chunk_size=7)
    return smeft_coefficients(skims, events, **settings), skims, events


@pytest.mark.parametrize("points", [FULL, FULL[1:], [*FULL, (2, -3), (0.5, 0.1)]])
def test_polynomial_is_recovered(tmp_path, points):
    file = table(tmp_path, points, charge_1=A, charge_2=B, charge_3=A, charge_0=B)
    np.testing.assert_allclose(fit(tmp_path, file, ["ALPHA", "Beta"])[0], TRUTH[10:], atol=1e-12)


def test_points_from_the_config(tmp_path):
    file = table(tmp_path, [], up=weight(2, 0), down=weight(-1, 0))
    found = fit(tmp_path, file, ["c"], points={"UP": {"c": 2}, "down": {"c": -1}})[0]
    np.testing.assert_allclose(found, TRUTH[10:, [0, 2]])


@pytest.mark.parametrize("seed", range(3))
def test_coefficients_that_are_not_pois_are_zero(tmp_path, seed):
    points = np.random.default_rng(seed).uniform(-2, 2, (7, 2)).round(2).tolist()
    for base in (points, FULL):
        found = fit(tmp_path, table(tmp_path, base), ["beta"])[0]
        np.testing.assert_allclose(found, TRUTH[10:, [1, 4]], atol=1e-9)


def test_degree_one_truncates_if_it_can(tmp_path):
    np.testing.assert_allclose(
        fit(tmp_path, table(tmp_path, FULL[:5]), degree=1)[0], TRUTH[10:, :2]
    )
    with pytest.warns(RefinableWarning, match="do not separate linear from quadratic"):
        found = fit(tmp_path, table(tmp_path, [(0.1, 0), (0, 0.1)]), degree=1)[0]
    np.testing.assert_allclose(found, TRUTH[10:, :2] + 0.1 * TRUTH[10:, [2, 4]])


def test_undetermined_terms_are_named(tmp_path):
    with pytest.raises(RefinableError, match=r"the terms alpha\*beta\. "):
        fit(tmp_path, table(tmp_path, FULL[:5]))
    with pytest.raises(RefinableError, match=r"No point moves betta.*Did you mean `beta`"):
        fit(tmp_path, table(tmp_path, FULL), ["alpha", "betta"])


def test_a_mislabelled_point_warns(tmp_path):
    file = table(tmp_path, [*FULL, (2, 0), (0, 2), (2, 1)], alpha_1_beta_m1=weight(-1, 1))
    with pytest.warns(RefinableWarning, match="do not lie on one polynomial"):
        fit(tmp_path, file, simulated_at_sm=False)


def test_simulation_away_from_the_sm(tmp_path):
    file = table(tmp_path, [*FULL[1:], (2, 1)], nominal=(1, 2), up=1.1 * weight(1, 2))
    with pytest.raises(RefinableError, match=r"smeft\.simulated_at_sm: false"):
        fit(tmp_path, file)
    found, skims, events = fit(tmp_path, file, simulated_at_sm=False)
    np.testing.assert_allclose(found, TRUTH[10:])
    np.testing.assert_allclose(events.weight, SM[10:])
    assert events.sum_of_weights == pytest.approx(SM.sum())
    np.testing.assert_allclose(generator_weights(skims, events, ["up"])[:, 0], 1.1 * SM[10:])
