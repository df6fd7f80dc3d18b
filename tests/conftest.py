import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# One worker compiles the kernels while the others run what needs few of them. Whole workflows
# follow: they take minutes, and started last they would leave the other cores idle.
ORDER = (
    *("cluster", "execution/test_snakemake_speed.py"),
    *("config", "inputs", "events", "variations", "tt2l", "learn/test_bpt.py"),
    *("workflow", "execution", "stages", "inference", "learn", ""),
)


def _turn(item):
    path = str(item.path).removeprefix(f"{Path(__file__).parent}/")
    return next(turn for turn, start in enumerate(ORDER) if path.startswith(start))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`needs(module, ...)` marks what a fresh clone cannot run, and `-m needs` selects it."""
    items.sort(key=_turn)
    for item in items:
        if "reference_data" in item.fixturenames:
            item.add_marker("needs")
        for module in (name for mark in item.iter_markers("needs") for name in mark.args):
            if not find_spec(module):
                item.add_marker(pytest.mark.skip(reason=f"{module} is not installed"))


@pytest.fixture(autouse=True)
def one_thread_for_torch(request, monkeypatch):
    """Beside other tests its threads spin while they wait, which takes ten times as long."""
    if any("torch" in mark.args for mark in request.node.iter_markers("needs")):
        monkeypatch.setattr("refinable.jit._threads", 1)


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
def on_htcondor(tmp_path_factory):
    """A function that runs a scenario of cluster/on_htcondor.py in a folder, on a new pool."""
    if os.geteuid() != 0 or not all(map(shutil.which, ("apt-get", "ip", "unshare"))):
        pytest.skip("a one-node pool needs root on Debian, with iproute2")
    here = Path(__file__).parent
    programs = os.environ.get("HTCONDOR_FOLDER") or tmp_path_factory.mktemp("htcondor")

    def run(scenario, folder, **variables):
        pool, script = here / "cluster/one_node_condor.sh", here / "cluster/on_htcondor.py"
        variables |= {"PYTHONPATH": str(here), "HTCONDOR_FOLDER": str(programs)}
        command = [pool, sys.executable, script, scenario, folder]
        result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-6000:]

    return run


@pytest.fixture(scope="module")
def warm_jobs():
    """Snakemake's runs share one server for their jobs, where each would start its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REFINABLE_WARM_JOBS", str(os.getpid()))
        yield
