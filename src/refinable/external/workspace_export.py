"""The model in learned bins as a pyhf workspace."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from refinable.external.templates import Array, Export, Histogram, Sample, notes_text
from refinable.external.workspaces import TIMES, VERSION
from refinable.storage import write_text

Entry = dict[str, Any]

_USAGE = """Each POI has a measurement of its name. For all their intervals, with pyhf alone, run

    python fit.py workspace.json"""
_PRODUCTS = (
    "A product of two coefficients is a normfactor such as `a*b`, which is fixed at 0. The "
    "functions in fit.py set them. pyhf's own commands and cabinetry do not, and so fit the "
    "linear terms alone, with all other POIs free."
)
_STATISTICS = (
    "A bin's staterror is one Gaussian for all its processes, and one more for each signal "
    "strength. Ours is a Poisson count for each process."
)
_LARGEST_FACTOR = 100.0


def write_workspace(export: Export, folder: Path) -> None:
    """Write workspace.json, fit.py and README.txt into ``folder``."""
    write_text(folder / "workspace.json", json.dumps(workspace_of(export)) + "\n")
    write_text(folder / "fit.py", Path(__file__).with_name("pyhf_fit.py").read_text("utf-8"))
    notes = [_PRODUCTS] * bool(_products(export))
    notes += [_STATISTICS] * export.likelihood.simulation_statistics
    write_text(folder / "README.txt", notes_text(export, _USAGE, notes))


def workspace_of(export: Export) -> Entry:
    """Return the content of workspace.json."""
    sm, samples = export.likelihood.sm, [s for h in export.histograms for s in h.samples]
    settings: list[Entry] = [
        {"name": poi, "inits": [value], "bounds": [list(export.range_of(poi))]}
        for poi, value in sm.items()
    ]
    for name in _products(export):
        settings.append({"name": name, "inits": [0.0], "bounds": [[-1e12, 1e12]], "fixed": True})
    for name in dict.fromkeys(name for sample in samples for name in sample.factors):
        settings.append({"name": name, "inits": [1.0], "bounds": [[0.0, _LARGEST_FACTOR]]})
    channels = []
    for histogram in export.histograms:
        errors = _relative_errors(histogram)
        entries = (
            e for s in histogram.samples for e in _entries(s, _staterror(histogram, s), errors)
        )
        channels.append({"name": histogram.name, "samples": list(entries)})
        # pyhf would take the errors relative to the SM and all SMEFT terms together.
        if any(sample.smeft for sample in histogram.samples):
            settings += [{"name": n, "sigmas": own.tolist()} for n, own in errors.items()]
    return {
        "version": VERSION,
        "channels": channels,
        "observations": [{"name": h.name, "data": h.data.tolist()} for h in export.histograms],
        "measurements": [
            {"name": poi, "config": {"poi": poi, "parameters": settings}} for poi in sm
        ],
    }


def _products(export: Export) -> list[str]:
    terms = (term for each in export.histograms for sample in each.samples for term in sample.smeft)
    return sorted({TIMES.join(term) for term in terms if term[1:]})


def _staterror(histogram: Histogram, sample: Sample) -> str:
    return "_".join(filter(None, ["staterror", histogram.name, sample.signal_strength]))


def _relative_errors(histogram: Histogram) -> dict[str, Array]:
    """By `staterror`. pyhf wants 1 in a bin that has none, and holds its factor there."""
    sums: dict[str, Array] = {}
    for sample in histogram.samples:
        name = _staterror(histogram, sample)
        sums[name] = sums.get(name, 0.0) + np.array([sample.variances, sample.nominal])
    return {
        name: np.divide(np.sqrt(variances), total, out=np.ones(len(total)), where=variances > 0)
        for name, (variances, total) in sums.items()
        if variances.any()
    }


def _entries(sample: Sample, staterror: str, errors: dict[str, Array]) -> Iterator[Entry]:
    """A process as pyhf's samples: one for the SM, and one for each SMEFT term."""
    for term, coefficient in {(): np.ones(1), **sample.smeft}.items():
        data, product = sample.nominal * coefficient, TIMES.join(term)
        factors = filter(None, [product, sample.signal_strength, *sample.factors])
        modifiers: list[tuple[str, str, Any]] = [(name, "normfactor", None) for name in factors]
        for name, variation in sample.variations.items():
            ends = {"lo": variation.down, "hi": variation.up}
            rates = {side: float(np.average(ends[side], weights=sample.nominal)) for side in ends}
            modifiers.append((name, "normsys", rates))
            if not variation.is_rate:
                shapes = {
                    f"{side}_data": (data * ends[side] / rates[side]).tolist() for side in ends
                }
                modifiers.append((name, "histosys", shapes))
        if staterror in errors:
            own = np.sqrt(sample.variances) * (not term)
            modifiers.append((staterror, "staterror", own.tolist()))
        yield {
            "name": f"{sample.name} {product}".strip(),
            "data": data.tolist(),
            "modifiers": [dict(zip(("name", "type", "data"), m, strict=True)) for m in modifiers],
        }
