"""A matched likelihood with the simulation's statistics. Never regenerate its files."""

import json

import pytest

from refinable import Likelihood
from refinable.events import read_event_set


def test_it_gives_the_numbers_that_it_gave(test_data):
    folder = test_data / "format_2"
    expected = json.loads((folder / "likelihood.json").read_text())
    likelihood, point = Likelihood.load(folder / "likelihood"), expected["point"]
    x = read_event_set(test_data / "format_1/events.parquet").x
    assert json.loads((folder / "likelihood/model.json").read_text())["format_version"] == 2
    assert likelihood.asimov(point) == pytest.approx(expected["asimov"], rel=1e-6)
    for data in (likelihood.data, likelihood.event_data(x)):
        assert data(point) == pytest.approx(expected["observed"], rel=1e-5)
    papers = likelihood.without_simulation_statistics()
    assert papers.asimov(point) == pytest.approx(expected["papers"], rel=1e-9)
    assert likelihood.ratio(x[:5], point) == pytest.approx(expected["ratios"], rel=1e-6)
