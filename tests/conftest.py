import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

import refinable

WARM_JOBS = Path(__file__).with_name("warm_jobs")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`needs(module, ...)` marks what a fresh clone cannot run, and `-m needs` selects it."""
    for item in items:
        if "reference_data" in item.fixturenames:
            item.add_marker("needs")
        for module in (name for mark in item.iter_markers("needs") for name in mark.args):
            if not find_spec(module):
                item.add_marker(pytest.mark.skip(reason=f"{module} is not installed"))


@pytest.fixture(scope="session")
def test_data():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def reference_data():
    """The folder that holds `delphes/` and `public/`."""
    location = os.environ.get("REFINABLE_REFERENCE_DATA")
    if not location:
        pytest.skip("REFINABLE_REFERENCE_DATA does not point to the reference samples")
    return Path(location).resolve()


@pytest.fixture(scope="session")
def job_server():
    """The address of a `warm_jobs/server.py`. It is short, as a socket's must be."""
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "NUMBA")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, WARM_JOBS / "server.py", f"{folder}/jobs"]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=os.environ | threads, **pipes) as server:
            assert server.stdout.readline() == b"ready\n"
            yield command[-1]
            server.kill()


@pytest.fixture(scope="module")
def warm_jobs(job_server):
    """Snakemake's jobs skip their imports."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(WARM_JOBS), prepend=os.pathsep)
        patch.setenv("WARM_JOBS_ADDRESS", job_server)
        patch.setenv("WARM_JOBS_PACKAGE", str(Path(refinable.__file__).parent))
        yield
