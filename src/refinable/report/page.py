"""Gather every result into results/report.html."""

import base64
import csv
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import yaml

import refinable
from refinable.bundled import ROOT
from refinable.jobs import Task
from refinable.jobs.runner import WARNING_PREFIX
from refinable.model import Likelihood
from refinable.plan.job import leaves
from refinable.plots.scans import plot_all_scans
from refinable.report import findings
from refinable.report.summary import interval_table, interval_text
from refinable.storage import read_json, reading, write_json, write_text

_MOST_FIGURES = 60
_LIBRARIES = ("snakemake", "numpy", "numba", "scipy", "iminuit", "coffea", "uproot", "awkward")


def run(task: Task) -> None:
    inputs, params = task.inputs, task.params
    page, all_contours, verdicts = task.outputs
    likelihood = Likelihood.load(inputs["likelihood"])
    scans = {name: read_json(files[0], "scan") for name, files in inputs["scans"].items()}
    plot_all_scans(list(scans.values()), all_contours)
    impacts = read_json(inputs["impacts"][0], "impacts")
    closure = read_json(inputs["closure"], "closure")["tests"]
    statistics = inputs["statistics"] and read_json(inputs["statistics"], "simulation_statistics")
    surrogates = [_surrogate(likelihood, *files) for files in inputs["surrogates"]]
    surrogates.sort(key=lambda surrogate: surrogate["passed"])
    rows = _with_compared(surrogates, [_surrogate(likelihood, *f) for f in inputs["compared"]])
    expected, effective = findings.effective_events(likelihood)
    cautions = [
        *findings.thin_simulation(expected, effective, bool(statistics)),
        *findings.closure_failures(closure),
        *findings.dominant_two_point(impacts, params["two_point"]),
        *_job_warnings({*params["upstream"], *leaves(inputs)}),
    ]
    with reading(inputs["cutflow"]), Path(inputs["cutflow"]).open(encoding="utf-8") as file:
        cutflow = list(csv.DictReader(file))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "workflow" / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"image": _data_url, "table": interval_table, "interval": interval_text}
    html = environment.get_template("report.html").render(
        intervals=read_json(inputs["intervals"], "intervals"),
        statistics=statistics,
        cautions=cautions,
        surrogates=rows,
        most_figures=_MOST_FIGURES,
        exact=params["exact"],
        scans=scans,
        all_contours=all_contours,
        impacts=impacts,
        closure=closure,
        toys={name: read_json(files[0], "toys") for name, files in inputs["toys"].items()},
        cutflow=cutflow,
        expected=expected,
        effective=effective,
        files=inputs,
        config=yaml.safe_dump(params["config"], allow_unicode=True, default_flow_style=None),
        versions=_versions(),
    )
    write_text(page, html)
    warned = [f"{s['process']}/{s['name']}" for s in surrogates if not s["passed"]]
    write_json(verdicts, "verdicts", {"cautions": cautions, "surrogates_warned": warned})


def _surrogate(likelihood: Likelihood, summary: str, figure: str) -> dict[str, Any]:
    stored = read_json(summary, "diagnostics")
    process, name = Path(summary).parent.name, Path(summary).stem
    checks = stored["checks"]
    if name != "ratio":  # a classifier constrains nothing by itself
        noise = findings.training_noise(stored, likelihood.channels[0].yields[process])
        checks += [{"name": "noise", "passed": False, "finding": noise}] * bool(noise)
    return {
        "process": process,
        "name": name,
        "figure": figure,
        "checks": checks,
        "passed": all(check["passed"] for check in checks),
        "flat": all(entry["slope"] is None for entry in stored["calibrations"]),
        **{
            key: stored[key]
            for key in ("learner", "held_out_events", "two_sample", "held_out_loss")
        },
    }


def _with_compared(
    used: list[dict[str, Any]], compared: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Each surrogate of the likelihood, followed by the one that it is compared with."""
    second = {(row["process"], row["name"]): row for row in compared}
    rows = []
    for row in used:
        rows.append(row | {"compared": False})
        if other := second.get((row["process"], row["name"])):
            rows.append(other | {"compared": True})
    return rows


def _job_warnings(outputs: set[str]) -> list[str]:
    found = set()
    for log in Path("logs").rglob("*.log"):
        for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
            text = line.removeprefix(WARNING_PREFIX)
            if text != line and text.partition(": ")[0] in outputs:
                found.add(text)
    return sorted(found)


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
