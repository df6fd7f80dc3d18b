"""The parts of the config that the examples leave off, each run through its jobs.

The jobs run in this process, in the order that the plan implies, which is many times quicker
than through Snakemake.
"""

import contextlib
import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from analyses import Analysis, likelihood_of, make, one_process_toy, rate, small_toy
from file_server import serving
from msgspec.structs import replace

from refinable import RefinableError, load
from refinable.examples import toy
from refinable.stages.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")


@pytest.mark.parametrize(
    "layout",
    [{}, {"overflow": {"energy": 2}}, {"regions": {"all": {"bins": {"energy": [0, 1, 9]}}}}],
)
def test_each_kind_of_nuisance_changes_the_rate_as_declared(tmp_path, layout):
    analysis = one_process_toy(tmp_path)
    (analysis / "config/mine.py").write_text(
        "def weight(events, *, own, size):\n    return (1 + size + 0 * events['energy']) ** own\n"
    )
    with analysis.editing() as config:
        alternative = {"generate": config["processes"]["signal"]["generate"], "cross_section": 0.44}
        config |= layout
        config["nuisances"] = {
            "own": {"kind": "function", "function": "mine:weight", "options": {"size": 0.07}},
            "exact": {"kind": "formula", "ratio": "where(cosine > -2, 1.03, 1)"},
            "other": {"kind": "sample", "samples": {"signal": alternative}},
            "norm": {"kind": "normalisation", "uncertainty": 0.15, "prior": "floating"},
            "lumi": {"kind": "luminosity", "uncertainty": 0.05, "parameters": ["own"]},
        }
    likelihood = likelihood_of(analysis)
    assert sorted(likelihood.nuisances) == ["exact", "norm", "other", "own"]
    for name, factor in (("own", 1.07 * 1.05), ("exact", 1.03), ("other", 1.1), ("norm", 1.15)):
        assert rate(likelihood, {name: 1}) == pytest.approx(
            factor, rel=2e-2 if name == "other" and layout else 1e-5
        )
    # A floating normalisation absorbs any change of rate at no cost.
    assert likelihood.profile({"exact": 1}).value == pytest.approx(1, abs=1e-3)


def test_a_family_of_weights_is_one_nuisance_per_member(tmp_path):
    analysis = one_process_toy(tmp_path)
    toy.generate(analysis / "events.parquet", events=2000, seed=0, smeft=True)
    table = pq.read_table(analysis / "events.parquet")
    for member in (1, 2):
        table = table.append_column(f"PDF {member}", [np.full(2000, 1 + member / 100)])
    pq.write_table(table, analysis / "events.parquet")
    with analysis.editing() as config:
        config["processes"]["signal"] = {
            "files": "events.parquet",
            "cross_section": 1,
            "smeft": True,
        }
        config["nuisances"] = {
            "pdf": {"kind": "weight_family", "weights": "pdf {n}", "first": 1, "last": 2}
        }
    likelihood = likelihood_of(analysis)
    assert [rate(likelihood, {name: 1}) for name in ("pdf_1", "pdf_2")] == pytest.approx(
        [1.01, 1.02]
    )


def test_the_three_forms_of_the_ratio_agree(tmp_path):
    found = []
    for form in (
        {"form": "signal"},
        {"form": "total"},
        {"form": "sequential", "order": ["background", "signal"]},
    ):
        analysis = small_toy(tmp_path / form["form"])
        with analysis.editing() as config:
            config |= {"ratios": form, "nuisances": {}, "learner": {}}
        found.append(likelihood_of(analysis).asimov({"c1": 1, "c2": 0.3}))
    assert found == pytest.approx([found[0]] * 3, rel=0.03)


def test_observed_events_are_fitted_only_when_unblinded(tmp_path):
    analysis = one_process_toy(tmp_path)
    toy.generate(analysis / "observed.parquet", events=4000, seed=1, mean_energy=1.1)
    table = pq.read_table(analysis / "observed.parquet", columns=list(toy.FEATURES))
    pq.write_table(table, analysis / "observed.parquet")
    with analysis.editing() as config:
        config["data"] = {"observed": {"files": ["observed.parquet"]}, "inject": {"c2": 0.5}}
    make(analysis, "results/intervals.json")
    blinded = json.loads((analysis / "results/intervals.json").read_text())
    assert (blinded["data"], blinded["convention"]) == ("Asimov data at c2 = 0.5", "median")
    assert blinded["intervals"][2]["best_fit"] == pytest.approx(0.5, abs=1e-3)
    assert not list((analysis / "results").rglob("*observed*"))
    with analysis.editing() as config:
        config["data"] = {"observed": {"files": ["observed.parquet"]}, "blind": False}
    make(analysis, "results/intervals.json")
    seen = json.loads((analysis / "results/intervals.json").read_text())
    assert (seen["data"], seen["convention"]) == ("observed data", "wilks")
    assert seen["intervals"][1]["pieces"][-1]["low"] > 0  # a harder spectrum is what c1 gives


def test_toys_and_scans_do_not_depend_on_their_batches(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        for batches in (1, 2):
            config["scans"][f"in_{batches}"] = {
                "pois": ["c1", "c2"],
                "points": 7,
                "batches": batches,
            }
        config["toys"] = {"study": {"pois": ["c2"], "other_pois": "fixed", "toys": 100}}
    make(analysis, *(f"results/scans/in_{batches}/contours.json" for batches in (1, 2)))
    whole, split = (
        np.genfromtxt(analysis / f"results/scans/in_{n}/points.csv", delimiter=",") for n in (1, 2)
    )
    np.testing.assert_allclose(whole, split, atol=2e-3)
    summaries = []
    for batches in (1, 3):
        with analysis.editing() as config:
            config["toys"]["study"]["batches"] = batches
        make(analysis, "results/toys/study/summary.json")
        summaries.append(json.loads((analysis / "results/toys/study/summary.json").read_text()))
    assert summaries[0] == summaries[1]
    (piece,) = summaries[0]["calibrated_intervals"]["68"]
    assert -0.25 < piece["low"] < -0.05 < 0.05 < piece["high"] < 0.25


@pytest.mark.long
def test_replicas_widen_intervals_by_what_the_simulations_size_implies(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["validation"] = {"replicas": 12}
        config["scans"] = {
            "band": {"pois": ["c2"], "points": 7, "curves": ["profiled", "replicas"]}
        }
        config["toys"] = {"few": {"pois": ["c2"], "points": [0, 0.5], "toys": 20}}
    make(analysis, "results/report.html")
    entries = json.loads((analysis / "results/simulation_statistics.json").read_text())["intervals"]
    for entry in entries:
        # 4000 simulated events stand for 4000 expected ones, so s² is about one statistical
        # variance. That is all of c2's, and a quarter of c1's.
        assert 0.3 < (entry["variance_factor"] - 1) / {"c1": 0.25, "c2": 1}[entry["poi"]] < 2.5
        (narrow,), (wide,) = entry["pieces"], entry["widened"]
        growth = (wide["high"] - wide["low"]) / (narrow["high"] - narrow["low"])
        assert growth == pytest.approx(np.sqrt(entry["variance_factor"]), rel=0.15)
        assert entry["high_band"][0] < entry["high_band"][1]
    assert (
        len(json.loads((analysis / "results/scans/band/contours.json").read_text())["curves"]) == 13
    )
    assert "widened for the simulation" in (analysis / "results/report.html").read_text()


def test_no_event_is_both_trained_on_and_used(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["held_out"] = 0.3
    rows = len(likelihood_of(analysis).channels[0].expected)
    assert rows == pytest.approx(1200, abs=100)
    assert load(analysis / "results/surrogates/signal/scale.npz").training_events == 4000 - rows


PLUG_IN = """
import numpy as np
from refinable.learn import Surrogate


class Mean(Surrogate):
    kind, task = "mean", "variation"

    def __init__(self, parameters, degree, exclude, seed, power=1):
        settings = dict(parameters=parameters, degree=degree, exclude=exclude, seed=seed)
        super().__init__([tuple(parameters)], parameters, settings | {"power": power})

    def fit(self, nominal, variations, *, features=None, checkpoint=None):
        self._name_features(nominal.x, features)
        ratio = variations[1.0,].sum() / nominal.w.sum()
        self.arrays = {"log_ratio": np.log([ratio]) * self.settings["power"]}
        return self

    def _predict(self, x):
        return np.tile(self.arrays["log_ratio"], (len(x), 1))


LEARNERS = [Mean]
"""


def test_a_learner_from_another_package_plugs_in_by_name(tmp_path, monkeypatch):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["nuisances"]["scale"]["learner"] = {"type": "mean", "power": 2}
    with pytest.raises(RefinableError, match=r"scale\.learner\.type: 'mean' is not a choice"):
        analysis.config()
    (tmp_path / "site/theirs-1.dist-info").mkdir(parents=True)
    (tmp_path / "site/theirs.py").write_text(PLUG_IN)
    (tmp_path / "site/theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "site/theirs-1.dist-info/entry_points.txt").write_text(
        "[refinable.learners]\nmean = theirs:LEARNERS\n"
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    likelihood = likelihood_of(analysis)
    theirs = likelihood.channels[0].processes[0].surrogate("scale")
    assert theirs.predict(np.zeros((1, 3)))[0, 0] == pytest.approx(2 * 0.05, abs=2e-3)
    assert rate(likelihood, {"scale": 1}) == pytest.approx(np.exp(0.05), rel=2e-3)  # matched
    make(analysis, "results/validation/signal/scale.json")
    checks = json.loads((analysis / "results/validation/signal/scale.json").read_text())["checks"]
    assert {"projections", "rate"} <= {check["name"] for check in checks if not check["passed"]}


@pytest.mark.parametrize(
    "learner", [{"n_trees": 7}, pytest.param("network", marks=pytest.mark.needs("torch"))]
)
def test_a_compared_learner_is_the_one_that_the_same_settings_would_put_to_use(tmp_path, learner):
    analysis = Analysis(tmp_path, "tt2l")
    owners = {"smeft": "ttbar", "jes": "ttbar", "scale": "ttbar", "ratio": "drell_yan"}

    def trainings(rule):
        with contextlib.chdir(tmp_path):
            plan = Plan(analysis.config())
        jobs = [plan.job(rule, {"process": p, "name": name}) for name, p in owners.items()]
        return [(job.inputs, replace(job.params, checkpoint=None)) for job in jobs]

    with analysis.editing() as config:
        config["validation"] = {"compare": dict.fromkeys(owners, learner)}
    compared = trainings("train_compared")
    assert all(a != b for a, b in zip(compared, trainings("train"), strict=True))
    with analysis.editing() as config:
        config["processes"]["ttbar"]["smeft"] = config["ratios"] = {"learner": learner}
        for name in ("jes", "scale"):
            config["nuisances"][name]["learner"] = learner
    assert compared == trainings("train")


@pytest.mark.parametrize(
    ("compare", "message"),
    [
        (
            {"scales": {}},
            r"compare\.scales: no surrogate `scales` is trained\. Did you mean `scale`",
        ),
        ({"ratio": {}}, "no surrogate `ratio` is trained"),
        ({"scale": {"trees": 5}}, r"validation\.compare\.scale.*n_trees"),
    ],
)
def test_a_bad_comparison_is_named(tmp_path, compare, message):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["validation"] = {"compare": compare}
    with pytest.raises(RefinableError, match=message):
        analysis.config()


@pytest.mark.needs("torch")
def test_networks_and_an_own_loss_are_chosen_in_the_config(tmp_path):
    analysis = one_process_toy(tmp_path)
    (analysis / "config/mine.py").write_text(
        "from refinable.learn import Loss\nroot = Loss(lambda r: r**0.5, lambda r: r**-0.5)\n"
    )
    with analysis.editing() as config:
        network = {"type": "network", "epochs": 8, "hidden": [16]}
        config["nuisances"]["scale"]["learner"] = network | {"loss": "mine.py:root"}
        config["processes"]["signal"]["smeft"] = {"learner": network}
        paper = {"hidden": [512, 512, 256], "activation": "sigmoid", "epochs": 1}
        config["validation"] = {"classifier": network | paper}
    x = np.array([[0.5, 0.5, 0], [2, -0.5, 0]])
    exact = toy.smeft_ratio(x, {"c2": 1}) * np.exp(toy.scale_log_ratio(x))
    np.testing.assert_allclose(
        likelihood_of(analysis).ratio(x, {"c2": 1, "scale": 1}), exact, rtol=0.02
    )
    make(analysis, "results/validation/signal/scale.json")
    found = json.loads((analysis / "results/validation/signal/scale.json").read_text())
    assert (found["learner"], len(found["loss"]["train"])) == ("network", 8)
    assert found["two_sample"]["before"]["p_value"] < 0.01


def test_inputs_may_be_urls(tmp_path):
    analysis = one_process_toy(tmp_path / "analysis")
    toy.generate(tmp_path / "events.parquet", events=1000, seed=0, smeft=True)
    with serving(tmp_path) as url:
        with analysis.editing() as config:
            files = [f"{url}/events.parquet"]
            config["processes"]["signal"] = {"files": files, "cross_section": 0.1, "smeft": True}
        assert likelihood_of(analysis).expected_rows({})[0].sum() == pytest.approx(1000)


def test_a_sum_of_weights_below_the_files_own_is_refused(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["processes"]["signal"]["sum_of_weights"] = 1000
    with pytest.raises(RefinableError, match="sum_of_weights is 1000, but its files hold 4000"):
        make(analysis, "results/cutflow.csv")
