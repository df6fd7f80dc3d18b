"""Redraw the rule graph, the tutorial's pictures and the notebook's outputs.

It needs Graphviz and Chromium. Given the folder of a finished ttbar study, it takes the contours.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from analyses import BIN, Analysis
from documents import NOTEBOOK, REPOSITORY, follow_tutorial, run_notebook

IMAGES = REPOSITORY / "docs/images"
FIRST_RUN = {
    "tutorial_features.png": "features/signal/features.png",
    "tutorial_surrogate.png": "validation/signal/energy_scale.png",
    "tutorial_contours.png": "scans/c1_c2/contours.png",
}


def screenshot(page: Path, picture: Path) -> None:
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync hide-scrollbars window-size=1000,850"
    if os.geteuid() == 0:
        flags += " no-sandbox"
    with tempfile.TemporaryDirectory() as profile:
        options = [*flags.split(), f"user-data-dir={profile}", f"screenshot={picture}"]
        command = ["chromium", *(f"--{option}" for option in options), page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)


def draw_rules(folder: Path) -> None:
    Analysis(folder, "tt2l")
    graph = subprocess.check_output([BIN / "snakemake", "--rulegraph"], cwd=folder)
    subprocess.run(
        ["dot", "-Tpng", "-Gdpi=80", f"-o{IMAGES}/rulegraph.png"], input=graph, check=True
    )


def draw_tutorial(folder: Path) -> None:
    steps = follow_tutorial(folder, {"PATH": f"{BIN}:{os.environ['PATH']}"})
    results = next(a / "results" for a, _ in steps if (a / "results/report.html").exists())
    for name, source in FIRST_RUN.items():
        shutil.copyfile(results / source, IMAGES / name)
    screenshot(results / "report.html", IMAGES / "tutorial_report.png")
    *_, (analysis, output) = steps
    print(*output.splitlines()[-10:], sep="\n")
    shutil.copyfile(results / "figures/ranking.png", IMAGES / "tutorial_impacts.png")
    nbformat.write(run_notebook(analysis.folder)[0], NOTEBOOK)


if __name__ == "__main__":
    for study in sys.argv[1:]:
        shutil.copyfile(Path(study, "results/contours.png"), IMAGES / "contours.png")
    with tempfile.TemporaryDirectory() as folder:
        draw_rules(Path(folder, "study"))
        draw_tutorial(Path(folder))
