"""`refinable init`: a folder with an analysis to start from."""

import shutil
from pathlib import Path

from refinable import examples
from refinable.bundled import ROOT
from refinable.errors import RefinableError

EXAMPLES = ("toy", "tt2l", "delphes")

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
    copies = _files_of(example)
    taken = [name for name in (Path("Snakefile"), *copies) if (folder / name).exists()]
    if taken:
        raise RefinableError(
            f"{folder / taken[0]} exists, and `init` overwrites nothing. Choose a new folder."
        )
    for name, source in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        # Not `copy`: the files of a read-only install must arrive writable.
        shutil.copyfile(source, folder / name)
    (folder / "Snakefile").write_text(_SNAKEFILE, encoding="utf-8")
    print(f"Wrote the {example} example to {folder}.")
    if example == "delphes":
        print(f"Put the samples that config/config.yaml lists in {folder / 'data'}.")
    print("Run it there with: snakemake --cores all")


def _files_of(example: str) -> dict[Path, Path]:
    patterns = ["profiles/*/*", "config/README.md"]
    if example != "toy":
        patterns.append("config/corrections/*")
    if example == "tt2l":
        patterns.append("config/*.yaml")
    copies = {file.relative_to(ROOT): file for pattern in patterns for file in ROOT.glob(pattern)}
    if example != "tt2l":
        copies[Path("config/config.yaml")] = Path(examples.__file__).with_name(f"{example}.yaml")
    return copies
