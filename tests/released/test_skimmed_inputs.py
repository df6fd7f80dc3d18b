"""Version 2 of skims and event sets, which count events that an input no longer holds.

Never regenerate these files.
"""

import awkward as ak
from event_files import Features

from refinable.events import derive, read_event_set
from refinable.events.normalisation import Normalisation, picobarns_per_weight


def test_a_skim_and_an_event_set_keep_the_sum_before_the_skim(test_data, tmp_path):
    folder = test_data / "format_2"
    muons = Features(n=lambda events: ak.num(events.Muon))
    derive([folder / "skimmed_input_skim.parquet"], tmp_path / "events.parquet", muons)
    for path in (tmp_path / "events.parquet", folder / "skimmed_input_events.parquet"):
        events = read_event_set(path)
        assert (events.x.tolist(), events.sum_of_weights) == ([[1]] * 3, 6)
        assert picobarns_per_weight("a", events, Normalisation(cross_section=1)) == 1 / 100
