"""The examples, run with Snakemake as a user runs them."""

import csv
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from analyses import BIN, Analysis, jobs_in
from documents import REPOSITORY, blocks, follow_tutorial, run_notebook
from wheel_install import installed_from_a_wheel

from refinable import Likelihood
from refinable.examples import toy as truth
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.toys import summarise, toy_statistics

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("warm_jobs")]


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """The tutorial, from a wheel in an environment of its own, which cannot import the checkout."""
    place = tmp_path_factory.mktemp("installed")
    programs = installed_from_a_wheel(place) / "bin"
    (folder := place / "my analyses").mkdir()
    steps = follow_tutorial(folder, {"PATH": f"{programs}:{os.environ['PATH']}", "PYTHONPATH": ""})
    analysis, _ = next(steps)
    # Two additions that change no result: a cut that all events pass, and a name that is markup.
    config, options = analysis / "config/config.yaml", "processor_options:\n"
    text = config.read_text().replace(options, options + "  cuts: {rapidity: [-10, null]}\n")
    config.write_text(text + "feature_plots: {page: [energy, '$<b>&']}\n")
    analysis.outputs = [output for _, output in steps]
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
        r"c1 +\[-0\.\d+, 0\.\d+\].*\n.*c2.*\nReport: .*results/report\.html", toy.outputs[-1]
    )
    assert stored(toy, "verdicts.json")["surrogates_warned"] == []
    page = (toy / "results/report.html").read_text()
    assert "$&lt;b&gt;&amp;" in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page)
    )


def test_the_tutorials_nuisance_trains_only_itself_and_widens_the_limit_on_c2(toy):
    first, last = toy.outputs[0], toy.outputs[-1]
    trained = {job for job in jobs_in(last) if job.startswith("train ")}
    assert trained == {"train signal tilt", "train background tilt"}
    before, after = (float(re.search(r"\nc2 +\[(\S+),", text)[1]) for text in (first, last))
    # A tilt of 2% imitates c2 = 0.1 in a signal that is 80% of the events. The median is at 0.93σ.
    assert abs(after) == pytest.approx(np.hypot(before, 0.93 * 0.1 / 0.8), rel=0.07)


def test_the_notebook_runs_on_the_tutorials_likelihood(toy):
    found = run_notebook(toy.folder)[1]
    assert np.all(np.array(found["profiled"]) <= np.array(found["fixed"]) + 1e-9)
    assert all(abs(found["best"].parameters[c]) < 3 * found["best"].errors[c] for c in ("c1", "c2"))


def test_the_installed_package_has_the_manual_that_the_analysis_links_to(toy):
    page = re.search(r"\]\((\S+/tutorial\.md)\)", (toy / "config/README.md").read_text())[1]
    assert Path(page).is_file()
    assert Path(page).is_relative_to(toy.folder.parents[1] / "venv")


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
    toy.command(toy.folder.parents[1] / "venv/bin/snakemake", "--report", "snakemake.html")
    assert "regions of the scan" in (toy / "snakemake.html").read_text()


@pytest.fixture(scope="module")
def delphes(tmp_path_factory, reference_data):
    """Made by the commands of the second tutorial, and looked at by those of refining.md."""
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
