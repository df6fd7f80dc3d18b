"""The release as a peer: its source from this repository's history, in the same environment.

Set VERSIONS=today to leave it out.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median

import harness

COMMIT = "489f700"
REPOSITORY = Path(__file__).resolve().parents[1]
VERSIONS = os.environ.get("VERSIONS", "release today").split()


def environment(version):
    """Each version keeps its compiled kernels in build/kernels."""
    root = REPOSITORY
    if version == "release" and not (root := Path("build/release").resolve()).exists():
        root.mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", REPOSITORY, "archive", COMMIT])
        subprocess.run(["tar", "-x", "-C", root], input=archive, check=True)
    path = os.pathsep.join(map(str, [root / "src", REPOSITORY / "benchmarks"]))
    return os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(kernels(version))}


def kernels(version):
    return Path("build/kernels", version).resolve()


def python(version, code, *arguments):
    """Return what ``code`` prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, env=environment(version), text=True)


def init(version, folder, example):
    python(
        version,
        "import sys, refinable.cli as c; c.main(sys.argv[1:])",
        "init",
        folder,
        "--example",
        example,
    )


def compare(name, seconds_of, limit, rounds=1):
    """With several ``rounds`` the versions take turns, since a shared machine changes its speed."""
    taken = [{version: seconds_of(version) for version in VERSIONS} for _ in range(rounds)]
    seconds = {version: median(each[version] for each in taken) for version in VERSIONS}
    if len(seconds) == 2:
        harness.report(
            f"{name}: seconds, against the release", seconds["today"], seconds["release"], limit
        )
    else:
        print(f"{name}: {seconds}", flush=True)
