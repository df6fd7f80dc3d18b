"""The examples, run with Snakemake as a user runs them."""

import csv
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from analyses import BIN, Analysis
from documents import REPOSITORY, blocks
from wheel_install import installed_from_a_wheel

from refinable import Likelihood
from refinable.examples import toy as truth
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.toys import summarise, toy_statistics

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("warm_jobs")]


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """From a wheel in an environment of its own, which cannot import the checkout."""
    place = tmp_path_factory.mktemp("installed")
    environment = installed_from_a_wheel(place)
    analysis = Analysis(place / "my analysis")
    subprocess.run(
        [environment / "bin/refinable", "init", analysis.folder, "--example", "toy"], check=True
    )
    with analysis.editing() as config:
        config["processor_options"]["cuts"] = {"rapidity": [-10, None]}
        config["feature_plots"] = {"page": ["energy", "$<b>&"]}
    analysis.output = analysis.command(environment / "bin/snakemake", "--cores", "2")
    return analysis


def stored(analysis, name):
    return json.loads((analysis / "results" / name).read_text())


def test_the_toy_likelihood_agrees_with_its_closed_form(toy):
    rng = np.random.default_rng(0)
    x = np.column_stack(
        [rng.exponential(1, 10**6), rng.uniform(-1, 1, 10**6), rng.normal(size=10**6)]
    )
    background = 0.25 / 0.7 * np.exp(x[:, 0] * (1 - 1 / 0.7) + x[:, 2] - 0.5)
    likelihood = Likelihood.load(toy / "results/likelihood").without_simulation_statistics()
    for point in ({"c1": 0.5}, {"c2": -0.3}, {"c1": -0.4, "c2": 0.2, "scale": 1}):
        scale = np.exp(point.get("scale", 0) * truth.scale_log_ratio(x))
        ratio = scale * (truth.smeft_ratio(x, point) + background) / (1 + background)
        exact = 2 * 4000 * np.mean((1 + background) * (ratio - 1 - np.log(ratio)))
        assert likelihood.asimov(point) == pytest.approx(
            exact + point.get("scale", 0) ** 2, rel=0.04
        )


def test_the_run_ends_with_the_intervals_and_a_clean_report(toy):
    assert re.search(
        r"c1 +\[-0\.\d+, 0\.\d+\].*\n.*c2.*\nReport: .*results/report\.html", toy.output
    )
    assert stored(toy, "verdicts.json")["surrogates_warned"] == []
    page = (toy / "results/report.html").read_text()
    assert "$&lt;b&gt;&amp;" in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page)
    )


def test_the_contours_nest_as_they_must(toy):
    def area(curve):
        (line,) = stored(toy, "scans/c1_c2/contours.json")["curves"][curve]["contours"][1]["lines"]
        x, y = np.transpose(line)
        return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2

    assert area("frozen") < area("profiled") < area("binned")


def test_intervals_cover_over_2000_toys_in_a_linear_case(toy):
    maker = ToyMaker(Likelihood.load(toy / "results/likelihood"), {}, "generator")
    q = toy_statistics(maker, [{"c2": 0.0}], {"c1": 0.0}, range(2000))[:, 0]
    found = summarise({"c2": 0.0}, q, q, 0.0)
    assert found.failed == 0
    assert found.coverage[95] == pytest.approx(0.95, abs=2 * found.coverage_error[95])
    assert found.wilks_holds


def test_snakemakes_own_report_has_captions(toy):
    toy.command(toy.folder.parent / "venv/bin/snakemake", "--report", "snakemake.html")
    assert "regions of the scan" in (toy / "snakemake.html").read_text()


@pytest.fixture(scope="module")
def delphes(tmp_path_factory, reference_data):
    """Made by the commands of the manual's first page, and looked at by those of the next."""
    folder = tmp_path_factory.mktemp("delphes")
    pages = (REPOSITORY / f"docs/{name}.md" for name in ("first-analysis", "refining"))
    script = "".join(block for page in pages for block in blocks(page, "sh"))
    environment = {
        "SAMPLES": str(reference_data / "delphes"),
        "PATH": f"{BIN}:{os.environ['PATH']}",
    }
    output = Analysis(folder).command(shutil.which("bash"), "-ec", script, env=environment)
    assert "ttbar: 4 files, 17895 events" in output
    assert "Everything is up to date" in output
    analysis = Analysis(folder / "my_analysis")
    return analysis


def test_the_delphes_example_has_the_reference_cut_flow_and_rates(delphes):
    with (delphes / "results/cutflow.csv").open() as file:
        rows = list(csv.DictReader(file))
    events = {
        name: [int(r["events"]) for r in rows if r["process"] == name]
        for name in ("ttbar", "drell_yan")
    }
    assert events["ttbar"][:5] == [17895, 16603, 16023, 9431, 8869]
    assert events["drell_yan"][:5] == [12000, 6975, 6908, 2986, 1450]
    expected = 137_000 * (
        1.2939 * events["ttbar"][-1] / 100_000 + 0.013619 * events["drell_yan"][-1] / 12_000
    )
    likelihood = Likelihood.load(delphes / "results/likelihood")
    assert likelihood.expected_rows({})[0].sum() == pytest.approx(expected)
    assert likelihood.asimov({}) == 0
    assert 0 < likelihood.profile({"ctGRe": 0.1}).value < likelihood.asimov({"ctGRe": 0.1})


def test_the_delphes_example_draws_closed_contours_and_carries_its_statistics(delphes):
    for curve in stored(delphes, "scans/ctGRe_ctGIm/contours.json")["curves"].values():
        assert [(c["level"], c["open"], len(c["lines"])) for c in curve["contours"]] == [
            (68, False, 1),
            (95, False, 1),
        ]
    found = stored(delphes, "intervals.json")
    (ours,), (papers,) = (
        found[key][2]["pieces"] for key in ("intervals", "without_simulation_statistics")
    )
    # Each simulated event stands for 1.8 expected ones.
    assert ours["high"] - ours["low"] > 1.3 * (papers["high"] - papers["low"])
    assert "limiting sample" in (delphes / "results/report.html").read_text()
