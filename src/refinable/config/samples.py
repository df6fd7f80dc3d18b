"""Samples: the files of a process, of an alternative simulation, or of the observed data."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from refinable.config.batches import batches_of
from refinable.config.locations import Finder, Keys
from refinable.config.schema import ConfigError
from refinable.errors import RefinableError
from refinable.inputs.identity import identities, refuse_repeats
from refinable.inputs.messages import warn
from refinable.seeds import seed_from

_READING_KEYS = (
    "format",
    "tree",
    "collections",
    "weight_names",
    "nominal_weight",
    "rows",
    "missing",
    "branches",
)
_CROSS_SECTIONS = ("cross_section", "fiducial_cross_section", "relative_cross_section")
_INHERITED_KEYS = (*_READING_KEYS, "header", "events")
_NORMALISATION_KEYS = (*_CROSS_SECTIONS, "sum_of_weights")
_LIKE_AN_EXTENSION = re.compile(r"(^|_)ext(ension)?\d*($|_)", re.I)
GENERATED = "results/samples/{sample}/{file}"


@dataclass(frozen=True)
class SampleSpec:
    files: dict[str, str]
    """The name of each file's skim, to its location. For an input, that is its fingerprint."""
    reading: dict[str, Any]
    generate: dict[str, Any] | None
    normalisation: dict[str, Any]
    """The fields of a `Normalisation`."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """What NanoEvents are told; nothing for plain events."""
    parts: dict[str, "SampleSpec"] = field(default_factory=dict)
    """Its `samples`, if it has several. Then it has all their files, and they say how to read."""
    sizes: dict[str, int] = field(default_factory=dict)
    """The bytes of each input that exists before the run, by the name of its skim."""
    made: list[str] = field(default_factory=list)
    """Its inputs and headers that a host workflow makes. They are known by their paths."""
    batches: dict[str, list[str]] = field(default_factory=dict)
    """The files that share a job, if it has too many for one."""
    role: Literal["sideband", "subtracted"] | None = None
    """In a background from data: whether it is that data, or a simulation that is taken off."""
    owner: str | None = None
    """The process whose skims a subtracted sample uses."""
    processor_options: dict[str, Any] | None = None
    """In place of the analysis's."""

    def part_with(self, file: str) -> "SampleSpec":
        """Return the sample that has ``file``, the name of a skim or the location of its input."""
        found = (p for p in self.parts.values() if file in p.files or file in p.files.values())
        return next(found, self)


def hand_down_events(values: dict[str, Any]) -> None:
    """Write `events: coffea` into each entry of the validated config that inherits it."""

    def inherit(entry: dict[str, Any], events: str | None) -> None:
        if entry.get("events", events) == "coffea":
            entry["events"] = "coffea"

    processes = values["processes"]
    for entry in processes.values():
        inherit(entry, values.get("events"))
    for nuisance in values["nuisances"].values():
        for name, entry in nuisance.get("samples", {}).items():
            inherit(entry, processes.get(name, {}).get("events"))
    if observed := values["data"].get("observed"):
        # One processor reads them all.
        is_coffea = any(entry.get("events") == "coffea" for entry in processes.values())
        inherit(observed, "coffea" if is_coffea else None)


def sample_spec(name: str, entry: dict[str, Any], finder: Finder, keys: Keys) -> SampleSpec:
    """Return the sample that a validated config entry describes, with its files found."""
    if "samples" in entry:
        spec = _several(name, entry, finder, keys)
    else:
        spec = single_spec(name, "", entry, finder, keys)
    files = {part: list(own.files) for part, own in (spec.parts or {"": spec}).items()}
    return replace(spec, batches=batches_of(files, finder.files_per_job))


def _several(name: str, entry: dict[str, Any], finder: Finder, keys: Keys) -> SampleSpec:
    refuse_own_files(entry, "each of its `samples`", keys)
    parts = {
        part: single_spec(name, part, inheriting(own, entry), finder, [*keys, "samples", part])
        for part, own in sorted(entry["samples"].items())
    }
    return _joined(parts, [*keys, "samples"])


def refuse_own_files(entry: dict[str, Any], place: str, keys: Keys) -> None:
    """Raise an error if an entry has files or a normalisation, which belong under ``place``."""
    if own := [key for key in ("files", "generate", *_NORMALISATION_KEYS) if key in entry]:
        raise ConfigError(keys, f"`{own[0]}` belongs under {place}. Move it there.")


def inheriting(
    entry: dict[str, Any], outer: dict[str, Any], without: Collection[str] = ()
) -> dict[str, Any]:
    """Return ``entry`` with the keys for reading that only the entry around it has."""
    # A key at its default was filled in, and must not hide the outer one.
    written = {key: value for key, value in entry.items() if value and value != "auto"}
    inherited = {key: outer[key] for key in _INHERITED_KEYS if key in outer and key not in without}
    metadata = outer.get("metadata", {}) | entry.get("metadata", {})
    return entry | inherited | written | {"metadata": metadata}


def files_of(parts: dict[str, SampleSpec], keys: Keys) -> dict[str, str]:
    """Return the `files` of all these samples, which must not share any."""
    try:
        refuse_repeats(
            (f"{location} (in `{name}`)", file)
            for name, part in parts.items()
            for file, location in part.files.items()
        )
    except RefinableError as error:
        raise ConfigError(keys, str(error)) from None
    return {file: location for part in parts.values() for file, location in part.files.items()}


def _joined(parts: dict[str, SampleSpec], keys: Keys) -> SampleSpec:
    files = files_of(parts, keys)
    if keys[0] == "data":  # the streams of the observed data, which nothing normalises
        return SampleSpec(files, {}, None, {}, parts=parts)
    units = {key for part in parts.values() for key in _CROSS_SECTIONS if key in part.normalisation}
    unit = units.pop() if len(units) == 1 else None
    if not unit or not all(unit in part.normalisation for part in parts.values()):
        raise ConfigError(
            keys, "give each a `cross_section`, or each a `fiducial_cross_section` or a `yield`."
        )
    sizes = {name: part.normalisation[unit] for name, part in parts.items()}
    if not (all(sizes.values()) and sum(sizes.values()) > 0):
        raise ConfigError(keys, "no `yield` may be 0, and their sum must be positive.")
    if len(parts) == 1:
        return next(iter(parts.values()))
    for name in filter(_LIKE_AN_EXTENSION.search, sizes):
        if twins := [other for other in sizes if other != name and sizes[other] == sizes[name]]:
            warn(
                f"{'.'.join(map(str, keys))}: the cross sections of `{twins[0]}` and `{name}` are "
                "added. If one extends the other, list the files of both in one sample."
            )
    return SampleSpec(files, {}, None, {unit: sum(sizes.values())}, parts=parts)


def single_spec(
    name: str, part: str, entry: dict[str, Any], finder: Finder, keys: Keys
) -> SampleSpec:
    """Return the sample ``name``, or its ``part``, from an entry that has no `samples`."""
    if ("files" in entry) == ("generate" in entry):
        raise ConfigError(keys, "give `files` (paths, patterns or URLs) or `generate`, not both.")
    if len(given := [key for key in _CROSS_SECTIONS if key in entry]) > 1:
        raise ConfigError(keys, f"give `{given[0]}` or `{given[1]}`, not both.")
    generate, sizes = entry.get("generate"), dict[str, int]()
    if generate:
        generate = generate | {
            "function": finder.code(generate["function"], [*keys, "generate", "function"]),
            "options": finder.options(generate["options"]),
        }
        stem = part and f"{part}_"
        names = [f"{stem}{index}{generate['suffix']}" for index in range(generate["files"])]
        locations = sorted(GENERATED.format(sample=name, file=file) for file in names)
        files = {_generated_name(location): location for location in locations}
    else:
        files, sizes = _by_content(entry["files"], finder, [*keys, "files"])
        if part and entry.get("rows"):  # several samples may be rows of one table
            rows = seed_from(json.dumps(entry["rows"], sort_keys=True)) % 16**8
            files = {f"{digest}-{rows:08x}": location for digest, location in files.items()}
            sizes = {f"{digest}-{rows:08x}": size for digest, size in sizes.items()}
    reading = {key: entry[key] for key in _READING_KEYS if key in entry}
    headers = entry.get("header", [])
    reading["header"] = [finder.made(f) or finder.file(f, [*keys, "header"]) for f in headers]
    inputs = [*([] if generate else files.values()), *reading["header"]]
    metadata = {}
    if entry.get("events") == "coffea":
        reading["events"] = "coffea"
        metadata = {"dataset": part or name.partition(".")[0], **entry.get("metadata", {})}
    elif entry.get("metadata"):
        raise ConfigError(keys, "only NanoEvents have `metadata`. Write `events: coffea`.")
    return SampleSpec(
        metadata=metadata,
        sizes=sizes,
        made=list(filter(finder.is_made, inputs)),
        files=files,
        reading=reading,
        generate=generate,
        normalisation={key: entry[key] for key in _NORMALISATION_KEYS if key in entry},
    )


def _by_content(
    patterns: list[str], finder: Finder, keys: Keys
) -> tuple[dict[str, str], dict[str, int]]:
    """By the name of its skim, each file's location and its size."""
    locations = sorted(file for pattern in patterns for file in finder.files(pattern, keys))
    stored = [location for location in locations if not finder.is_made(location)]
    try:
        known = dict(zip(stored, identities(stored), strict=True))
        names = [known[f].digest if f in known else _generated_name(f) for f in locations]
        refuse_repeats(zip(locations, names, strict=True))
    except RefinableError as error:
        raise ConfigError(keys, str(error)) from None
    return dict(sorted(zip(names, locations, strict=True))), dict(known.values())


def _generated_name(location: str) -> str:
    return f"{Path(location).stem}-{seed_from(location) % 16**10:010x}"
