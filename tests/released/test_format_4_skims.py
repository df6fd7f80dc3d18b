"""Version 4: the skim of a table with list columns. Never regenerate it."""

import awkward as ak
from event_files import Features

from refinable.events import derive, read_event_set


def test_a_skim_with_a_list_column(test_data, tmp_path):
    processor = Features(n=lambda e: ak.num(e.lep_pt), ht=lambda e: ak.sum(e.lep_pt, axis=1))
    derive([test_data / "format_4/list_columns_skim.parquet"], tmp_path / "a.parquet", processor)
    events = read_event_set(tmp_path / "a.parquet")
    assert (events.x.tolist(), events.weight.tolist()) == ([[2, 50], [0, 0], [1, 7]], [1, 2, 3])
