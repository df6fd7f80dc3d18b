"""Snakemake with the real HTCondor plugin, and this machine in place of the scheduler.

Each submit description is expanded by HTCondor's own library and appended to submitted.jsonl.
Its command is run, and the outcome goes to the job event log that the plugin reads.
"""

import json
import os
import subprocess
import threading
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

os.environ["CONDOR_CONFIG"] = os.devnull

import htcondor2
from snakemake.cli import main

CLUSTERS = count(1)
SLOTS = threading.Semaphore(2)
USAGE = "".join(
    f"\t\tUsr 0 00:00:00, Sys 0 00:00:00  -  {span} {side} Usage\n"
    for span in ("Run", "Total")
    for side in ("Remote", "Local")
)


def log_event(job, code, text):
    with Path(job["log"]).open("a") as log:
        log.write(f"{code:03} ({job['cluster']}.000.000) {time.strftime('%F %T')} {text}...\n")


def execute(job):
    # Unquoted arguments are HTCondor's old syntax: split at white space, no shell.
    command = [job["executable"], *job["arguments"].split()]
    environment = os.environ if job["getenv"].lower() == "true" else {}
    with SLOTS, Path(job["output"]).open("w") as output, Path(job["error"]).open("w") as error:
        code = subprocess.run(command, stdout=output, stderr=error, env=environment).returncode
    log_event(job, 5, f"Job terminated.\n\t(1) Normal termination (return value {code})\n{USAGE}")


class LocalSchedd:
    def submit(self, description):
        assert isinstance(description, htcondor2.Submit)
        cluster = next(CLUSTERS)
        description["ClusterId"] = str(cluster)
        job = {key: description.expand(key) for key in description} | {"cluster": cluster}
        with Path("submitted.jsonl").open("a") as record:
            print(json.dumps(job), file=record)
        log_event(job, 0, "Job submitted from host: <127.0.0.1:0>\n")
        threading.Thread(target=execute, args=(job,)).start()
        return SimpleNamespace(cluster=lambda: cluster)


htcondor2.Schedd = LocalSchedd
main()
