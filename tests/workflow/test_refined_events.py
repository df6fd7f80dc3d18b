"""The jobs that samples and corrections add, from dry runs over results that are only touched."""

import pytest
from analyses import jobs_in, printed_jobs
from nano_files import correction_entry, nano_analysis, nano_branches, write_nano

from refinable.inputs.identity import file_fingerprint

pytestmark = pytest.mark.usefixtures("warm_jobs")

TARGET = "results/likelihood"
JES = correction_entry("calibration", name="jes_{source}") | {"sources": ["A"], "points": [1]}
MUONS = correction_entry("lepton_sf") | {"apply": True}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    analysis = nano_analysis(tmp_path_factory.mktemp("finished"), jes=JES, muons=MUONS)
    for seed, name in enumerate(("b", "c", "other", "sideband"), 1):
        write_nano(analysis / f"{name}.root", nano_branches(3, seed))
    with analysis.editing() as config:
        samples = {name: {"files": [f"{name}.root"], "cross_section": 0.7} for name in "ab"}
        config["processes"] = {
            "top": {"samples": samples, "signal_strength": "mu"},
            "other": {"files": ["other.root"], "cross_section": 1},
            "fakes": {"files": ["sideband.root"], "yield": 10},
        }
    for job in printed_jobs(analysis.snakemake("--dry-run", TARGET)):
        for path in map(analysis.folder.joinpath, job.outputs):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch() if path.suffix else path.mkdir(exist_ok=True)
    analysis.snakemake("--touch", "--forceall", TARGET)
    return analysis


@pytest.fixture
def analysis(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


def due(analysis):
    jobs = jobs_in(analysis.snakemake("--dry-run", TARGET))
    assert "merge likelihood" in jobs
    return jobs - {"merge likelihood"}


def evaluated(*names):
    return {f"evaluate {process} {name}" for process in ("top", "other", "fakes") for name in names}


def trained(name, processes=("top", "other")):
    return {f"train {process} {name}" for process in processes} | evaluated(name)


def following(process):
    """What follows from a new nominal set, but for classifiers against it."""
    jobs = {f"derive {process} nominal", f"derive {process} jes_A.1", f"weights {process} muons"}
    return jobs | trained("jes_A", [process]) | trained("muons", [process])


def test_nuisances_and_sources_are_added_without_a_file_or_a_nominal_event(analysis):
    with analysis.editing() as config:
        config["nuisances"]["jes"]["sources"] = ["B", "A"]
        config["nuisances"]["busy"] = {"kind": "weights", "points": {"busyUp": 1}}
        config["nuisances"]["again"] = correction_entry("lepton_sf", up="down") | {"apply": True}
    expected = trained("jes_B") | trained("busy") | trained("again")
    for process in ("top", "other"):
        expected |= {f"derive {process} jes_B.1"}
        expected |= {f"weights {process} {name}" for name in ("busy", "again")}
    assert due(analysis) == expected


def test_an_applied_correction_redoes_its_process_and_reads_no_file(analysis):
    with analysis.editing() as config:
        config["nuisances"]["pileup"] = correction_entry("pileup") | {"processes": ["other"]}
    own = {"weights other pileup"} | trained("pileup", ["other"])
    assert due(analysis) == following("other") | trained("ratio", ["other"]) | own


@pytest.mark.parametrize("is_added", [True, False])
def test_a_sample_or_its_cross_section_redoes_its_process_and_reads_only_new_files(
    analysis, is_added
):
    expected = following("top") | trained("ratio", ["other", "fakes"])
    with analysis.editing() as config:
        samples = config["processes"]["top"]["samples"]
        if is_added:
            samples["c"] = {"files": ["c.root"], "cross_section": 0.1}
            expected.add(f"skim top {file_fingerprint(analysis / 'c.root')}")
        else:
            samples["b"]["cross_section"] = 0.1
    assert due(analysis) == expected


def test_a_yield_and_a_factor_common_to_the_samples_only_merge_again(analysis):
    with analysis.editing() as config:
        config["processes"]["fakes"]["yield"] = 20
        for sample in config["processes"]["top"]["samples"].values():
            sample["cross_section"] *= 1.3
    assert due(analysis) == set()
