"""From an unblinded toy to its report and exports, with the jobs run in this process."""

import contextlib
import json
import os
import re
import shutil
import tarfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from analyses import likelihood_of, make, one_process_toy, stored

from refinable import Likelihood, __version__
from refinable.errors import RefinableError, RefinableWarning
from refinable.examples import toy
from refinable.execution.runner import run_job
from refinable.inference import intervals
from refinable.inference.substitution import along
from refinable.publish.smefit import Refinable
from refinable.report.summary import interval_text
from refinable.report.terminal import closing_lines
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan

# SMEFiT needs an older pandas than the tests have, so it has an environment of its own.
SMEFIT = os.environ.get("REFINABLE_SMEFIT")


def with_data(analysis, **data):
    """Its rapidity is right, except above an energy of 1."""
    toy.generate(analysis / "data.parquet", events=4000, seed=11)
    table = pd.read_parquet(analysis / "data.parquet", columns=list(toy.FEATURES))
    table.loc[table["energy"] > 1, "rapidity"] *= 0.3
    table.to_parquet(analysis / "data.parquet")
    with analysis.editing() as config:
        config["data"] = {"observed": {"files": ["data.parquet"]}} | data
        config["goodness_of_fit"] = {"toys": 199}
    return table


@pytest.fixture(scope="module")
def unblinded(tmp_path_factory):
    analysis = one_process_toy(tmp_path_factory.mktemp("unblinded"))
    analysis.data = with_data(analysis, blind=False)
    with analysis.editing() as config:
        config["directions"] = {"up": {"c1": 1, "c2": 1}, "down": {"c1": 1, "c2": -1}}
        config["scans"] = {"up": {"pois": ["up"], "other_pois": "fixed", "points": 9}}
        config["energy_cuts"] = {"energy": [1]}
        config["figures"] = {
            "title": "Toy analysis",
            "energy": 13.6,
            "labels": {"c1": "$c_{tG}$"},
            "units": {"energy": "TeV"},
        }
    make(analysis, "results/report.html", "results/smefit/runcard.yaml")
    return analysis


def test_a_bad_fit_is_the_first_line_of_the_report_and_of_the_terminal(unblinded):
    assert stored(unblinded, "goodness_of_fit.json")["p_value"] == 1 / 200
    body = (unblinded / "results/report.html").read_text().partition("<body>")[2]
    first, second, *_ = filter(None, re.sub("<.*?>", "", body).splitlines())
    assert first.startswith("Bad fit")
    assert "worst in the distribution of rapidity" in second
    lines = list(closing_lines(unblinded / "results/verdicts.json", "report.html"))
    assert lines[0].strip().startswith("Bad fit")
    assert "The SM has p" not in "".join(lines)
    for entry in stored(unblinded, "intervals.json")["intervals"]:
        assert interval_text(entry["toy_pieces"]) in "".join(lines)


def test_the_page_names_its_origin_and_has_the_terminals_warnings(unblinded):
    page = (unblinded / "results/report.html").read_text()
    assert re.search(rf"Toy analysis</b>.* \d{{4}}-\d\d-\d\d · refinable {__version__}", page)
    lines = closing_lines(unblinded / "results/verdicts.json", "report.html")
    warned = [line for line in lines if line.startswith("Warning: ")]
    assert page.partition("</header>")[0].count("<li>") == len(warned) > 0
    assert "<td>(data)</td><td>4,000</td>" in page
    card = (unblinded / "results/smefit/runcard.yaml").read_text().splitlines()
    assert card[: len(warned)] == [f"# {line}" for line in warned]


def test_the_expected_results_are_in_the_convention_of_the_observed(unblinded):
    seen, limits = stored(unblinded, "intervals.json"), stored(unblinded, "limits.json")
    assert limits["convention"] == seen["convention"] == "wilks"
    assert [e["threshold"] for e in limits["expected"]] == [
        e["threshold"] for e in seen["intervals"]
    ]
    scan = stored(unblinded, "scans/up/contours.json")
    assert (scan["data"], scan["sm"]) == ("observed data", {"up": 0})
    blind = along(
        Likelihood.load(unblinded / "results/likelihood").with_data(), {"up": {"c1": 1, "c2": 1}}
    )
    across = {poi: 0.0 for poi in blind.pois if poi != "up"}
    (piece,) = intervals(blind.data, "up", across, "wilks")[68]
    (ends,) = scan["curves"]["expected"]["contours"][0]["lines"]
    assert np.ravel(ends) == pytest.approx([piece.low, piece.high], rel=0.01)


def test_a_failed_surrogate_counts_as_a_warning(unblinded, tmp_path):
    analysis = unblinded.copy(tmp_path / "copy")

    def headline(passed):
        for path in analysis.folder.glob("results/validation/signal/*.json"):
            checks = [{"name": "rate", "passed": passed, "finding": ""}]
            path.write_text(
                json.dumps(json.loads(path.read_text()) | {"checks": checks, "calibrations": []})
            )
        with contextlib.chdir(analysis.folder):
            plan = Plan(analysis.config())
            run_job(
                json.loads(plan.message("report", {})), list(leaves(plan.job("report", {}).outputs))
            )
        lines = list(closing_lines(analysis / "results/verdicts.json", "report.html"))
        return lines[0].strip(), sum(line.startswith("Warning: ") for line in lines)

    fit = stored(analysis, "goodness_of_fit.json") | {"p_value": 0.5}
    (analysis / "results/goodness_of_fit.json").write_text(json.dumps(fit))
    assert headline(True) == ("No check warns about these limits.", 0)
    assert headline(False) == ("Read the warning before you quote these limits.", 1)


def test_every_figure_has_a_pdf_and_the_yields_count_the_data(unblinded):
    figures = {path.name for path in unblinded.folder.glob("results/figures/*.png")}
    assert {"summary.png", "before_fit.png", "after_fit.png", "energy_cuts.energy.png"} <= figures
    for path in unblinded.folder.glob("results/**/*.png"):
        assert "validation" in path.parts or path.with_suffix(".pdf").read_bytes()[:4] == b"%PDF"
    yields = pd.read_csv(unblinded / "results/yields.csv", index_col="process")["before_fit"]
    assert yields.to_dict() == pytest.approx(dict.fromkeys(["signal", "(total)", "(data)"], 4000))


def test_a_scan_along_a_direction_agrees_with_its_interval(unblinded):
    (ends,) = stored(unblinded, "scans/up/contours.json")["curves"]["profiled"]["contours"][1][
        "lines"
    ]
    (found,) = (d for d in stored(unblinded, "directions.json")["directions"] if d["name"] == "up")
    (piece,) = found["intervals"]["95"]
    assert np.ravel(ends) == pytest.approx([piece["low"], piece["high"]], abs=2e-3)


def test_closure_is_the_same_blind_and_unblinded(unblinded, tmp_path):
    analysis = unblinded.copy(tmp_path / "copy")
    with analysis.editing() as config:
        config["data"]["blind"] = True
    for name in ("intervals.json", "limits.json", "closure.json"):
        (analysis / "results" / name).unlink()
    shutil.rmtree(analysis / "results/likelihood")
    make(analysis, "results/closure.json")
    assert not stored(analysis, "limits.json")["has_data"]
    tests = (stored(each, "closure.json")["tests"] for each in (analysis, unblinded))
    for blind, seen in zip(*tests, strict=True):
        assert blind["passed"] == seen["passed"]
        assert blind["injected"] == pytest.approx(seen["injected"], abs=2e-3)


def test_an_energy_cut_gives_the_limits_of_the_analysis_with_that_region(unblinded, tmp_path):
    analysis = unblinded.copy(tmp_path / "copy")
    with analysis.editing() as config:
        config["regions"] = {"low": {"where": {"energy": [None, 1]}}}
    (expected,) = intervals(likelihood_of(analysis).data, "c2", {"c1": 0})[95]
    (piece,) = stored(unblinded, "energy_cuts/energy/1.json")["intervals"][3]["pieces"]
    assert (piece["low"], piece["high"]) == pytest.approx((expected.low, expected.high), abs=1e-3)


def test_the_hepdata_submission_is_valid_and_holds_the_numbers_and_the_likelihood(
    unblinded, tmp_path
):
    (unblinded / "results/hepdata").mkdir()
    (unblinded / "results/hepdata/9_stale.yaml").write_text("{}")
    # In a process of its own, since importing hepdata_lib changes PyYAML.
    output = unblinded.command(
        "python", "-c", _RUN_JOB, "results/hepdata/submission.yaml", "results/hepdata.tar.gz",
        _message(unblinded, "hepdata"),
    )  # fmt: skip
    assert "Read them before you submit" in output
    for form in (["--directory", "results/hepdata"], ["--archive", "results/hepdata.tar.gz"]):
        assert "is valid" in unblinded.command("hepdata-validate", *form)
    folder = unblinded / "results/hepdata"
    record, *index = yaml.safe_load_all((folder / "submission.yaml").read_text())
    assert all(each in record["comment"] for each in stored(unblinded, "verdicts.json")["cautions"])
    tables = {e["location"]: yaml.safe_load((folder / e["data_file"]).read_text()) for e in index}

    def column(table, name):
        (found,) = (v for v in tables[table]["dependent_variables"] if name in v["header"]["name"])
        return [entry["value"] for entry in found["values"]]

    entries = stored(unblinded, "intervals.json")["intervals"]
    highs = [piece["high"] for entry in entries for piece in entry["toy_pieces"]]
    assert column("Intervals", "upper end") == pytest.approx(highs, rel=1e-4)
    points = pd.read_csv(unblinded / "results/scans/up/points.csv")
    for curve in ("profiled", "expected"):
        heights = points["q"][points["curve"] == curve].tolist()
        assert column(f"Scan {curve} up", "ln L") == pytest.approx(heights, rel=1e-4)
    fitted = np.ravel(stored(unblinded, "impacts/impacts.json")["fit"]["correlations"])
    assert column("Fitted correlations", "correlation") == pytest.approx(fitted, rel=1e-4)
    with tarfile.open(folder / "likelihood.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    published, own = (Likelihood.load(p / "likelihood") for p in (tmp_path, unblinded / "results"))
    assert published.data({"c1": 0.3}) == own.data({"c1": 0.3})


_RUN_JOB = (
    "import json, sys; from refinable.execution.runner import run_job; "
    "run_job(json.loads(sys.argv[-1]), sys.argv[1:-1])"
)


def _message(analysis, rule):
    with contextlib.chdir(analysis.folder):
        return Plan(analysis.config()).message(rule, {})


def test_the_smefit_adapter_gives_the_profile_in_smefits_coefficients(unblinded):
    path, names = unblinded / "results/likelihood", SimpleNamespace(name=["Oa", "Ob", "c2"])
    likelihood = Likelihood.load(path)
    adapter = Refinable(names, likelihood=path, pois={"c1": {"Oa": 2.0, "Ob": -1.0}})
    best, there = (likelihood.profile(p, likelihood.data) for p in ({}, {"c1": 0.5, "c2": -0.4}))
    assert adapter.compute_chi2([0.3, 0.1, -0.4]) == pytest.approx(
        there.value - best.value, abs=1e-3
    )
    with pytest.warns(RefinableWarning, match="enters c1"):
        Refinable(names, likelihood=path)
    with pytest.raises(RefinableError, match="without_running"):
        Refinable(names, {"init_scale": 5000}, likelihood=path)
    with pytest.raises(RefinableError, match="has no c3"):
        Refinable(names, likelihood=path, pois={"c3": {"Oa": 1}})


@pytest.mark.needs
@pytest.mark.skipif(not SMEFIT, reason="REFINABLE_SMEFIT does not name the smefit command")
def test_smefit_fits_the_published_likelihood(unblinded):
    card = unblinded / "results/smefit/runcard.yaml"
    card.write_text(card.read_text() + "nlive: 200\n")
    unblinded.command(SMEFIT, "NS", "results/smefit/runcard.yaml")
    samples = stored(unblinded, "smefit/fit/fit_results.json")["samples"]
    for entry in stored(unblinded, "intervals.json")["intervals"][4::2]:
        (piece,) = entry["pieces"]
        ends, width = [piece["low"], piece["high"]], piece["high"] - piece["low"]
        assert np.quantile(samples[entry["poi"]], [0.16, 0.84]) == pytest.approx(
            ends, abs=0.15 * width
        )


def test_while_blind_the_data_shows_in_the_control_regions_and_nowhere_else(tmp_path):
    analysis = one_process_toy(tmp_path)
    data = with_data(analysis, control_regions=["low"])
    with analysis.editing() as config:
        config["regions"] = {
            "low": {"where": {"energy": [None, 1]}},
            "high": {"where": {"energy": [1, None]}},
        }
    make(analysis, "results/distributions.json", "results/goodness_of_fit.json")
    assert Likelihood.load(analysis / "results/likelihood").observed is None
    histograms = stored(analysis, "distributions.json")["histograms"]
    seen = {(each["region"], each["data"] and sum(each["data"])) for each in histograms}
    assert seen == {("low", (data["energy"] < 1).sum()), ("high", None)}
    goodness = stored(analysis, "goodness_of_fit.json")
    assert (goodness["data"], goodness["p_value"] > 0.05) == ("control regions", True)


def test_a_label_reruns_only_what_draws_it(tmp_path):
    analysis = one_process_toy(tmp_path)
    rules = "merge intervals limits directions impacts distributions goodness_of_fit figures"
    wildcards = {"merge": {"likelihood": "likelihood"}}

    def messages():
        with contextlib.chdir(tmp_path):
            plan = Plan(analysis.config())
            return {rule: plan.message(rule, wildcards.get(rule, {})) for rule in rules.split()}

    before = messages()
    with analysis.editing() as config:
        config["figures"] = {"labels": {"c1": "$c$"}, "energy": 13}
    assert {rule for rule, text in messages().items() if text != before[rule]} == {"figures"}


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"directions": {"a": {"c3": 1}}}, "directions.a: no Wilson coefficient `c3`"),
        ({"directions": {"a": {"c1": 0}}}, "directions.a: give a component"),
        ({"directions": {"c1": {"c2": 1}}}, "directions.c1: a parameter has this name"),
        ({"directions": {"a": {"c1": 1}}, "scans": {"s": {"pois": ["a", "c1"]}}}, "a moves c1 too"),
        ({"data": {"control_regions": ["low"]}}, "control_regions: no region `low`"),
        ({"data": {"control_regions": ["low"]}, "regions": {"low": {}}}, "`data.observed`"),
    ],
)
def test_mistakes_in_the_config_are_named(tmp_path, keys, problem):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config |= keys
    with pytest.raises(RefinableError, match=f"config.yaml: .*{problem}"):
        analysis.config()


def test_a_cut_on_no_feature_names_its_key(unblinded, tmp_path):
    analysis = unblinded.copy(tmp_path / "copy")
    with analysis.editing() as config:
        config["energy_cuts"] = {"mass": [5]}
    with contextlib.chdir(analysis.folder):
        plan, wildcards = Plan(analysis.config()), {"feature": "mass", "cut": "5"}
        outputs = list(leaves(plan.job("energy_cut", wildcards).outputs))
        with pytest.raises(RefinableError, match="energy_cuts: there is no feature mass"):
            run_job(json.loads(plan.message("energy_cut", wildcards)), outputs)
