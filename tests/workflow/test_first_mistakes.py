"""What a new user gets wrong, and what `refinable check` and the jobs then say."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import yaml
from analyses import Analysis, make
from event_files import write_nanoaod, write_table

from refinable import RefinableError, RefinableWarning
from refinable.cli import main
from refinable.config import load_config

PROCESSOR = """\
import numpy as np


class Mine:
    def process(self, events):
        x = np.asarray(events.x)
        cuts = {"positive": x > 0, "large": x > LIMIT}
        return {"cuts": cuts, "features": {"x": x, "y": np.where(x > 0.9, np.nan, x)}}


def weight(events, w):
    return 1 / 0


def shift(events, s):
    return events.missing_method()
"""
EVENTS = 8000


@pytest.fixture
def analysis(tmp_path, monkeypatch):
    """Every stretch of 100 events has x from 0 to 0.99."""
    monkeypatch.chdir(tmp_path)
    ones = np.ones(EVENTS)
    write_table("a.parquet", x=np.arange(EVENTS) % 100 / 100, weight=ones, c_1=2 * ones, c_m1=ones)
    (tmp_path / "mine.py").write_text(PROCESSOR.replace("LIMIT", "0.495"))
    (tmp_path / "config").mkdir()
    signal = {"files": ["a.parquet"], "cross_section": 2, "smeft": True}
    config = {"luminosity": 1, "pois": ["c"], "processor": "mine.py:Mine"}
    (tmp_path / "config/config.yaml").write_text(json.dumps(config | {"processes": {"s": signal}}))
    return Analysis(tmp_path)


def check(capsys):
    code = main(["check"])
    return code, "".join(capsys.readouterr())


@pytest.mark.parametrize(("more", "expected"), [({}, 1000), ({"sum_of_weights": 4 * EVENTS}, 250)])
def test_the_yields_of_the_first_events_are_those_of_the_run(analysis, capsys, more, expected):
    with analysis.editing() as config:
        config["processes"]["s"] |= more
    code, output = check(capsys)
    assert code == 0
    assert re.search(rf"large +1500 +{expected}\n", output)
    assert not (analysis / "results").exists()
    make(analysis, "results/cutflow.csv")
    *_, last = csv.DictReader((analysis / "results/cutflow.csv").read_text().splitlines())
    assert float(last["expected_events"]) == pytest.approx(expected)


def test_an_error_in_the_processor_has_its_file_and_line(analysis, capsys):
    (analysis / "mine.py").write_text(PROCESSOR)
    code, output = check(capsys)
    assert code == 1
    assert "mine.py, line 7: NameError: name 'LIMIT' is not defined" in output


def test_a_file_that_a_library_cannot_read_is_named(analysis, capsys):
    (analysis / "golden.txt").write_text('{"315267": [[1, 300]')
    code = PROCESSOR.replace("LIMIT", "json.load(open('golden.txt'))")
    (analysis / "mine.py").write_text(f"import json\n{code}")
    assert re.search(r"JSONDecodeError: .* \(while reading golden.txt\)", check(capsys)[1])


def test_an_empty_selection_names_the_cut(analysis, capsys):
    (analysis / "mine.py").write_text(PROCESSOR.replace("LIMIT", "5"))
    message = "passes the cut `large`, which 7920 reach"
    code, output = check(capsys)
    assert (code, message in output) == (1, True)
    with pytest.warns(RefinableWarning, match=message):
        make(analysis, "results/events/s/nominal.parquet")
    with pytest.raises(RefinableError, match="no process has a selected event"):
        make(analysis, "results/likelihood")


@pytest.mark.parametrize(
    ("edit", "code", "message"),
    [
        ({"regions": {"r": {"where": {"z": [0, 1]}}}}, 1, "regions.r: there is no feature z"),
        ({"compare_binned": {"z": [0, 1]}}, 1, "compare_binned: .*no feature z"),
        ({"regions": {"r": {"where": {"y": [0, 1]}}}}, 0, r"regions.r: .* y is missing \(NaN\)"),
        ({"n": {"kind": "formula", "ratio": "1 + z"}}, 1, "nuisances.n: `z` cannot be part"),
        ({"n": {"kind": "formula", "ratio": "0.6 - x"}}, 1, "not positive and finite"),
        ({"w": {"kind": "function", "function": "mine.py:weight"}}, 1, "line 12: ZeroDivision"),
        (
            {"s": {"kind": "calibration", "function": "mine.py:shift"}},
            1,
            "line 16: these objects have no method `missing_method`",
        ),
        ({"n": {"kind": "luminosity", "uncertainty": 1.05}}, 0, "means 105%.*write 0.05"),
        ({"figures": {"labels": {"x": r"$\nosuch$"}}}, 1, "figures.labels.x in the config"),
        ({"blind": False}, 1, "unknown key `blind`. It belongs under `data`"),
        ({"cross_section": 1}, 1, "It belongs under `processes.<name>`"),
    ],
)
def test_mistakes_in_the_config(analysis, capsys, edit, code, message):
    with analysis.editing() as config:
        config |= {"nuisances": edit} if len(next(iter(edit))) == 1 else edit
    found, output = check(capsys)
    assert found == code
    assert re.search(message, output), output


def test_a_cross_section_in_femtobarns_warns(test_data, tmp_path):
    shutil.copytree(test_data / "cases/coefficients-at-1e-8", tmp_path, dirs_exist_ok=True)
    shutil.copy(test_data / "cases/mine.py", tmp_path)
    analysis = Analysis(tmp_path)
    with analysis.editing() as config:
        config["processes"]["signal"]["cross_section"] = 1000
    with pytest.warns(RefinableWarning, match="is 1000 pb, and its files state 1 pb"):
        make(analysis, "results/cutflow.csv")


def test_a_lepton_flavour_can_be_left_out(tmp_path, test_data, capsys, monkeypatch):
    analysis = Analysis(tmp_path, "delphes")
    with analysis.editing() as config:
        files = {"files": [str(test_data / "ttbar_400_events.root")], "smeft": True}
        files |= {"header": [str(test_data / "ttbar_weights.hepmc")], "cross_section": 1}
        lepton = {"kind": "lepton_sf", "correction": "corrections/lepton.json"}
        kept = {key: config[key] for key in ("luminosity", "pois")}
        config.clear()
        config |= kept | {"processor": "mine.py:Leading", "processes": {"ttbar": files}}
        config["nuisances"] = {"muons": lepton | {"options": {"electron": None}}}
    shutil.copy(test_data / "cases/mine.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    code, output = check(capsys)
    assert code == 0, output


def test_init_from_delphes_files_passes_the_check(tmp_path, test_data, capsys, monkeypatch):
    files = [test_data / name for name in ("ttbar_400_events.root", "ttbar_weights.hepmc")]
    files.append(write_nanoaod(tmp_path / "2 other's.root", 3, genWeight=np.ones(3)))
    assert main(["init", str(tmp_path / "new"), "--from", *map(str, files)]) == 0
    monkeypatch.chdir(tmp_path / "new")
    assert "other_s.cross_section: 'FILL_IN_PB' should be a number" in check(capsys)[1]
    path = tmp_path / "new/config/config.yaml"
    path.write_text(path.read_text().replace("FILL_IN_PB", "1"))
    code, output = check(capsys)
    assert code == 0, output
    assert re.search(r"stored +400 ", output)
    assert set(load_config().values["pois"]) == {"ctGRe", "ctGIm", "cQj18", "cQj38", "ctj8"}


def test_init_from_tables_groups_numbered_files_and_uses_no_weight_as_a_feature(tmp_path):
    files = [tmp_path / f"signal_{seed}.parquet" for seed in (1, 2)]
    for seed, file in enumerate(files):
        write_table(file, **{"m'\"x": [seed, 2.0], "weight": [1, 1], "c_1": [2, 2], "c_m1": [1, 1]})
    assert main(["init", str(tmp_path / "new"), "--from", *map(str, files)]) == 0
    config = yaml.safe_load((tmp_path / "new/config/config.yaml").read_text())
    assert config["processes"]["signal"]["files"] == list(map(str, files))
    assert "taken for one sample" in (tmp_path / "new/config/config.yaml").read_text()
    code = {}
    exec((tmp_path / "new/config/processor.py").read_text(), code)
    assert code["Processor"]().process({"m'\"x": 1})["features"] == {"m'\"x": 1}
