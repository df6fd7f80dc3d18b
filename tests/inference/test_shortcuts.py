"""Condensed rows and merged nuisances, held to the sums over all rows."""

from dataclasses import replace

import numpy as np
import pytest
from exact_likelihoods import Known, squared_amplitude, two_processes
from matched_models import noisy
from small_models import draw

from refinable.inference import fit, intervals
from refinable.inference.impacts import impacts
from refinable.inference.interval_table import interval_entries
from refinable.inference.intervals import checked_intervals
from refinable.inference.limits import _own_intervals
from refinable.inference.measured import what_is_measured
from refinable.inference.minimiser.minimisers import newton
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.shortcuts import Shortcuts
from refinable.inference.minimiser.stored_shortcuts import load_for_fits, save_for_fits
from refinable.inference.scans import find_grid, profile_strip
from refinable.model import Nuisance, Process, Simulation, build_likelihood, condensing

ROWS = 30_000


def long_tailed(nuisances=0, expected=20_000, rows=ROWS, twin=False):
    """Two POIs that act in a power-law tail, and nuisances with a few shapes in common."""
    rng = np.random.default_rng(1)
    x = np.column_stack([rng.pareto(4.5, rows), rng.normal(size=(rows, 3))])

    def amplitudes(x):
        first = 0.1 * x[:, 0] + 0.01j
        return np.column_stack([first, first if twin else 0.03 * x[:, 1] + 0.05j * x[:, 0]])

    surrogates = {"smeft": Known(["a", "b"], 2, lambda x: squared_amplitude("ab", amplitudes(x)))}
    for k in range(nuisances):
        mix = rng.normal(size=(4, 1)) / (1 + k / 4)
        surrogates[f"n{k}"] = Known([f"n{k}"], 1, lambda x, m=mix: 0.01 * np.tanh(x @ m))
    names = ["lumi", *(f"n{k}" for k in range(nuisances))]
    return build_likelihood(
        [Process("signal", surrogates, rates={"lumi": 0.05})],
        {"signal": Simulation(x, np.full(rows, expected / 1000 / rows), np.ones(rows, bool))},
        features=list("exyz"),
        pois=["a", "b"],
        nuisances=[Nuisance(name, name) for name in names],
        luminosity=1.0,
    )


MODELS = {
    "negative weights": lambda: two_processes(ROWS // 2, negative_share=0.15),
    "long tails": long_tailed,
    "few events": lambda: long_tailed(expected=60),
    "many nuisances": lambda: long_tailed(60),
    "simulation statistics": lambda: noisy(events=ROWS),
}


@pytest.fixture(scope="module", params=MODELS)
def likelihood(request):
    return MODELS[request.param]()


def exact(profiler, start, fixed):
    point, free = profiler.placed(start, fixed), profiler.free(fixed)
    return newton(profiler.objective, point, free, profiler.scales.width, 1e-7)


def test_a_sketch_has_the_exact_curvature_at_the_sm(likelihood):
    data = likelihood.data.joint
    assert len(data.sketch.blocks[0].expected) < ROWS / 25
    free = np.arange(len(data.names))
    whole, few = (each.derivatives(data.origin, free)[2] for each in (data, data.sketch))
    units = np.sqrt(np.outer(np.diag(whole), np.diag(whole)))
    np.testing.assert_allclose(few / units, whole / units, atol=1e-4)


def test_intervals_agree_with_the_exact_sums_to_half_a_percent(likelihood):
    profiler, poi = Profiler(likelihood.data), likelihood.pois[0]
    assert len(profiler.shortcuts.summed.blocks[0].expected) < ROWS / 5
    for level, pieces in intervals(likelihood.data, poi, convention="wilks").items():
        threshold = {68: 0.989, 95: 3.841}[level]
        for piece in pieces:
            step = 0.005 * (piece.high - piece.low)
            for edge, outward in ((piece.low, -step), (piece.high, step)):
                start = profiler.minima({poi: edge})[0].values
                inside, outside = (
                    exact(profiler, start, {poi: edge + way * outward}).value for way in (-1, 1)
                )
                assert inside < threshold < outside


@pytest.mark.parametrize("nuisances", [0, 60])
def test_a_scans_points_agree_near_the_contours_and_are_never_low_far_from_them(nuisances):
    profiler = Profiler(long_tailed(nuisances).data)
    grid = find_grid(profiler, ["a", "b"], 6.0, 5)
    for stretch, within in ((1, 0.01), (40, 0.2)):
        axes = [stretch * np.array(axis) for axis in grid.patches[0]]
        strip = profile_strip(profiler, ["a", "b"], axes, list(np.array(grid.minima)))
        for i, j in np.ndindex(5, 5):
            found = exact(profiler, strip.parameters[i, j], {"a": axes[0][i], "b": axes[1][j]})
            assert strip.value[i, j] == pytest.approx(found.value, rel=within, abs=2e-3)


def test_many_nuisances_are_merged_and_their_impacts_are_those_of_exact_fits():
    likelihood = long_tailed(60)
    profiler = Profiler(likelihood.data, {"b": 0.0})
    merged = profiler.shortcuts.merged(profiler.shortcuts.summed, profiler.free())
    assert merged.basis.shape[1] < 8
    best = fit(likelihood.data, {"b": 0.0})
    for impact in impacts(profiler, best)["a"][:4]:
        found = exact(profiler, profiler.centre, {impact.nuisance: best.errors[impact.nuisance]})
        assert impact.up == pytest.approx(found.values[0], abs=0.005 * best.errors["a"])


@pytest.mark.parametrize(("truth", "is_borrowed"), [({"n0": 0.01}, True), ({"a": 0.5}, False)])
def test_errors_come_from_a_borrowed_hessian_only_where_it_is_right(truth, is_borrowed):
    likelihood = long_tailed(60)
    profiler = Profiler(likelihood.asimov_data(truth))
    profiler.shortcuts.guide = Profiler(likelihood.data).shortcuts.sketch
    point, free = profiler.centre, profiler.free()
    exact = 2 * np.linalg.inv(profiler.objective.derivatives(point, free)[2])[0]
    found = profiler.shortcuts.response(point, free, 0)
    np.testing.assert_allclose(found, exact, atol=0.02 * np.abs(exact).max())
    assert np.allclose(found, exact, rtol=1e-9, atol=0) != is_borrowed


def test_a_flat_direction_stays_flat():
    assert intervals(long_tailed(twin=True).data, "a")[95][0].high is None


@pytest.mark.parametrize("energy", [1.0, 1.3])
def test_a_fit_to_events_ends_at_the_lowest_minimum_of_the_exact_sums(energy):
    data = noisy(events=ROWS).event_data(draw(7, 4200, energy))
    profiler = Profiler(data)
    assert profiler.is_rough
    starts = [profiler.centre, *profiler.random_starts({}, 12)]
    lowest = min(exact(profiler, start, {}).value for start in starts)
    assert fit(data).value == pytest.approx(lowest, abs=1e-4)


@pytest.mark.parametrize(("factor", "is_kept"), [(1.01, True), (1.1, False)])
def test_the_shift_by_shortcuts_is_measured_and_too_large_a_one_ends_them(factor, is_kept):
    def found(wrong_by):
        profiler = Profiler(noisy(events=ROWS, simulation_statistics=False).data, {"lumi": 0})
        few = profiler.shortcuts.summed
        (block,) = few.blocks
        block = replace(block, expected=wrong_by * block.expected, counted=wrong_by * block.counted)
        profiler.shortcuts.summed = replace(few, blocks=(block,))
        _, pieces, shift = checked_intervals(profiler, "c", {95: 3.84})
        return np.array([pieces[95][0].low, pieces[95][0].high]), shift

    (right, _), (edges, shift) = found(1.0), found(factor)
    moved = np.abs(edges - right).max() / np.ptp(right)
    assert (shift > 0) == is_kept
    assert shift == pytest.approx(moved, rel=0.25, abs=3e-4)


def test_several_values_at_once_are_those_taken_one_by_one(likelihood):
    for data in (likelihood.data, likelihood.data.joint, likelihood.asimov_data({"lumi": 1}).joint):
        points = list(0.05 * np.random.default_rng(0).normal(size=(3, len(data.names))))
        np.testing.assert_allclose(data.values(points), list(map(data.value, points)), rtol=1e-9)


def test_limits_beside_the_intervals_end_shortcuts_that_move_them_too(monkeypatch):
    def limits():
        model = long_tailed()
        found = what_is_measured(model, interval_entries(model, "wilks"), "wilks", {})
        pieces = [entry["intervals"][95] for entry in found["directions"]]
        pieces += [entry["pieces"] for entry in found["linear"]]
        pieces += [e["pieces"] for e in _own_intervals(long_tailed(), "wilks") if e["level"] == 95]
        return np.array([own[0]["high"] for own in pieces if own])

    def too_steep(self, rows):
        (block,) = condensed(self, rows)
        return [replace(block, expected=1.2 * block.expected, counted=1.2 * block.counted)]

    right, condensed = limits(), condensing.Condenser._condensed
    monkeypatch.setattr(condensing.Condenser, "_condensed", too_steep)
    monkeypatch.setattr(Shortcuts, "_error", lambda self, objective: 0.0)
    assert len(right) > 5
    np.testing.assert_allclose(limits(), right, rtol=0.005)


def test_stored_shortcuts_spare_the_pass_over_the_rows_and_go_with_their_likelihood(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(Known, "save", lambda self, path: path.touch(), raising=False)
    save_for_fits(likelihood := noisy(events=ROWS), tmp_path)
    with monkeypatch.context() as patched:
        patched.setattr(condensing, "_Survey", None)
        assert intervals(load_for_fits(tmp_path).data, "c") == intervals(likelihood.data, "c")
    (other := noisy(1, events=ROWS)).save(tmp_path)
    assert intervals(load_for_fits(tmp_path).data, "c") == intervals(other.data, "c")


def test_the_error_of_a_minimum_includes_what_further_steps_would_gain():
    profiler = Profiler(long_tailed(60).data, {"b": 0.0})
    free, lowest = profiler.free(["a"]), exact(profiler, profiler.centre, {"a": 0.3})
    point = lowest.values + 0.3 * (np.arange(len(lowest.values)) == free[-1])
    early = replace(lowest, values=point, value=profiler.objective.value(point))
    errors = profiler.shortcuts.errors_at([lowest, early], free)
    assert early.value > lowest.value + 0.05
    np.testing.assert_allclose(errors, [0, early.value - lowest.value], atol=2e-3)


def test_a_fit_of_the_sketch_itself_never_falls_below_the_sm():
    """A scan's range comes from such fits, and far out the made-up rows have no floor."""
    whole = Profiler(long_tailed(nuisances=4).data)
    rough = Profiler(whole.shortcuts.sketch, scales=whole.scales, tolerance=0.02)
    assert rough.shortcuts.has_made_up_rows
    starts = (
        300 * np.random.default_rng(0).normal(size=(12, len(rough.centre))) * whole.scales.width
    )
    assert min(rough.descend(start, {}).value for start in starts) > -1
