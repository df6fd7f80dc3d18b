"""Samples: the files of a process, of an alternative simulation, or of the observed data."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refinable.config.locations import Finder, Keys
from refinable.config.schema import ConfigError
from refinable.seeds import seed_from
from refinable.storage import is_url

_READING_KEYS = ("format", "tree", "collections", "weight_names", "nominal_weight")
_NORMALISATION_KEYS = ("cross_section", "fiducial_cross_section", "sum_of_weights")
GENERATED = "results/samples/{sample}/{file}"


@dataclass(frozen=True)
class SampleSpec:
    files: dict[str, str]
    """A name that is safe in paths and independent of the other files, to each file's location."""
    reading: dict[str, Any]
    generate: dict[str, Any] | None
    normalisation: dict[str, float]


def sample_spec(name: str, entry: dict[str, Any], finder: Finder, keys: Keys) -> SampleSpec:
    if ("files" in entry) == ("generate" in entry):
        raise ConfigError(keys, "give `files` (paths, patterns or URLs) or `generate`, not both.")
    if "cross_section" in entry and "fiducial_cross_section" in entry:
        raise ConfigError(keys, "give `cross_section` or `fiducial_cross_section`, not both.")
    generate = entry.get("generate")
    if generate:
        generate = generate | {
            "function": finder.code(generate["function"], [*keys, "generate", "function"]),
            "options": finder.options(generate["options"]),
        }
        names = [f"{index}{generate['suffix']}" for index in range(generate["files"])]
        locations = [GENERATED.format(sample=name, file=file) for file in names]
    else:
        locations = _distinct_files(entry["files"], finder, [*keys, "files"])
    reading = {key: entry[key] for key in _READING_KEYS if key in entry}
    reading["header"] = [finder.file(file, [*keys, "header"]) for file in entry.get("header", [])]
    return SampleSpec(
        files={_safe_name(location): location for location in sorted(locations)},
        reading=reading,
        generate=generate,
        normalisation={key: entry[key] for key in _NORMALISATION_KEYS if key in entry},
    )


def _distinct_files(patterns: list[str], finder: Finder, keys: Keys) -> list[str]:
    seen: dict[object, str] = {}
    for pattern in patterns:
        for location in finder.files(pattern, keys):
            if re.search("[{}]", location):
                raise ConfigError(keys, f"Snakemake reads {{ }} as a wildcard. Rename {location}.")
            identity = location if is_url(location) else Path(location).resolve()
            if identity in seen:
                again = "" if seen[identity] == location else f" (also as {seen[identity]})"
                raise ConfigError(
                    keys,
                    f"{location} is listed twice{again}, so its events would count twice. "
                    "Remove one entry, or narrow the pattern.",
                )
            seen[identity] = location
    return list(seen.values())


def _safe_name(location: str) -> str:
    stem = re.sub(r"\W+", "_", Path(location).stem, flags=re.ASCII)[:80]
    return f"{stem}-{seed_from(location) % 16**10:010x}"
