"""A background from a sideband's data and fake factors, less the simulated prompt events."""

import contextlib

import numpy as np
import pytest
from analyses import Analysis, likelihood_of, make
from event_files import write_table

from refinable import RefinableError, RefinableWarning, load
from refinable.cli import main
from refinable.events import read_event_set
from refinable.inference.fits import profile
from refinable.stages.common import paths

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

PROCESSOR = """\
import numpy as np


class Weights:
    def __init__(self, central, **ratios):
        self.central, self.variations = central, ratios

    def weight(self, name=None):
        return self.central * self.variations.get(name, 1.0)


class Leptons:
    def __init__(self, tight=True):
        self.tight = tight

    def process(self, events):
        pt, is_data = np.asarray(events.pt), "certified" in events.fields
        cuts = {"certified": events.certified > 0} if is_data else {}
        cuts["isolation"] = (events.isolation < 0.5) == self.tight
        central = np.full(len(pt), 1.0 if is_data else 0.9)
        ratios = {} if is_data else {"promptUp": 1.3}
        if not self.tight:
            central, ratios["fakeUp"] = central * (0.05 + 0.05 * pt), 1 + 0.2 * pt
        return {"cuts": cuts, "features": {"pt": pt}, "weights": Weights(central, **ratios)}


def flat(events, flat):
    return np.full(len(events), 1.1**flat)
"""
EDGES = [0, 0.5, 1, 2]
RNG = np.random.default_rng(0)
DATA, PROMPT = ({"pt": RNG.uniform(0, 2, n), "isolation": RNG.random(n)} for n in (3000, 2000))
DATA["certified"] = 1.0 * (RNG.random(3000) < 0.9)
SIDEBAND = {"processor_options": {"tight": False}, "subtract": ["prompt"]}


def analysis_in(folder, sideband=SIDEBAND, **keys):
    """The prompt process has 600 events before any cut."""
    analysis = Analysis(folder, "toy")
    (analysis / "config/leptons.py").write_text(PROCESSOR)
    write_table(analysis / "data.parquet", **DATA)
    write_table(analysis / "prompt.parquet", weight=np.full(2000, 4.0), **PROMPT)
    prompt = {"files": ["prompt.parquet"], "cross_section": 0.3, "signal_strength": "mu"}
    with analysis.editing() as config:
        config.clear()
        config |= {"luminosity": 2, "pois": ["mu"], "processor": "leptons.py:Leptons"}
        config["processes"] = {
            "prompt": prompt,
            "fakes": {"files": ["data.parquet"], "sideband": sideband},
        }
        config |= {"regions": {"all": {"bins": {"pt": EDGES}}}} | keys
    return analysis


def by_hand(on_data=lambda pt: 1, on_prompt=lambda pt: 1, power=1):
    def filled(pt, weight, varied):
        weights = (weight * (0.05 + 0.05 * pt) * varied(pt)) ** power
        return np.histogram(pt.clip(max=1.9), EDGES, weights=weights)[0]

    data = DATA["pt"][(DATA["isolation"] >= 0.5) & (DATA["certified"] > 0)]
    prompt = PROMPT["pt"][PROMPT["isolation"] >= 0.5]
    return filled(data, 1.0, on_data) + filled(prompt, -0.9 * 600 / 2000, on_prompt)


def fakes(likelihood, **point):
    return likelihood.expected_rows({"mu": 0.0} | point)[0]


@pytest.mark.parametrize("in_streams", [False, True])
def test_the_estimate_and_its_variations_are_those_by_hand(in_streams, tmp_path):
    own = {"processes": ["fakes"]}
    nuisances = {
        "fake": own | {"kind": "weights", "points": {"fakeUp": 1}},
        "subtraction": own | {"kind": "weights", "points": {"promptUp": 1}},
        "flat": own | {"kind": "function", "function": "leptons.py:flat"},
        "lumi": {"kind": "luminosity", "uncertainty": 0.5},
    }
    analysis = analysis_in(tmp_path, nuisances=nuisances, simulation_statistics=False)
    if in_streams:  # which overlap, and are selected in batches
        streams = {"a": slice(2000), "b": slice(1500, None)}
        for name, rows in streams.items():
            write_table(analysis / f"{name}.parquet", **{k: v[rows] for k, v in DATA.items()})
        with analysis.editing() as config:
            samples = {name: {"files": [f"{name}.parquet"]} for name in streams}
            config["processes"]["fakes"] = {"samples": samples, "sideband": dict(SIDEBAND)}
            config["files_per_job"] = 1
        with pytest.raises(RefinableError, match="sideband, write `duplicates: drop`"):
            make(analysis, paths.CUTFLOW)
        with analysis.editing() as config:
            config["processes"]["fakes"]["sideband"]["duplicates"] = "drop"
    likelihood = likelihood_of(analysis)
    wanted = {
        "lumi": by_hand(),
        "fake": by_hand(*[lambda pt: 1 + 0.2 * pt] * 2),
        "subtraction": by_hand(on_prompt=lambda pt: 1.3),
        "flat": 1.1 * by_hand(),
    }
    for name, bins in wanted.items():
        assert fakes(likelihood, **{name: 1}) == pytest.approx(bins, rel=1e-5), name
    assert len(list((analysis / "results/skims").glob("*/*"))) == 2 + in_streams
    with contextlib.chdir(analysis.folder):
        assert main(["check"]) == 0


def test_the_sidebands_statistics_are_in_the_likelihood(tmp_path):
    analysis = analysis_in(tmp_path, regions={"all": {"bins": {"pt": [0, 2]}}})
    with analysis.editing() as config:  # a signal whose own noise is nothing
        config["processes"]["signal"] = config["processes"]["prompt"] | {"cross_section": 0.001}
        del config["processes"]["prompt"]["signal_strength"]
    likelihood = likelihood_of(analysis)
    total, tight = likelihood.expected_rows({})[0][0], (PROMPT["isolation"] < 0.5).sum()
    variance = total + by_hand(power=2).sum() + tight * (0.9 * 600 / 2000) ** 2
    change = likelihood.expected_rows({"mu": 3})[0][0] - total
    q = profile(likelihood.asimov_data(), {"mu": 3}).value
    assert q == pytest.approx(change**2 / variance, rel=0.01)
    assert by_hand(power=2).sum() > 0.03 * variance


def test_a_negative_yield_is_subtracted(tmp_path):
    analysis = analysis_in(tmp_path)
    with analysis.editing() as config:
        samples = {
            n: {"files": [f"{n}.parquet"], "yield": y} for n, y in (("data", 90), ("prompt", -20))
        }
        config["processes"]["fakes"] = {"samples": samples}
        config["processor"], config["processor_options"] = (
            "refinable.events:TableProcessor",
            {"features": ["pt"]},
        )
    make(analysis, events := paths.EVENTS.format(process="fakes", variation="nominal"))
    weight = read_event_set(analysis / events).weight
    assert weight[weight < 0].sum() / weight.sum() == pytest.approx(-20 / 70)


def test_a_sideband_that_is_the_selection_itself_is_a_warning(tmp_path):
    analysis = analysis_in(tmp_path, SIDEBAND | {"processor_options": {"tight": True}})
    with pytest.warns(RefinableWarning, match="events of prompt are also in the sideband of fakes"):
        likelihood_of(analysis)


@pytest.mark.parametrize(
    ("process", "change", "message"),
    [
        ("fakes", {"sideband": {"subtract": ["prompt"]}}, "Add the `processor_options`"),
        ("fakes", {"sideband": SIDEBAND | {"subtract": ["promt"]}}, "no simulated process `promt`"),
        ("fakes", {"cross_section": 1}, "Remove `cross_section`"),
        ("prompt", {"cross_section": 30}, "data give 1.* events, and .* are subtracted"),
    ],
)
def test_a_fault_is_named(process, change, message, tmp_path):
    analysis = analysis_in(tmp_path)
    with analysis.editing() as config:
        config["processes"][process] |= change
    with pytest.raises(RefinableError, match=message):
        make(analysis, paths.CUTFLOW)


def test_a_calibration_of_data_is_refused(tmp_path):
    shift = {"kind": "calibration", "uncertainty": 0.02, "processes": ["prompt", "fakes"]}
    with pytest.raises(RefinableError, match="`fakes` is a sideband, which takes no `calibration`"):
        analysis_in(tmp_path, nuisances={"jes": shift}).config()


def test_unbinned_variations_stay_tame_where_more_is_subtracted_than_there_is(tmp_path):
    own = {"kind": "weights", "processes": ["fakes"]}
    nuisances = {name: own | {"points": {f"{name}Up": 1}} for name in ("fake", "prompt")}
    analysis = analysis_in(tmp_path, nuisances=nuisances, regions={})
    rng = np.random.default_rng(1)
    data = {
        "pt": rng.exponential(0.6, 700),
        "isolation": rng.random(700),
        "certified": np.ones(700),
    }
    write_table(analysis / "data.parquet", **data)
    write_table(
        analysis / "prompt.parquet", pt=rng.exponential(1, 3000), isolation=rng.random(3000)
    )
    with analysis.editing() as config:
        config["processes"]["prompt"]["cross_section"] = 0.07
    likelihood = likelihood_of(analysis)
    learned = load(analysis / paths.SURROGATE.format(process="fakes", name="fake"))
    assert learned.ratio([[0.5], [2.0]]) == pytest.approx([1.1, 1.4], rel=0.02)
    events = read_event_set(analysis / paths.EVENTS.format(process="fakes", variation="nominal"))
    pt, weight, total = events.x[:, 0], events.weight, likelihood.expected_rows({})[0].sum()
    assert weight[pt > 3].sum() < 0
    for name, change in {
        "fake": weight @ (0.2 * pt),
        "prompt": 0.3 * weight.clip(max=0).sum(),
    }.items():
        found = [likelihood.expected_rows({name: nu})[0].sum() - total for nu in (1, 3)]
        assert found[0] == pytest.approx(change, rel=0.02)
        assert 2 < found[1] / found[0] < 4.5
