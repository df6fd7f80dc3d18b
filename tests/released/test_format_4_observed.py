"""Version 4: observed events of three streams, open and blind. Never regenerate these."""

import json

import pyarrow.parquet as pq
import pytest

from refinable import RefinableWarning
from refinable.events import read_event_set
from refinable.events.input_values import stored_input_values
from refinable.events.observed_cutflow import visible_cutflows


@pytest.mark.parametrize(
    ("name", "momenta", "counts"),
    [("observed", [31, 31, 42, 64, 75], [2, 3, 0, 5]), ("blind", [31, 31, 64], [])],
)
def test_observed_events(test_data, name, momenta, counts):
    path = test_data / f"format_4/{name}_events.parquet"
    assert json.loads(pq.read_metadata(path).metadata[b"refinable"])["format_version"] == 4
    values = stored_input_values(read_event_set(path))
    assert sorted(map(int, values["input/pt"])) == momenta
    with pytest.warns(RefinableWarning, match="samples.c: no event passes the cut `mass >= 70`"):
        assert [flow[-1].events for flow in visible_cutflows(path).values()] == counts
