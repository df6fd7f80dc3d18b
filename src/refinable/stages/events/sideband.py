"""The data of a sideband, which are selected as the observed data are, but keep their weights."""

from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec.structs import replace

from refinable.events.empty_samples import warn_if_empty
from refinable.events.event_sets import read_cutflow
from refinable.events.mixtures import Part
from refinable.inputs.messages import warn
from refinable.stages.common.job import File
from refinable.stages.events import observed, records

Selections = Callable[[records.Derive, list[str]], Sequence[Callable[..., None]]]


def streams(job: records.Derive) -> dict[str, records.Part]:
    """Return those of a job's samples that are a sideband's data."""
    samples = job.params.samples.items()
    return {n: own for n, own in samples if own.treatment and own.treatment.role == "sideband"}


def select_data(job: records.Derive, path: Path, selections: Selections) -> Part:
    """Write all those streams as one event set, without duplicates, and return it for mixing."""
    own, files = streams(job), job.inputs
    first, count = next(iter(own.values())), sum(len(part.skims) for part in own.values())
    params = replace(job.params, samples=own, order=job.params.order[:count])
    batches = {name: paths for name, paths in files.batches.items() if name in own}
    data = replace(
        job,
        inputs=replace(files, skims=files.skims[:count], batches=batches),
        params=params.treated(first.treatment),
        outputs=File(str(path)),
    )
    observed.select(data, lambda skims: selections(data, skims)[0], False, "the process's sideband")
    stored, *_ = cutflow = read_cutflow(path)
    warn_if_empty("the sideband's data", cutflow)
    if abs(stored.sum_of_weights - stored.events) > 1e-6 * stored.events:
        warn(
            "The sideband's files have weights of their own, which are "
            f"{stored.sum_of_weights / stored.events:.3g} on average. They count as part of "
            "the fake factors. If they are not, write `nominal_weight: sign`."
        )
    return Part(path, path, first.share)
