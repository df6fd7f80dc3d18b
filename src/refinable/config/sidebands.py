"""A background from data: a sideband's events, less the simulated ones of other processes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from refinable.config.batches import batches_of
from refinable.config.locations import Finder, Keys
from refinable.config.samples import SampleSpec, files_of, inheriting, refuse_own_files, single_spec
from refinable.config.schema import ConfigError, suggest

_NORMALISING = ("cross_section", "fiducial_cross_section", "sum_of_weights", "yield")


def sideband_spec(
    name: str, values: dict[str, Any], simulated: Mapping[str, SampleSpec], finder: Finder
) -> SampleSpec:
    """Return the sample of a process that has `sideband`. Its data come first among its parts."""
    entry, keys = values["processes"][name], ["processes", name]
    settings = entry["sideband"] if isinstance(entry["sideband"], dict) else {}
    streams = {f"data-{n}": inheriting(own, entry) for n, own in entry.get("samples", {}).items()}
    _check(entry, settings, values["data"].get("observed", {}), keys)
    normalisation = {"per_weight": 1 / (1000 * values["luminosity"])}
    options = finder.options(values["processor_options"] | settings.get("processor_options", {}))
    common: dict[str, Any] = {"processor_options": options}
    parts = {}
    for part, own in sorted(streams.items()) or [("data", entry)]:
        stream = part.removeprefix("data-")
        place = [*keys, "samples", stream] if streams else keys
        spec = single_spec(name, stream, own, finder, place)
        parts[part] = replace(spec, normalisation=normalisation, role="sideband", **common)
    for process in sorted(settings.get("subtract", [])):
        whole = _subtracted(process, simulated, [*keys, "sideband", "subtract"])
        for part, spec in (whole.parts or {"": whole}).items():
            negative = spec.normalisation | {"cross_section": -spec.normalisation["cross_section"]}
            parts[f"less-{process}-{part}".rstrip("-")] = replace(
                spec, normalisation=negative, role="subtracted", owner=process, batches={}, **common
            )
    batches = batches_of({n: list(own.files) for n, own in parts.items()}, finder.files_per_job)
    files = files_of(parts, keys)
    return SampleSpec(files, {}, None, normalisation, parts=parts, batches=batches, **common)


def _check(
    entry: dict[str, Any], settings: dict[str, Any], observed: dict[str, Any], keys: Keys
) -> None:
    if "samples" in entry:
        refuse_own_files(entry, "each of its `samples`", keys)
    for own in (entry, *entry.get("samples", {}).values()):
        for key in (key for key in (*_NORMALISING, "smeft") if own.get(key)):
            raise ConfigError(keys, f"a sideband's events count as they are. Remove `{key}`.")
    if not settings.get("processor_options") and (
        settings.get("subtract") or _patterns(entry) & _patterns(observed)
    ):
        raise ConfigError(
            [*keys, "sideband"],
            "the processor would select the analysis's own events. Add the `processor_options` "
            "that make it select the sideband.",
        )


def _patterns(entry: dict[str, Any]) -> set[str]:
    samples = (entry, *entry.get("samples", {}).values())
    return {pattern for own in samples for pattern in own.get("files", [])}


def _subtracted(process: str, simulated: Mapping[str, SampleSpec], keys: Keys) -> SampleSpec:
    if process not in simulated:
        raise ConfigError(keys, f"no simulated process `{process}`. {suggest(process, simulated)}")
    if "cross_section" not in simulated[process].normalisation:
        raise ConfigError(
            keys, f"`{process}` is normalised after its own selection. Give it a `cross_section`."
        )
    return simulated[process]
