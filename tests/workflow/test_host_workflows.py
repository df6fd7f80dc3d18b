"""Our rules as a module of another workflow, which makes the input files."""

import sys

import pytest
from analyses import jobs_in, make, one_process_toy

from refinable import Likelihood

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("warm_jobs")]

HOST = """\
from refinable.bundled import SNAKEFILE

configfile: "config/config.yaml"

module limits:
    snakefile: SNAKEFILE
    config: config
    prefix: "limits"

use rule * from limits as limits_*

rule simulate:
    output: "{folder}/run_{{seed}}.parquet"
    shell: "{python} simulate.py {{output}} {{wildcards.seed}}"
"""
SIMULATE = """\
import sys
from refinable.examples import toy

toy.generate(sys.argv[1], events=2000, seed=int(sys.argv[2]), smeft=True)
"""


def hosted(folder, made_in, files):
    analysis = one_process_toy(folder)
    (analysis / "Snakefile").write_text(HOST.format(folder=made_in, python=sys.executable))
    (analysis / "simulate.py").write_text(SIMULATE)
    if files:
        with analysis.editing() as config:
            del config["processes"]["signal"]["generate"]
            config["processes"]["signal"]["files"] = files
    return analysis


def test_the_hosts_rule_makes_the_inputs_and_all_results_go_under_the_prefix(tmp_path):
    analysis = hosted(tmp_path, "mc", ["mc/run_1.parquet", "mc/run_2.parquet"])
    with analysis.editing() as config:
        config["processor"] = "warning.py:Processor"
    (analysis / "config/warning.py").write_text(
        "import warnings\nfrom refinable import RefinableWarning, events\n\n"
        "class Processor(events.TableProcessor):\n    def process(self, events):\n"
        "        warnings.warn('said in a job', RefinableWarning)\n"
        "        return super().process(events)\n"
    )
    report = "limits/results/report.html"
    assert {"simulate 1", "simulate 2"} < jobs_in(analysis.snakemake(report))
    assert not (analysis / "results").exists() and not (analysis / "logs").exists()
    assert "said in a job" in (analysis / report).read_text()
    assert Likelihood.load(analysis / "limits/results/likelihood").channels[0].unbinned_rows == 4000
    assert "Nothing to be done" in analysis.snakemake(report, "--dry-run")
    analysis.command("python", "simulate.py", "mc/run_2.parquet", "3")
    again = jobs_in(analysis.snakemake(report, "--dry-run"))
    assert sum(job.startswith("limits_skim") for job in again) == 1


def test_a_file_may_be_made_under_the_prefix_and_one_that_nothing_makes_is_named(tmp_path):
    analysis = hosted(tmp_path, "limits/mc", ["mc/run_1.parquet"])
    assert "simulate 1" in jobs_in(analysis.snakemake("limits/results/cutflow.csv", "--dry-run"))
    with analysis.editing() as config:
        config["processes"]["signal"]["files"] = ["mc/rnu_1.parquet"]
    output = analysis.snakemake("limits/results/cutflow.csv", "--dry-run", check=False)
    assert "processes.signal.files: no file matches `mc/rnu_1.parquet`" in output


def test_the_prefix_changes_no_result(tmp_path):
    analysis = hosted(tmp_path, "mc", None)
    path = "results/surrogates/signal/scale.npz"
    analysis.snakemake(f"limits/{path}")
    assert (analysis / "limits/results/checkpoints/signal/scale.npz").exists()
    make(analysis, path)
    assert (analysis / path).read_bytes() == (analysis / "limits" / path).read_bytes()
