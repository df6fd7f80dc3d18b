"""Inside one_node_slurm.sh: run an analysis, refine it, and cancel the new training half way."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from analyses import contents, jobs_in, one_process_toy

TARGET = "results/likelihood"
SLURM = [
    "--profile=profiles/slurm",
    "--slurm-status-command=squeue",
    "--slurm-no-account",
    "--slurm-init-seconds-before-status-checks=1",
    "--seconds-between-status-checks=1",
]


def queue(states):
    command = ["squeue", "--noheader", f"--states={states}", "--format=%i %k %m %l"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return sorted((line.split() for line in lines), key=lambda job: int(job[0]))


def cancel_at_first_checkpoint(analysis, run):
    while not run.done():
        if (analysis / "results/checkpoints/signal/tilt.npz").exists():
            (job,) = (job[0] for job in queue("running") if "train" in job[1])
            subprocess.run(["scancel", job], check=True)
            return
        time.sleep(0.05)


analysis = one_process_toy(sys.argv[1])
analysis.command("snakemake", TARGET, *SLURM)
assert any("train" in job[1] for job in queue("completed"))

with analysis.editing() as config:
    config["nuisances"]["tilt"] = {
        "kind": "weights",
        "points": {"tilt_up": 1, "tilt_down": -1},
        "learner": {"n_trees": 6000, "early_stopping": False},
    }
with ThreadPoolExecutor() as pool:
    run = pool.submit(analysis.command, "snakemake", TARGET, *SLURM)
    cancel_at_first_checkpoint(analysis, run)
    ran = jobs_in(run.result())
assert ran == {
    "weights signal tilt",
    "train signal tilt",
    "evaluate signal tilt",
    "merge likelihood",
}

cancelled, retried = (job for job in queue("all") if "train" in job[1] and "tilt" in job[1])
assert [cancelled[0]] == [job[0] for job in queue("cancelled")]
assert int(retried[2].rstrip("M")) > 1.9 * int(cancelled[2].rstrip("M")), (cancelled, retried)
assert "resum" in (analysis / "logs/train/signal/tilt.log").read_text().lower()

resumed = contents(analysis / "results/surrogates")
(analysis / "results/checkpoints/signal/tilt.npz").unlink()
analysis.snakemake("--force", "results/surrogates/signal/tilt.npz")
assert contents(analysis / "results/surrogates") == resumed
