"""The report as one self-contained HTML page."""

import base64
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import yaml

import refinable
from refinable.bundled import ROOT
from refinable.inference.interval_table import as_quoted
from refinable.report.summary import interval_table, interval_text
from refinable.report.terminal import SCOPE, all_warnings
from refinable.storage import reading

_MOST_FIGURES = 24  # of each kind; the others are named
_LIBRARIES = ("snakemake", "numpy", "numba", "scipy", "iminuit", "coffea", "uproot", "awkward")


def render_page(config: Mapping[str, Any], **results: Any) -> str:
    """Return the HTML of workflow/report/report.html, filled with ``results`` by name."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "workflow" / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"image": _data_url, "table": interval_table, "interval": interval_text}
    environment.filters |= {"as_quoted": as_quoted, "all_warnings": all_warnings}
    return environment.get_template("report.html").render(
        **results,
        date=datetime.now(UTC).date(),
        scope=SCOPE,
        most_figures=_MOST_FIGURES,
        config=yaml.safe_dump(config, allow_unicode=True, default_flow_style=None),
        versions=_versions(),
    )


def _data_url(path: str | Path) -> str:
    with reading(path):
        image = Path(path).read_bytes()
        if b"IEND" not in image[-12:]:
            raise EOFError("the image has no end")
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _versions() -> dict[str, str]:
    versions = {"refinable": refinable.__version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        for found in metadata.distributions(name=name):
            versions.setdefault(name, found.version)
    return versions
