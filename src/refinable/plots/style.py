"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import mplhep
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from refinable.storage import PathLike, atomic_path

COLOURS = ["#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#94a4a2", "#a96b59", "#e76300", "#92dadd"]

_SMALL = {
    "font.size": 11,
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "axes.labelsize": 12,
    "axes.titlesize": 11,
    "axes.linewidth": 1,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.fontsize": 10,
    "text.parse_math": False,  # names are the analyst's text
    **{f"{axis}tick.labelsize": 10 for axis in "xy"},
    **{f"{axis}tick.major.size": 5 for axis in "xy"},
    # Minor ticks take most of the time of drawing a page of panels.
    **{f"{axis}tick.minor.visible": False for axis in "xy"},
}


@contextmanager
def figure(
    path: PathLike, panels: int = 1, columns: int = 3, size: tuple[float, float] = (4.2, 3.4)
) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure and its panels of ``size`` inches each, and save it when the block ends."""
    columns = min(columns, panels)
    rows = -(-panels // columns)
    with mpl.rc_context(mplhep.style.ROOT | _SMALL):
        page = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        grid = page.add_gridspec(rows, columns)
        yield page, [page.add_subplot(grid[index]) for index in range(panels)]
        with atomic_path(path) as draft:
            page.savefig(draft, dpi=100, bbox_inches=None, metadata={"Software": None})


def note(panel: Any, text: str) -> None:
    """Write ``text`` in ``panel``, in place of a plot."""
    panel.set_axis_off()
    panel.text(0.5, 0.5, text, ha="center", va="center", transform=panel.transAxes, wrap=True)
