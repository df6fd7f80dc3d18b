"""Signs that a table holds several processes, or writes a number for a missing value."""

from collections import Counter
from typing import Any

import numpy as np

from refinable.inputs.parquet import to_numpy
from refinable.inputs.readers.tables import TableReader

_ROWS = 100_000
_MOST_LABELS = 20
_MOST_NEGATIVE_MEASUREMENT = -7  # below any angle, rapidity or charge


def table_hints(reader: TableReader) -> dict[str, Any]:
    """Return, from a table's first rows, its `labels` by column and its `missing_markers`."""
    names = [*reader.names, *reader.labels]
    columns = dict(zip(names, next(reader.batches(_ROWS, names), []), strict=False))
    labels, markers = {}, set()
    for name, column in columns.items():
        if name in reader.labels:
            counts = Counter(map(str, column.to_pylist()))
            if 1 < len(counts) <= min(_MOST_LABELS, len(column) // 2):
                labels[name] = sorted(counts)
        elif len(values := np.unique(to_numpy(column).astype(float))) > 1:
            low = float(values[0])
            is_measured = bool(np.any(values[1:] % 1)) and np.sum(to_numpy(column) == low) > 2
            if (
                is_measured
                and low.is_integer()
                and low < min(_MOST_NEGATIVE_MEASUREMENT, 2 * values[1])
            ):
                markers.add(low)
    return {"labels": labels, "missing_markers": sorted(markers)}
