"""The observed data: its streams, the regions that are open, and when all of them were opened."""

import warnings
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.events import batches
from refinable.events.duplicates import settle_duplicates
from refinable.events.observed_cutflow import described_streams, visible_cutflows
from refinable.execution.logs import notices
from refinable.stages.events import records
from refinable.storage import atomic_path, write_json

Features = Mapping[str, NDArray[np.float32]]


def record_unblinding(path: str) -> None:
    """Store the time at ``path``, unless an earlier run has."""
    if not Path(path).exists():
        notices.warning("Unblinding: this run now opens the observed data in all regions.")
        write_json(path, "unblinded", {"time": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"})


def select(
    job: records.Derive,
    selection: Callable[[list[str]], Callable[..., None]],
    is_trial: bool,
    key: str = "data.observed",
) -> None:
    """Write the observed events of all streams as one set. ``selection`` runs on some skims."""
    params, files = job.params, job.inputs
    assert params.duplicates
    # Renamed into place only at the end, so that no set with duplicates is ever left.
    with (
        atomic_path(job.outputs.path) as draft,
        TemporaryDirectory(prefix=".partial-", dir=draft.parent) as folder,
    ):
        streams = dict(files.batches)
        for name, skims, metadata in () if streams else _streams(job):
            streams[name] = [path := str(Path(folder, f"stream_{name}.parquet"))]
            selection(skims)(path, metadata=metadata, is_batch=True)
        parts = [path for paths in streams.values() for path in paths]
        notes = [note for path in parts for note in batches.notes_in(path)]
        order = params.order or [Path(skim).stem for skim in files.skims]
        batches.join(parts, order, draft, described_streams(streams), is_trial)
        sources = {note.key: note.source for note in notes}
        settle_duplicates(draft, sources, params.duplicates.policy, params.duplicates.blind, key)


def _streams(job: records.Derive) -> list[tuple[str, list[str], dict[str, Any]]]:
    """Each one's name, skims and metadata. A trial may lack the last skims."""
    skims = job.inputs.skims
    named = [
        (name, own, part.metadata)
        for name, part in job.params.samples.items()
        if (own := [skims[place] for place in part.skims if place < len(skims)])
    ]
    return named or [("", skims, job.params.metadata)]


def opening(regions: Mapping[str, Any]) -> Callable[[Features], NDArray[np.bool_]] | None:
    """Return a test of which events lie in these control regions, or None without any."""
    if not regions:
        return None
    from refinable.model.regions import OUTSIDE, Partition, Region  # loads numba

    def is_open(features: Features) -> NDArray[np.bool_]:
        partition = Partition(list(features), [Region(n, **r) for n, r in regions.items()], {})
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # the merge's
            return partition.cells(np.column_stack(list(features.values()))) != OUTSIDE

    return is_open


def cutflow_rows(path: str) -> list[list[Any]]:
    """Return the observed data's rows of the cut flow, which has no yields for them."""
    flows = visible_cutflows(path)
    return [[name, *step, None, None] for name, flow in flows.items() for step in flow]
