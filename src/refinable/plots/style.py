"""The look that all figures share."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import mplhep
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler

from refinable.errors import RefinableError
from refinable.labels import TEST_STATISTIC, Labels, literal
from refinable.storage import PathLike, atomic_path

COLOURS = ["#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#94a4a2", "#a96b59", "#e76300", "#92dadd"]

_HEADER_INCHES, _CONDITIONS_INCHES = 0.27, 2.0
_LEFT_INCHES, _RIGHT_INCHES, _BELOW_INCHES, _ABOVE_INCHES = 0.75, 0.15, 0.55, 0.12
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


GREY = "#e8e8e8"


@contextmanager
def figure(
    path: PathLike, panels: int = 1, columns: int = 3, size: tuple[float, float] = (4.2, 3.4)
) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure and its panels of ``size`` inches each, and save it when the block ends."""
    with mpl.rc_context(mplhep.style.ROOT | _SMALL):
        page, cells = _page(panels, columns, size)
        yield page, [page.add_subplot(cell) for cell in cells]
        _save(page, Path(path))


@contextmanager
def paper_page(
    path: PathLike,
    labels: Labels,
    cells: int = 1,
    columns: int = 3,
    size: tuple[float, float] = (4.2, 3.4),
    margin: float = 0.0,
    caption: str = "",
    is_regular: bool = False,
) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure and the cells of its grid, and save it as PNG and as PDF.

    The luminosity, the energy and the ``caption`` stand above it, and ``margin`` inches are added.
    LaTeX is switched on, so all of the analyst's text must come through ``labels`` or `literal`.
    A page that ``is_regular`` has numbers on all axes and a `legend_below`, so that its margins
    are known. Finding them would double its time.
    """
    check_labels(labels)
    with mpl.rc_context(mplhep.style.ROOT | _SMALL | {"text.parse_math": True}):
        room = size[0] * min(columns, cells) - _CONDITIONS_INCHES
        second_line = bool(caption and (labels.title or _inches(caption) > room))
        header = _HEADER_INCHES * (bool(labels.title or labels.luminosity) + second_line)
        page, grid = _page(cells, columns, size, margin + header)
        width, height = page.get_size_inches()
        page.set_layout_engine("constrained", rect=(0, 0, 1, 1 - header / height))
        yield page, grid
        if is_regular:
            _set_margins(page, header)
        conditions = f"{labels.luminosity} fb$^{{-1}}$" * bool(labels.luminosity)
        conditions += f" ({labels.energy:g} TeV)" if labels.energy else ""
        top, side = 1 - 0.08 / height, 0.1 / width
        page.text(side, top, labels.title, va="top", size=13, weight="bold")
        page.text(side, top - second_line * _HEADER_INCHES / height, caption, va="top")
        page.text(1 - side, top, conditions, va="top", ha="right", size=12)
        _save(page, Path(path), Path(path).with_suffix(".pdf"))


@contextmanager
def paper_figure(
    path: PathLike, labels: Labels, panels: int = 1, columns: int = 3, **options: Any
) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a `paper_page` with one panel in each cell."""
    with paper_page(path, labels, panels, columns, **options) as (page, cells):
        yield page, [page.add_subplot(cell) for cell in cells]


def legend_below(page: Figure, panels: Sequence[Any], extra: Sequence[Any] = ()) -> None:
    """Put each labelled item of the panels once under the figure, in as many columns as fit."""
    items = {item.get_label(): item for item in extra}
    for panel in panels:
        handles, names = panel.get_legend_handles_labels()
        items |= dict(zip(names, handles, strict=True))
    columns = max(int(page.get_figwidth() / (0.6 + max(map(_inches, items), default=0))), 1)
    page.legend(items.values(), items, loc="outside lower center", ncols=columns)


def data_word(result: Mapping[str, Any]) -> str:
    """Return what a legend calls the data of a stored result, beside its expectation."""
    return "injected" if result["data"].startswith("Asimov") else "observed"


def name_rows(panel: Any, names: Sequence[str]) -> None:
    """Label a panel's rows from the top down."""
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
    panel.tick_params(axis="y", length=0)


def _set_margins(page: Figure, header: float) -> None:
    page.set_layout_engine(None)
    width, height = page.get_size_inches()
    legend = page.legends[0].get_window_extent().y1 / page.dpi
    grid = page.axes[0].get_subplotspec().get_topmost_subplotspec().get_gridspec()  # type: ignore[union-attr]
    across = width / grid.ncols - _LEFT_INCHES - _RIGHT_INCHES
    up = (height - header - legend) / grid.nrows - _BELOW_INCHES - _ABOVE_INCHES
    page.subplots_adjust(
        _LEFT_INCHES / width,
        (legend + _BELOW_INCHES) / height,
        1 - _RIGHT_INCHES / width,
        1 - (header + _ABOVE_INCHES) / height,
        (_LEFT_INCHES + _RIGHT_INCHES) / across,
        (_BELOW_INCHES + _ABOVE_INCHES) / up,
    )


def _inches(text: str) -> float:
    """About how wide it is."""
    return 0.072 * len(re.sub(r"\\[a-zA-Z]+|[{}$]", "", text))


def _page(
    cells: int, columns: int, size: tuple[float, float], margin: float = 0.0
) -> tuple[Figure, list[Any]]:
    columns = min(columns, cells)
    rows = -(-cells // columns)
    page = Figure(figsize=(size[0] * columns, size[1] * rows + margin), layout="constrained")
    grid = page.add_gridspec(rows, columns)
    return page, [grid[index] for index in range(cells)]


def _save(page: Figure, *paths: Path) -> None:
    # Left to `savefig`, the layout would cost one more drawing of the page for each file.
    if page.axes and (engine := page.get_layout_engine()):
        engine.execute(page)
    page.set_layout_engine(None)
    for path in paths:
        # Without a date or a version, equal figures are equal files.
        unset = ("CreationDate", "Creator", "Producer") if path.suffix == ".pdf" else ("Software",)
        with atomic_path(path) as draft:
            page.savefig(draft, dpi=100, bbox_inches=None, metadata=dict.fromkeys(unset))


def check_labels(labels: Labels) -> None:
    """Raise an error that names the key of a label whose LaTeX cannot be set."""
    texts = {f"labels.{name}": text for name, text in labels.labels.items()}
    texts |= {f"units.{name}": text for name, text in labels.units.items()}
    for key, text in (texts | {"title": labels.title}).items():
        if problem := _latex_problem(text):
            raise RefinableError(
                f"figures.{key} in the config: Matplotlib cannot set `{text}` ({problem}). "
                "Correct the LaTeX between the dollar signs."
            )


@cache
def _latex_problem(text: str) -> str | None:
    try:
        if is_math_text(text):
            MathTextParser("path").parse(text)
    except ValueError as error:
        return str(error).strip().splitlines()[-1].partition(": ")[2].partition("  ")[0]
    return None


def load_fonts() -> None:
    """Draw a little, so that the processes which are forked from this one need not find them."""
    with mpl.rc_context(mplhep.style.ROOT | _SMALL | {"text.parse_math": True}):
        page = Figure(figsize=(2, 2))
        page.add_subplot().set(title=TEST_STATISTIC, xlabel="χ²")
        for kind in ("png", "pdf"):
            page.savefig(io.BytesIO(), format=kind)


def plot_note(text: str, path: PathLike) -> None:
    """Store a line of text in place of a figure that a rule must write and that has no content."""
    with paper_page(path, Labels(), size=(8, 0.8)) as (page, _):
        page.text(0.5, 0.5, literal(text), ha="center", va="center", wrap=True)
