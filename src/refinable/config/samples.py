"""Samples: the files of a process, of an alternative simulation, or of the observed data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refinable.config.locations import Finder, Keys
from refinable.config.schema import ConfigError
from refinable.errors import RefinableError
from refinable.inputs.identity import event_fingerprints, refuse_repeats
from refinable.seeds import seed_from

_READING_KEYS = (
    "format",
    "tree",
    "collections",
    "weight_names",
    "nominal_weight",
    "rows",
    "missing",
)
_CROSS_SECTIONS = ("cross_section", "fiducial_cross_section", "relative_cross_section")
_NORMALISATION_KEYS = (*_CROSS_SECTIONS, "sum_of_weights")
GENERATED = "results/samples/{sample}/{file}"


@dataclass(frozen=True)
class SampleSpec:
    files: dict[str, str]
    """The name of each file's skim, to its location. For an input, that is its fingerprint."""
    reading: dict[str, Any]
    generate: dict[str, Any] | None
    normalisation: dict[str, float]


def sample_spec(name: str, entry: dict[str, Any], finder: Finder, keys: Keys) -> SampleSpec:
    """Return the sample that a validated config entry describes, with its files found."""
    if ("files" in entry) == ("generate" in entry):
        raise ConfigError(keys, "give `files` (paths, patterns or URLs) or `generate`, not both.")
    if len(given := [key for key in _CROSS_SECTIONS if key in entry]) > 1:
        raise ConfigError(keys, f"give `{given[0]}` or `{given[1]}`, not both.")
    generate = entry.get("generate")
    if generate:
        generate = generate | {
            "function": finder.code(generate["function"], [*keys, "generate", "function"]),
            "options": finder.options(generate["options"]),
        }
        names = [f"{index}{generate['suffix']}" for index in range(generate["files"])]
        locations = sorted(GENERATED.format(sample=name, file=file) for file in names)
        files = {_generated_name(location): location for location in locations}
    else:
        files = _by_content(entry["files"], finder, [*keys, "files"])
    reading = {key: entry[key] for key in _READING_KEYS if key in entry}
    reading["header"] = [finder.file(file, [*keys, "header"]) for file in entry.get("header", [])]
    return SampleSpec(
        files=files,
        reading=reading,
        generate=generate,
        normalisation={key: entry[key] for key in _NORMALISATION_KEYS if key in entry},
    )


def _by_content(patterns: list[str], finder: Finder, keys: Keys) -> dict[str, str]:
    locations = sorted(file for pattern in patterns for file in finder.files(pattern, keys))
    try:
        digests = event_fingerprints(locations)
        refuse_repeats(zip(locations, digests, strict=True))
    except RefinableError as error:
        raise ConfigError(keys, str(error)) from None
    return dict(sorted(zip(digests, locations, strict=True)))


def _generated_name(location: str) -> str:
    return f"{Path(location).stem}-{seed_from(location) % 16**10:010x}"
