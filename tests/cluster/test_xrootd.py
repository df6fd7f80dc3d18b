"""root:// inputs, from a real server."""

import shutil
import subprocess

import pytest
from analyses import BIN, Analysis

from refinable.tt2l import generate

# The server cannot be held to loopback, so it gets a network that has nothing else. It also
# refuses to run as root.
ISOLATED = ["unshare", "--net", "--map-user=1", "--map-group=1", "--keep-caps"]
SERVING = """
ip link set lo up
xrootd -I v4 -p 1094 -a "$1" -s "$1/pid" "$1" &
trap 'kill $!' EXIT
timeout 30 bash -c 'until : < /dev/tcp/127.0.0.1/1094; do sleep 0.1; done' 2> /dev/null
"$2" --cores 2 results/cutflow.csv
"""


@pytest.mark.needs("fsspec_xrootd")
def test_root_files_are_listed_and_read_through_xrootd(tmp_path_factory):
    if not all(map(shutil.which, ("xrootd", "unshare", "ip"))):
        pytest.skip("needs Debian's xrootd-server and iproute2")
    if subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("this machine allows no network namespace")
    served = tmp_path_factory.mktemp("served")
    for seed in (1, 2):
        generate(served / f"ttbar_{seed}.root", events=100 * seed, seed=seed, skim=True)
    analysis = Analysis(tmp_path_factory.mktemp("analysis"), "tt2l")
    with analysis.editing() as config:
        files = [f"root://127.0.0.1/{served}/ttbar_*.root"]
        config["processes"] = {"ttbar": {"files": files, "cross_section": 1, "smeft": True}}
        config["nuisances"] = {}
    isolate = shutil.which(ISOLATED[0]), *ISOLATED[1:]
    analysis.command(*isolate, "bash", "-ec", SERVING, "-", served, BIN / "snakemake")
    assert "ttbar,stored,300,300," in (analysis / "results/cutflow.csv").read_text()
