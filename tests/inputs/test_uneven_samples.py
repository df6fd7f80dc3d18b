"""Samples whose files were skimmed, slimmed or recorded in different ways."""

import csv
from itertools import count

import awkward as ak
import numpy as np
import pyarrow as pa
import pytest
import uproot
import yaml
from analyses import Analysis, make
from event_files import Features, select, write_nanoaod, write_table

from refinable import RefinableError, RefinableWarning
from refinable.cli import main
from refinable.events import generator_weights, inspect_file, read_event_set
from refinable.inputs.identity import file_fingerprint

pytestmark = pytest.mark.filterwarnings("error::refinable.RefinableWarning")

PROCESSOR = """\
import numpy as np


class Mine:
    def process(self, events):
        return {{"features": {{"x": events.event_id % 2}}, {more}}}
"""
CUTFLOW, OBSERVED = "results/cutflow.csv", "results/events/data.observed/nominal.parquet"
IN_BATCHES = pytest.mark.parametrize("files_per_job", [32, 1])


def analysis_of(folder, process, more="", **config):
    """1000 events before any skim or cut."""
    (folder / "config").mkdir(exist_ok=True)
    (folder / "mine.py").write_text(PROCESSOR.format(more=more))
    own = {} if "samples" in process else {"cross_section": 1}
    config |= {"luminosity": 1, "pois": ["mu"], "processor": "mine.py:Mine"}
    config["processes"] = {"p": own | process | {"signal_strength": "mu"}}
    (folder / "config/config.yaml").write_text(yaml.safe_dump(config))
    return Analysis(folder)


def expected_events(analysis):
    make(analysis, CUTFLOW)
    *_, last = csv.DictReader((analysis / CUTFLOW).read_text().splitlines())
    return float(last["expected_events"])


def check(analysis, monkeypatch, capsys):
    monkeypatch.chdir(analysis.folder)
    return main(["check"]), "".join(capsys.readouterr())


def unweighted(path, numbers, generated=None, **branches):
    runs = generated and {"genEventSumw": float(generated), "genEventCount": generated}
    branches |= {"genWeight": np.ones(len(numbers)), "event": np.array(numbers)}
    return write_nanoaod(path, len(numbers), runs, **branches).name


@IN_BATCHES
def test_equal_jobs_each_count_and_the_pieces_of_one_are_refused(tmp_path, files_per_job):
    def with_second(numbers):
        files = [unweighted(tmp_path / "a.root", [1, 40, 100], 100)]
        files.append(unweighted(tmp_path / "b.root", numbers, 100))
        return analysis_of(tmp_path, {"files": files}, files_per_job=files_per_job)

    assert expected_events(with_second([101, 200])) == pytest.approx(1000 * 5 / 200)
    for numbers in ([50, 60], [150, 250]):
        with pytest.raises(RefinableError, match="may repeat one count"):
            expected_events(with_second(numbers))


@pytest.mark.parametrize("has_samples", [False, True])
def test_a_file_without_runs_beside_a_skimmed_one_is_named(tmp_path, has_samples):
    counts = {"skimmed": 100, "whole": 2, "silent": None}
    files = [
        unweighted(tmp_path / f"{name}.root", [start, start + 1], counts[name])
        for start, name in enumerate(counts)
    ]

    def with_keys(**keys):
        own = {"files": files, "cross_section": 1, **keys}
        other = {"files": [unweighted(tmp_path / "other.root", [9])], "cross_section": 1e-9}
        return analysis_of(tmp_path, {"samples": {"a": own, "b": other}} if has_samples else own)

    with pytest.warns(RefinableWarning, match="count as whole: silent.root. If"):
        assert expected_events(with_keys()) == pytest.approx(1000 * 6 / 104)
    assert expected_events(with_keys(sum_of_weights=200)) == pytest.approx(30)


def test_a_skim_that_rescales_its_weights(tmp_path):
    files = [
        unweighted(tmp_path / f"{n}.root", range(len(each)), skimRescaleGenWeight=np.array(each))
        for n, each in enumerate([[20.0, 20, 60], [50.0, 50]])
    ]
    assert expected_events(analysis_of(tmp_path, {"files": files})) == pytest.approx(1000 * 5 / 200)


def test_the_sign_of_the_generators_weight(tmp_path):
    own = np.array([1e6, 2, 2, -2, 2, 2])
    ratio = np.linspace(1, 2, 6)
    file = write_nanoaod(tmp_path / "a.root", 6, genWeight=own, LHEWeight_up=ratio)
    more = '"cuts": {"late": events.event > 2}, "weights": {"w": np.sign(events.genWeight)}'
    with pytest.warns(RefinableWarning, match="6 events count as 1. Write `nominal_weight: sign`"):
        expected_events(analysis_of(tmp_path, {"files": [file.name]}, more))
    signs = {"files": [file.name], "nominal_weight": "sign"}
    assert expected_events(analysis_of(tmp_path, signs, more)) == pytest.approx(1000 * 1 / 4)
    skimmed = analysis_of(tmp_path, signs | {"sum_of_weights": 100}, more)
    assert expected_events(skimmed) == pytest.approx(10)
    skims, events = select(tmp_path, [file], Features(n=lambda e: e.event), nominal_weight="sign")
    varied = generator_weights(skims, events, ["LHEWeight_up"])
    np.testing.assert_allclose(varied[:, 0], np.sign(own) * ratio)


@IN_BATCHES
def test_a_weight_that_is_nan_in_an_event_that_fails_the_cuts(tmp_path, files_per_job):
    x = np.arange(1500.0)
    write_table(tmp_path / "a.parquet", x=x, up=np.where(x == 1400, np.nan, 1))
    write_table(tmp_path / "b.parquet", x=x[:5], up=np.ones(5))
    analysis = analysis_of(
        tmp_path,
        {"files": ["*.parquet"]},
        '"cuts": {"low": events.x < 1200}',
        nuisances={"n": {"kind": "weights", "points": {"up": 1}}},
        files_per_job=files_per_job,
    )
    with pytest.raises(RefinableError, match="`up` is NaN or infinite in 1 events"):
        make(analysis, "results/weights/p/n.npz")


def test_check_looks_for_up_and_down_weights_in_every_file(tmp_path, monkeypatch, capsys):
    ones = np.ones(3000)  # as many as `check` tries, so it reads no event of the second file
    whole = write_table(tmp_path / "a.parquet", tuneUp=ones)
    nuisances = {"tune": {"kind": "weights", "points": {"tuneUp": 1}}}
    analysis = analysis_of(tmp_path, {"files": ["*.parquet"]}, nuisances=nuisances)
    assert check(analysis, monkeypatch, capsys)[0] == 0
    lacking = (write_table(tmp_path / "b.parquet", isrUp=n * ones) for n in count())
    # Files are read in the order of their fingerprints.
    next(file for file in lacking if file_fingerprint(file) > file_fingerprint(whole))
    code, output = check(analysis, monkeypatch, capsys)
    assert (code, "b.parquet has no weight `tuneUp`" in output) == (1, True)


def observing(folder, files, more="", reading=None, **config):
    simulated = unweighted(folder / "p.root", [1], HLT_Old=np.ones(1, bool))
    data = {"blind": False, "observed": {"files": files, **(reading or {})}}
    return analysis_of(folder, {"files": [simulated]}, more, data=data, **config)


@IN_BATCHES
def test_a_trigger_that_a_file_lacks_did_not_fire_there(tmp_path, files_per_job):
    old, new = np.array([True, False, False]), np.array([False, True, False])
    write_nanoaod(tmp_path / "early.root", 3, HLT_Old=old)
    write_nanoaod(tmp_path / "late.root", 3, HLT_Old=old, HLT_New=new, event=np.arange(3, 6))
    write_nanoaod(tmp_path / "none.root", 3, event=np.arange(6, 9))

    def selected(second):
        more = f'"cuts": {{"fired": events.HLT.Old | events.HLT.{second}}}'
        reading = {"collections": {"HLT": {"fields": ["Old", second]}}}
        files = ["early.root", "late.root", "none.root"]
        make(observing(tmp_path, files, more, reading, files_per_job=files_per_job), OBSERVED)
        return sorted(read_event_set(tmp_path / OBSERVED).numbers[:, 2])

    assert selected("New") == [0, 3, 4]
    with pytest.raises(RefinableError, match="None of the files has HLT_Nw"):
        selected("Nw")


@IN_BATCHES
def test_observed_files_may_differ_in_their_weights(tmp_path, files_per_job, monkeypatch, capsys):
    files = [unweighted(tmp_path / "a.root", [1, 2], LHEWeight_up=np.ones(2))]
    files.append(unweighted(tmp_path / "b.root", [3]))
    analysis = observing(tmp_path, files, files_per_job=files_per_job)
    make(analysis, OBSERVED)
    assert len(read_event_set(analysis / OBSERVED).ids) == 3
    assert check(analysis, monkeypatch, capsys)[0] == 0
    with pytest.raises(RefinableError, match="must come from one generator"):
        expected_events(analysis_of(tmp_path, {"files": files}, files_per_job=files_per_job))


@pytest.mark.parametrize(
    "reading",
    [{"events": "coffea", "branches": ["Muon"]}, {"collections": {"Muon": {"fields": ["eta"]}}}],
)
def test_files_without_events_need_no_branches_and_their_runs_count(tmp_path, reading):
    for name in ("empty", "counted"):
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            file.mktree("Events", {"run": np.uint32, "event": np.uint64})
            if name == "counted":
                file.mktree("Runs", {"genEventSumw": np.array([60.0])})
    unweighted(tmp_path / "full.root", [1, 2], 40)
    with pytest.warns(RefinableWarning, match="empty.root has no events"):
        found = expected_events(analysis_of(tmp_path, {"files": ["*.root"], **reading}))
    assert found == pytest.approx(1000 * 2 / 100)


def test_collections_alone_are_nanoaod_and_a_flat_tree_stays_one(tmp_path):
    muons = ak.zip({key: [[30.0, 20.0], [50.0]] for key in ("pt", "eta", "phi", "mass")})
    for name, more in (("slim", {}), ("flat", {"m_ll": np.ones(2)})):
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            file.mktree("Events", {"Muon": muons, **more})
    leading = Features(pt=lambda events: events.Muon.pt[:, 0])
    assert select(tmp_path, [tmp_path / "slim.root"], leading)[1].x.tolist() == [[30], [50]]
    with pytest.raises(RefinableError, match="write `format: nanoaod`"):
        select(tmp_path, [tmp_path / "flat.root"], leading)


@pytest.mark.parametrize("kind", ["TTree", "RNTuple", "list", "large_list"])
def test_the_list_columns_of_a_table(tmp_path, kind):
    pt, path = [[30.0, 20.0], [7.0], [], [50.0, -99.0, 5.0]], tmp_path / "a"
    columns = {"n": np.array([1, 0, 1, 1]), "lep_pt": ak.Array(pt)}
    if "list" in kind:
        type_ = {"list": pa.list_, "large_list": pa.large_list}[kind](pa.float32())
        write_table(path, n=columns["n"], lep_pt=pa.array([each or None for each in pt], type_))
    else:
        with uproot.recreate(path) as file:
            (file.mktree if kind == "TTree" else file.mkrntuple)("mini", columns)
    processor = Features(n=lambda e: ak.num(e.lep_pt), ht=lambda e: ak.nansum(e.lep_pt, axis=1))
    reading = {"rows": {"n": 1}, "missing": [-99], "chunk_size": 3}
    assert select(tmp_path, [path], processor, **reading)[1].x.tolist() == [
        [2, 50],
        [0, 0],
        [3, 55],
    ]
    assert "lep_pt" not in inspect_file(path)["weights"]
