import awkward as ak
import numpy as np
import pytest
from tt2l_events import feature_of_all, passing, read_delphes, scale_jets, true_m_ttbar

from refinable.errors import RefinableError
from refinable.tt2l import Processor

CUT_FLOWS = {
    "ttbar_skim_1": [4076, 3919, 2309, 2172],
    "ttbar_skim_2": [4220, 4079, 2438, 2288],
    "ttbar_skim_3": [4100, 3956, 2288, 2160],
    "ttbar_skim_4": [4207, 4069, 2396, 2249],
    "ttbar_alt_shower_skim": [4266, 4139, 2219, 2130],
    "ttbar_unskimmed": [2954, 2861, 1322, 539],
    "drell_yan": [6975, 6908, 2986, 1450],
    "ttbar_full_card": [1, 1, 1, 1],
}


@pytest.fixture(scope="module")
def events(test_data):
    return read_delphes(test_data / "ttbar_400_events.root")


def handmade(electrons=(), muons=(), jets=()):
    """One event from leptons (pt, eta, phi, charge) and jets (pt, eta, phi, mass, btag)."""

    def collection(rows, *extra):
        names = ("pt", "eta", "phi", *extra)
        columns = np.reshape(rows, (-1, len(names))).T
        return ak.unflatten(ak.zip(dict(zip(names, columns, strict=True))), [len(rows)])

    fields = {
        "event_id": np.array([7], dtype=np.uint64),
        "Electron": collection(electrons, "charge"),
        "Muon": collection(muons, "charge"),
        "Jet": collection(jets, "mass", "btag"),
        "MET": ak.zip({"pt": [50.0], "phi": [1.0]}),
    }
    return ak.zip(fields, depth_limit=1)


@pytest.mark.parametrize("name", CUT_FLOWS)
def test_cut_flow_and_reconstruction_on_real_samples(reference_data, name):
    events = read_delphes(reference_data / f"delphes/{name}.root")
    result = Processor(min_m_ttbar=0).process(events)
    steps = passing(result["cuts"])
    assert steps.sum(axis=1)[:4].tolist() == CUT_FLOWS[name]
    assert all(np.isfinite(values).all() for values in result["features"].values())
    if "skim" in name:
        assert steps[4].sum() >= 0.88 * steps[3].sum()
        error = result["features"]["m_ttbar"] / true_m_ttbar(events[steps[-1]]) - 1
        low, median, high = np.quantile(error, [0.16, 0.5, 0.84])
        assert abs(median) < 0.05
        assert (high - low) / 2 < 0.20


def test_mass_cut_keeps_exactly_the_heavy_pairs(events):
    masses = feature_of_all(Processor(min_m_ttbar=0).process(events), "m_ttbar")
    result = Processor().process(events)
    assert len(result["features"]) == 26
    np.testing.assert_array_equal(result["features"]["m_ttbar"], masses[masses > 750])


@pytest.mark.parametrize("angle", [0.7, -2.9])
def test_features_do_not_change_under_a_rotation_about_the_beam(events, angle):
    turned = events
    for name in ("Electron", "Muon", "Jet", "MET"):
        phi = ak.values_astype(events[name].phi, np.float64)
        turned = ak.with_field(turned, phi + angle, (name, "phi"))
    before, after = (Processor().process(sample)["features"] for sample in (events, turned))
    for name, values in before.items():
        np.testing.assert_allclose(after[name], values, rtol=1e-6, atol=1e-6, err_msg=name)


def test_features_do_not_depend_on_chunks_or_order(events):
    order = np.random.default_rng(0).permutation(len(events))
    whole = feature_of_all(Processor().process(events), "xi_rr")
    for chunk in np.split(order, [0, 1, 1000]):
        part = feature_of_all(Processor().process(events[chunk]), "xi_rr")
        np.testing.assert_array_equal(part, whole[chunk])


def test_mass_follows_a_jet_energy_shift_smoothly(reference_data):
    events = read_delphes(reference_data / "delphes/ttbar_skim_1.root")

    def change(factor):
        before, after = (
            feature_of_all(Processor().process(sample), "m_ttbar")
            for sample in (events, scale_jets(events, factor))
        )
        return np.abs(after / before - 1)[np.isfinite(after + before)]

    assert np.median(change(1.01)) < 0.01
    assert np.mean(change(1.01) > 0.05) < 0.04
    # No jumps: a shift 100 times smaller moves nearly every event 100 times less.
    assert np.quantile(change(1.0001), 0.98) < 0.002


def test_lepton_cuts():
    def cuts(**objects):
        masks = Processor().process(handmade(**objects))["cuts"]
        return masks["two leptons"][0], masks["Z veto"][0]

    plus, minus = (45.0, 0.0, 0.0, 1), (45.0, 0.0, np.pi, -1)
    assert cuts(electrons=[plus], muons=[minus]) == (True, True)
    assert cuts(muons=[plus, minus]) == (True, False)
    assert cuts(electrons=[plus, minus], muons=[(19.0, 0.0, 1.0, 1)]) == (True, False)
    assert not cuts(electrons=[plus], muons=[plus])[0]
    assert not cuts(electrons=[plus, minus], muons=[(21.0, 0.0, 1.0, 1)])[0]
    assert not cuts()[0]


def test_jet_options():
    event = handmade(jets=[(35.0, 0.0, 0.0, 5.0, 2), (50.0, 2.0, 2.0, 5.0, 3)])

    def cut(step, **options):
        return Processor(**options).process(event)["cuts"][step][0]

    assert not cut(">= 2 b-tags")
    assert cut(">= 2 b-tags", btag_bit=1)
    assert not cut(">= 2 b-tags", btag_bit=1, jet_eta=1.5)
    assert cut(">= 2 jets", min_jets=2)
    assert not cut(">= 2 jets", min_jets=2, jet_pt=40)


@pytest.mark.parametrize(
    "option",
    [{"min_btags": 1}, {"jet_pt": "30"}, {"smearings": 0}, {"min_jets": 2.5}, {"jet_eta": np.nan}],
)
def test_bad_options_are_named(option):
    with pytest.raises(RefinableError, match=next(iter(option))):
        Processor(**option)
