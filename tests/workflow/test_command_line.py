import json
import re
import shutil
import subprocess
import sys

import pytest
import yaml
from analyses import Analysis, jobs_in, make, one_process_toy
from foreign_models import counting_card, written

from refinable.bundled import SNAKEFILE
from refinable.cli import main
from refinable.examples import toy
from refinable.stages.common import paths
from refinable.stages.plan import BUILDERS


def run(capsys, *words):
    code = main(list(map(str, words)))
    captured = capsys.readouterr()
    return code, captured.out + captured.err


def test_init_overwrites_nothing(tmp_path, capsys):
    config = Analysis(tmp_path, "toy") / "config/config.yaml"
    config.write_text("mine")
    code, output = run(capsys, "init", tmp_path, "--example", "tt2l")
    assert (code, config.read_text()) == (1, "mine")
    assert "overwrites nothing" in output


def test_errors_show_a_traceback_only_when_asked(tmp_path, capsys):
    code, output = run(capsys, "inspect", tmp_path / "absent.root")
    assert code == 1
    assert "absent.root" in output
    assert "Traceback" not in output
    with pytest.raises(ValueError, match=r"absent\.root"):
        run(capsys, "inspect", tmp_path / "absent.root", "--traceback")


def test_inspect_gives_weights_and_a_snippet_that_check_accepts(
    test_data, tmp_path, capsys, monkeypatch
):
    inspect = [
        "inspect",
        test_data / "ttbar_400_events.root",
        "--header",
        test_data / "ttbar_weights.hepmc",
    ]
    found = json.loads(run(capsys, *inspect, "--json")[1])
    assert (found["events"], len(found["weights"]), found["scale_points"]) == (400, 32, {})
    assert found["smeft_points"]["ctGRe_m1"] == {"ctGRe": -1}
    assert found["snippet"] in run(capsys, *inspect)[1]
    analysis = Analysis(tmp_path, "toy")
    start = {"luminosity": 1, "processor": "refinable.tt2l:Processor"}
    (analysis / "config/config.yaml").write_text(yaml.safe_dump(start) + found["snippet"])
    monkeypatch.chdir(tmp_path)
    code, output = run(capsys, "check")
    assert (code, output.splitlines()[0]) == (0, "signal: 1 file, 400 events")


def test_inspect_describes_a_surrogate(tmp_path, capsys):
    analysis = one_process_toy(tmp_path)
    make(analysis, "results/surrogates/signal/scale.npz")
    output = run(capsys, "inspect", analysis / "results/surrogates/signal/scale.npz")[1]
    assert re.search(r"feature importances: energy=(1|0\.99)", output)


def test_check_names_every_faulty_sample(tmp_path, capsys, monkeypatch):
    analysis = one_process_toy(tmp_path)
    toy.generate(tmp_path / "a.parquet", events=10, seed=0, smeft=True)
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-50])
    with analysis.editing() as config:
        config["processes"]["signal"] = {"files": ["a.parquet"], "cross_section": 1, "smeft": True}
        config["processes"]["other"] = {"files": ["cut.parquet"], "cross_section": 1}
        config["nuisances"]["scale"]["points"] = {"scale_upp": 1}
    monkeypatch.chdir(tmp_path)
    code, output = run(capsys, "check")
    assert code == 1
    assert "scale_upp" in output
    assert "other: cut.parquet is truncated" in output


def test_a_bad_config_stops_snakemake_before_any_job(tmp_path):
    analysis = Analysis(tmp_path, "toy")
    with (analysis / "config/config.yaml").open("a") as file:
        file.write("luminosity: 20\n")
    output = analysis.snakemake(check=False)
    assert "the key `luminosity` appears twice" in output
    assert "Traceback" not in output
    assert not (analysis / "results").exists()


def test_the_whole_graph_is_known_before_any_output_exists(tmp_path, test_data):
    analysis = Analysis(tmp_path, "tt2l")
    dag = analysis.snakemake("--dag", "--configfile", "config/paper.yaml")
    assert dag.count('label = "generate') == 21
    assert dag.count('label = "train') == 9
    assert dag.count('label = "scan_batch') == 10
    with analysis.editing() as config:
        config["validation"] = {"replicas": 4, "compare": {"jes": {"min_leaf": 2000}}}
        config["toys"] = {"few": {"pois": ["ctGRe"]}}
        config |= {"energy_cuts": {"m_ttbar": [1500]}, "channels": {"only": {}}}
        config["files_per_job"] = 1
        config["pois"] += [f"d{number}" for number in range(4)]
        config["external"] = {"legacy": {"datacard": "card.txt", "fixed": {"r": 1}}}
        config["data"] = {"blind": False, "observed": {"files": ["data.root"]}}
    written(analysis / "card.txt", counting_card(2300, 300, 2000))
    shutil.copy(test_data / "ttbar_400_events.root", analysis / "data.root")
    exports = (paths.WORKSPACE_FILES[0], paths.DATACARD_FILES[0], paths.SYNCHRONISATION)
    on_request = (paths.GOODNESS_OF_FIT, paths.HEPDATA, paths.SMEFIT_CARD, *exports)
    graph = analysis.snakemake("analysis", *on_request, "--rulegraph")
    assert set(re.findall(r'label = "(\w+)"', graph)) == {*BUILDERS, "analysis"}


def test_the_workflow_is_a_module_for_other_snakefiles(tmp_path):
    config = one_process_toy(tmp_path / "theirs") / "config/config.yaml"
    host = Analysis(tmp_path)
    (host / "Snakefile").write_text(
        f"configfile: {str(config)!r}\n"
        f"module limits:\n    snakefile: {SNAKEFILE!r}\n    config: config\n"
        "use rule * from limits as limits_*\n"
    )
    ran = jobs_in(host.snakemake("results/cutflow.csv"))
    assert {job.split()[0] for job in ran} == {
        f"limits_{r}" for r in ("generate", "skim", "derive", "cutflow")
    }
    assert "signal,stored,4000" in (host / "results/cutflow.csv").read_text()


def test_planning_imports_nothing_slow():
    code = "import sys, refinable, refinable.execution.rules; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not modules & {"coffea", "matplotlib", "numba", "awkward", "scipy", "pandas"}
