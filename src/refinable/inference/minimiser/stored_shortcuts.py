"""The few rows that stand for a stored likelihood, made once for all the jobs that fit it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from refinable.inference.minimiser.scales import Scales
from refinable.inference.minimiser.shortcuts import shortcuts_of
from refinable.model import Likelihood, Objective
from refinable.model.blocks import Block
from refinable.model.folder import read_parts
from refinable.storage import PathLike, read_arrays, reading, write_arrays

# Within a channel's folder, which saving another likelihood there removes.
_FILE, _KIND = "channel_0/shortcuts.npz", "shortcuts"
_ARRAYS = ("columns", "expected", "counted", "made_up")


def save_for_fits(likelihood: Likelihood, path: PathLike) -> None:
    """Store a likelihood, with the shortcuts for its expected limits if those are its results."""
    likelihood.save(path)
    whole = likelihood.asimov_data().joint
    if likelihood.is_observed or likelihood.injected or whole.sketch is whole:
        return
    shortcuts = shortcuts_of(whole)
    arrays: dict[str, Any] = dict(vars(shortcuts.scales))
    found = {"sketch": shortcuts.sketch, "summed": shortcuts.summed}
    # With many terms the rows would be a third of the folder, and only their number is kept.
    is_large = any(channel.row_events for channel in likelihood.channels)
    for name, objective in () if is_large else found.items():
        for number, block in enumerate(objective.blocks):
            if block is not whole.blocks[number]:
                arrays |= {f"{name}.{number}.{key}": getattr(block, key) for key in _ARRAYS}
    write_arrays(Path(path, _FILE), _KIND, {"rows": shortcuts.rows} if is_large else {}, arrays)


def load_for_fits(path: PathLike) -> Likelihood:
    """Return the likelihood at ``path``, with any shortcuts that `save_for_fits` stored."""
    likelihood, file = Likelihood(*read_parts(path, open_surrogates=False)), Path(path, _FILE)
    if not file.exists():
        return likelihood
    whole = likelihood.asimov_data().joint
    about, stored = read_arrays(file, _KIND)
    arrays: dict[str, Any] = stored

    def condensed(name: str) -> Objective:
        blocks = {
            number: Block(block.structure, *(arrays[f"{name}.{number}.{k}"][()] for k in _ARRAYS))
            for number, block in enumerate(whole.blocks)
            if f"{name}.{number}.columns" in arrays
        }
        every = dict(enumerate(whole.blocks)) | blocks
        return replace(whole, blocks=tuple(every.values())) if blocks else whole

    with reading(file):
        shortcuts = shortcuts_of(whole, Scales(arrays["width"], arrays["reach"], arrays["mirror"]))
        if "rows" in about:
            shortcuts.rows = {name: int(rows) for name, rows in about["rows"].items()}
        else:
            shortcuts.sketch, shortcuts.summed = condensed("sketch"), condensed("summed")
    return likelihood
