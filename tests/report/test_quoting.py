"""Which intervals are quoted, and what is said beside them."""

import pytest

from refinable.report import findings
from refinable.report.quoting import quoted_intervals
from refinable.report.summary import direction_text, events_text, interval_table, interval_text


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
    assert ("sensitive to c." in alone, "0.8 b + 0.6 a" in mixed, "scan ab." in crossed) == (
        True,
    ) * 3
    assert list(findings.flat_directions({"flat": []}, scans)) == []


def test_a_tighter_twin_is_a_warning():
    (warning,) = findings.binned_tighter({"binned_tighter": {"c": 0.8}})
    assert "c (by 20%)" in warning
    assert list(findings.binned_tighter({"binned_tighter": {}})) == []


def test_what_the_quadratic_terms_limit_is_not_called_flat():
    axes = [{"c": 1}, {"a": 0.6, "b": 0.8}]
    scans = {"ab": {"pois": ["b", "a"]}}
    (sentence,) = findings.flat_directions({"flat": axes, "quadratic": axes}, scans)
    assert "flat" not in sentence.lower()
    assert sentence.endswith(": c; 0.8 b + 0.6 a.")


def test_directions_of_many_terms_make_a_short_line():
    axes = [{f"c{n}": 1 / (1 + n) for n in range(first, 26)} for first in range(8)]
    (sentence,) = findings.flat_directions({"flat": axes}, {})
    assert "1 c0 + 0.5 c1 + 0.333 c2 … (23 more); " in sentence
    assert "and 6 more" in sentence


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ([(-0.09217, 0.09749)], "[-0.092, 0.097]"),
        ([(-0.4686, 0.2979)], "[-0.47, 0.30]"),
        ([(0.99812, 1.00234)], "[0.9981, 1.0023]"),
        ([(-1234.5, 4321.0)], "[-1200, 4300]"),
        ([(0.00031, 0.8)], "[0.0003, 0.80]"),
        ([(0.0, 0.8)], "[0.00, 0.80]"),
        ([(-1.234e-8, 2.345e-8)], "[-1.2e-08, 2.3e-08]"),
        ([(-2.0, -0.504), (-0.496, 1.0)], "[-2.0000, -0.5040] ∪ [-0.4960, 1.0000]"),
        ([(0.12345, None)], "[0.123, ∞)"),
        ([(None, None)], "no limit"),
    ],
)
def test_an_interval_is_rounded_to_its_precision(ends, text):
    assert interval_text([{"low": a, "high": b, "converged": True} for a, b in ends]) == text


def test_a_best_fit_and_a_yield_are_rounded_like_their_errors():
    entries = [entry | {"best_fit": -1.2e-5} for entry in ENTRIES]
    assert interval_table(entries, best_fits=True)[1][:3] == ["c", "0.0", "[-1.0, 1.0]"]
    found = [events_text(*pair) for pair in ((42470.3, 11234), (5.002, 0.284), (4000.0, None))]
    assert found == ["42,000 ± 11,000", "5.00 ± 0.28", "4,000"]


@pytest.mark.parametrize(("count", "is_noted"), [(8, False), (9, True)])
def test_many_profiled_pois_are_said_to_cover_too_little(count, is_noted):
    piece = {"low": -1.0, "high": 1.0, "converged": True}
    entry = {"other_pois": "profiled", "level": 95, "best_fit": 0.0, "pieces": [piece]}
    entries = [
        entry | {"poi": f"c{n}", "toy_pieces": [piece | {"high": 2.0}]} for n in range(count)
    ]
    about = dict.fromkeys(("data", "convention", "meaning"), "")
    notes = quoted_intervals(about | {"intervals": entries}, None, {})["notes"]
    assert ("cover somewhat too little" in notes[-1]) == is_noted
