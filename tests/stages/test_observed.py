"""Observed data: its duplicates and its cut flow, in a run and in `check`."""

import contextlib
import shutil

import numpy as np
import pandas as pd
import pytest
import uproot
from analyses import Analysis, likelihood_of, make
from event_files import Features, delphes_collections, write_delphes

from refinable import RefinableError, RefinableWarning
from refinable.cli import main
from refinable.events import derive, read_event_set, skim
from refinable.events.input_values import stored_input_values
from refinable.storage import read_csv, read_json

OBSERVED = "results/events/data.observed/nominal.parquet"
PROCESSOR = """
class Own:
    def __init__(self, features, cut):
        self.features, self.cut = features, cut

    def process(self, events):
        name, low, high = self.cut
        value = events[tuple(name.split("."))]
        return {
            "cuts": {"window": (value > low) & (value < high)},
            "features": {n.replace(".", "_"): events[tuple(n.split("."))] for n in self.features},
        }
"""
CONFIG = """
luminosity: 1
pois: [mu]
processor: own.py:Own
processor_options: {features: [jets], cut: [mass, 100, 1000]}
processes: {signal: {files: [simulated.csv], cross_section: 0.1, signal_strength: mu}}
regions: {all: {bins: {jets: [0, 9]}}}
data: {blind: false, observed: {files: [a.csv, b.csv]}}
"""


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    return pd.DataFrame({"mass": rng.uniform(50, 200, 300), "pt": rng.exponential(30, 300)}).assign(
        jets=rng.integers(0, 3, 300)
    )


@pytest.fixture
def streams(tmp_path, table):
    """a.csv has the table's rows 0 to 59, and b.csv those from 40 to 99."""
    analysis = Analysis(tmp_path)
    (analysis / "config").mkdir()
    (analysis / "config/config.yaml").write_text(CONFIG)
    (analysis / "own.py").write_text(PROCESSOR)
    for name, rows in (("a", table[:60]), ("b", table[40:100]), ("simulated", table[100:])):
        rows.to_csv(analysis / f"{name}.csv", index=False)
    return analysis


def passing(rows):
    return int((rows["mass"] > 100).sum())


def with_observed(analysis, **keys):
    with analysis.editing() as config:
        config["data"]["observed"] |= keys


def selected(analysis):
    make(analysis, OBSERVED)
    return read_event_set(analysis / OBSERVED)


def checked(analysis, capsys):
    with contextlib.chdir(analysis.folder):
        return main(["check"]), "".join(capsys.readouterr())


@pytest.mark.parametrize("files_per_job", [1, 50], ids=["in batches", "in one job"])
def test_shared_events_stop_the_run_though_the_features_cannot_show_them(
    streams, table, files_per_job
):
    with streams.editing() as config:
        config["files_per_job"] = files_per_job
    distinct, shared = passing(table[:100]), passing(table[40:60])
    named = rf"{shared} of the {distinct + shared} selected.* [ab].csv and .* [ab].csv.*duplicates"
    with pytest.raises(RefinableError, match=named):
        make(streams, OBSERVED)
    assert not (streams / OBSERVED).exists()
    for policy, expected in (("drop", distinct), ("keep", distinct + shared)):
        with_observed(streams, duplicates=policy)
        assert likelihood_of(streams).observed[0].counts.tolist() == [expected]


def test_the_cut_flow_counts_what_is_dropped(streams, table):
    with_observed(streams, duplicates="drop")
    make(streams, "results/cutflow.csv")
    rows = [r for r in read_csv(streams / "results/cutflow.csv") if r["process"] == "data.observed"]
    distinct = passing(table[:100])
    assert [(row["step"], int(row["events"])) for row in rows] == [
        ("stored", 120),
        ("window", distinct + passing(table[40:60])),
        ("no duplicate", distinct),
    ]
    assert sum(origin.events for origin in read_event_set(streams / OBSERVED).origins) == distinct


def test_check_finds_them_beyond_a_large_first_file(streams, table, capsys, monkeypatch):
    monkeypatch.setattr("refinable.cli.check_observed._EVENTS", 50)
    monkeypatch.setattr("refinable.cli.check_observed._FEWEST_PER_FILE", 1)
    pd.concat([table[:10], table[60:110]]).to_csv(streams / "b.csv", index=False)
    status, output = checked(streams, capsys)
    assert status == 1
    assert f"{passing(table[:10])} of the" in output
    with_observed(streams, duplicates="drop")
    status, output = checked(streams, capsys)
    assert (status, "Only the first events" in output) == (0, True)


def test_copies_in_one_file_that_differ_in_a_column(streams, table):
    both = pd.concat([table[:60], table[40:100]]).assign(row=np.arange(120))
    both.to_csv(streams / "a.csv", index=False)
    with streams.editing() as config:
        config["processor_options"]["features"] = ["mass"]
    with_observed(streams, files=["a.csv"], duplicates="drop")
    masses = table["mass"][:100].to_numpy(np.float32)
    assert selected(streams).x[:, 0].tolist() == masses[masses > 100].tolist()


def test_equal_features_of_different_events_are_no_duplicates(streams, table):
    rows = table[:12].assign(eta=np.linspace(-2, 2, 12), score=np.sqrt(2 + np.arange(12) // 2))
    rows.assign(mass=rows["mass"] + 100).to_csv(streams / "a.csv", index=False)
    with streams.editing() as config:
        config["processor_options"]["features"] = ["score"]
    with_observed(streams, files=["a.csv"])
    assert len(selected(streams).ids) == 12


@pytest.mark.parametrize("events", ["plain", "coffea"])
def test_delphes_events_are_known_by_their_objects(streams, events):
    whole = delphes_collections(50, weights=1)
    for name, rows in (("a", slice(30)), ("b", slice(20, 50))):
        write_delphes(streams / f"{name}.root", {k: v[rows] for k, v in whole.items()})
    (streams / "own.py").write_text(
        "import awkward as ak\n"
        "class Own:\n"
        "    def __init__(self, **options): pass\n"
        "    def process(self, events): return {'features': {'jets': ak.num(events.Jet)}}\n"
    )
    with_observed(streams, files=["a.root", "b.root"], events=events, duplicates="drop")
    assert len(selected(streams).ids) == 50


def test_stored_input_values_are_those_of_their_events_in_every_block(tmp_path, table):
    table.assign(kept=np.arange(300) // 100 != 1).to_parquet(tmp_path / "a.parquet")
    skims = [tmp_path / "skim.parquet"]
    skim(tmp_path / "a.parquet", skims[0], key="a", chunk_size=40, rows={"kept": True})
    derive(skims, tmp_path / "events.parquet", Features(pt=lambda e: e.pt), role="observed")
    events = read_event_set(tmp_path / "events.parquet")
    assert len(events.ids) == 200
    assert stored_input_values(events)["input/pt"].tolist() == events.x[:, 0].tolist()


def test_numbers_decide_where_there_are_any(streams, table):
    def number(name, rows, first):
        numbered = rows.assign(run=7, luminosityBlock=1, event=first + np.arange(len(rows)))
        numbered.to_csv(streams / f"{name}.csv", index=False)

    number("a", table[:60], 0)
    number("b", table[40:100], 60)
    assert len(selected(streams).ids) == passing(table[:60]) + passing(table[40:100])
    number("b", table[40:100], 40)
    with_observed(streams, duplicates="drop")
    assert sorted(selected(streams).numbers[:, 2]) == list(
        np.flatnonzero(table["mass"][:100] > 100)
    )
    number("b", table[60:120], 0)
    with pytest.warns(RefinableWarning, match="may be different collisions"):
        make(streams, OBSERVED)


def test_streams_as_two_channels_are_warned_of(streams, table):
    with streams.editing() as config:
        del config["data"]["observed"]
        config["channels"] = {n: {"data": {"observed": {"files": [f"{n}.csv"]}}} for n in "ab"}
    with pytest.warns(RefinableWarning, match=f"overlap in {passing(table[40:60])} observed"):
        likelihood_of(streams)


def test_while_blind_no_count_of_the_data_is_shown(streams, capsys):
    with streams.editing() as config:
        config["regions"] = {
            "low": {"where": {"jets": [0, 1]}},
            "high": {"where": {"jets": [1, 9]}},
        }
        config["data"] |= {"blind": True, "control_regions": ["low"]}
    assert "some selected events repeat" in checked(streams, capsys)[1]
    with_observed(streams, duplicates="drop")
    assert "window" not in checked(streams, capsys)[1].partition("data.observed")[2]
    make(streams, "results/cutflow.csv")
    assert {row["process"] for row in read_csv(streams / "results/cutflow.csv")} == {"signal"}


def test_a_mask_of_another_year(test_data, tmp_path, capsys):
    analysis = Analysis(shutil.copytree(test_data / "cases/mask-rejects-all-data", tmp_path / "a"))
    finding = "no event passes the cut `certified`, which 32 reach"
    output = checked(analysis, capsys)[1]
    assert finding in output
    assert "stored 32 certified 0" in " ".join(output.split())
    with pytest.warns(RefinableWarning, match=finding):
        make(analysis, "results/cutflow.csv")
    assert "data.observed,certified,0,0,,\n" in (analysis / "results/cutflow.csv").read_text()
    with analysis.editing() as config:
        config["goodness_of_fit"] = {"toys": 300}
    make(analysis, "results/goodness_of_fit.json")
    total = read_json(analysis / "results/goodness_of_fit.json", "goodness_of_fit")["parts"][
        "total"
    ]
    assert total["worst"] == ["0 observed", "32.0 expected in the SM"]
    # No signal strength takes away the background's 2 events: P(0) + P(4 or more) = 0.278.
    assert total["p_value"] == pytest.approx(0.278, abs=0.08)


@pytest.mark.parametrize("features", [["Higgs_mass", "Z1_mass", "Phi"], ["Weight"]])
def test_cms_trigger_streams(streams, reference_data, features):
    files = sorted(map(str, (reference_data / "public/h4l").glob("Run2012*.root")))
    assert sum(uproot.open(file)["Events"].num_entries for file in files) == 142
    for window, rows, events in (((0, 1e4), 142, 90), ((70, 180), 35, 29)):
        with streams.editing() as config:
            config["processor_options"] = {"features": features, "cut": ["Higgs_mass", *window]}
            config["data"]["observed"] = {"files": files}
        with pytest.raises(RefinableError, match=f"{rows - events} of the {rows} selected"):
            make(streams, OBSERVED)
        with_observed(streams, duplicates="drop")
        assert len(selected(streams).ids) == events
