"""A POI that scales a process."""

import numpy as np
import pyarrow.parquet as pq
import pyhf
import pytest
from analyses import Analysis, likelihood_of, make, small_toy, stored
from exact_likelihoods import assert_derivatives_match_differences
from scipy.optimize import brentq

from refinable import Likelihood
from refinable.errors import RefinableError
from refinable.inference import intervals
from refinable.inference.pseudo_data import ToyMaker

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def beside_coefficients(tmp_path_factory):
    analysis = small_toy(tmp_path_factory.mktemp("strength"))
    with analysis.editing() as config:
        config["pois"] += ["mu", "mu_b"]
        config["processes"]["signal"]["signal_strength"] = "mu"
        config["processes"]["background"]["signal_strength"] = "mu_b"
        config["nuisances"] = {name: config["nuisances"][name] for name in ("scale", "lumi")}
    make(analysis, "results/closure.json")
    return analysis


def test_it_scales_its_process_and_is_1_in_the_sm(beside_coefficients):
    likelihood = Likelihood.load(beside_coefficients / "results/likelihood")
    assert likelihood.sm == {"c1": 0, "c2": 0, "mu": 1, "mu_b": 1}
    assert likelihood.asimov({}) == likelihood.asimov({"mu": 1}) == 0

    def total(**point):
        return likelihood.expected_rows(point)[0].sum()

    assert total(mu=0) == pytest.approx(1000, rel=1e-4)
    assert total(mu=2, mu_b=0.5, c1=1) == pytest.approx(2 * (total(c1=1) - 1000) + 500, rel=1e-4)
    maker = ToyMaker(likelihood, {"mu": 2.0}, "generator")
    assert maker.means[0].sum() == pytest.approx(9000, rel=1e-4)


def test_its_derivatives_match_finite_differences(beside_coefficients):
    data = Likelihood.load(beside_coefficients / "results/likelihood").asimov_data().joint
    values = data.origin + 0.1 * np.random.default_rng(0).normal(size=len(data.names))
    assert_derivatives_match_differences(data, values, np.arange(len(values)))


def test_its_intervals_lie_around_1_and_close(beside_coefficients):
    for entry in stored(beside_coefficients, "intervals.json")["intervals"]:
        assert entry["best_fit"] == pytest.approx(float("mu" in entry["poi"]), abs=1e-3)
    tests = stored(beside_coefficients, "closure.json")["tests"]
    assert {test["kind"] for test in tests if test["poi"] == "mu"} == {"poi", "nuisance"}
    assert max(abs(test["bias"]) for test in tests if test["other_pois"] == "fixed") < 0.1


@pytest.mark.parametrize(
    ("pois", "message"), [(["c1", "c2"], "no POI `mu`: list it"), (["mu"], "no Wilson coefficient")]
)
def test_a_misplaced_one_is_refused(tmp_path, pois, message):
    analysis = small_toy(tmp_path)
    with analysis.editing() as config:
        config["pois"], config["processes"]["signal"]["signal_strength"] = pois, "mu"
    with pytest.raises(RefinableError, match=message):
        analysis.config()


def test_one_channels_strength_is_no_coefficient_of_another(tmp_path):
    analysis = small_toy(tmp_path)
    scaled = {"smeft": False, "signal_strength": "mu"}
    with analysis.editing() as config:
        config["pois"].append("mu")
        config["channels"] = {"a": {}, "b": {"processes": {"signal": scaled, "background": scaled}}}
    channels = analysis.config().channels.values()
    assert [channel.values["pois"] for channel in channels] == [["c1", "c2"], ["mu"]]
    with analysis.editing() as config:
        config["directions"] = {"mixed": {"c1": 1, "mu": 1}}
    with pytest.raises(RefinableError, match="mixed: no Wilson coefficient `mu`"):
        analysis.config()


def test_alone_on_higgsml_it_equals_pyhfs(tmp_path, reference_data):
    file, feature, edges = (
        reference_data / "public/higgsml_sample.parquet",
        "DER_mass_vis",
        [0, 60, 80, 999],
    )
    table = pq.read_table(file).to_pandas()
    yields = {
        name: np.histogram(rows[feature], edges, weights=rows["weights"].astype(float))[0]
        for name, rows in table.groupby("detailed_labels")
    }
    analysis = Analysis(tmp_path, "toy")
    with analysis.editing() as config:
        config.clear()
        config |= {
            "luminosity": 10,
            "pois": ["mu"],
            "processor": "refinable.events:TableProcessor",
            "processor_options": {"features": [feature]},
            "processes": {
                name: {
                    "files": [str(file)],
                    "rows": {"detailed_labels": name},
                    "cross_section": float(counts.sum()) / 1e4,
                }
                for name, counts in yields.items()
            },
            "nuisances": {
                "norm": {"kind": "normalisation", "processes": ["ztautau"], "uncertainty": 0.01}
            },
            "regions": {"all": {"bins": {feature: edges}}},
            "simulation_statistics": False,
        }
        config["processes"]["htautau"]["signal_strength"] = "mu"
    ours = likelihood_of(analysis)
    modifiers = {
        "htautau": [{"name": "mu", "type": "normfactor", "data": None}],
        "ztautau": [{"name": "norm", "type": "normsys", "data": {"hi": 1.01, "lo": 1 / 1.01}}],
    }
    samples = [
        {"name": n, "data": y.tolist(), "modifiers": modifiers.get(n, [])}
        for n, y in yields.items()
    ]
    model = pyhf.Model(
        {
            "channels": [{"name": "all", "samples": samples}],
            "parameters": [{"name": "mu", "bounds": [[-50, 50]]}],
        },
        poi_name="mu",
        modifier_settings={"normsys": {"interpcode": "code1"}},
    )
    sm = model.config.suggested_init()
    data = model.expected_data(sm)

    def q(mu):
        found = pyhf.infer.mle.fixed_poi_fit(
            mu, data, model, return_fitted_val=True, tolerance=1e-10
        )
        return float(found[1] - pyhf.infer.mle.twice_nll(sm, data, model)[0])

    assert [ours.profile({"mu": mu}).value for mu in (0, 3)] == pytest.approx(
        [q(0), q(3)], rel=1e-3
    )
    (piece,) = intervals(ours.data, "mu", convention="quantile")[95]
    theirs = [brentq(lambda mu: q(mu) - 3.841459, 1, end) for end in (-20, 20)]
    assert [piece.low, piece.high] == pytest.approx(theirs, rel=1e-3)
