"""A channel's jobs are those of an analysis of its own, with their files in a folder of its own.

Only the skims and the generated files of samples that it takes from the top level stay there, so
that channels share them. The learned bins are those of all channels too.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from msgspec.structs import asdict, replace

from refinable.config import Config
from refinable.records import Record
from refinable.stages.common import paths

Planned = TypeVar("Planned")

FOLDER = "/channels/"
"""It follows `results` and `logs`, and is followed by the channel's name."""


def in_each_channel(config: Config, plan: Callable[[Config], Planned]) -> dict[str, Planned]:
    """Return by channel what ``plan`` gives for it, with the paths in it moved to its folder.

    An analysis without channels has one, whose name is empty and whose paths stay.
    """
    return {n: moved(plan(own), own) for n, own in config.channels.items()} or {"": plan(config)}


def moved(planned: Any, channel: Config) -> Any:
    """Return a path, or a record, list or mapping with paths in it, as this channel has them."""
    return with_paths(planned, lambda path: _moved_path(path, channel))


def with_paths(planned: Any, change: Callable[[str], str]) -> Any:
    """Return ``planned`` with ``change`` applied to each path in it that a rule of ours writes."""
    if isinstance(planned, str):
        return (
            change(planned)
            if planned.startswith("results/") and _ours().fullmatch(planned)
            else planned
        )
    if isinstance(planned, Record):
        return replace(planned, **{k: with_paths(v, change) for k, v in asdict(planned).items()})
    if isinstance(planned, dict):
        return {
            with_paths(key, change): with_paths(value, change) for key, value in planned.items()
        }
    if type(planned) in (list, tuple):
        return type(planned)(with_paths(item, change) for item in planned)
    return planned


def _moved_path(path: str, channel: Config) -> str:
    folder, sample = [*path.split("/"), ""][1:3]
    if path.startswith(f"results{FOLDER}") or path == paths.LEARNED_BINS:
        return path
    if folder in ("skims", "samples"):
        # An analyst's own rules may write input files into results/samples too.
        is_ours = folder == "skims" or (
            sample in channel.samples and channel.samples[sample].generate
        )
        if not (is_ours and sample in channel.own_samples):
            return path
    return f"results{FOLDER}{channel.name}{path.removeprefix('results')}"


@cache
def _ours() -> re.Pattern[str]:
    patterns = [
        re.sub(r"\\{\w+\\}", "[^/]+", re.escape(pattern))
        for name, value in vars(paths).items()
        if name.isupper()
        for pattern in (value if isinstance(value, list) else [value])
    ]
    within = "|".join(pattern.removeprefix("results") for pattern in patterns)
    return re.compile(rf"results(?:{FOLDER}\w+)?(?:{within})")
