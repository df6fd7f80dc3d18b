"""`refinable init`: a folder with an analysis to start from."""

import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from refinable import examples
from refinable.bundled import ROOT
from refinable.errors import RefinableError

EXAMPLES = ("toy", "tt2l", "delphes", "vbf", "nanoaod", "h4l", "lepton_jets")

_SNAKEFILE = """\
# The rules are those of the installed package. The analysis is config/config.yaml.
from refinable.bundled import SNAKEFILE


include: SNAKEFILE


rule analysis:
    default_target: True
    input:
        rules.all.input,
"""


def init(folder: Path, example: str) -> None:
    """Write one of `EXAMPLES` into ``folder``."""
    write_folder(folder, _files_of(example))
    print(f"Wrote the {example} example to {folder}.")
    if example == "h4l":
        print(f"It reads 5 MB from the web, unless the files are in {folder / 'data'}.")
    elif example not in ("toy", "tt2l", "lepton_jets"):
        print(f"Put the samples that config/config.yaml lists in {folder / 'data'}.")
    print("Run it there with: snakemake --cores all")


def write_folder(folder: Path, own: Mapping[Path, bytes]) -> None:
    """Write the files ``own`` and those that every analysis has, unless one of them exists."""
    files = {Path("Snakefile"): _SNAKEFILE.encode(), **_bundled("profiles/*/*", "config/README.md")}
    files |= own
    if taken := [name for name in files if (folder / name).exists()]:
        raise RefinableError(
            f"{folder / taken[0]} exists, and `init` overwrites nothing. Choose a new folder."
        )
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(_with_installed_manual(content))


def _with_installed_manual(text: bytes) -> bytes:
    """Make links and comments lead to the package's manual, since the folder has none."""
    manual = ROOT / "docs"
    text = text.replace(b"](../docs/", f"]({quote(str(manual))}/".encode())
    return re.sub(rb"(?<= )docs(?=/[\w-]+\.md)", lambda _: bytes(manual), text)


def _bundled(*patterns: str) -> dict[Path, bytes]:
    return {f.relative_to(ROOT): f.read_bytes() for pattern in patterns for f in ROOT.glob(pattern)}


def _files_of(example: str) -> dict[Path, bytes]:
    files = _bundled("config/corrections/*") if example in ("tt2l", "delphes") else {}
    if example == "tt2l":
        return files | _bundled("config/*.yaml")
    config = Path(examples.__file__).with_name(f"{example}.yaml")
    return files | {Path("config/config.yaml"): config.read_bytes()}
