"""The observed data as named streams, while blind, and when it is opened."""

import contextlib
import re
from datetime import UTC, datetime

import numpy as np
import pyarrow.parquet as pq
import pytest
from analyses import Analysis, jobs_in, make
from nano_files import nano_branches, write_nano

from refinable import RefinableWarning
from refinable.cli import main
from refinable.events import read_event_set
from refinable.report import findings
from refinable.storage import read_csv, read_json

OBSERVED = "results/events/data.observed/nominal.parquet"
PROCESSOR = """
class Own:
    def process(self, events):
        told = events.metadata
        is_late = told["dataset"] == "late"
        return {
            "cuts": {"trigger": events.Muon.pt[:, 0] > told.get("threshold", 0)},
            "features": {"met": events.MET.pt, "late": 0 * events.MET.pt + is_late},
        }
"""
CONFIG = """
luminosity: 1
pois: [mu]
processor: own.py:Own
events: coffea
processes: {signal: {files: [simulated.root], cross_section: 0.1, signal_strength: mu}}
regions:
  low: {where: {met: [null, 30]}, bins: {met: [0, 30]}}
  high: {where: {met: [30, null]}, bins: {met: [30, 80]}}
data:
  blind: false
  observed:
    duplicates: keep
    metadata: {threshold: 40}
    samples:
      early: {files: [a.root, b.root]}
      late: {files: [c.root], metadata: {threshold: 70}}
"""
BRANCHES = {name: nano_branches(60, seed) for seed, name in enumerate(("a", "b", "c", "simulated"))}


def met_passing(name, threshold):
    own = BRANCHES[name]
    return own["MET_pt"][np.asarray(own["Muon"].pt[:, 0] > threshold)].astype(np.float32)


EARLY, LATE = np.append(met_passing("a", 40), met_passing("b", 40)), met_passing("c", 70)


@pytest.fixture(params=[32, 1], ids=["in one job", "in batches"])
def analysis(tmp_path, request):
    found = Analysis(tmp_path, "toy")
    (found / "config/config.yaml").write_text(f"{CONFIG}files_per_job: {request.param}")
    (found / "own.py").write_text(PROCESSOR)
    for name, branches in BRANCHES.items():
        write_nano(found / f"{name}.root", branches)
    return found


in_one_job = pytest.mark.parametrize("analysis", [32], indirect=True)


def printed(analysis, capsys, command):
    with contextlib.chdir(analysis.folder):
        assert main([command]) == 0
    return "".join(capsys.readouterr())


def test_each_stream_has_its_own_metadata_and_cut_flow(analysis):
    make(analysis, "results/cutflow.csv")
    met, is_late = read_event_set(analysis / OBSERVED).x.T
    assert (sorted(met[is_late == 0]), sorted(met[is_late == 1])) == (sorted(EARLY), sorted(LATE))
    rows = read_csv(analysis / "results/cutflow.csv")
    counts = {row["process"]: int(row["events"]) for row in rows if row["step"] == "trigger"}
    assert counts == {
        "signal": 60,
        "data.observed.samples.early": len(EARLY),
        "data.observed.samples.late": len(LATE),
        "data.observed": len(EARLY) + len(LATE),
    }


@in_one_job
def test_duplicates_are_found_across_streams(analysis, capsys):
    with analysis.editing() as config:
        config["data"]["observed"]["samples"]["early"]["files"] = ["a.root"]
        config["data"]["observed"]["duplicates"] = "drop"
    # All these files number their events alike.
    either = (BRANCHES["a"]["Muon"].pt[:, 0] > 40) | (BRANCHES["c"]["Muon"].pt[:, 0] > 70)
    assert re.search(rf"no duplicate +{sum(either)}\n", printed(analysis, capsys, "check"))


@pytest.mark.parametrize("blind", [False, True])
def test_a_cut_that_empties_one_stream_is_warned_of(analysis, blind):
    with analysis.editing() as config:
        config["data"] |= {"blind": blind, "control_regions": ["low"]}
        config["data"]["observed"]["samples"]["late"]["metadata"] = {"threshold": 900}
    finding = "samples.late: no event passes the cut `trigger`" + (", which 60", r"\.")[blind]
    with pytest.warns(RefinableWarning, match=finding):
        make(analysis, "results/cutflow.csv")


def test_while_blind_nothing_stored_depends_on_the_closed_events(analysis, tmp_path_factory):
    def stored(own):
        make(own, OBSERVED)
        files = [own / OBSERVED, *own.folder.glob("results/batches/**/*.parquet")]
        headers = " ".join(str(pq.read_metadata(file).metadata[b"refinable"]) for file in files)
        # Less the files' fingerprints, which also set the order.
        numbers = re.findall(r"\d+", re.sub(r"[0-9a-f]{16,}", "", headers))
        return sorted(
            v for f in files for v in pq.read_table(f)["feature/met"].to_pylist()
        ), numbers

    with analysis.editing() as config:
        config["data"] |= {"blind": True, "control_regions": ["low"]}
    other, changed = analysis.copy(tmp_path_factory.mktemp("other") / "a"), dict(BRANCHES["c"])
    is_closed = (changed["MET_pt"] >= 30)[:, None]
    changed["Muon"] = nano_branches(60, 2)["Muon"]
    changed["Muon"]["pt"] = changed["Muon"].pt + 50 * is_closed  # so that more of them pass
    write_nano(other / "c.root", changed)
    (values, numbers), (other_values, other_numbers) = stored(analysis), stored(other)
    assert (values, set(numbers)) == (other_values, set(other_numbers))
    both = np.append(EARLY, LATE)
    assert sorted(read_event_set(analysis / OBSERVED).x[:, 0]) == sorted(both[both < 30])
    assert max(values) < 30
    assert not (analysis / "results/unblinded.json").exists()


@in_one_job
@pytest.mark.usefixtures("warm_jobs")
def test_unblinding_is_announced_until_it_happens_and_keeps_its_first_time(analysis, capsys):
    record = analysis / "results/unblinded.json"
    assert "About to unblind" in printed(analysis, capsys, "check")
    assert "About to unblind" in analysis.command("refinable", "status")
    assert not record.exists()
    assert "Unblinding: this run" in analysis.snakemake("results/unblinded.json")
    time = datetime.fromisoformat(read_json(record, "unblinded")["time"])
    assert 0 <= (datetime.now(UTC) - time).total_seconds() < 300
    record.write_text(re.sub(r"\d{4}-[^\"]+", "2012-07-04T09:00:00Z", record.read_text()))
    output = analysis.snakemake("results/unblinded.json", "--forceall")
    assert (jobs_in(output), "Unblinding" in output) == ({"unblind"}, False)
    assert "unblind" not in printed(analysis, capsys, "check")
    times = {"": read_json(record, "unblinded")["time"]}
    assert list(findings.unblinding(times)) == [
        "The data was unblinded on 2012-07-04 at 09:00 UTC."
    ]
