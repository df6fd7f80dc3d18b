"""A thin sample's noise along a POI's score counts only as far as the data leaves its ν open."""

from dataclasses import replace

import numpy as np
import pytest
from known_analyses import Analysis, Coefficient, Source, Variation

from refinable.external.binning import learned_bins
from refinable.inference.intervals import intervals
from refinable.model.matching.directions import _distinct

PLAIN = Analysis(
    {"main": Source(3000, 3000)}, {"c": 0.0}, {"c": Coefficient(0.05, (0, 1, 0, 0))}, 1
)


def widening(size, seed):
    """By a two-point sample whose shape is orthogonal to the POI's."""
    other = {"other": Variation("two_point", ("main",), odd=(0, 0, size, 0))}
    widths = []
    for analysis in (replace(PLAIN, variations=other), PLAIN):
        likelihood = analysis.merged(*analysis.simulate(np.random.default_rng(seed)))
        (piece,) = intervals(likelihood.data, "c")[95]
        widths.append(piece.high - piece.low)
    return widths[0] / widths[1]


def test_a_nuisance_that_its_own_shape_pins_costs_nothing_and_an_open_one_its_noise():
    assert np.median([widening(0.5, seed) for seed in range(3)]) < 1.06
    assert np.median([widening(0.0, seed) for seed in range(3)]) > 1.2


def test_a_shape_is_distinct_as_far_as_no_other_nuisance_has_it():
    rate, poi, shape, another = np.eye(4)
    scores = np.array([poi, 30 * shape + 9 * poi, 30 * shape, 5 * another + 50 * rate, rate])
    twins = 1 / 901  # its twin's prior is all that is left
    assert _distinct(scores @ scores.T, np.eye(3)) == pytest.approx([twins, twins, 1])


def test_learned_bins_pin_a_nuisance_along_its_surrogate_and_not_along_their_noise(monkeypatch):
    monkeypatch.setattr("refinable.external.binning._TOLERATED", 0.0)
    other = {"other": Variation("two_point", ("main",), odd=(0, 0, 0.4, 0))}
    analysis = replace(PLAIN, variations=other)
    processes, simulations = analysis.simulate(np.random.default_rng(0))
    unbinned = analysis.merged(processes, simulations)
    (bins,) = learned_bins(unbinned, [simulations], effective_events=10).channels.values()
    binned = bins.build_likelihood(
        processes,
        simulations,
        pois=["c"],
        nuisances=unbinned.priors,
        luminosity=1e-3,
        simulation_statistics=True,
    )
    (ours,), (whole,) = (intervals(each.data, "c")[95] for each in (binned, unbinned))
    assert len(binned.channels[0].expected) > 40
    assert (ours.high - ours.low) / (whole.high - whole.low) == pytest.approx(1, abs=0.08)
