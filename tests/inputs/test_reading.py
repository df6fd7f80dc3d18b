import gzip
import shutil
import subprocess
import sys
from functools import partial

import awkward as ak
import fsspec
import numpy as np
import pytest
import uproot
from event_files import Features, delphes_collections, lhe_text, select, write_delphes, write_table
from file_server import serving

from refinable import RefinableError, RefinableWarning
from refinable.events import (
    TableProcessor,
    check_sample,
    generator_weights,
    inspect_file,
    scale_weights,
    skim,
)

TABLE = TableProcessor(["x"])


def test_delphes_objects_do_not_depend_on_chunks(tmp_path):
    truth = delphes_collections()
    file = write_delphes(tmp_path / "a file:1.root", truth)
    processor = Features(
        px=lambda events: events.Jet[:, 1].px,
        met=lambda events: events.MET.pt,
        mass=lambda events: events.Muon[:, 0].mass,
        kept=lambda events: ak.sum(events.GenPart.pdgId, axis=1),
    )
    whole, pieces = (select(tmp_path, [file], processor, chunk_size=n)[1] for n in (100, 17))
    jet = truth["Jet"][:, 1]
    expected = [jet.PT * np.cos(jet.Phi), truth["MissingET"].MET[:, 0], [0] * 50, [6 + 11] * 50]
    np.testing.assert_allclose(whole.x.T, expected, rtol=1e-6)
    np.testing.assert_array_equal(whole.x, pieces.x)
    np.testing.assert_array_equal(whole.ids, pieces.ids)


def test_renamed_and_further_collections(tmp_path):
    truth = delphes_collections()
    truth["JetPUPPI"] = truth.pop("Jet")
    file = write_delphes(tmp_path / "a.root", truth)
    with pytest.raises(RefinableError, match=r"a\.root has no Jet.*collections"):
        check_sample([file], requires=["Jet"])
    with pytest.raises(RefinableError, match="Did you mean `JetPUPPI`"):
        check_sample([file], collections={"Jet": "JetPuppy"})
    collections = {"Jet": "JetPUPPI", "Info": {"source": "Event", "fields": ["CrossSection"]}}
    processor = Features(pt=lambda e: e.Jet.pt[:, 0], sigma=lambda e: e.Info.CrossSection[:, 0])
    _, events = select(tmp_path, [file], processor, collections=collections)
    np.testing.assert_allclose(events.x.T, [truth["JetPUPPI"].PT[:, 0], [2.5] * 50], rtol=1e-6)


def test_hepmc_gives_the_order_and_the_nominal(tmp_path):
    file = write_delphes(tmp_path / "a.root")
    hepmc, banner = tmp_path / "a.hepmc", tmp_path / "banner.txt"
    hepmc.write_text('HepMC::Version 2.06\nE 0\nN 3 "AUX_2" "AUX_1" "Weight"\n')
    banner.write_text(
        "<initrwgt><weight id='1'>muR=2 muF=1</weight>"
        "<weight id='2'>muR=0.5 muF=1</weight></initrwgt>"
    )
    skims, events = select(tmp_path, [file], Features(), header=[banner, hepmc])
    np.testing.assert_allclose(events.weight, 1.2)
    np.testing.assert_allclose(scale_weights(skims, events, [[1, 0], [-1, 0]])[0], [1.1, 1.0])
    np.testing.assert_allclose(generator_weights(skims, events, ["1"]), 1.1)
    with pytest.warns(RefinableWarning, match="assumed to store its weights in the order"):
        check_sample([file], header=banner, weights=["nominal", "1", "2"])
    with pytest.raises(RefinableError, match=r"factors \(2, 2\)"):
        check_sample([file], header=[hepmc, banner], scales=[[1, 1]])


@pytest.mark.parametrize("stored", [0, 3])
def test_count_of_weights_must_match_the_names(tmp_path, stored):
    file = write_delphes(tmp_path / "a.root", weights=stored)
    with pytest.raises(RefinableError, match=rf"a\.root has {stored} weights.*names 2"):
        check_sample([file], weight_names=["a", "b"])


def test_table_columns_of_any_numeric_type(tmp_path):
    columns = {"flag": [True, False], "count": [None, 3], "half": np.array([1, 2], np.float16)}
    file = write_table(tmp_path / "a.parquet", **columns, event_id=[7, 8], label=["a", "b"])
    _, events = select(tmp_path, [file], TableProcessor([*columns, "source_event_id"]))
    np.testing.assert_array_equal(events.x, [[1, np.nan, 1, 7], [0, 3, 2, 8]])


def test_count_of_weights_must_match_between_files_and_events(tmp_path):
    files = [write_delphes(tmp_path / f"{n}.root", weights=n, seed=n) for n in (2, 3)]
    for attempt in (check_sample, partial(select, tmp_path, processor=Features())):
        with pytest.raises(RefinableError, match=r"3\.root has 3 weights.*2\.root has 2"):
            attempt(files)
    parts = [delphes_collections(weights=n) for n in (2, 3)]
    merged = {name: ak.concatenate([part[name] for part in parts]) for name in parts[0]}
    with pytest.raises(RefinableError, match="a later one has 3"):
        skim(write_delphes(tmp_path / "merged.root", merged), tmp_path / "out.parquet", key="a")


def test_a_file_twice_or_its_copy_is_refused(tmp_path):
    file = write_table(tmp_path / "a.parquet", x=[1.0, 2.0])
    with pytest.raises(RefinableError, match="one file listed twice"):
        check_sample([file, tmp_path / ".." / tmp_path.name / "a.parquet"])
    with pytest.raises(RefinableError, match=r"a\.parquet and .*b\.parquet are the same"):
        select(tmp_path, [file, shutil.copy(file, tmp_path / "b.parquet")], TABLE)


def test_a_file_without_events_adds_nothing(tmp_path):
    files = [write_delphes(tmp_path / f"{n}.root", events=n) for n in (0, 5)]
    with pytest.warns(RefinableWarning, match=r"0\.root has no events"):
        _, events = select(tmp_path, files, Features(), weight_names=["a", "b", "c"])
    assert events.cutflow == [("stored", 5, 5.0)]


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.lhe", "a.lhe.gz"])
def test_truncated_files_leave_no_skim(tmp_path, name):
    file, text = tmp_path / name, lhe_text(events=200).encode()
    if name == "a.root":
        write_delphes(file)
    elif name == "a.parquet":
        write_table(file, x=np.arange(100.0))
    else:
        file.write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    file.write_bytes(file.read_bytes()[:-60])
    with pytest.raises(RefinableError, match=f"{name} is truncated"):
        skim(file, tmp_path / "out.parquet", key="a")
    assert list(tmp_path.iterdir()) == [file]


def test_weights_that_are_not_finite_are_counted(tmp_path):
    file = write_table(
        tmp_path / "a.parquet", x=[1, 2, 3], weight=[1.0] * 3, up=[np.nan, 1.0, np.inf]
    )
    with pytest.raises(RefinableError, match="`up` is NaN or infinite in 2 events"):
        select(tmp_path, [file], TABLE, nominal_weight="UP", chunk_size=1)
    skims, events = select(tmp_path, [file], TABLE, chunk_size=1)
    with pytest.raises(RefinableError, match="`up` is NaN or infinite in 2 events"):
        generator_weights(skims, events, ["up"])


def test_lhe_partons_and_weights(tmp_path):
    file = tmp_path / "a.lhe.gz"
    file.write_bytes(gzip.compress(lhe_text(weights={"a": 3.0, "b": 1.0}).encode()))
    processor = Features(
        pt=lambda e: e.Electron.pt[:, 0],
        charge=lambda e: e.Electron.charge[:, 0],
        met=lambda e: e.MET.py,
        tags=lambda e: ak.sum(e.Jet.btag, axis=1),
    )
    skims, events = select(tmp_path, [file], processor)
    np.testing.assert_allclose(events.x, [[50, 1, -40, 1]] * 2)
    assert events.sum_of_weights == 4
    assert generator_weights(skims, events, ["b", "A"]).tolist() == [[1, 3]] * 2
    assert inspect_file(file)["cross_section"] == 2.0


def test_nanoaod_ratios_and_working_points(tmp_path):
    jets = {"pt": 50.0, "eta": 0.0, "phi": 0.0, "mass": 5.0}
    branches = {name: np.arange(2) for name in ("run", "luminosityBlock", "event")} | {
        "genWeight": np.array([2.0, -2.0]),
        "Jet": ak.zip(jets | {"btagX": ak.Array([[0.1, 0.5], [0.9]])}),
        "LHEReweightingWeight": ak.Array([[1.5], [0.5]]),
    }
    file = tmp_path / "nano.root"
    with uproot.recreate(file) as out:
        types = {name: ak.type(values).content for name, values in branches.items()}
        out.mktree("Events", types).extend(branches)
    processor = Features(bits=lambda events: ak.sum(events.Jet.btag, axis=1))
    with pytest.raises(RefinableError, match="working_points"):
        select(tmp_path, [file], processor)
    tagger = {"Jet": {"tagger": "btagX", "working_points": [0.3, 0.7]}}
    skims, events = select(tmp_path, [file], processor, collections=tagger, weight_names=["ctG_1"])
    assert events.x.tolist() == [[1], [3]]
    assert generator_weights(skims, events, ["ctG_1"]).tolist() == [[3], [-1]]


@pytest.mark.parametrize("make", ["mktree", "mkrntuple"])
def test_flat_root_tree(tmp_path, make):
    with uproot.recreate(tmp_path / "a.root") as file:
        for name in ("one", "two"):
            getattr(file, make)(name, {"x": np.array([1, 2]), "Weight": np.array([0.5, 2.0])})
    with pytest.raises(RefinableError, match=r"one, two\. Name one under `tree`"):
        check_sample([tmp_path / "a.root"])
    _, events = select(tmp_path, [tmp_path / "a.root"], TABLE, tree="two")
    assert (events.x.tolist(), events.weight.tolist()) == ([[1], [2]], [0.5, 2])


@pytest.mark.parametrize(
    "content",
    [
        b"x,weight,label\n1.5,2,a\n-3,0.25,b\n",
        "x\tweight\r\n1.5\t2\r\n−3\t2.5e-1\r\n".encode("utf-16"),
        "\ufeffRun 7;\n\nx;weight\n1,5;2\n;\n-3;0,25\n".encode(),
        b"# x weight\n 1.5   2\n-3   .25\n",
        b',"x", weight,\n0, "1.5", 2,\n1,-3,0.25,\n',
        gzip.compress(b"x,weight\n1.5,2\nx,weight\n-3,0.25"),
    ],
    ids=["plain", "utf16", "spreadsheet", "savetxt", "index", "concatenated"],
)
def test_csv_as_people_save_it(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    _, events = select(tmp_path, [tmp_path / "a.csv"], TABLE)
    assert (events.x.tolist(), events.weight.tolist()) == ([[1.5], [-3]], [2, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,weight\n1,2\n3\n", "line 3: 1 values under 2"),
        ("x,weight\n1,2\nTotal,2\n", "line 3: 'Total'"),
        ("x,weight\n#DIV/0!,2\n1,2\n", "line 2: '#DIV/0!'"),
        ("x,weight\n1,2\n####,2\n", "line 3: '####'"),
        ("x;weight\n1,234;2\n", "decimals or thousands"),
        ("1,2\n3,4\n", "no line of column names"),
        ("x,x\n1,2\n", "more than once"),
    ],
)
def test_csv_faults(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(RefinableError, match=message):
        select(tmp_path, [tmp_path / "a.csv"], TABLE)


def test_urls(tmp_path):
    file = write_delphes(tmp_path / "a.root")
    expected = select(tmp_path, [file], Features())[1].x
    fsspec.filesystem("memory").pipe("/events/a.root", file.read_bytes())
    with serving(tmp_path) as url:
        for base in ("memory://events", url):
            events = select(tmp_path, [f"{base}/a.root"], Features())[1]
            np.testing.assert_array_equal(events.x, expected)
            with pytest.raises(RefinableError, match=r"b\.root does not exist"):
                check_sample([f"{base}/b.root"])


def test_only_skimming_imports_coffea(tmp_path):
    skim(write_delphes(tmp_path / "a.root"), tmp_path / "a.parquet", key="a")
    script = """
import sys
from refinable import events
class Processor:
    def process(self, chunk): return {"features": {"px": chunk.MET.px}}
events.check_sample(["a.root"])
events.derive(["a.parquet"], "b.parquet", Processor(), shift=events.JetShift(1, 0.1))
selected = events.read_event_set("b.parquet")
events.function_weights(["a.parquet"], selected, lambda e, a: e.MET.pt**a, [{"a": 1}])
assert "coffea" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
