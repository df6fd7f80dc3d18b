import itertools

import numpy as np
import pytest
from analyses import make, one_process_toy
from file_server import RangeHandler, serving

from refinable import RefinableError
from refinable.events import read_event_set
from refinable.examples import toy
from refinable.inputs import remote
from refinable.stages.plan import Plan


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(remote, "sleep", waited.append)
    return waited


def failing(requests):
    """A server whose answers with these numbers are an error."""
    count = itertools.count()

    class Flaky(RangeHandler):
        def parse_request(self):
            if (is_valid := super().parse_request()) and next(count) in requests:
                return self.send_error(503)
            return is_valid

    return Flaky


def reading(tmp_path, url):
    analysis = one_process_toy(tmp_path / "analysis")
    with analysis.editing() as config:
        del config["processes"]["signal"]["generate"]
        config["processes"]["signal"]["files"] = [f"{url}/events.parquet"]
    return analysis


@pytest.mark.parametrize("first", range(8))
def test_a_server_may_fail_at_any_request(tmp_path, waits, first):
    toy.generate(tmp_path / "events.parquet", events=300, seed=1, smeft=True)
    with serving(tmp_path, failing({first, first + 1})) as url:
        analysis = reading(tmp_path, url)
        make(analysis, path := "results/events/signal/nominal.parquet")
    assert waits
    np.testing.assert_array_equal(read_event_set(analysis / path).entries, np.arange(300))


def test_a_missing_file_fails_at_once_and_a_dead_server_in_the_end(tmp_path, waits):
    with serving(tmp_path) as url, pytest.raises(RefinableError, match="Cannot reach"):
        reading(tmp_path / "missing", url).config()
    assert not waits
    with serving(tmp_path, failing(range(99))) as url, pytest.raises(RefinableError, match=url):
        reading(tmp_path / "dead", url).config()
    assert waits == list(remote.WHILE_PLANNING)


def test_a_skim_asks_for_time_by_the_size_of_its_url(tmp_path):
    with (tmp_path / "events.parquet").open("wb") as file:
        file.write(b"root\0")  # known by its two ends
        file.truncate(2 * 10**9)
    with serving(tmp_path) as url:
        analysis = reading(tmp_path, url)
        assert Plan(analysis.config()).sizes == {f"{url}/events.parquet": 2 * 10**9}
        output = analysis.snakemake("results/cutflow.csv", "--dry-run")
    skim = output.partition("rule skim:")[2]
    assert int(skim.partition("runtime=")[2].split()[0].rstrip(",")) > 25
