"""Run the workflow's jobs as forks of one process that has loaded the libraries.

Most of a test's job is its imports. The examples from a wheel, the interruptions and the batch
systems are tested without this, with a new interpreter for each job.
"""

import importlib
import json
import os
import pkgutil
import signal
import socket
import sys
import traceback

from numba.core import entrypoints, registry

import refinable.plots
from refinable.stages import STAGES, runner


def run(connection):
    """In the fork: become the job that the client was started for, and tell it the exit status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, streams, *_ = socket.recv_fds(connection, 1, 3)
    folder, environment, arguments = json.loads(connection.makefile().readline())
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    os.chdir(folder)
    os.environ.update(environment)
    status = runner.main(arguments)
    sys.stdout.flush()
    connection.sendall(bytes([status]))


def serve(address):
    for stage in STAGES:
        importlib.import_module(f"refinable.stages.{stage}.run")
    for module in pkgutil.iter_modules(refinable.plots.__path__, "refinable.plots."):
        importlib.import_module(module.name)
    importlib.import_module("refinable.tt2l.processor")
    entrypoints.init_all()
    registry.cpu_target.target_context.refresh()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.create_server(address, family=socket.AF_UNIX) as server:
        print("ready", flush=True)
        while True:
            with server.accept()[0] as connection:
                if not os.fork():
                    try:
                        run(connection)
                    except BaseException:
                        traceback.print_exc()
                    os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1])
