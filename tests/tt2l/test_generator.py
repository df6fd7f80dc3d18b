import runpy
from pathlib import Path
from xml.etree import ElementTree

import awkward as ak
import numpy as np
import pytest
import uproot
from tt2l_events import parton_level_figures, passing, read_delphes, scale_jets

from refinable.errors import RefinableError
from refinable.events import derive, read_event_set, skim
from refinable.tt2l import Processor, generate, kinematics
from refinable.tt2l.generator.densities import PARTONS, momentum_densities
from refinable.tt2l.generator.ttbar import TopPairs

MADGRAPH = {
    "cross section": pytest.approx(2.247, rel=0.1),
    "quark share": pytest.approx(0.105, abs=0.015),
    "above 1000 GeV": pytest.approx(0.191, rel=0.1),
    "above 1500 GeV": pytest.approx(0.0209, rel=0.1),
    "top pT": pytest.approx(233, rel=0.03),
    "C_kk": pytest.approx(-0.103, abs=0.04),
    "C_rr": pytest.approx(-0.209, abs=0.04),
    "C_nn": pytest.approx(0.239, abs=0.04),
    "scales halved": pytest.approx(1.350, rel=0.03),
    "scales doubled": pytest.approx(0.757, rel=0.03),
    "ctGRe linear": pytest.approx(-0.2581, rel=0.03),
    "ctGRe quadratic": pytest.approx(0.0642, rel=0.03),
    "ctGIm linear": pytest.approx(0, abs=0.002),
    "ctGIm quadratic": pytest.approx(0.0557, abs=0.002),
    "cQj18 linear": pytest.approx(0.0355, abs=0.005),
    "cQj18 quadratic": pytest.approx(0.018, abs=0.005),
    "cQj38 linear": pytest.approx(0.0066, abs=0.005),
    "cQj38 quadratic": pytest.approx(0.018, abs=0.005),
    "ctj8 linear": pytest.approx(0.0359, abs=0.005),
    "ctj8 quadratic": pytest.approx(0.018, abs=0.005),
}


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    def make(events=200, seed=1, **options):
        path = tmp_path_factory.mktemp("generated") / "events.root"
        return path, generate(path, events=events, seed=seed, **options)

    return make


@pytest.fixture(scope="module")
def skimmed(make):
    return make(8000, skim=True)


def weight_names(path):
    with uproot.open(path) as file:
        header = ElementTree.fromstring(str(file["lhe_header"]))
    return [weight.get("id") for weight in header.iter("weight")]


def test_parton_level_agrees_with_madgraph():
    assert parton_level_figures(300_000) == MADGRAPH


def test_densities_follow_the_grid(reference_data):
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/fit_parton_densities.py"))
    x, scale, grid = script["read_grid"](reference_data / "public/NNPDF23_lo_as_0130_qed_0000.dat")
    for parton, fitted in zip(PARTONS, momentum_densities(x, scale), strict=True):
        np.testing.assert_allclose(fitted, grid[parton], rtol=0.02, atol=2e-4, err_msg=parton)


@pytest.mark.parametrize("min_mass", [346.0, 700.0, 3000.0])
def test_accepted_trials_add_up_to_the_cross_section(min_mass):
    source = TopPairs(min_mass)
    accepted = len(source.draw(np.random.default_rng(0), 60_000)) / 60_000
    assert accepted * source.ceiling.mean() == pytest.approx(source.cross_section, rel=0.01)


def test_decays_are_physical():
    hard = TopPairs(700.0).draw(np.random.default_rng(0), 60_000)
    w = hard.tops - hard.quarks
    np.testing.assert_allclose(kinematics.mass(hard.quarks), kinematics.B_MASS, rtol=1e-6)
    assert kinematics.mass(w - hard.leptons).max() < 0.01
    assert np.median(kinematics.mass(w)) == pytest.approx(kinematics.W_MASS, abs=0.05)
    # 70% of the W bosons are longitudinal and 30% left-handed, so that <cos θ*> is -0.15.
    lepton, quark = (kinematics.boost_to(p, w)[1:] for p in (hard.leptons, hard.quarks))
    cosine = -kinematics.dot(kinematics.unit(lepton), kinematics.unit(quark))
    assert cosine.mean() == pytest.approx(-0.151, abs=0.006)


def test_weights_are_laid_out_like_the_real_sample(skimmed, test_data):
    line = (test_data / "ttbar_weights.hepmc").read_text().splitlines()[3]
    assert ["Weight", *weight_names(skimmed[0])] == line.replace('"', "").split()[2:]
    weights = ak.to_numpy(read_delphes(skimmed[0]).weights)
    assert weights.shape == (8000, 32)
    np.testing.assert_allclose(weights[:, [0, 5, 10]], 1, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_coffea_reads_the_file(skimmed):
    from coffea.nanoevents import DelphesSchema, NanoEventsFactory

    source = {str(skimmed[0]): "Delphes"}
    events = NanoEventsFactory.from_root(source, schemaclass=DelphesSchema, mode="virtual").events()
    assert events.Jet.pt.tolist() == read_delphes(skimmed[0]).Jet.pt.tolist()
    assert ak.all(events.Jet.pt[:, :-1] >= events.Jet.pt[:, 1:])
    assert ak.all(ak.sort(events.Particle.PID) == np.array([[-6, 6]]))
    assert ak.min((events.Particle[:, 0] + events.Particle[:, 1]).mass) > 699.9
    assert ak.mean(ak.num(events.GenJet)) > 3
    assert set(ak.flatten(events.Jet.Flavor).tolist()) == {1, 2, 3, 4, 5, 21}


def test_features_and_weights_resemble_the_real_sample(skimmed, reference_data):
    from scipy.stats import ks_2samp

    def columns(path):
        events = read_delphes(path)
        result = Processor().process(events)
        weights = ak.to_numpy(events.weights)[passing(result["cuts"])[-1]].round(3)
        return result["features"] | {index: weights[:, index] for index in range(10, 32)}

    real = [columns(path) for path in (reference_data / "delphes").glob("ttbar_skim_*.root")]
    for name, values in columns(skimmed[0]).items():
        reference = np.concatenate([part[name] for part in real])
        assert ks_2samp(values, reference, method="asymp").statistic < 0.06, name


def test_skim_loses_no_selected_event_even_with_shifted_jets(make):
    def tagged_met(path):
        events = read_delphes(path)
        cuts = Processor(smearings=1).process(scale_jets(events, 1.1))["cuts"]
        return events.MET.pt[passing(cuts)[3]].tolist()

    (everything, total), (filtered, part) = make(20_000, smeft_weights=False), make(2000, skim=True)
    expected, found = tagged_met(everything), tagged_met(filtered)
    assert len(expected) > 1000
    assert found[: len(expected)] == expected
    assert part * len(found) / 2000 == pytest.approx(total * len(expected) / 20_000, rel=0.06)


def test_a_seed_fixes_the_events_whatever_the_weights(make):
    plain, extended = make()[0], make(pdf_weights=7)[0]
    before, after = read_delphes(plain), read_delphes(extended)
    assert after.Jet.tolist() == before.Jet.tolist()
    assert after.weights[:, :32].tolist() == before.weights.tolist()
    assert weight_names(extended)[31:] == [f"pdf_{index}" for index in range(1, 8)]
    members = ak.to_numpy(after.weights[:, 32:])
    assert np.linalg.matrix_rank(members - 1) == 7
    assert np.abs(members - 1).max() < 0.1
    assert read_delphes(make(seed=2)[0]).Jet.tolist() != before.Jet.tolist()


def test_a_weaker_shower_has_fewer_jets(make):
    counts = []
    for alpha_s in (0.1365, 0.118):
        path, _ = make(10_000, shower_alpha_s=alpha_s, smeft_weights=False)
        assert len(weight_names(path)) == 9
        counts.append(ak.mean(ak.num(read_delphes(path).Jet)))
    assert 0.1 < counts[0] - counts[1] < 0.4


def test_background_passes_the_cuts_about_as_often_as_the_real_one(make):
    path, cross_section = make(12_000, process="drell_yan")
    events = read_delphes(path)
    assert cross_section == pytest.approx(0.013619)
    assert ak.all(ak.num(events.weights) == 10)
    assert ak.all(ak.num(events.Particle) == 0)
    counts = passing(Processor().process(events)["cuts"]).sum(axis=1)
    assert counts[:4].tolist() == pytest.approx([6975, 6908, 2986, 1450], rel=0.3)


def test_a_file_of_several_baskets_has_every_event_once(make):
    events = read_delphes(make(70_001, process="drell_yan")[0])
    assert len(events) == 70_001
    assert len(np.unique(ak.to_numpy(events.MET.pt + 1j * events.MET.phi))) == 70_001


@pytest.mark.parametrize(
    "option",
    [{"events": 0}, {"seed": 1.5}, {"process": "tW"}, {"skim": "yes"}, {"min_m_ttbar": 100}],
)
def test_bad_options_are_named_and_nothing_is_written(tmp_path, option):
    with pytest.raises(RefinableError, match=next(iter(option))):
        generate(tmp_path / "events.root", **{"events": 10, "seed": 1} | option)
    assert not list(tmp_path.iterdir())


def test_the_workflows_reader_gives_the_same_features(make, tmp_path):
    path, _ = make(500, skim=True, pdf_weights=2)
    skim(path, tmp_path / "skim.parquet", key="events.root")
    derive([tmp_path / "skim.parquet"], tmp_path / "set.parquet", Processor(min_m_ttbar=0))
    events = read_event_set(tmp_path / "set.parquet")
    direct = Processor(min_m_ttbar=0).process(read_delphes(path))["features"]
    assert events.sum_of_weights == 500
    assert list(events.features) == list(direct)
    # The event ids, and with them the smearings, differ: a few events are solved on one side only.
    m_ll = events.x[:, list(direct).index("m_ll")]
    assert np.isin(m_ll, direct["m_ll"].astype(np.float32)).mean() > 0.95


def test_an_oversampled_tail_keeps_the_cross_sections(make, skimmed):
    def read(path):
        with uproot.open(path) as file:
            names = "Event/Event.Scale", "Event/Event.Weight", "Weight/Weight.Weight"
            scale, weight, weights = (ak.to_numpy(file["Delphes"][n].array()) for n in names)
        return 2 * scale[:, 0], weight[:, 0], weights

    path, cross_section = make(8000, skim=True, tail_mass=1000)
    (mass, weight, weights), (plain, *_) = read(path), read(skimmed[0])
    assert cross_section == pytest.approx(skimmed[1], rel=0.04)
    np.testing.assert_allclose(weights[:, [0, 5, 10]] / weight[:, None], 1, rtol=1e-6)
    assert (mass > 1500).sum() > 2 * (plain > 1500).sum()
    for cut in (1000, 1500):
        share = np.average(mass > cut, weights=weight)
        assert share == pytest.approx((plain > cut).mean(), rel=4 / np.sqrt((plain > cut).sum()))
    with pytest.raises(RefinableError, match="with a tail_mass"):
        make(process="drell_yan", tail_mass=1000)
