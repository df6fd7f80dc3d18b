"""Likelihoods with a response map, a signal, bins and a shift. Never regenerate their files."""

import json

import pytest

from refinable import Likelihood


def test_it_gives_the_numbers_that_it_gave(test_data):
    folder = test_data / "format_4"
    expected = json.loads((folder / "likelihood.json").read_text())
    likelihood, point, x = Likelihood.load(folder / "likelihood"), expected["point"], expected["x"]
    assert json.loads((folder / "likelihood/model.json").read_text())["format_version"] == 4
    assert likelihood.asimov(point) == pytest.approx(expected["asimov"], rel=1e-6)
    for data in (likelihood.data, likelihood.event_data(x)):
        assert data(point) == pytest.approx(expected["observed"], rel=1e-5)
    loose = likelihood.event_data(x, auxiliary={"jes": 1.0})
    assert loose(point) == pytest.approx(expected["auxiliary"], rel=1e-5)
    papers = likelihood.without_simulation_statistics()
    assert papers.asimov(point) == pytest.approx(expected["papers"], rel=1e-6)
    assert likelihood.ratio(x[:5], point) == pytest.approx(expected["ratios"], rel=1e-5)


def test_packed_rows_and_a_surrogate_of_many_coefficients_do_too(test_data):
    folder = test_data / "format_4"
    expected = json.loads((folder / "packed_likelihood.json").read_text())
    likelihood = Likelihood.load(folder / "packed_likelihood")
    (channel,), point, x = likelihood.channels, expected["point"], expected["x"]
    assert channel.row_events and channel.statistics.shared
    assert likelihood.asimov(point) == pytest.approx(expected["asimov"], rel=1e-4)
    assert likelihood.ratio(x, point) == pytest.approx(expected["ratios"], rel=1e-4)
    surrogate = channel.processes[0].surrogate("smeft")
    assert surrogate.ratio(x, point) == pytest.approx(expected["surrogate"], rel=1e-5)
    assert channel.generator[:3].sum(axis=1) == pytest.approx(expected["generator"], rel=1e-5)
