"""`refinable inspect`: what is in a file, and a piece of config to start from."""

import json
import textwrap
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from refinable.cli.suggestions import Inspected, suggested_config
from refinable.polynomial import term_name

_MOST_NAMES = 40


def inspect(file: str, headers: Sequence[str], as_json: bool) -> None:
    """Print what ``file`` holds, with its weights named by ``headers``."""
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
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in f"{label + ': ':<21}{value}")
    return textwrap.fill(text, 100, subsequent_indent=" " * 21, break_on_hyphens=False)


def _described(found: dict[str, Any]) -> Iterator[str]:
    scales = [f"{name} (μR×{r:g} μF×{f:g})" for name, (r, f) in found["scale_points"].items()]
    entries = {
        "format": found["format"],
        "tree": found["tree"],
        "events": found["events"],
        "sum of weights": found["sum_of_weights"],
        "before the skim": found["generated_weight"],
        "nominal weight": found["nominal_weight"],
        "negative weights": found["negative_weights"] or None,
        "cross section (pb)": found["cross_section"],
        "collections": list(found["collections"]),
        "lists": found["lists"],
        f"{len(found['weights'])} weights": found["weights"],
        **{f"values of {name}": values for name, values in found["labels"].items()},
        "scale points": scales,
        "PDF sets": [
            f"{each['name']}: {len(each['weights'])} weights, {each['type'].replace('_', ' ')}"
            + " and α_s" * bool(each["alpha_s"])
            for each in found["pdf_sets"]
        ],
        f"{len(found['smeft_points'])} SMEFT points": list(found["smeft_points"]),
        "partial weights": list(found["partial_weights"]),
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
    files = [file if has_events else "YOUR_EVENTS.root"]
    sample = Inspected(files, [*headers, *[file] * (not has_events)], found)
    return suggested_config({"signal" if sample.pois else "background": sample})
