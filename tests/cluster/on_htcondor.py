"""Inside one_node_condor.sh: `on_htcondor.py SCENARIO FOLDER`."""

import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from analyses import contents, jobs_in, make, one_process_toy

from refinable.examples import toy

TARGET = "results/likelihood"
OFTEN = "--seconds-between-status-checks=1"
REMOVED, HELD_FOR_ITS_TIME = 3, 47

# It outlasts a short time limit.
SLOW = """\
import os
import time

from refinable.examples import toy


def generate(path, **options):
    with open(os.environ.get("_CONDOR_JOB_AD", os.devnull)) as ad:
        if "AllowedExecuteDuration = 3\\n" in ad:
            time.sleep(600)
    toy.generate(path, **options)
"""
# The config names the first file alone.
PROCESSOR = "from neighbour import Processor\n"
NEIGHBOUR = """\
import warnings

from refinable import RefinableWarning
from refinable.events import TableProcessor


class Processor(TableProcessor):
    def process(self, events):
        warnings.warn("said on a worker", RefinableWarning)
        return super().process(events)
"""


def ads(command, rule=""):
    output = subprocess.run([command, "-json"], check=True, capture_output=True, text=True).stdout
    found = [ad for ad in json.loads(output or "[]") if ad["JobBatchName"].startswith(rule)]
    return sorted(found, key=lambda ad: ad["ClusterId"])


def run_and(analysis, arguments, ready, act):
    """Run Snakemake, and call ``act`` as soon as ``ready`` holds."""
    with ThreadPoolExecutor() as pool:
        run = pool.submit(analysis.command, "snakemake", *arguments, OFTEN)
        while not (run.done() or ready()):
            time.sleep(0.05)
        if not run.done():
            act()
        return run.result()


def refine_with_an_eviction(analysis, profile):
    with analysis.editing() as config:
        config["nuisances"]["tilt"] = {
            "kind": "weights",
            "points": {"tilt_up": 1, "tilt_down": -1},
            "learner": {"n_trees": 2000, "early_stopping": False},
        }
    checkpoint = analysis / "results/checkpoints/signal/tilt.npz"

    def evict():
        (job,) = ads("condor_q", "train")
        subprocess.run(["condor_vacate_job", "-fast", str(job["ClusterId"])], check=True)

    ran = jobs_in(run_and(analysis, [TARGET, profile], checkpoint.exists, evict))
    assert ran == {f"{rule} signal tilt" for rule in ("weights", "train", "evaluate")} | {
        "merge likelihood"
    }
    assert ads("condor_history", "train")[-1]["NumShadowStarts"] == 2
    assert "resum" in (analysis / "logs/train/signal/tilt.log").read_text().lower()
    on_the_pool = contents(analysis / "results/surrogates")
    shutil.rmtree(analysis / "results/checkpoints")
    make(analysis, TARGET)
    assert contents(analysis / "results/surrogates") == on_the_pool


def shared(folder):
    analysis = one_process_toy(folder)
    (analysis / "config/slow.py").write_text(SLOW)
    with analysis.editing() as config:
        config["processes"]["signal"]["generate"]["function"] = "slow.py:generate"
    configs = [analysis / "config/config.yaml", analysis / "config/more.yaml"]
    configs[1].write_text("luminosity: 10\n")
    written = configs[0].read_text()
    hurried = "generate:allowed_execute_duration=3 if attempt == 1 else 600"
    arguments = [TARGET, "--profile=profiles/cern", "--cores=1", "--set-resources", hurried]
    run_and(
        analysis,
        [*arguments, "--configfile=config/more.yaml"],
        lambda: ads("condor_q"),
        lambda: [path.write_text("half: [written") for path in configs],
    )
    assert configs[0].read_text() != written
    configs[0].write_text(written)

    assert not ads("condor_q")
    held, retried = ads("condor_history", "generate")
    assert (held["JobStatus"], held["NumShadowStarts"]) == (REMOVED, 1)
    assert held.get("LastHoldReasonCode", held.get("HoldReasonCode")) == HELD_FOR_ITS_TIME
    assert retried["RequestMemory"] == 2 * held["RequestMemory"]
    (alone,), (pair,) = ads("condor_history", "skims"), ads("condor_history", "weights")
    assert pair["RequestCpus"] == 1
    for key in ("AllowedExecuteDuration", "MaxRuntime"):
        assert pair[key] == 2 * alone[key] >= 600
    refine_with_an_eviction(analysis, "--profile=profiles/htcondor")


def transferred(folder):
    analysis = one_process_toy(folder)
    (analysis / "data").mkdir()
    toy.generate(analysis / "data/signal.parquet", events=4000, seed=5, smeft=True)
    (analysis / "config/mine.py").write_text(PROCESSOR)
    (analysis / "config/neighbour.py").write_text(NEIGHBOUR)
    with analysis.editing() as config:
        config["processor"] = "mine.py:Processor"
        del config["processes"]["signal"]["generate"]
        config["processes"]["signal"]["files"] = ["data/signal.parquet"]
    profile = "--profile=profiles/htcondor-transfer"
    analysis.command("snakemake", profile, OFTEN)
    assert {ad["ShouldTransferFiles"] for ad in ads("condor_history")} == {"YES"}
    assert (analysis / "logs/merge/likelihood.tsv").exists()
    assert "said on a worker" in (analysis / "results/report.html").read_text()
    assert "Nothing to be done" in analysis.command("snakemake", profile, "--dry-run")
    refine_with_an_eviction(analysis, profile)


{"shared": shared, "transferred": transferred}[sys.argv[1]](sys.argv[2])
