"""Each refinement runs exactly the jobs that it must. Every test edits a copy of its own."""

import os
import re
import shutil

import pyarrow.parquet as pq
import pytest
from analyses import Analysis, contents, jobs_in, small_toy

from refinable import Likelihood
from refinable.examples import toy
from refinable.inputs.identity import file_fingerprint

pytestmark = pytest.mark.usefixtures("warm_jobs")

PROCESSOR = """\
from my_cuts import MIN_ENERGY


class Processor:
    def process(self, events):
        return {
            "cuts": {"energy": events["energy"] > MIN_ENERGY},
            "features": {name: events[name] for name in ("energy", "cosine", "rapidity")},
        }
"""
SHIFT = """\
from pathlib import Path


def shift(events, *, boost, sizes):
    events["rapidity"] = events["rapidity"] + boost * float(Path(sizes).read_text())
    return events
"""
TILT = {"kind": "weights", "processes": ["signal"], "points": {"tilt_up": 1, "tilt_down": -1}}
BOOST = {
    "kind": "calibration",
    "processes": ["signal"],
    "function": "shifts.py:shift",
    "options": {"sizes": "boost.txt"},
    "points": [1],
}
BACKGROUND = {"files": ["data/background.parquet"], "cross_section": 0.1}
UPSTREAM = ("generate", "skim", "derive", "weights", "train", "evaluate", "validate")
UPSTREAM_FOLDERS = ("skims", "events", "weights", "surrogates", "columns", "validation")


def write_table(analysis, name, seed, **options):
    toy.generate(analysis / f"data/{name}.parquet", events=3000, seed=seed, **options)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """One process, run to its report."""
    analysis = small_toy(tmp_path_factory.mktemp("first") / "with a space")
    (analysis / "data").mkdir()
    write_table(analysis, "signal one", 1, smeft=True)
    write_table(analysis, "background", 2, mean_rapidity=1)
    (analysis / "config/mine.py").write_text(PROCESSOR)
    (analysis / "config/my_cuts.py").write_text("MIN_ENERGY = 0.1\n")
    (analysis / "config/shifts.py").write_text(SHIFT)
    (analysis / "config/boost.txt").write_text("0.1")
    with analysis.editing() as config:
        config["processor"] = "mine.py:Processor"
        del config["processor_options"]
        config["processes"] = {
            "signal": {"files": ["data/signal*.parquet"], "cross_section": 0.4, "smeft": True}
        }
        config["nuisances"] = {name: config["nuisances"][name] for name in ("scale", "lumi")}
    analysis.snakemake()
    return analysis


@pytest.fixture(scope="module")
def second_run(first_run, tmp_path_factory):
    """With two more nuisances and a background, run to its likelihood."""
    analysis = first_run.copy(tmp_path_factory.mktemp("second") / "with a space")
    with analysis.editing() as config:
        config["nuisances"] |= {"tilt": TILT, "boost": BOOST}
        config["processes"]["background"] = BACKGROUND
    analysis.snakemake("--until", "merge")
    return analysis


@pytest.fixture
def analysis(first_run, tmp_path):
    return first_run.copy(tmp_path / "with a space")


@pytest.fixture
def refined(second_run, tmp_path):
    return second_run.copy(tmp_path / "with a space")


def upstream(jobs):
    return {job for job in jobs if job.startswith(UPSTREAM)}


def skim(analysis, process, name):
    return f"skim {process} {file_fingerprint(str(analysis / f'data/{name}.parquet'))}"


def files_of(jobs):
    """The stems of what upstream jobs write, as (folder, process, name)."""
    folders = dict(zip(UPSTREAM[1:], UPSTREAM_FOLDERS, strict=True))
    return {(folders[job.split()[0]], *job.split()[1:]) for job in jobs}


def refine(analysis, expected, thorough=False):
    """The run makes the expected jobs' files, and touches no other.

    A thorough step also holds the dry run to that, and runs the validation, which is slow.
    """
    if thorough:
        assert upstream(jobs_in(analysis.snakemake("--dry-run"))) == expected
    else:
        expected = {job for job in expected if not job.startswith("validate")}
    before = analysis.stamps()
    ran = jobs_in(analysis.snakemake("--until", "merge", *["validate"] * thorough))
    assert upstream(ran) == expected
    after = analysis.stamps()
    changed = {path for path in before | after if before.get(path) != after.get(path)}
    written = {
        (folder, process, name.rpartition(".")[0])
        for _, folder, process, name in (
            path.split("/") for path in changed if path.count("/") == 3
        )
        if folder in UPSTREAM_FOLDERS
    }
    assert written == files_of(expected)
    return ran


def surrogate(process, name):
    return {f"train {process} {name}", f"validate {process} {name}"}


def columns(name, *processes):
    return {f"evaluate {process} {name}" for process in processes or ("signal", "background")}


def test_changes_of_form_run_nothing(analysis):
    def reordered(value):
        if not isinstance(value, dict):
            return value
        return {key: reordered(value[key]) for key in reversed(value)}

    with analysis.editing() as config:
        flipped = reordered(config)
        config.clear()
        config.update(flipped, simulation_statistics=True, luminosity="1e1")
        config["learner"]["max_depth"] = 4
        config["nuisances"]["scale"] |= {"degree": 1, "prior": "gaussian", "processes": ["signal"]}
        config["processes"]["signal"]["smeft"] = {"degree": 2}
    with (analysis / "config/config.yaml").open("a") as file:
        file.write("# a comment\n")
    (analysis / "config/my_cuts.py").write_text("# GeV\nMIN_ENERGY = 0.1\n")
    before = analysis.stamps()
    resources = ["--set-threads", "train=2", "--set-resources", "train:mem_mb=123"]
    assert jobs_in(analysis.snakemake(*resources, "--profile", "profiles/local")) == set()
    assert analysis.stamps() == before
    assert "Everything is up to date" in analysis.command("refinable", "status")


@pytest.mark.needs("snakemake_executor_plugin_slurm")
def test_a_cluster_profile_runs_nothing_again(analysis):
    assert jobs_in(analysis.snakemake("--dry-run", "--profile", "profiles/slurm")) == set()


def test_a_new_scan_runs_that_scan_and_the_report(analysis):
    with analysis.editing() as config:
        config["scans"] = {"line": {"pois": ["c1"]}}
    before = analysis.stamps()
    ran = jobs_in(analysis.snakemake())
    assert {job for job in ran if " line" not in job} == {"report"}
    assert len(ran) > 1
    changed = {path for path, stamp in analysis.stamps().items() if before.get(path) != stamp}
    assert {path for path in changed if "line" not in path} == {
        f"results/{name}"
        for name in ("report.html", "contours.png", "contours.pdf", "verdicts.json")
    }


def test_a_compared_learner_joins_the_report_and_leaves_the_likelihood(analysis):
    verdicts = (analysis / "results/verdicts.json").read_text()
    with analysis.editing() as config:
        config["validation"] = {"compare": {"scale": {"n_trees": 1, "early_stopping": False}}}
    ran = jobs_in(analysis.snakemake())
    assert ran == {"train_compared signal scale", "validate_compared signal scale", "report"}
    rows = re.findall(r"<tr>.*?</tr>", (analysis / "results/report.html").read_text(), re.DOTALL)
    used, compared = (row for row in rows if 'href="#signal.scale' in row)
    assert ("not in the limits" in used, 'class="warn"' in used) == (False, False)
    assert ("not in the limits" in compared, 'class="warn"' in compared) == (True, True)
    assert (analysis / "results/verdicts.json").read_text() == verdicts


def test_a_weight_nuisance_reads_no_file_and_selects_no_event(analysis):
    with analysis.editing() as config:
        config["nuisances"]["tilt"] = TILT
    status = analysis.command("refinable", "status")
    assert "would train the tilt surrogate of signal: not made yet" in status
    assert "Surrogates: 2 of 3 up to date" in status
    assert re.search(
        r"\d+ jobs would run, 1 of them training. Estimated CPU time: \d+ \w+.$", status
    )
    expected = {"weights signal tilt", *surrogate("signal", "tilt"), "evaluate signal tilt"}
    refine(analysis, expected, thorough=True)


def test_a_calibration_nuisance_reads_no_file(analysis):
    with analysis.editing() as config:
        config["nuisances"]["boost"] = BOOST
    expected = {"derive signal boost.1", *surrogate("signal", "boost"), "evaluate signal boost"}
    refine(analysis, expected, thorough=True)


def test_a_changed_correction_file_redoes_what_used_it_even_if_it_is_older(refined):
    (refined / "config/boost.txt").write_text("0.2")
    os.utime(refined / "config/boost.txt", (0, 0))
    assert "the content of config/boost.txt changed" in refined.command("refinable", "status")
    refine(refined, {"derive signal boost.1", *surrogate("signal", "boost"), *columns("boost")})


def test_a_background_with_a_shared_nuisance_and_its_own_retrains_nothing(analysis):
    with analysis.editing() as config:
        config["processes"]["background"] = BACKGROUND
        config["nuisances"]["own"] = TILT | {"processes": ["background"]}
    expected = {skim(analysis, "background", "background"), "derive background nominal"}
    for name in ("scale", "own"):
        expected |= {f"weights background {name}", *surrogate("background", name), *columns(name)}
    expected |= surrogate("background", "ratio") | columns("ratio") | columns("smeft", "background")
    refine(analysis, expected)


def test_one_groups_degree_retrains_that_group(refined):
    with refined.editing() as config:
        config["nuisances"]["tilt"]["degree"] = 2
    assert "model.degree changed from 1 to 2" in refined.command("refinable", "status")
    refine(refined, surrogate("signal", "tilt") | columns("tilt"))


def test_rates_priors_and_removed_nuisances_only_merge_again(refined):
    with refined.editing() as config:
        config["simulation_statistics"] = False  # so that q is in proportion to the yield
    assert "merge likelihood" in refine(refined, set())
    old = Likelihood.load(refined / "results/likelihood")
    with refined.editing() as config:
        for name in ("boost", "tilt"):
            del config["nuisances"][name]
        config["luminosity"] = 20
        config["nuisances"]["scale"]["prior"] = "floating"
        config["nuisances"]["lumi"]["uncertainty"] = 0.1
        for process in config["processes"].values():
            process["cross_section"] *= 3
    assert "merge likelihood" in refine(refined, set())
    new = Likelihood.load(refined / "results/likelihood")
    assert sorted(new.nuisances) == ["lumi", "scale"]
    before, after = (each.expected_rows({"c1": 1})[0].sum() for each in (old, new))
    assert after == pytest.approx(6 * before, rel=1e-5)
    # Shapes move a little, as the matching's directions follow the nuisances and the limits.
    assert new.asimov({"c1": 1}) == pytest.approx(6 * old.asimov({"c1": 1}), rel=1e-4)


def depending_on(process):
    """In the refined analysis, the jobs that follow from a process's skims."""
    jobs = {f"derive {process} nominal", *surrogate("background", "ratio"), *columns("ratio")}
    for name in ("smeft", "scale", "tilt") if process == "signal" else ("scale",):
        jobs |= {f"weights {process} {name}", *surrogate(process, name), *columns(name)}
    if process == "signal":
        jobs |= {"derive signal boost.1", *surrogate("signal", "boost"), *columns("boost")}
    return jobs.union(*(columns(name, process) for name in ("smeft", "tilt", "boost")))


def test_one_more_file_is_the_only_one_read_and_gives_the_likelihood_from_scratch(
    refined, tmp_path
):
    write_table(refined, "signal two", 3, smeft=True)
    refine(refined, {skim(refined, "signal", "signal two"), *depending_on("signal")})
    scratch = Analysis(tmp_path / "scratch")
    skip = shutil.ignore_patterns("results", "logs", ".snakemake")
    shutil.copytree(refined.folder, scratch.folder, ignore=skip)
    scratch.snakemake("results/likelihood")
    assert contents(scratch / "results/likelihood") == contents(refined / "results/likelihood")


def test_a_replaced_file_is_read_again_even_if_it_is_older(refined):
    write_table(refined, "background", 4, mean_rapidity=1)
    os.utime(refined / "data/background.parquet", (0, 0))
    refine(refined, {skim(refined, "background", "background"), *depending_on("background")})


def test_code_that_the_processor_imports_redoes_all_but_the_reading(refined):
    (refined / "config/my_cuts.py").write_text("MIN_ENERGY = 0.3\n")
    refine(refined, depending_on("signal") | depending_on("background"))
    events = pq.read_table(refined / "results/events/signal/nominal.parquet")
    assert events["feature/energy"].to_numpy().min() > 0.3
