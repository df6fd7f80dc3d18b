"""A likelihood as a folder: model.json, and for each channel its rows and its surrogates."""

import os
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import refinable
from refinable.errors import RefinableError
from refinable.learn.registry import MissingLearnerError, load
from refinable.model import paging, stored_checks
from refinable.model.bounds import Bounds
from refinable.model.channel import Channel, Events, Process
from refinable.model.format_2_matching import Matching
from refinable.model.imported.external import External
from refinable.model.imported.stored import read_external, write_external
from refinable.model.noise import Statistics
from refinable.model.packed_rows import packed, unpacked
from refinable.model.priors import Nuisance
from refinable.model.regions import Partition, Region
from refinable.model.response_map import ResponseMap
from refinable.storage import PathLike, read_arrays, read_json, reading, write_arrays, write_json

_MODEL = "model.json"
_CHANNELS = "channel_[0-9]*"
_EXTERNAL = "channel_{}/external.npz"  # numbered after our own
_MATCHING = "calibration.npz"
_STATISTICS = "statistics.npz"
_ROW_ARRAYS = ("columns", "expected", "generator")


class Parts(NamedTuple):
    """The arguments of a `Likelihood`."""

    channels: list[Channel]
    pois: list[str]
    priors: list[Nuisance]
    injected: dict[str, float]
    observed: Sequence[Events] | None
    bounds: Bounds | None = None
    external: Sequence[External] = ()


def write_parts(likelihood: Parts, path: PathLike) -> None:
    """Store a likelihood in the folder ``path``, in place of any that is there."""
    target = Path(path).resolve()
    if target.exists() and not (target / _MODEL).exists() and any(target.iterdir()):
        raise RefinableError(f"{path} holds other files. Save the likelihood to a new folder.")
    draft = target.with_name(f".partial-{uuid.uuid4().hex[:12]}")
    try:
        channels = []
        for index, channel in enumerate(likelihood.channels):
            folder = draft / f"channel_{index}"
            channels.append(_write_channel(channel, folder))
            if likelihood.observed:
                events = vars(likelihood.observed[index])
                write_arrays(folder / "observed.npz", "observed", {}, events)
        is_observed = bool(likelihood.observed if channels else likelihood.observed is not None)
        for index, imported in enumerate(likelihood.external, len(channels)):
            write_external(imported, draft / _EXTERNAL.format(index), is_observed)
        model: dict[str, Any] = {
            "written_by": refinable.__version__,
            "pois": likelihood.pois,
            "nuisances": [_set_fields(prior) for prior in likelihood.priors],
            "injected": likelihood.injected,
            "observed": is_observed,
            "channels": channels,
        }
        newer = [c.matching or c.statistics or _has_strength(c) for c in likelihood.channels]
        if any(newer) or any(prior.base_point for prior in likelihood.priors):
            model["format_version"] = 2
        if any(map(_has_response_map, likelihood.channels)):
            model["format_version"] = 4
        if likelihood.bounds:
            model |= {"bounds": likelihood.bounds, "format_version": 4}
        if likelihood.external:
            model |= {"external": len(likelihood.external), "format_version": 4}
        write_json(draft / _MODEL, "likelihood", model)
        _replace(target, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _has_strength(channel: Channel) -> bool:
    return any(process.signal_strength for process in channel.processes)


def _has_response_map(channel: Channel) -> bool:
    has_terms = channel.statistics is not None and channel.statistics.terms is not None
    return has_terms or isinstance(channel.matching, ResponseMap)


def _set_fields(prior: Nuisance) -> dict[str, Any]:
    return {key: value for key, value in asdict(prior).items() if value is not None}


def _replace(target: Path, draft: Path) -> None:
    """Move the new entries in, the description last. The analyst's own files stay."""
    target.mkdir(exist_ok=True)
    (target / _MODEL).unlink(missing_ok=True)
    for old in target.glob(_CHANNELS):
        if old.is_symlink():
            old.unlink()
        else:
            shutil.rmtree(old)
    for entry in sorted(draft.iterdir()):
        entry.replace(target / entry.name)


def _surrogate_path(folder: Path, process: str, name: str) -> Path:
    for part in (process, name):
        if part in ("", ".", "..") or Path(part).name != part:
            raise RefinableError(f"`{part}` cannot name a process or a surrogate. Rename it.")
    return folder / "surrogates" / process / f"{name}.npz"


def _write_channel(channel: Channel, folder: Path) -> dict[str, Any]:
    rows = packed(channel) or {name: getattr(channel, name) for name in _ROW_ARRAYS}
    write_arrays(folder / "rows.npz", "rows", {}, rows)
    if channel.matching:
        write_arrays(folder / _MATCHING, "calibration", {}, channel.matching.arrays())
    if channel.statistics:
        write_arrays(folder / _STATISTICS, "statistics", *channel.statistics.stored())
    for process in channel.processes:
        for name, stored in process.surrogates.items():
            path = _surrogate_path(folder, process.name, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(stored, str | Path):
                shutil.copyfile(stored, path)
            else:
                stored.save(path)
    parts = {"calibrated": channel.matching, "simulation_statistics": channel.statistics}
    optional: dict[str, Any] = {key: True for key, part in parts.items() if part}
    if channel.name:
        optional["name"] = channel.name
    return optional | {
        "features": channel.partition.features,
        "regions": list(map(asdict, channel.partition.regions)),
        "overflow": channel.partition.overflow,
        "processes": [
            {
                "name": process.name,
                "yield": channel.yields[process.name],
                "mixing": channel.mixing[process.name],
                "surrogates": sorted(process.surrogates),
                "against": list(process.against),
                "rates": dict(process.rates),
                "offsets": dict(process.offsets),
                "columns": list(channel.terms[process.name].items()),
            }
            | ({"signal_strength": process.signal_strength} if process.signal_strength else {})
            for process in channel.processes
        ],
    }


def read_parts(path: PathLike, open_surrogates: bool = True) -> Parts:
    """Return the likelihood that `write_parts` stored, after checking its files.

    Without ``open_surrogates``, which takes 10 ms for each, they are checked when first used.
    """
    root = Path(path).resolve()
    _refuse_foreign_files(root)
    model = read_json(Path(path, _MODEL), "likelihood")
    with reading(root / _MODEL, Exception):
        stored_checks.check_model(model)
        folders = [root / f"channel_{index}" for index in range(len(model["channels"]))]
        channels = list(map(_read_channel, model["channels"], folders))
        for channel in channels if open_surrogates else ():
            _check_surrogates(channel)
        observed = list(map(_read_observed, channels, folders)) if model["observed"] else None
        nuisances = [Nuisance(**entry) for entry in model["nuisances"]]
        numbers = range(len(channels), len(channels) + model.get("external", 0))
        external = [read_external(root / _EXTERNAL.format(index)) for index in numbers]
        data = model["injected"], observed
        return Parts(channels, model["pois"], nuisances, *data, model.get("bounds"), external)


def _refuse_foreign_files(root: Path) -> None:
    """A link could make `save` publish any file of the reader's, and a pipe would never end."""
    pending = [*filter(os.path.lexists, [root / _MODEL]), *root.glob(_CHANNELS)]
    while pending:
        entry = pending.pop()
        if entry.is_symlink():
            if not (entry.is_file() and entry.resolve().is_relative_to(root)):
                raise RefinableError(
                    f"{entry} is a symbolic link, and not to a file of this likelihood. If you "
                    "trust what it leads to, copy the folder with `cp -rL` and load the copy."
                )
        elif entry.is_dir():
            pending += entry.iterdir()
        elif not entry.is_file():
            raise RefinableError(f"{entry} is not a plain file. Copy the likelihood again.")


def _read_observed(channel: Channel, folder: Path) -> Events:
    with reading(file := folder / "observed.npz", Exception):
        arrays = read_arrays(file, "observed", paging.stored)[1]
        stored_checks.check_observed(arrays, channel)
        return Events(**arrays)


def _read_channel(description: dict[str, Any], folder: Path) -> Channel:
    with reading(rows_file := folder / "rows.npz"):
        rows = read_arrays(rows_file, "rows", paging.stored)[1]
        is_packed = "features" in rows
        names = ("bin_columns", "expected", "bin_generator") if is_packed else _ROW_ARRAYS
        own = [rows[name] for name in names]
    channel = _described(description, folder, *own)
    if description.get("simulation_statistics"):
        with reading(file := folder / _STATISTICS, Exception):
            stored = read_arrays(file, "statistics")
            stored_checks.check_statistics(*stored, channel)
            channel = replace(channel, statistics=Statistics.of(*stored))
    if description.get("calibrated"):
        channel = replace(channel, matching=_read_matching(channel, folder))
    with reading(rows_file, Exception):
        if is_packed:
            stored_checks.check_packed_rows(rows, channel)
            _check_surrogates(channel)
            channel = unpacked(channel, rows)
        stored_checks.check_rows(channel)
    return channel


def _read_matching(channel: Channel, folder: Path) -> ResponseMap | Matching:
    with reading(file := folder / _MATCHING, Exception):
        arrays = read_arrays(file, "calibration")[1]
        if "scales" in arrays:
            stored_checks.check_response_map(arrays, channel)
            return ResponseMap.of(arrays)
        stored_checks.check_matching(arrays, channel)
        return Matching.of(arrays)


def _check_surrogates(channel: Channel) -> None:
    """Fits need none, so one that is empty or lacks its package fails only when it is used."""
    for process in channel.processes:
        for name, file in process.surrogates.items():
            with suppress(MissingLearnerError), reading(file, Exception):
                if file.stat().st_size:
                    stored_checks.check_surrogate_fits(load(file), process.name, name, channel)


def _described(
    description: dict[str, Any], folder: Path, columns: Any, expected: Any, generator: Any
) -> Channel:
    entries = description["processes"]
    regions = [Region(**entry) for entry in description["regions"]]
    return Channel(
        partition=Partition(description["features"], regions, description["overflow"]),
        processes=[
            Process(
                entry["name"],
                {
                    name: _surrogate_path(folder, entry["name"], name)
                    for name in entry["surrogates"]
                },
                entry["against"],
                entry["rates"],
                entry["offsets"],
                entry.get("signal_strength"),
            )
            for entry in entries
        ],
        terms={
            entry["name"]: {name: list(map(tuple, terms)) for name, terms in entry["columns"]}
            for entry in entries
        },
        yields={entry["name"]: entry["yield"] for entry in entries},
        mixing={entry["name"]: entry["mixing"] for entry in entries},
        columns=columns,
        expected=expected,
        generator=generator,
        name=description.get("name", ""),
    )
