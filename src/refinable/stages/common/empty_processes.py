"""A process of which no event is selected is left out of every job that follows its selection.

The plan cannot know that, so the jobs' records are corrected just before they run. A job that is
about such a process alone only writes a placeholder, since Snakemake waits for its outputs.
"""

import zipfile
from collections.abc import Callable, Mapping
from typing import Any

from msgspec.structs import replace

from refinable.errors import RefinableError
from refinable.events.empty_samples import emptying_cut
from refinable.events.event_sets import read_cutflow
from refinable.names import RATIO
from refinable.stages.common.job import Job, leaves
from refinable.stages.likelihood.records import MergeFiles, Merging, ProcessFiles, Simulation
from refinable.storage import read_json, write_arrays, write_json

AnyJob = Job[Any, Any, Any]

_PLACEHOLDER = "nothing"
_NOTE = "There is nothing to show, since a process has no selected event."


def without_empty_processes(rule: str, job: AnyJob) -> AnyJob | None:
    """Return the job that is left to run, or None if its placeholders have been written."""
    return _CORRECTIONS[rule](job) if rule in _CORRECTIONS else job


def _is_empty(events: str) -> bool:
    return not read_cutflow(events)[-1].events


def _of_one_process(job: AnyJob) -> AnyJob | None:
    if not _is_empty(job.inputs.events):
        return job
    _write_placeholders(job)
    return None


def _write_placeholders(job: AnyJob) -> None:
    for path in leaves(job.outputs):
        if path.endswith(".npz"):
            write_arrays(path, _PLACEHOLDER, {}, {})
        elif path.endswith(".json"):
            write_json(path, "diagnostics", {_PLACEHOLDER: True})
        elif path.endswith(".png"):
            from refinable.plots.style import plot_note  # loads Matplotlib

            plot_note(_NOTE, path)


def _training(job: AnyJob) -> AnyJob | None:
    files = job.inputs
    against = [path for path in files.against if not _is_empty(path)]
    if _is_empty(files.events) or (files.against and set(against) <= {files.events}):
        _write_placeholders(job)
        return None
    _require_varied_events(files.varied)
    return replace(job, inputs=replace(files, against=against))


def _evaluating(job: AnyJob) -> AnyJob | None:
    def is_trained(path: str) -> bool:
        with zipfile.ZipFile(path) as archive, archive.open("header.json") as header:
            return f'"refinable.{_PLACEHOLDER}"'.encode() not in header.read(100)

    trained = {owner: path for owner, path in job.inputs.surrogates.items() if is_trained(path)}
    return _of_one_process(replace(job, inputs=replace(job.inputs, surrogates=trained)))


def _require_varied_events(varied: Any) -> None:
    """No polynomial in the logarithm of the rate can reach 0."""
    for path in (path for path in leaves(varied) if path.endswith(".parquet")):
        if finding := emptying_cut(path, read_cutflow(path)):
            raise RefinableError(
                f"{finding} Its process has selected events, which a nuisance cannot all take "
                "away. Add files, or take the process off that nuisance."
            )


def _remaining(
    files: Mapping[str, ProcessFiles], params: Simulation
) -> tuple[dict[str, ProcessFiles], Any]:
    kept = {name: own for name, own in files.items() if not _is_empty(own.events)}
    if not kept:
        raise RefinableError("no process has a selected event. Loosen the cuts, or add files.")
    for name in files.keys() - kept.keys():
        if not all(map(_is_empty, files[name].samples)):
            raise RefinableError(
                f"{name} has no selected event at the SM, but its SMEFT samples have some. Add "
                "files at the SM, or loosen the cuts."
            )
    settings = {}
    for name, own in kept.items():
        _require_varied_events(own.varied)
        against = [other for other in params.processes[name].ratio if other in kept]
        against = [] if against == [name] else against
        settings[name] = replace(params.processes[name], ratio=against)
        if own.surrogates and not against:
            kept[name] = replace(
                own, surrogates={n: p for n, p in own.surrogates.items() if n != RATIO}
            )
    return kept, replace(params, processes=settings)


def _merged(files: MergeFiles, params: Merging) -> tuple[MergeFiles, Merging]:
    kept, left = _remaining(files.processes, params)
    unrelated = [name for name in kept if not left.processes[name].ratio]
    if unrelated[1:] and not params.untrained:
        raise RefinableError(
            f"{' and '.join(unrelated)} are classified against a process that has no selected "
            f"event. Write `ratios: {{signal: {unrelated[0]}}}`."
        )
    return replace(files, processes=kept), left


def _merging(job: AnyJob) -> AnyJob:
    files, params = _merged(job.inputs, job.params)
    if "/channels/" not in job.outputs.path:
        _require_signals([(job.inputs, job.params)], [(files, params)])
    return replace(job, inputs=files, params=params)


def _in_channels(files: Mapping[str, MergeFiles], params: Any) -> tuple[dict[str, Any], Any]:
    before = {name: (files[name], own) for name, own in params.channels.items()}
    after = {name: _merged(*pair) for name, pair in before.items()}
    _require_signals(before.values(), after.values())
    channels = {name: pair[1] for name, pair in after.items()}
    return {name: pair[0] for name, pair in after.items()}, replace(params, channels=channels)


def _require_signals(before: Any, after: Any) -> None:
    def signals(merges: Any) -> dict[str, str]:
        found = dict[str, str]()
        for files, params in merges:
            for name, own in params.processes.items():
                found |= dict.fromkeys(filter(None, [own.signal_strength]), name)
                found |= {"the Wilson coefficients": name} if files.processes[name].smeft else {}
        return found

    for poi in signals(before).keys() - signals(after).keys():
        raise RefinableError(
            f"nothing measures {poi}, since {signals(before)[poi]} has no selected event. Loosen "
            "the cuts, or add files."
        )


def _combining(job: AnyJob) -> AnyJob:
    files, params = _in_channels(job.inputs.merged, job.params)
    return replace(job, inputs=replace(job.inputs, merged=files), params=params)


def _cutting(job: AnyJob) -> AnyJob:
    files, merges = _in_channels(job.inputs, job.params.merges)
    return replace(job, inputs=files, params=replace(job.params, merges=merges))


def _injecting(job: AnyJob) -> AnyJob:
    files, params = {}, {}
    for channel, own in job.params.items():
        files[channel], left = _remaining(job.inputs.processes[channel], own)
        varied = {group for each in files[channel].values() for group in each.varied}
        params[channel] = replace(left, groups={n: g for n, g in own.groups.items() if n in varied})
    return replace(job, inputs=replace(job.inputs, processes=files), params=params)


def _reporting(job: AnyJob) -> AnyJob:
    def judged(results: list[Any]) -> list[Any]:
        return [
            each for each in results if _PLACEHOLDER not in read_json(each.summary, "diagnostics")
        ]

    channels = {
        name: replace(own, surrogates=judged(own.surrogates), compared=judged(own.compared))
        for name, own in job.inputs.channels.items()
    }
    return replace(job, inputs=replace(job.inputs, channels=channels))


_CORRECTIONS: dict[str, Callable[[AnyJob], AnyJob | None]] = {
    **dict.fromkeys(("weights", "features"), _of_one_process),
    **dict.fromkeys(("train", "train_compared", "train_replica"), _training),
    **dict.fromkeys(("validate", "validate_compared"), _training),
    "evaluate": _evaluating,
    "merge": _merging,
    "combine": _combining,
    "energy_cut": _cutting,
    "closure": _injecting,
    "report": _reporting,
}
