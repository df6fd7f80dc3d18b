from dataclasses import replace

import numpy as np
import pytest
from small_models import trained_model

from refinable import RefinableWarning
from refinable.inference import fit, thresholds
from refinable.inference.contours import finish_scan
from refinable.inference.fits import fit_from, global_minima
from refinable.inference.impacts import breakdown, impacts
from refinable.inference.minimiser import profiler, shortcuts
from refinable.inference.minimiser.minimisers import Minimum
from refinable.inference.scans import find_grid, profile_strip, profiler_for

POIS = ["c1", "c2"]


@pytest.fixture(scope="module")
def model():
    return trained_model(events=12_000, background=True)


def scanned(model, pois=POIS, ranges=None, points=13, spoil=lambda grid: grid):
    scanner, levels = profiler_for(model, pois, "profiled"), thresholds(len(pois))
    grid = spoil(find_grid(scanner, pois, levels[95], points, ranges))
    strips = [profile_strip(scanner, pois, axes, np.array(grid.minima)) for axes in grid.patches]
    return finish_scan(scanner, pois, grid, strips, levels)


def test_both_conventions_have_the_known_thresholds():
    assert thresholds(2) == pytest.approx({68: 1.116, 95: 4.957}, abs=1e-3)
    assert thresholds(2, "quantile") == pytest.approx({68: 2.279, 95: 5.991}, abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pois", [POIS, ["c2"]])
def test_contours_are_closed_and_lie_where_iminuit_finds_the_threshold(model, pois):
    result = scanned(model, pois)
    assert (result.failed_points, result.refitted) == (0, False)
    for contour in result.contours:
        (line,) = contour.lines
        assert not contour.open
        for point in line[:: len(line) // 3 + 1]:
            found = fit(model.data, dict(zip(pois, point, strict=True)))
            assert found.value == pytest.approx(contour.threshold, rel=5e-3)


def test_a_contour_that_leaves_the_range_is_said_to_be_open(model):
    with pytest.warns(RefinableWarning, match="region is open"):
        result = scanned(model, ranges={"c1": [-0.1, 3]}, points=9)
    assert [contour.open for contour in result.contours] == [True, True]


def test_a_scan_that_finds_a_lower_minimum_redoes_the_fit(model):
    injected = model.with_data({"c1": 0.3})
    result = scanned(
        injected, points=7, spoil=lambda grid: replace(grid, minima=[[1.0, 0, 0, 0, 0]])
    )
    assert result.refitted
    assert result.best_fit["c1"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("retry_works", [True, False])
def test_a_failed_point_is_retried_and_then_marked(model, monkeypatch, recwarn, retry_works):
    def failing(minimiser):
        def minimise(objective, start, *rest):
            at_the_point = start[0] == 1.0
            return (
                Minimum(objective.value(start), start, False)
                if at_the_point
                else minimiser(objective, start, *rest)
            )

        return minimise

    monkeypatch.setattr(shortcuts, "newton", failing(shortcuts.newton))
    if not retry_works:
        monkeypatch.setattr(profiler, "migrad", failing(profiler.migrad))
    result = scanned(model, ["c1"], {"c1": [-2, 2]}, points=9)
    assert result.patches[0].converged.tolist() == [True] * 6 + [retry_works] + [True] * 2
    assert np.isfinite(result.patches[0].q).all()
    assert any("1 points failed" in str(warning.message) for warning in recwarn) != retry_works


def test_impacts_and_the_breakdown_follow_the_covariance_of_a_nearly_gaussian_model():
    single = profiler_for(trained_model(background=True, luminosity=30), ["c1"], "fixed")
    minimum = global_minima(single)[0]
    best = fit_from(single, minimum)
    error = best.errors["c1"]
    correlation = dict(zip(best.errors, best.correlations[0], strict=True))
    ranked = impacts(single, best)["c1"]
    assert [e.nuisance for e in ranked] == sorted(
        ["lumi", "scale", "norm"], key=lambda n: -abs(correlation[n])
    )
    parts = breakdown(single, minimum, "c1", {name: [name] for name in ("lumi", "scale", "norm")})
    assert parts.total == pytest.approx(error, rel=0.01)
    for entry in ranked:
        expected = correlation[entry.nuisance] * error
        assert (entry.up - entry.down) / 2 == pytest.approx(expected, abs=0.01 * error)
        assert parts.parts[entry.nuisance] == pytest.approx(abs(expected), abs=0.03 * error)
    frozen = fit(single.objective, dict.fromkeys(["c2", "lumi", "scale", "norm"], 0))
    assert parts.parts["statistical"] == pytest.approx(frozen.errors["c1"], rel=0.01)
