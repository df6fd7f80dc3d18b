"""`refinable inspect`: what is in a file, and a piece of config to start from."""

import json
import textwrap
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from refinable.polynomial import term_name

_MOST_NAMES = 40
_NANOAOD_TAGGER = {"Jet": {"tagger": "btagDeepFlavB", "working_points": [0.2783]}}


def inspect(file: str, headers: Sequence[str], as_json: bool) -> None:
    if Path(file).is_file() and (file.endswith(".npz") or zipfile.is_zipfile(file)):
        found = _surrogate(file)
        lines = [_line(key.replace("_", " "), value) for key, value in found.items() if value]
    else:
        from refinable.inputs import inspect_file

        found = inspect_file(file, header=list(headers))
        found["snippet"] = _snippet(file, headers, found)
        lines = list(_described(found))
    print(json.dumps(found, indent=1) if as_json else "\n".join(lines))


def _surrogate(file: str) -> dict[str, Any]:
    from refinable.learn import load

    surrogate = load(file)
    features = surrogate.features or map(str, range(surrogate.feature_count))
    shares = zip(features, surrogate.feature_importances, strict=False)
    return {
        "format": "surrogate",
        "learner": surrogate.kind,
        "task": surrogate.task,
        "events": surrogate.training_events,
        "terms": list(map(term_name, surrogate.terms)),
        "features": surrogate.features,
        "settings": surrogate.settings,
        "trees_kept": getattr(surrogate, "trees_kept", None),
        "feature_importances": {n: round(s, 3) for n, s in sorted(shares, key=lambda p: -p[1])},
        "weights": [],
        "smeft_points": {},
        "scale_points": {},
    }


def _line(label: str, value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    if isinstance(value, list):
        more = [f"and {len(value) - _MOST_NAMES} more"] * (len(value) > _MOST_NAMES)
        value = ", ".join(map(str, value[:_MOST_NAMES] + more))
    # A name from a file must not be able to steer the terminal.
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    return textwrap.fill(
        f"{label + ': ':<21}{text}", 100, subsequent_indent=" " * 21, break_on_hyphens=False
    )


def _described(found: dict[str, Any]) -> Iterator[str]:
    scales = [f"{name} (μR×{r:g} μF×{f:g})" for name, (r, f) in found["scale_points"].items()]
    entries = {
        "format": found["format"],
        "tree": found["tree"],
        "events": found["events"],
        "sum of weights": found["sum_of_weights"],
        "negative weights": found["negative_weights"] or None,
        "cross section (pb)": found["cross_section"],
        "collections": list(found["collections"]),
        f"{len(found['weights'])} weights": found["weights"],
        "scale points": scales,
        "PDF sets": [
            f"{each['name']} ({len(each['weights'])} weights)" for each in found["pdf_sets"]
        ],
        f"{len(found['smeft_points'])} SMEFT points": list(found["smeft_points"]),
        "simulated at": found["reference_point"],
        "terms determined": found["determined_terms"],
        "terms undetermined": found["undetermined_terms"],
    }
    yield from (
        _line(label, value) for label, value in entries.items() if value not in (None, [], {})
    )
    yield from (_line("warning", warning) for warning in found["warnings"])
    yield f"\nA start for config/config.yaml:\n\n{found['snippet']}"


def _snippet(file: str, headers: Sequence[str], found: dict[str, Any]) -> str:
    has_events = found["events"] is not None
    process: dict[str, Any] = {"files": [file if has_events else "YOUR_EVENTS.root"]}
    if names := [*headers, *[file] * (not has_events)]:
        process["header"] = names
    if found["format"] == "nanoaod":
        process["collections"] = _NANOAOD_TAGGER
    process["cross_section"] = (
        float(f"{found['cross_section']:.6g}") if found["cross_section"] else "FILL_IN_PB"
    )
    config: dict[str, Any] = {}
    pois = [name for name in found["coefficients"] if name in found["determined_terms"]]
    if pois:
        config["pois"] = pois
        smeft: dict[str, Any] = {"degree": 1} if found["undetermined_terms"] else {}
        smeft |= {"simulated_at_sm": False} if found["reference_point"] else {}
        process["smeft"] = smeft or True
    config["processes"] = {"signal" if pois else "background": process}
    if len(found["scale_points"]) >= 8:
        config["nuisances"] = {"scale": {"kind": "weights", "points": "scales"}}
    text = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=100)
    if any(each["type"] == "replicas" for each in found["pdf_sets"]):
        text += (
            "# The PDF weights are replicas: as a weight_family they would overstate the error.\n"
        )
    if found["sum_of_weights"]:
        text += (
            "# If the files were skimmed, give the process its sum_of_weights before the skim.\n"
        )
    return text
