"""The config that inspected files suggest."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from refinable.inputs.lhapdf import REPLICAS

CROSS_SECTION_TO_FILL = "FILL_IN_PB"
_TAGGER, _MEDIUM_IN_2018 = "btagDeepFlavB", 0.2783


@dataclass(frozen=True)
class Inspected:
    files: list[str]
    headers: list[str]
    found: dict[str, Any]
    """What `inspect_file` says of the first file."""
    samples: Mapping[str, "Inspected"] = field(default_factory=dict)
    """Its files by sample, if they are of several."""

    @property
    def pois(self) -> list[str]:
        """The coefficients whose linear terms the weights determine."""
        return [c for c in self.found["coefficients"] if c in self.found["determined_terms"]]


def suggested_config(samples: Mapping[str, Inspected]) -> str:
    """Take samples by process name, and return the config's keys for them as YAML."""
    observed = [sample for sample in samples.values() if sample.found["is_observed"]]
    samples = {name: each for name, each in samples.items() if not each.found["is_observed"]}
    signals = [name for name, sample in samples.items() if sample.pois]
    pois = list(dict.fromkeys(poi for sample in samples.values() for poi in sample.pois))
    config: dict[str, Any] = {"pois": pois} if pois else {}
    if samples:
        config["processes"] = {name: _process(sample, pois) for name, sample in samples.items()}
    if observed:
        files = [file for sample in observed for file in sample.files]
        config["data"] = {"observed": {"files": files} | _reading(observed[0].found)}
    if signals[1:]:
        config["ratios"] = {"signal": signals[0]}
    if scaled := [name for name, each in samples.items() if len(each.found["scale_points"]) >= 8]:
        config["nuisances"] = {
            "scale": {"kind": "weights", "points": "scales", "processes": scaled}
        }
    notes = dict.fromkeys(note for sample in samples.values() for note in _notes(sample))
    text = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=100)
    return text + "".join(f"# {note}\n" for note in notes)


def _reading(found: dict[str, Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if _TAGGER in found["taggers"]:
        keys["collections"] = {"Jet": {"tagger": _TAGGER, "working_points": [_MEDIUM_IN_2018]}}
    if found["missing_markers"]:
        keys["missing"] = found["missing_markers"]
    return keys


def _sample(sample: Inspected) -> dict[str, Any]:
    keys: dict[str, Any] = {"files": list(sample.files)}
    if sample.headers:
        keys["header"] = list(sample.headers)
    stated = sample.found["cross_section"]
    cross_section = float(f"{stated:.6g}") if stated else CROSS_SECTION_TO_FILL
    return keys | _reading(sample.found) | {"cross_section": cross_section}


def _process(sample: Inspected, pois: list[str]) -> dict[str, Any]:
    found = sample.found
    parts = {name: _sample(part) for name, part in sample.samples.items()}
    process: dict[str, Any] = {"samples": parts} if parts else _sample(sample)
    if sample.pois:
        smeft: dict[str, Any] = {"degree": 1} if found["undetermined_terms"] else {}
        smeft |= {} if found["simulated_at_sm"] else {"simulated_at_sm": False}
        smeft |= {} if sample.pois == pois else {"pois": sample.pois}
        process["smeft"] = smeft or True
    return process


def _notes(sample: Inspected) -> Iterator[str]:
    found = sample.found
    if sample.files[1:] and not (sample.samples or found["cross_section"]):
        yield "Numbered files are taken for one sample. If they are slices, write `samples`."
    for pdf in found["pdf_sets"]:
        if family := _family(pdf):
            kind = "replicas" if pdf["type"] == REPLICAS else "members"
            kind += " and α_s" * bool(pdf["alpha_s"])
            yield f"Nuisances for the {len(pdf['members'])} PDF {kind}: {_flow(family)}"
    for column, values in found["labels"].items():
        yield f"If the table mixes processes, give each its rows: {_flow({column: values[0]})}"
    if found["sum_of_weights"] and found["generated_weight"] is None:
        yield "If the files were skimmed, give the process its sum_of_weights before the skim."


def _family(pdf: dict[str, Any]) -> dict[str, Any] | None:
    """The entry for a set whose weights' names count up."""
    names = [*pdf["members"], *pdf["alpha_s"]]
    parts = re.fullmatch(r"(.*\D|)(\d{1,9})(\D*)", names[0]) if names else None
    if not parts:
        return None
    first, pattern = int(parts[2]), f"{parts[1]}{{n}}{parts[3]}"
    if names != [pattern.replace("{n}", str(first + step)) for step in range(len(names))]:
        return None
    return {
        "kind": "weight_family",
        "weights": pattern,
        "first": first,
        "last": first + len(names) - 1,
    }


def _flow(value: dict[str, Any]) -> str:
    # On one line, and with nothing that could end the comment that it stands in.
    text = yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=10**6)
    return " ".join(text.split())
