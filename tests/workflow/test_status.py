"""What `refinable status` says of the jobs that Snakemake finds due."""

from pathlib import Path

import pytest
from analyses import one_process_toy

from refinable.cli import main
from refinable.cli.cpu_time import estimate_in_words
from refinable.execution.snakemake_hooks import Due, PlannedJob
from refinable.execution.usage import Work, recorded_cpu_seconds, recording_usage
from refinable.stages.plan import Plan

MISSING = Due(True, [], [], "")
FORMULA = {"kind": "formula", "ratio": "1.1"}


@pytest.fixture
def analysis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return one_process_toy(tmp_path)


@pytest.fixture
def status(monkeypatch, capsys):
    def printed(*jobs):
        monkeypatch.setattr("refinable.cli.status.planned_jobs", lambda files: jobs)
        assert main(["status"]) == 0
        return capsys.readouterr().out

    return printed


def training(name, due=MISSING, rule="train", has_record=True, **more):
    wildcards = {"process": "signal", "name": name, **more}
    return PlannedJob(rule, wildcards, due, has_record, f"logs/{rule}/signal/{name}.log")


def work(log, task=""):
    return Work(log.split("/")[0], task, Path("logs", log))


def test_it_ends_with_the_jobs_and_their_time_and_trains_no_formula(analysis, status):
    with analysis.editing() as config:
        config["nuisances"]["exact"] = FORMULA
    Path("logs/train/signal").mkdir(parents=True)
    Path("logs/train/signal/gone.tsv").write_text("cpu_time\trule\n180.00\ttrain\n")
    replica = training("scale", rule="train_replica", replica="0")
    unrecorded = training("smeft", None, has_record=False)
    output = status(training("scale"), training("exact"), replica, unrecorded)
    assert "would store the exact formula of signal: not made yet" in output
    assert "train the exact" not in output
    assert "Warning" in output
    assert output.splitlines()[-1] == (
        "3 jobs would run, 2 of them training. Estimated CPU time: 3 min, without 2 for which "
        "logs/ has no earlier job to go by."
    )


@pytest.mark.parametrize(
    ("due", "said"),
    [
        ([work("train/a/jes", "variation")], "time: 10 s."),
        ([work("train/a/new", "variation")], "time: 20 s."),
        ([work("train/c/new", "variation")], "time: 30 s."),
        ([work("train/b/smeft", "smeft")] * 8, "time: 2.0 h."),
        ([work("train/b/ratio", "ratio")], "time: 70 s."),
        ([work("train/a/new", "formula")], "time: 2 s."),
        ([work("merge/likelihood")], "is not known"),
    ],
    ids=["itself", "its process", "its task", "a sum", "its rule", "a formula", "nothing"],
)
def test_a_job_is_timed_by_the_earlier_ones_most_like_it(due, said):
    earlier = {
        work("train/a/jes", "variation"): 10,
        work("train/a/jer", "variation"): 30,
        work("train/a/smeft", "smeft"): 900,
        work("train/b/jes", "variation"): 70,
        work("train/b/exact", "formula"): 2,
    }
    assert said in estimate_in_words(due, earlier)


def test_a_jobs_time_is_read_back_and_other_files_are_passed_over(tmp_path):
    message = {"rule": "weights", "inputs": {}, "params": {"kind": "btag"}}
    with recording_usage(tmp_path / "jes.0.5.log", message, []):
        pass
    for name, text in {"empty": "", "cut": "rule\tcpu_time\nskim", "mine": "a\n1\n"}.items():
        (tmp_path / f"{name}.tsv").write_text(text)
    ((found, seconds),) = recorded_cpu_seconds(tmp_path).items()
    assert (found, seconds > 0) == (Work("weights", "btag", tmp_path / "jes.0.5"), True)


@pytest.mark.parametrize(
    ("rule", "before", "after", "reason"),
    [
        ("merge", {"symmetrise": True}, {}, "symmetrised changed from ['scale'] to []"),
        ("merge", {}, {"symmetrise": True}, "symmetrised changed from [] to ['scale']"),
        ("train", {}, FORMULA, "it no longer uses model; "),
        ("train", FORMULA, {}, "it now uses model; "),
    ],
)
def test_a_key_that_only_changed_is_not_called_removed_or_added(
    analysis, status, rule, before, after, reason
):
    wildcards = {"likelihood": "likelihood"} if rule == "merge" else training("scale").wildcards
    with analysis.editing() as config:
        scale = config["nuisances"]["scale"]
    records = []
    for keys in (before, after):
        with analysis.editing() as config:
            config["nuisances"]["scale"] = keys if "kind" in keys else scale | keys
        records.append(Plan(analysis.config()).message(rule, wildcards))
    assert reason in status(PlannedJob(rule, wildcards, Due(False, records, [], ""), True, "a.log"))
