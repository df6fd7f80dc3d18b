import numpy as np
import pytest

from refinable import RefinableError, load
from refinable.learn import Formula

X = np.array([[10.0, -1.0], [50.0, 0.5], [200.0, 2.0]])


def test_a_stored_formula_is_its_expression_to_the_power_nu(tmp_path):
    text = "1 + 0.01 * abs(eta) ** 2 + where(20 < pt <= 100 or eta > 1, 0.1, -min(pt, 5) / 100)"
    Formula("lepton", text, ["pt", "eta"]).save(tmp_path / "formula.npz")
    ratio = load(tmp_path / "formula.npz").ratio(X, {"lepton": -2})
    np.testing.assert_allclose(ratio, np.array([0.96, 1.1025, 1.14]) ** -2)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "pt.real", "pT", "pt[0]", "1 +", "abs(pt, 1)"]
)
def test_anything_but_arithmetic_on_features_is_refused(text):
    with pytest.raises(RefinableError, match=r"cannot be part of a ratio|Cannot read"):
        Formula("nu", text, ["pt", "eta"])


def test_a_ratio_that_is_not_positive_is_an_error():
    with pytest.raises(RefinableError, match="not positive and finite for 1 of 3"):
        Formula("nu", "eta", ["pt", "eta"]).predict(X)
