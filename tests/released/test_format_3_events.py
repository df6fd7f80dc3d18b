"""Version 3: skims for coffea, and event sets with central weights. Never regenerate these."""

import numpy as np
import pytest
from event_files import Features
from nano_files import write_corrections

from refinable.events import (
    derive,
    event_numbers,
    generator_weights,
    lepton_weights,
    read_event_set,
)
from refinable.events.normalisation import Normalisation, picobarns_per_weight


@pytest.fixture
def skims(test_data):
    return [test_data / f"format_3/coffea_skim_{name}.parquet" for name in "ab"]


def test_a_skim_for_coffea(skims, tmp_path):
    derive(skims[:1], tmp_path / "a.parquet", Features(pt=lambda e: e.Muon.matched_jet.pt[:, 0]))
    events = read_event_set(tmp_path / "a.parquet")
    assert events.x[:, 0] == pytest.approx([22.0, 20.8, 47.2, 20.1, 21.7, 28.8], abs=0.06)
    assert events.weight.tolist() == [70, 90, 90, 70, 70, 90]


def test_an_event_set_of_two_samples(skims, test_data, tmp_path):
    events = read_event_set(test_data / "format_3/two_samples_events.parquet")
    in_pb = events.weight * picobarns_per_weight("top", events, Normalisation(cross_section=4))
    assert in_pb[[0, 5]] == pytest.approx([1 * 70 / 480 * 0.9**2, 3 * 70 / 440 * 0.9**2])
    assert (events.weight / events.factor)[:3] == pytest.approx([70, 90, 90])
    assert event_numbers(events)[:, 2].tolist() == [0, 1, 2, 3, 5] * 2
    varied = generator_weights(skims, events, ["busyUp"])
    assert varied[0, 0] == pytest.approx(events.weight[0] * (0.95 / 0.9) ** 2)
    file = write_corrections(tmp_path / "corrections.json")
    varied = lepton_weights(skims, events, [1], correction=file, options={"electron": None})
    pt = np.array([66.966, 14.769])  # the second is selected, and below the default acceptance
    assert varied[2, 0] / events.weight[2] == pytest.approx(np.prod((pt - 0.5) / (pt - 1)), 1e-5)
