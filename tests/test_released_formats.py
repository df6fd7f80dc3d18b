"""Files that a release stored must open whole in every later one. Never regenerate these."""

import json

import numpy as np
import pytest

from refinable import Likelihood, load
from refinable.events import read_event_set


@pytest.fixture
def stored(test_data):
    folder = test_data / "format_1"
    return folder, json.loads((folder / "expected.json").read_text())


def test_event_sets_and_surrogates(stored):
    folder, expected = stored
    events = read_event_set(folder / "events.parquet")
    assert (events.features, len(events.ids)) == (["energy", "cosine", "rapidity"], 400)
    assert len(expected["predictions"]) == 6
    for name, values in expected["predictions"].items():
        np.testing.assert_allclose(load(folder / name).predict(events.x[:3]), values, rtol=1e-6)


def test_likelihoods(stored):
    folder, expected = stored
    likelihood = Likelihood.load(folder / "likelihood")
    assert likelihood.asimov(expected["point"]) == pytest.approx(expected["asimov"], rel=1e-9)
    assert likelihood.data(expected["point"]) == pytest.approx(expected["observed"], rel=1e-9)
