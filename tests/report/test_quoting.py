"""Which intervals are quoted, and what is said beside them."""

import pytest

from refinable.report import findings
from refinable.report.quoting import quoted_intervals
from refinable.report.summary import direction_text


def pieces(high):
    return [{"low": -1.0, "high": high, "converged": True}]


ENTRIES = [
    {"poi": "c", "other_pois": "fixed", "level": level, "best_fit": 0.0, "pieces": pieces(1.0)}
    for level in (68, 95)
]
PLAIN = {"data": "observed data", "convention": "wilks", "meaning": "", "intervals": ENTRIES}
REPLICAS = {"replicas": 10, "intervals": [{"widened": pieces(2.0)}] * 2}


def toys(holds, high):
    calibrated = dict.fromkeys(("68", "95"), pieces(high))
    study = {"pois": ["c"], "other_pois": "profiled", "calibrated_intervals": calibrated}
    return {"study": study | {"points": [{"wilks_holds": holds}]}}


@pytest.mark.parametrize(
    ("intervals", "replicas", "studies", "high"),
    [
        (PLAIN, REPLICAS, {}, 2.0),
        (PLAIN | {"without_simulation_statistics": ENTRIES}, REPLICAS, {}, 1.0),
        (PLAIN, None, toys(False, 3.0), 3.0),
        (PLAIN, None, toys(True, 3.0), 1.0),
        (PLAIN, None, toys(False, None), 1.0),
    ],
    ids=["replicas", "replicas as a check", "Wilks fails", "Wilks holds", "an end is missing"],
)
def test_better_intervals_take_the_place_of_the_plain_ones(intervals, replicas, studies, high):
    quoted = quoted_intervals(intervals, replicas, studies)
    assert [entry["pieces"] for entry in quoted["intervals"]] == [pieces(high)] * 2
    assert len(quoted["notes"]) == (high != 1.0)


def test_flat_directions_are_named_with_the_scans_that_they_spoil():
    assert direction_text({"a": -0.25, "b": 0.97, "c": 1e-9}) == "0.97 b − 0.25 a"
    scans = {"ab": {"pois": ["b", "a"]}, "ac": {"pois": ["a", "c"]}}
    alone, mixed, crossed = findings.flat_directions(
        {"flat": [{"c": 1}, {"a": 0.6, "b": 0.8}]}, scans
    )
    assert ("order: c." in alone, "0.8 b + 0.6 a" in mixed, "scan ab." in crossed) == (True,) * 3
    assert list(findings.flat_directions({"flat": []}, scans)) == []


def test_a_tighter_twin_is_a_warning():
    (warning,) = findings.binned_tighter({"binned_tighter": {"c": 0.8}})
    assert "c (by 20%)" in warning
    assert list(findings.binned_tighter({"binned_tighter": {}})) == []
