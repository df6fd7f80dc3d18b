from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
from event_files import Features, select, write_table

from refinable import RefinableError, RefinableWarning
from refinable.events import TableProcessor, generator_weights


@pytest.fixture
def files(tmp_path):
    x = np.arange(20.0).reshape(2, 10)
    return [
        write_table(tmp_path / f"{i}.parquet", x=part, weight=part - 1, up=2 * (part - 1))
        for i, part in enumerate(x)
    ]


def test_cut_flow_ids_and_weights_across_files(tmp_path, files):
    skims, events = select(tmp_path, files, TableProcessor(["x"], {"x": [8, 12]}), chunk_size=3)
    assert events.cutflow == [("stored", 20, 170), ("x >= 8", 12, 150), ("x < 12", 4, 34)]
    assert generator_weights(skims[::-1], events, ["up"])[:, 0].tolist() == [14, 16, 18, 20]
    everything = select(tmp_path, files, TableProcessor(["x"]))[1]
    assert len(set(everything.ids)) == 20
    np.testing.assert_array_equal(everything.ids[8:12], events.ids)


@pytest.mark.parametrize(("low", "count"), [(15, 5), (99, 0)])
def test_files_without_selected_events(tmp_path, files, low, count):
    skims, events = select(tmp_path, files, TableProcessor(["x"], {"x": [low, None]}))
    assert events.x.shape == generator_weights(skims, events, ["up"]).shape == (count, 1)


def test_none_fails_a_cut_and_is_a_missing_feature(tmp_path, files):
    def process(events):
        cut = ak.mask(events.x < 3, events.x > 0)
        return {"cuts": {"cut": cut}, "features": {"x": ak.mask(events.x, events.x != 1)}}

    _, events = select(tmp_path, files, SimpleNamespace(process=process))
    np.testing.assert_array_equal(events.x, [[np.nan], [2]])


def test_a_shift_changes_the_selection_and_keeps_the_ids(tmp_path, files):
    def shift(events):
        events["x"] = events["x"] + 1
        return events

    processor = TableProcessor(["x"], {"x": [18, None]})
    nominal, shifted = (select(tmp_path, files, processor, shift=s)[1] for s in (None, shift))
    assert shifted.x[:, 0].tolist() == [18, 19, 20]
    np.testing.assert_array_equal(shifted.ids[1:], nominal.ids)


@pytest.mark.parametrize(
    ("processor", "message"),
    [
        (TableProcessor(["upp"]), "has no upp.*Did you mean `up`"),
        (Features(y=lambda events: events.y), r"0\.parquet: no field named 'y'"),
        (Features(y=lambda events: events.x[1:]), "`y` must be one number per event"),
        (Features(y=lambda events: ak.singletons(events.x)), "`y` must be one number per event"),
        (Features(y=lambda events: events.x + np.inf), "`y` is infinite in 10"),
        (SimpleNamespace(process=lambda events: {"x": events.x}), "must return"),
        (
            SimpleNamespace(process=lambda e: {"cuts": {"c": e.x}, "features": {"x": e.x}}),
            "`c` must be true or false",
        ),
    ],
)
def test_faulty_processors(tmp_path, files, processor, message):
    with pytest.raises(RefinableError, match=message):
        select(tmp_path, files, processor)


def test_suspicious_weights_warn(tmp_path):
    file = write_table(tmp_path / "a.parquet", x=[1.0], genWeight=[1e-3], up=[1.1])
    with pytest.warns(RefinableWarning, match="If one of genWeight is the weight"):
        select(tmp_path, [file], TableProcessor(["x"]))
    skims, events = select(tmp_path, [file], TableProcessor(["x"]), nominal_weight="genweight")
    with pytest.warns(RefinableWarning, match="not ratios"):
        generator_weights(skims, events, ["up"])
