"""Equal rows are copies only where chance cannot explain them."""

import numpy as np
import pytest

from refinable.events.coincidences import first_copies


def copies(columns):
    values = np.column_stack(columns).astype(np.float32)
    return np.flatnonzero(first_copies(values) != np.arange(len(values)))


def with_defaults(rng, n):
    return list(
        np.where(rng.random(n) < 4 / n, [[-999], [-999], [-1], [np.nan]], rng.random((4, n)))
    )


INDEPENDENT = {
    "one float": lambda rng, n: [rng.normal(91, 2, n)],
    "counts": lambda rng, n: list(rng.poisson(3, (4, n))),
    "rounded": lambda rng, n: list(rng.exponential(30, (2, n)).round(1)),
    "half precision": lambda rng, n: [rng.exponential(30, n).astype(np.float16)],
    "functions of one": lambda rng, n: [v := rng.uniform(20, 90, n).round(1), v**0.5, -np.log(v)],
    "categories": lambda rng, n: [rng.integers(1, 3, n) / 3],
    "a pile at the limit": lambda rng, n: [rng.uniform(0, 6, n).clip(max=np.pi)],
    "a few defaults": with_defaults,
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_events_have_no_copies(kind):
    rng = np.random.default_rng(1)
    sizes = [60] * 10 + [300] * 10 + [3000] * 3 + [30_000]
    assert [n for n in sizes if len(copies(INDEPENDENT[kind](rng, n)))] == []


@pytest.mark.parametrize(
    ("events", "columns", "decimals", "repeated"),
    [(2, 3, 9, 1), (20, 1, 9, 1), (30_000, 4, 9, 1), (30_000, 6, 1, 3), (50, 2, 2, 50)],
)
def test_planted_copies_are_found(events, columns, decimals, repeated):
    values = np.random.default_rng(2).exponential(30, (events, columns)).round(decimals)
    found = copies(np.vstack([values, values[:repeated]]).T)
    assert found.tolist() == list(range(events, events + repeated))


def test_many_copies_stand_out_where_a_few_twins_are_chance():
    values = np.random.default_rng(3).uniform(70, 180, 10_000).astype(np.float32)
    assert len(np.unique(values)) < len(values)
    assert not len(copies([values]))
    found = copies([np.append(values, values[:3000])])
    # One column cannot tell the roundest of its values from a default.
    assert np.count_nonzero(found >= 10_000) == pytest.approx(3000, rel=0.005)


def test_missing_values_and_zeros_are_equal_whatever_their_sign():
    assert copies([[1.234567] * 2, [np.nan, -np.nan], [0.0, -0.0]]).tolist() == [1]
