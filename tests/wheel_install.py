"""An environment with our wheel and what it says that it needs, and nothing else."""

import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import PathDistribution, distribution
from zipfile import Path as InZip

from documents import REPOSITORY
from packaging.requirements import Requirement


def required_by(package, extras=(), seen=None):
    """The installed distributions that one requires, through others too."""
    seen = set() if seen is None else seen
    for wanted in map(Requirement, package.requires or []):
        applies = not wanted.marker or any(
            wanted.marker.evaluate({"extra": e}) for e in ("", *extras)
        )
        if applies and (key := (wanted.name, *sorted(wanted.extras))) not in seen:
            seen.add(key)
            yield (found := distribution(wanted.name))
            yield from required_by(found, wanted.extras, seen)


def installed_from_a_wheel(place):
    """The requirements are links to the versions under test. pip checks that they suffice."""
    environment, pip = place / "venv", [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", place, REPOSITORY], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (wheel,), python = place.glob("*.whl"), environment / "bin/python"
    (about,) = (entry for entry in InZip(wheel).iterdir() if entry.name.endswith(".dist-info"))
    packages = environment / sysconfig.get_path("purelib", "venv", {"base": "."})
    for each in required_by(PathDistribution(about)):
        for name in {file.parts[0] for file in each.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(each.locate_file(name))
    subprocess.run([*pip, "--python", python, "install", "--no-index", wheel], check=True)
    for compiled in (source := REPOSITORY / "src").rglob("*.nbc"):  # named after their sources
        (copy := packages / compiled.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(compiled, copy)
    (script := environment / "bin/snakemake").write_text(
        f'#!/bin/sh\nexec "{python}" -m snakemake "$@"\n'
    )
    script.chmod(0o755)
    return environment
