"""Processes of several samples, backgrounds given as a yield, and central weights in the jobs."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import yaml
from analyses import Analysis, likelihood_of, make, rate
from nano_files import correction_entry, nano_analysis, nano_branches, write_nano

from refinable import RefinableError, RefinableWarning
from refinable.cli import main
from refinable.events import read_event_set
from refinable.events.normalisation import Normalisation, picobarns_per_weight
from refinable.examples import toy
from refinable.storage import read_csv
from refinable.variations.stored import read_weights

CODE = """\
class Processor:
    def __init__(self, slope=0):
        self.slope = slope

    def process(self, events):
        found = {"cuts": {"energy": events.energy > 0.5}, "features": {"energy": events.energy}}
        return found | ({"weights": {"w": 1 + self.slope * events.energy}} if self.slope else {})


def shift(events, boost):
    events["energy"] = events.energy * (1 + 0.1 * boost)
    return events
"""
NUISANCES = {
    "tilt": {"kind": "weights", "points": {"tilt_up": 1, "tilt_down": -1}},
    "boost": {"kind": "calibration", "function": "code.py:shift", "points": [1]},
    "lumi": {"kind": "luminosity", "uncertainty": 0.1},
}
WHOLE = {"files": ["../whole.parquet"], "cross_section": 0.4, "smeft": True}


@pytest.fixture
def table(tmp_path):
    toy.generate(tmp_path / "whole.parquet", events=2000, seed=1, smeft=True)
    return pq.read_table(tmp_path / "whole.parquet")


def analysis_of(folder, signal, **more):
    analysis = Analysis(folder, "toy")
    (analysis / "config/code.py").write_text(CODE)
    config = {
        "luminosity": 10,
        "pois": ["c1", "c2"],
        "processor": "code.py:Processor",
        "processes": {"signal": signal},
        "nuisances": NUISANCES,
        "learner": {"n_trees": 5},
        "regions": {"all": {"bins": {"energy": [0, 1, 2, 100]}}},
    }
    (analysis / "config/config.yaml").write_text(yaml.safe_dump(config | more))
    return analysis


def in_picobarns(analysis):
    """The nominal, SMEFT and tilted weights, and the shifted ones, in the order of the energy."""
    sets = [f"results/events/signal/{name}.parquet" for name in ("nominal", "boost.1")]
    columns = [f"results/weights/signal/{name}.npz" for name in ("smeft", "tilt")]
    make(analysis, *sets, *columns)
    nominal, shifted = (read_event_set(analysis / path) for path in sets)
    normalisation = Normalisation(**analysis.config().samples["signal"].normalisation)
    scale = picobarns_per_weight("signal", nominal, normalisation)
    weights = np.column_stack([nominal.weight, *(read_weights(analysis / c) for c in columns)])
    return [
        scale * w[np.argsort(e.x[:, 0])] for e, w in ((nominal, weights), (shifted, shifted.weight))
    ]


def slices(table, folder, key="cross_section"):
    """Two files, the second in other units and with half of it counted as skimmed away."""
    is_low = table["energy"].to_numpy() < 1
    counted = table["energy"].to_numpy() > (0.5 if key == "fiducial_cross_section" else 0)
    weight, samples = table["weight"].to_numpy(), {}
    for name, rows, unit in (("low", is_low, 1), ("high", ~is_low, 1000)):
        part = table.filter(rows)
        columns = {
            n: part[n] if n == "energy" else pc.multiply(part[n], unit) for n in part.schema.names
        }
        pq.write_table(pa.table(columns), folder / f"{name}.parquet")
        size = float(0.4 * weight[rows & counted].sum() / weight.sum())
        samples[name] = {"files": [f"../{name}.parquet"], key: size}
    if key == "cross_section":
        samples["high"] |= {key: 2 * size, "sum_of_weights": 2000 * float(weight[rows].sum())}
    return {"samples": samples, "smeft": True}


@pytest.mark.parametrize("key", ["cross_section", "fiducial_cross_section"])
def test_a_sample_cut_into_slices_equals_the_whole(tmp_path, table, key):
    whole = analysis_of(tmp_path / "whole", WHOLE)
    sliced = analysis_of(tmp_path / "sliced", slices(table, tmp_path, key))
    for found, expected in zip(in_picobarns(sliced), in_picobarns(whole), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_slices_give_the_unbinned_likelihood_of_the_whole(tmp_path, table):
    """As rows of one table, so that every event keeps its id and its fold."""
    is_low, weight = table["energy"].to_numpy() < 1, table["weight"].to_numpy()
    ordered = np.argsort(~is_low, kind="stable")
    table = table.append_column("slice", pa.array(np.where(is_low, "a", "b"))).take(ordered)
    pq.write_table(table, tmp_path / "whole.parquet")
    samples = {
        name: {"files": WHOLE["files"], "rows": {"slice": name}}
        | {"cross_section": float(0.4 * weight[rows].sum() / weight.sum())}
        for name, rows in (("a", is_low), ("b", ~is_low))
    }
    whole, sliced = (
        likelihood_of(analysis_of(tmp_path / name, signal, regions={}))
        for name, signal in (("whole", WHOLE), ("sliced", {"samples": samples, "smeft": True}))
    )
    for point in ({"c1": 0.3}, {"c2": -0.2, "tilt": 1, "boost": -0.5}):
        assert sliced.asimov(point) == pytest.approx(whole.asimov(point), rel=1e-4)
    samples["b"]["rows"] = {"slice": ["a", "b"]}
    overlapping = analysis_of(tmp_path / "twice", {"samples": samples, "smeft": True})
    with pytest.raises(RefinableError, match="events are in two of the samples a, b"):
        make(overlapping, "results/events/signal/nominal.parquet")


def test_check_tries_each_sample(tmp_path, table, monkeypatch, capsys):
    monkeypatch.chdir(analysis_of(tmp_path / "sliced", slices(table, tmp_path)).folder)
    assert main(["check"]) == 0
    output = capsys.readouterr().out
    yields = [float(line.split()[-1]) for line in output.splitlines() if "  energy" in line]
    weight = table["weight"].to_numpy()
    expected = 4000 * weight[table["energy"].to_numpy() > 0.5].sum() / weight.sum()
    assert "signal (high): 1 file" in output
    assert (len(yields), sum(yields)) == (2, pytest.approx(expected, rel=1e-5))


def test_generated_samples_are_independent(tmp_path):
    generate = {"function": "refinable.examples.toy:generate", "events": 50, "suffix": ".parquet"}
    generate["options"] = {"smeft": True}
    samples = {name: {"generate": generate, "cross_section": 1} for name in ("a", "b")}
    analysis = analysis_of(tmp_path, {"samples": samples, "smeft": True})
    make(analysis, path := "results/events/signal/nominal.parquet")
    events = read_event_set(analysis / path)
    assert events.cutflow[0].events == 100
    assert len(set(events.x[:, 0])) == len(events.x)


ONE = {"files": ["../whole.parquet"], "cross_section": 1}


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ({"samples": {"a": ONE}, "cross_section": 1}, "belongs under each of its `samples`"),
        ({"samples": {"a": ONE, "b": ONE}}, r"\(in `a`\) and .* are the same events"),
        ({"samples": {"a": {"files": ONE["files"]}}}, "give each a `cross_section`"),
        ({"samples": {"a": ONE}, "yield": 5}, "`yield` under each"),
        (ONE | {"yield": 5}, "`yield` or `cross_section`, not both"),
        (ONE | {"metadata": {"year": 1}}, "Write `events: coffea`"),
    ],
)
def test_faulty_samples(tmp_path, table, signal, message):
    with pytest.raises(RefinableError, match=message):
        analysis_of(tmp_path / "a", signal | {"smeft": True}).config()


def test_an_extension_as_a_sample_of_its_own_warns(tmp_path, table):
    toy.generate(tmp_path / "more.parquet", events=10, seed=2)
    samples = {"ht": ONE, "ht_ext1": ONE | {"files": ["../more.parquet"]}}
    with pytest.warns(RefinableWarning, match="list the files of both in one sample"):
        analysis_of(tmp_path / "a", {"samples": samples, "smeft": True}).config()


def test_central_weights_follow_smeft_terms_variations_and_shifted_events(tmp_path, table):
    plain = in_picobarns(analysis_of(tmp_path / "plain", WHOLE))
    options = {"processor_options": {"slope": 0.25}}
    nominal, shifted = in_picobarns(analysis_of(tmp_path / "corrected", WHOLE, **options))
    energy = np.sort(table["energy"].to_numpy())
    np.testing.assert_allclose(nominal, plain[0] * (1 + energy[energy > 0.5, None] / 4), rtol=1e-5)
    energy = 1.1 * energy
    np.testing.assert_allclose(shifted, plain[1] * (1 + energy[energy > 0.5] / 4), rtol=1e-5)


def test_a_yield_ignores_luminosity_and_central_weights(tmp_path, table):
    energy = np.random.default_rng(0).exponential(0.7, 1000)
    for name, values in (("sideband", energy), ("observed", 2 * energy)):
        pq.write_table(pa.table({"energy": values}), tmp_path / f"{name}.parquet")
    analysis = analysis_of(
        tmp_path / "a",
        None,
        processes={"signal": WHOLE, "fakes": {"files": ["../sideband.parquet"], "yield": 700}},
        processor_options={"slope": 0.25},
        data={"observed": {"files": ["../observed.parquet"]}, "blind": False},
        nuisances={"lumi": NUISANCES["lumi"], "boost": NUISANCES["boost"]},
    )
    with pytest.warns(RefinableWarning, match="not applied to a sample that has a `yield`"):
        likelihood = likelihood_of(analysis)
    for name in ("fakes", "data.observed"):
        assert set(read_event_set(analysis / f"results/events/{name}/nominal.parquet").weight) == {
            1
        }
    total = likelihood.expected_rows({})[0].sum()
    assert rate(likelihood, {"lumi": 1}) * total == pytest.approx(1.1 * (total - 700) + 700)
    with analysis.editing() as config:
        config["luminosity"] = 30
        del config["processor_options"]
    make(analysis, "results/cutflow.csv")
    fakes = [row for row in read_csv(analysis / "results/cutflow.csv") if row["process"] == "fakes"]
    assert float(fakes[-1]["expected_events"]) == pytest.approx(700)


def test_a_yield_from_cms_data(tmp_path, reference_data):
    analysis = nano_analysis(tmp_path, pileup=correction_entry("pileup"))
    with analysis.editing() as config:
        file = str(reference_data / "public/cms/nano_dimuon.root")
        config["processes"]["fakes"] = {"files": [file], "yield": 12.5}
        config["processes"]["fakes"]["branches"] = ["Muon", "Jet", "MET"]
    make(analysis, "results/cutflow.csv")
    fakes = [row for row in read_csv(analysis / "results/cutflow.csv") if row["process"] == "fakes"]
    assert fakes[-1]["events"] == fakes[-1]["sum_of_weights"] != "0"
    assert float(fakes[-1]["expected_events"]) == 12.5


def nominal_of(analysis, *more):
    make(analysis, path := "results/events/top/nominal.parquet", *more)
    return read_event_set(analysis / path)


def test_a_correction_is_applied_once_however_many_nuisances_vary_it(tmp_path):
    muons = correction_entry("lepton_sf") | {"apply": True}
    nuisances = {"pileup": correction_entry("pileup"), "muons": muons}
    nuisances["again"] = correction_entry("lepton_sf", down="down") | {"apply": True}
    nuisances["busy"] = {"kind": "weights", "points": {"busyUp": 1}}
    plain = nominal_of(nano_analysis(tmp_path / "plain"))
    analysis = nano_analysis(tmp_path / "corrected", **nuisances)
    events = nominal_of(analysis, *(f"results/weights/top/{name}.npz" for name in nuisances))
    truth = nano_branches()
    true, pt = truth["Pileup_nTrueInt"][events.entries], np.array(truth["Muon"].pt[events.entries])
    pileup, muon = 0.5 + true / 70, (1 - 1 / pt).prod(axis=1)
    np.testing.assert_allclose(events.weight, plain.weight * pileup * muon)
    assert events.sum_of_weights == plain.sum_of_weights
    jets = np.log(plain.factor) / np.log(0.9)
    for name, ratio in [
        ("pileup", (0.6 + true / 80) / pileup),
        ("again", (1 - 2 / pt).prod(axis=1) / muon),
        ("muons", muon / (1 - 0.5 / pt).prod(axis=1)),
        ("busy", (0.95 / 0.9) ** jets),
    ]:
        found = read_weights(analysis / f"results/weights/top/{name}.npz")[:, 0]
        np.testing.assert_allclose(found, events.weight * ratio)
    with analysis.editing() as config:
        config["nuisances"]["again"]["options"]["min_pt"] = 15
    with pytest.raises(RefinableError, match="applies the same correction as `again`"):
        analysis.config()


def test_a_varied_resolution_stands_in_for_the_central_one_and_a_scale_follows_it(tmp_path):
    jes = correction_entry("calibration", name="jes_{source}") | {"sources": ["A", "B"]}
    analysis = nano_analysis(tmp_path, jer=correction_entry("jer"), jes=jes)
    with analysis.editing() as config:
        config["processor"], config["events"] = "jets.py:Jets", "plain"
    (analysis / "config/jets.py").write_text(
        "class Jets:\n    def process(self, events):\n"
        "        return {'features': {'pt': events.Jet.pt[events.Jet.flavor == 5][:, 0]}}\n"
    )
    paths = [f"results/events/top/{name}.parquet" for name in ("nominal", "jer.1", "jes_B.-1")]
    make(analysis, *paths)
    truth = nano_branches()
    pt, generated = (np.array(truth[name].pt[:, 0]) for name in ("Jet", "GenJet"))
    for path, scale, offset in zip(paths, (1.2, 1.4, 1.2), (0, 0, -1), strict=True):
        expected = generated + scale * (pt - generated) + offset
        np.testing.assert_allclose(read_event_set(analysis / path).x[:, 0], expected, rtol=1e-5)
    assert analysis.config().parameters == ["mu", "jer", "jes_A", "jes_B"]


@pytest.mark.parametrize("apply", [None, "processor", True])
def test_a_fit_to_data_warns_of_a_correction_that_is_only_varied(tmp_path, recwarn, apply):
    entry = correction_entry("lepton_sf")
    first = entry if apply is None else entry | {"apply": apply}
    analysis = nano_analysis(tmp_path, muons=first, more=entry)
    write_nano(analysis / "data.root", nano_branches(5, seed=1))
    with analysis.editing() as config:
        config["data"] = {"observed": {"files": ["data.root"]}, "blind": False}
    make(analysis, "results/cutflow.csv")
    assert any("varies more, muons, but" in str(w.message) for w in recwarn) == (apply is None)
    assert analysis.config().samples["data.observed"].metadata == {"dataset": "data"}
