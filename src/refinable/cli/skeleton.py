"""`refinable init --from`: a config and a processor to start from, for the analyst's own files."""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from refinable.cli.grouping import processes_of, samples_of
from refinable.cli.header_choice import headers_for
from refinable.cli.init import write_folder
from refinable.cli.suggestions import CROSS_SECTION_TO_FILL, Inspected, suggested_config
from refinable.errors import RefinableError
from refinable.inputs import inspect_file
from refinable.inputs.messages import listing, warn
from refinable.inputs.readers import file_kind, open_input
from refinable.inputs.skimming import plausible_cross_section
from refinable.storage import is_url

_CONFIG = """\
# Every key is described in config/README.md. Try each edit with `refinable check`.
luminosity: 137  # 1/fb
processor: processor.py:Processor
"""
_PROCESSOR = '''\
"""The selection and the features. See docs/processors.md."""
{imports}

class Processor:
    requires = {requires}

    def process(self, events):
        # Masks over all events, applied in this order. For example:
        # {example}
        cuts = {{}}
        # One number per event. None or NaN stands for a missing value.
        features = {{
{features}
        }}
        return {{"cuts": cuts, "features": features}}
'''
_RECONSTRUCTED = ("Electron", "Muon", "Jet", "MET")
_NOT_A_FEATURE = re.compile(r"weight|wgt|^w($|_)|label|^(run|event|source_event_id)$", re.I)


def init_from(folder: Path, files: Sequence[str]) -> None:
    """Write an analysis of these event files and headers into ``folder``."""
    locations = [file if is_url(file) else str(Path(file).absolute()) for file in files]
    headers = [location for location in locations if not _has_events(location)]
    grouped = processes_of(each for each in dict.fromkeys(locations) if each not in headers)
    samples = {name: _process(name, group, headers) for name, group in grouped.items()}
    observed = [name for name, sample in samples.items() if sample.found["is_observed"]]
    if len(observed) == len(samples):
        raise RefinableError("`--from` needs a file with simulated events.")
    config = _CONFIG + suggested_config(samples)
    processor = _processor([sample.found for sample in samples.values()])
    own = {Path("config/config.yaml"): config, Path("config/processor.py"): processor}
    write_folder(folder, {path: text.encode() for path, text in own.items()})
    print(
        f"Wrote config/config.yaml and config/processor.py to {folder}, for {', '.join(samples)}."
    )
    if observed:
        print(f"Taken for observed data, which stay blind until you say so: {', '.join(observed)}.")
    if not any(sample.pois for sample in samples.values()):
        print("No SMEFT weights were found. Add `pois`, and `smeft` and `header` to the signal.")
    fill = (
        f"replace each {CROSS_SECTION_TO_FILL}"
        if CROSS_SECTION_TO_FILL in config
        else "check the value"
    )
    print(f"Set the luminosity, {fill} under `cross_section`, and run there: refinable check")


def _has_events(location: str) -> bool:
    kind = file_kind(location)
    if kind != "lhe":
        return kind in ("root", "parquet", "csv")
    with open_input(location) as reader:
        return reader.contents.events != 0


def _stated_cross_section(file: str) -> float | None:
    with warnings.catch_warnings(action="ignore"), open_input(file) as reader:
        return plausible_cross_section(reader)


def _process(name: str, files: list[str], headers: list[str]) -> Inspected:
    whole = _inspected(files, headers)
    if whole.found["is_observed"] or not files[1:]:
        return whole
    samples = samples_of({file: _stated_cross_section(file) for file in files})
    if len(samples) == 1:
        return whole
    warn(
        f"{name} gets the `samples` {listing(samples)}, whose cross sections are added. If they "
        "are parts of one sample, list their files together. If they overlap, keep one."
    )
    parts = {
        k: replace(whole, files=own) if files[0] in own else _inspected(own, headers)
        for k, own in samples.items()
    }
    return replace(whole, samples=parts)


def _inspected(files: list[str], headers: list[str]) -> Inspected:
    headers = headers_for(files[0], headers)
    found = inspect_file(files[0], header=headers)
    for warning in found["warnings"]:
        warn(warning)
    return Inspected(files, headers, found)


def _processor(inspected: list[dict[str, Any]]) -> str:
    """Uses only what every sample has."""
    first = inspected[0]

    def is_shared(name: str) -> bool:
        return all(name in (*found["collections"], *found["columns"]) for found in inspected)

    if first["format"] == "table":
        weights = {first["nominal_weight"], *first["smeft_points"], *first["scale_points"]}
        weights |= {name for pdf in first["pdf_sets"] for name in pdf["weights"]}
        names = [c for c in first["columns"] if c not in weights and not _NOT_A_FEATURE.search(c)]
        names = list(filter(is_shared, names))
        features = {name: f"events[{_quoted(name)}]" for name in names}
    else:
        names = list(filter(is_shared, _RECONSTRUCTED)) or list(filter(is_shared, ["GenPart"]))
        features = {"met": "events.MET.pt"} if "MET" in names else {}
        for name in (name for name in names if name != "MET"):
            features[f"n_{name.lower()}"] = f"ak.num(events.{name})"
            for field in ("pt", "eta"):
                features[f"{name.lower()}_{field}"] = f"ak.firsts(events.{name}.{field})"
    if not features:
        raise RefinableError("The files share no objects or columns. Give files of one kind.")
    name, value = next(iter(features.items()))
    return _PROCESSOR.format(
        imports="" if first["format"] == "table" else "\nimport awkward as ak\n",
        requires=f"[{', '.join(map(_quoted, names))}]",
        example=f"{_quoted(f'{name} > 0')}: {value} > 0",
        features="\n".join(f"{'':12}{_quoted(name)}: {value}," for name, value in features.items()),
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
