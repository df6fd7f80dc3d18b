"""The rule files against the plan, and what Snakemake does with a job's record."""

import contextlib
import json
import re

import msgspec
import pytest
from analyses import Analysis, jobs_in, one_process_toy, printed_jobs

from refinable.bundled import ROOT, SNAKEFILE
from refinable.execution.runner import run_job
from refinable.stages import STAGE_OF, STAGES
from refinable.stages.common import paths
from refinable.stages.common.job import leaves
from refinable.stages.plan import Plan

pytestmark = pytest.mark.usefixtures("warm_jobs")


def test_a_stage_has_one_name_for_its_rule_file_and_its_folder():
    for stage, rules in STAGES.items():
        text = (ROOT / f"workflow/rules/{stage}.smk").read_text()
        assert re.findall(r' as (\w+) with:\n +"""\w', text) == list(rules)
        for part in ("records", "plan", "run"):
            assert (ROOT / f"src/refinable/stages/{stage}/{part}.py").exists()


@pytest.mark.parametrize(
    "channels",
    [{}, {"a": {}, "b": {"processes": {"signal": {"generate": {"events": 9}}}}}],
    ids=["one", "two"],
)
def test_every_rule_reads_and_writes_what_its_record_says(tmp_path, channels):
    analysis = Analysis(tmp_path, "toy")
    with analysis.editing() as config:
        config["validation"] = {"replicas": 4, "compare": {"ratio": {"n_trees": 2}}}
        config["toys"] = {"few": {"pois": ["c1"]}}
        config["channels"] = channels
        config["pois"] += [f"d{number}" for number in range(7)]
        config["energy_cuts"] = {"energy": [2.5]}
        config["files_per_job"] = 2
        config["external"] = {"control": {"workspace": str(ROOT / "config/corrections/jes.json")}}
        config["learned_bins"] = {"synchronise": True}
        config["data"] = {"blind": False, "observed": {"files": ["config/config.yaml"]}}
        config["processes"]["background"]["generate"]["files"] = 3
        config["nuisances"]["tags"] = {"kind": "btag", "flavours": "heavy", "apply": True}
        config["nuisances"]["tags"]["correction"] = str(ROOT / "config/corrections/btag.json")
    asked = [paths.REPORT, paths.GOODNESS_OF_FIT, paths.HEPDATA, paths.SMEFIT_CARD]
    asked += [paths.WORKSPACE_FILES[0], paths.DATACARD_FILES[0]]
    printed = printed_jobs(analysis.snakemake(*asked, "--dry-run"))
    jobs = [job for job in printed if job.rule in STAGE_OF]
    assert {job.rule for job in jobs} == set(STAGE_OF) - (set() if channels else {"combine"})
    with contextlib.chdir(tmp_path):
        plan = Plan(analysis.config())
        for job in jobs:
            record = plan.job(job.rule, job.wildcards)
            # An analyst's own file is known by its fingerprint, and is no input of a rule.
            assert sorted(job.inputs) == sorted(set(leaves(record.inputs)) - {*plan.sizes}), job
            outputs = [path.removesuffix(" (update)") for path in job.outputs]
            assert outputs == list(leaves(record.outputs)), job


def test_a_record_cannot_be_changed_and_a_wrong_one_is_refused(tmp_path):
    with contextlib.chdir(tmp_path):
        plan = Plan(one_process_toy(tmp_path).config())
    with pytest.raises(AttributeError):
        plan.job("cutflow", {}).params.luminosity = 1
    message = json.loads(plan.message("cutflow", {}))
    message["params"]["luminosity"] = "ten"
    with pytest.raises(msgspec.ValidationError, match=r"params\.luminosity"):
        run_job(message, ["cutflow.csv"])


def test_a_failed_job_prints_its_cause_and_its_log_and_not_its_record(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["options"]["it's"] = "' returned non-zero"
    output = analysis.snakemake("results/cutflow.csv", check=False)
    assert "got an unexpected keyword argument" in output
    assert "the log is logs/generate/signal/0.parquet.log" in output
    assert "fingerprints" not in output


def test_a_raised_revision_reruns_that_rule_and_what_follows_it(tmp_path):
    analysis = one_process_toy(tmp_path)
    target = "results/columns/signal/scale.npz"
    analysis.snakemake(target)
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        "from refinable.stages.common.revisions import REVISIONS\n"
        "REVISIONS['train'] = REVISIONS.get('train', 1) + 1\n"
    )
    upgraded = {"PYTHONPATH": f"{tmp_path / 'site'}:{ROOT / 'src'}"}
    status = analysis.command("refinable", "status", env=upgraded)
    assert "would train the scale surrogate of signal: corrected in this release" in status
    assert status.count("corrected") == 1
    ran = jobs_in(analysis.snakemake(target, env=upgraded))
    assert ran == {"train signal scale", "evaluate signal scale"}
    assert jobs_in(analysis.snakemake(target, env=upgraded)) == set()


@pytest.mark.parametrize(
    "use",
    [
        "use rule * from limits as my_*\n"
        "use rule generate from limits as my_generate with:\n    priority: 77\n",
        "use rule generate from limits as my_generate with:\n    priority: 77\n",
        "use rule generate, skim from limits as my_*\n"
        "workflow.get_rule('my_generate').priority = 77\n",
    ],
    ids=["all", "one", "two"],
)
def test_a_host_workflow_can_change_a_rule(tmp_path, use):
    config = one_process_toy(tmp_path / "theirs") / "config/config.yaml"
    host = Analysis(tmp_path)
    (host / "Snakefile").write_text(
        f"configfile: {str(config)!r}\n"
        f"module limits:\n    snakefile: {SNAKEFILE!r}\n    config: config\n{use}"
    )
    output = host.snakemake("--dry-run", "results/samples/signal/0.parquet")
    assert jobs_in(output) == {"my_generate signal 0.parquet"}
    assert "priority: 77" in output
