"""Skims with nothing but the selected events' weights, which a hundred jobs can read cheaply."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from refinable.events.event_sets import EventSet
from refinable.inputs.contents import ALWAYS_READ
from refinable.inputs.parquet import read_table, to_numpy, write_table
from refinable.inputs.skims import NOMINAL_COLUMN, SKIM_KIND, field_column, weight_column
from refinable.storage import PathLike
from refinable.variations.families import EVENTS_THAT_SHOW_PAIRS
from refinable.variations.weights import origins


def write_slim_skims(skims: Sequence[PathLike], events: EventSet, folder: PathLike) -> None:
    """Store in ``folder`` each skim's weights, for the ``events`` and the file's first few.

    The other events keep their rows, so that entries stay valid. Their zeros take no space. A
    weight that is not finite stays so in any event, to be refused as it is in the whole skim.
    """
    for skim, span in origins(skims, events):
        contents, start = skim.contents, 0
        kept = np.arange(contents.events or 0) < EVENTS_THAT_SHOW_PAIRS
        kept[events.entries[span]] = True
        weights = {NOMINAL_COLUMN, *(weight_column(contents, name) for name in contents.weights)}
        unused = {field_column(name) for name in ALWAYS_READ if name in contents.columns}
        with (
            read_table(skim.path, SKIM_KIND) as (file, metadata),
            write_table(Path(folder, Path(skim.path).name), SKIM_KIND) as slim,
        ):
            slim.metadata = metadata
            for group in range(file.num_row_groups):
                table = file.read_row_group(group, sorted(weights), use_threads=False)
                own = kept[start : (start := start + len(table))]
                columns = dict.fromkeys(["event_id", *sorted(unused)], np.zeros(len(own), np.uint8))
                for name in sorted(weights):
                    values = to_numpy(table[name])
                    columns[name] = np.where(own | ~np.isfinite(values), values, 0)
                slim.write(columns)


def slim_skims_in(folders: Iterable[PathLike]) -> list[str]:
    """Return the paths of all that `write_slim_skims` stored in these folders."""
    return [str(path) for folder in folders for path in sorted(Path(folder).glob("[!.]*.parquet"))]
