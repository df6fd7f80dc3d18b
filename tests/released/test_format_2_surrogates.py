"""Adaptive and cross-fitted surrogates must open whole in later releases. Never regenerate them."""

import json
import zipfile

import numpy as np
import pytest

from refinable import BPT, Sample, load
from refinable.learn import cross_fit


@pytest.mark.parametrize("name", ["adaptive.npz", "adaptive_folds.npz", "paper_folds.npz"])
def test_stored_surrogates_predict_what_they_did(test_data, name):
    folder = test_data / "format_2/surrogates"
    expected = json.loads((folder / "expected.json").read_text())
    x, wanted = np.array(expected["x"], dtype=float), expected["predictions"][name]
    surrogate = load(folder / name)
    np.testing.assert_allclose(surrogate.predict(x), wanted["new"], rtol=1e-5)
    np.testing.assert_allclose(surrogate.predict_unseen(x, range(4)), wanted["unseen"], rtol=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "folded", "version"),
    [("paper", False, 1), ("paper", True, 2), ("adaptive", False, 2)],
)
def test_only_what_the_first_release_cannot_read_has_version_2(
    tmp_path, algorithm, folded, version
):
    x = np.linspace(0, 1, 200)
    bpt, data = BPT(["a"], algorithm=algorithm, n_trees=1), (Sample(x), {(1,): 1 + x})
    (cross_fit(bpt, *data) if folded else bpt.fit(*data)).save(tmp_path / "bpt.npz")
    with zipfile.ZipFile(tmp_path / "bpt.npz") as archive:
        assert json.loads(archive.read("header.json"))["format_version"] == version
