"""NanoEvents and coffea's tools, against coffea reading the same file itself."""

from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
from coffea.analysis_tools import PackedSelection, Weights
from coffea.nanoevents import DelphesSchema, NanoAODSchema, NanoEventsFactory
from event_files import Features, select, write_table
from nano_files import PROCESSOR, nano_branches, write_corrections, write_nano

from refinable import RefinableError, RefinableWarning
from refinable.events import (
    JetShift,
    derive,
    event_numbers,
    function_weights,
    generator_weights,
    read_event_set,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def dimuon():
    exec(PROCESSOR, names := {})
    return names["Dimuon"]()


def assert_as_in_coffea(folder, file, tree, schema, processor, **options):
    direct = NanoEventsFactory.from_root(
        {file: tree}, schemaclass=schema, mode="virtual", **options
    ).events()
    result = processor.process(direct)
    cuts, weights = result["cuts"], result["weights"]
    flow = cuts.cutflow(*cuts.names, weights=weights).result()
    passed = cuts.all(*cuts.names)
    skims, events = select(folder, [file], processor, events="coffea", chunk_size=150)
    assert passed.sum() > 1
    assert [step.step for step in events.cutflow[1:]] == cuts.names
    assert [step.events for step in events.cutflow] == list(flow.nevcutflow)
    sums = [step.sum_of_weights for step in events.cutflow[1:]]
    np.testing.assert_allclose(sums, flow.wgtevcutflow[1:], rtol=1e-6)
    np.testing.assert_allclose(events.weight, weights.weight()[passed], rtol=1e-6)
    for column, values in zip(events.x.T, result["features"].values(), strict=True):
        np.testing.assert_allclose(column, ak.fill_none(values[passed], np.nan), rtol=1e-6)
    names = sorted(weights.variations)
    varied = np.column_stack([weights.weight(name)[passed] for name in names])
    np.testing.assert_allclose(generator_weights(skims, events, names), varied, rtol=1e-6)
    return direct, passed, events


def test_nanoaod_is_as_in_coffea(tmp_path):
    file = write_nano(tmp_path / "a.root", nano_branches())
    direct, passed, events = assert_as_in_coffea(tmp_path, file, "Events", NanoAODSchema, dimuon())
    assert events.sum_of_weights == ak.sum(direct.genWeight)
    assert event_numbers(events)[:, 2].tolist() == direct.event[passed].tolist()


def test_cms_files_are_as_in_coffea(tmp_path, reference_data):
    processor = dimuon()
    usual = processor.process

    def with_truth(events):
        result = usual(events)
        result["features"]["generated"] = ak.firsts(events.Muon.matched_gen.pt)
        result["features"]["scale"] = events.LHEScaleWeight[:, 0]
        return result

    processor.process = with_truth
    file = reference_data / "public/cms/nano_tt_v12.root"
    assert_as_in_coffea(tmp_path, file, "Events", NanoAODSchema, processor)


def test_delphes_is_as_in_coffea(tmp_path, test_data):
    def process(events):
        cuts, weights = PackedSelection(), Weights(len(events))
        jets = events.Jet[events.Jet.PT > 40]
        cuts.add("jets", ak.num(jets) >= 3)
        cuts.add("met", events.MissingET.MET > 30)
        weights.add("generator", events.Event.Weight)
        tags = ak.to_numpy(ak.sum(jets.BTag & 1, axis=1))
        weights.add("tags", 0.9**tags, 0.95**tags)
        features = {
            "mass": jets.sum().mass,
            "apart": ak.min(events.Muon.delta_r(events.Muon.nearest(jets)), axis=1),
            "fraction": ak.firsts(jets.FracPt_5[:, :, 0]),
            "tracks": ak.sum(events.Track.PT, axis=1),
        }
        return {"cuts": cuts, "weights": weights, "features": features}

    file, processor = test_data / "ttbar_full_card.root", SimpleNamespace(process=process)
    readable = {"filter_branch": lambda b: "TRef" not in b.typename and "fBits" not in b.name}
    assert_as_in_coffea(
        tmp_path, file, "Delphes", DelphesSchema, processor, iteritems_options=readable
    )


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    folder, truth = tmp_path_factory.mktemp("nano"), nano_branches(60)
    file = write_nano(folder / "a.root", truth)
    skims, _ = select(folder, [file], Features(), events="coffea")
    return SimpleNamespace(file=file, skims=skims, truth=truth)


def run(sample, folder, processor, **settings):
    derive(sample.skims, folder / "set.parquet", processor, **settings)
    return read_event_set(folder / "set.parquet")


def weighing(weight):
    return SimpleNamespace(
        process=lambda e: {"features": {"met": e.MET.pt}, "weights": {"w": weight(e)}}
    )


@pytest.mark.parametrize(
    "generator", [lambda e: 1, lambda e: e.genWeight, lambda e: np.sign(e.genWeight)]
)
def test_the_generators_weight_counts_once(sample, tmp_path, generator):
    events = run(sample, tmp_path, weighing(lambda e: generator(e) * e.MET.pt / 40))
    expected = sample.truth["genWeight"] * sample.truth["MET_pt"] / 40
    np.testing.assert_allclose(events.weight, expected)
    sums = [step.sum_of_weights for step in events.cutflow]
    assert sums == pytest.approx([sample.truth["genWeight"].sum(), expected.sum()])


def test_weights_that_are_no_corrections(sample, tmp_path):
    with pytest.warns(RefinableWarning, match="are 0.002 on average"):
        run(sample, tmp_path, weighing(lambda e: 0.002 * e.genWeight))
    with pytest.raises(RefinableError, match="cannot be divided out"):
        run(sample, tmp_path, weighing(lambda e: e.genWeight**2))
    with pytest.raises(RefinableError, match="`w` is missing, NaN or infinite"):
        run(sample, tmp_path, weighing(lambda e: ak.mask(e.MET.pt, e.MET.pt > 40)))


def test_a_ratio_of_generator_weights_reweights(tmp_path):
    file = write_table(tmp_path / "a.parquet", weight=[2.0, 4.0], other=[3.0, 5.0])

    def process(events):
        return {"features": {"x": events.other}, "weights": {"w": events.other / events.weight}}

    assert select(tmp_path, [file], SimpleNamespace(process=process))[1].weight.tolist() == [3, 5]


def test_metadata_reaches_the_processor_and_weight_functions(sample, tmp_path):
    def year(events, nu=0):
        return np.full(len(events), events.metadata["year"] ** nu) * events.Muon[:, 0].charge

    events = run(sample, tmp_path, Features(y=lambda e: year(e, 1)), metadata={"year": 18})
    assert set(events.x[:, 0]) == {18}
    found = function_weights(sample.skims, events, year, [{"nu": 1}])
    np.testing.assert_allclose(found[:, 0], 18 * events.weight)


def test_plain_events_have_the_event_level_branches(sample, tmp_path):
    processor = Features(
        block=lambda e: e.luminosityBlock,
        rho=lambda e: e.fixedGridRhoFastjetAll,
        pileup=lambda e: e.Pileup.nTrueInt,
    )
    events = select(tmp_path, [sample.file], processor)[1]
    expected = [
        np.arange(60),
        *map(sample.truth.get, ("fixedGridRhoFastjetAll", "Pileup_nTrueInt")),
    ]
    np.testing.assert_allclose(events.x.T, expected, rtol=1e-6)
    assert event_numbers(events).tolist() == [[n] * 3 for n in range(60)]


@pytest.mark.parametrize("kind", ["coffea", "plain", "renamed"])
def test_indices_follow_the_jets_that_a_shift_sorts(sample, tmp_path, kind):
    def shift(events):
        return JetShift(1, correction=file, options={"name": "jes_A"})(events)

    file = write_corrections(tmp_path / "corrections.json")
    field = "own" if kind == "renamed" else "jetIdx"
    features = {
        "eta": lambda e: e.Jet[e.Muon[field]].eta[:, 0],
        "pt": lambda e: e.Jet[e.Muon[field]].pt[:, 0],
        "leading": lambda e: e.Jet.pt[:, 0],
    }
    reading = {"collections": {"Muon": {"fields": {field: "jetIdx"}}}}
    if kind == "coffea":
        reading = {"events": kind}
        features["pt"] = lambda e: e.Muon.matched_jet.pt[:, 0]
    events = select(tmp_path, [sample.file], Features(**features), shift=shift, **reading)[1]
    jets = sample.truth["Jet"]
    pt = jets.pt * (1 + 0.15 * jets.eta)
    assert ak.sum(ak.argmin(pt, axis=1) != 2) > 5
    expected = [jets.eta[:, 2], pt[:, 2], ak.max(pt, axis=1)]
    np.testing.assert_allclose(events.x.T, expected, rtol=1e-6)


def test_shifts_of_delphes_reach_both_spellings(tmp_path, test_data):
    def scaling(field):
        def shift(events):
            events["Jet", field] = 1.1 * events.Jet[field]
            return events

        return shift

    file = test_data / "ttbar_400_events.root"
    plain = Features(jets=lambda e: ak.sum(e.Jet.pt, axis=1), met=lambda e: e.MET.pt)
    expected = select(tmp_path, [file], plain, shift=JetShift(1, 0.1))[1].x
    processor = Features(
        upper=lambda e: ak.sum(e.Jet.PT, axis=1),
        lower=lambda e: ak.sum(e.Jet.pt, axis=1),
        met=lambda e: e.MissingET.MET,
    )
    skims, events = select(tmp_path, [file], processor, shift=JetShift(1, 0.1), events="coffea")
    np.testing.assert_allclose(events.x, expected[:, [0, 0, 1]], rtol=1e-5)
    for field in ("PT", "pt"):
        events = run(SimpleNamespace(skims=skims), tmp_path, processor, shift=scaling(field))
        np.testing.assert_allclose(events.x[:, :2], expected[:, [0, 0]], rtol=1e-5)


def test_what_coffea_cannot_be_given(sample, tmp_path):
    table = write_table(tmp_path / "a.parquet", x=[1.0])
    for file, reading, message in [
        (table, {}, "Write `events: plain`"),
        (sample.file, {"collections": {"Jet": "FatJet"}}, "Remove `collections`"),
        (sample.file, {"branches": ["Muons"]}, "no branch that `branches` lists"),
        (sample.file, {"branches": ["Muon", "Jet_*"]}, "'MET'.*add it to `branches`"),
    ]:
        with pytest.raises(RefinableError, match=message):
            select(tmp_path, [file], Features(), events="coffea", **reading)


@pytest.mark.parametrize("reading", [{}, {"events": "coffea", "branches": ["MET"]}])
def test_no_choice_of_branches_makes_simulation_look_like_data(sample, tmp_path, reading):
    processor = Features(is_simulated=lambda e: np.full(len(e), "genWeight" in e.fields))
    processor.requires = ["MET"]
    assert select(tmp_path, [sample.file], processor, **reading)[1].x.all()


@pytest.mark.parametrize("events", ["plain", "coffea"])
def test_weights_may_be_given_stored_branches(sample, tmp_path, events):
    """`Weights` divides its variations in place, as it does with `L1PreFiringWeight.Up`."""

    def process(events):
        weights = Weights(len(events))
        weights.add(
            "stored", events.MET.pt / 30, events.fixedGridRhoFastjetAll, events.Pileup.nTrueInt
        )
        return {"features": {"met": events.MET.pt}, "weights": weights}

    skims, found = select(tmp_path, [sample.file], SimpleNamespace(process=process), events=events)
    expected = sample.truth["genWeight"] * sample.truth["fixedGridRhoFastjetAll"]
    np.testing.assert_allclose(generator_weights(skims, found, ["storedUp"])[:, 0], expected)
