"""`refinable check`: find what is wrong with an analysis before a cluster does."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from refinable.cli.check_observed import try_observed
from refinable.cli.unblinding import announce_unblinding
from refinable.config import Config, load_config
from refinable.config.analysis import OBSERVED
from refinable.config.nuisances import Group
from refinable.config.pois import used_pois
from refinable.config.processes import Process
from refinable.errors import RefinableError
from refinable.events.empty_samples import warn_if_empty
from refinable.events.event_sets import EventSet
from refinable.events.normalisation import Normalisation, compare_cross_sections, cutflow_rows
from refinable.events.selection import make_processor, requirements
from refinable.inputs import check_sample
from refinable.inputs.skims import open_skims
from refinable.model.regions import Partition, Region
from refinable.names import NOMINAL, SMEFT
from refinable.report.summary import aligned
from refinable.stages.common.captions import labels_of
from refinable.stages.events.plan import cutflow, families, polynomial, variation_names
from refinable.stages.events.run import warn_of_unapplied
from refinable.stages.events.trial import Trial
from refinable.usercode import explained
from refinable.variations.families import check_family

# The second number is tried if the first selects nothing, as it may for a large background.
_EVENTS_TO_TRY = (3000, 100_000)
_ENDINGS = ("Up", "Down")


def check(configfiles: Sequence[str], traceback: bool = False) -> None:
    """Try the analysis on the first events of each sample, and print the cut flows and faults.

    With ``traceback``, the first fault is raised.
    """
    config = load_config(configfiles)
    announce_unblinding(config)
    _try_labels(config)
    results: list[bool] = []
    filled: dict[str, list[Process]] = {}
    for channel in config.channels.values() or [config]:
        if channel.name:
            print(f"Channel {channel.name}")
        results += _try_channel(channel, traceback, filled.setdefault(channel.name, []))
    if faults := results.count(False):
        raise RefinableError(f"{faults} of {len(results)} samples cannot be used as they are.")
    _require_events(config, filled)
    print("The config is valid, every input opens, and the analysis runs on their first events.")


def _require_events(config: Config, filled: Mapping[str, Sequence[Process]]) -> None:
    """``filled`` has each channel's processes with selected events. The others are left out."""
    advice = "has a selected event among those tried. Loosen the cuts, or add files."
    for name in (name for name in filled if not filled[name]):
        raise RefinableError(f"no process{f' of {name}' * bool(name)} {advice}")
    everything = (p for own in (config, *config.channels.values()) for p in own.processes.values())
    for poi in sorted(used_pois(everything) - used_pois(chain(*filled.values()))):
        raise RefinableError(f"no process that depends on {poi} {advice}")


def _try_labels(config: Config) -> None:
    labels = labels_of(config)
    if labels.labels or labels.units or labels.title:
        from refinable.plots.style import check_labels  # loads Matplotlib

        check_labels(labels)


def _try_channel(config: Config, traceback: bool, filled: list[Process]) -> Iterator[bool]:
    """Whether each sample can be used. ``filled`` gets the processes with selected events."""
    processor = make_processor(config.processor["class"], config.processor["options"])
    for label, name, own in _single_samples(config):
        try:
            _open_files(own, name, label, requirements(processor) or [])
            with TemporaryDirectory(prefix="refinable-check-") as folder:
                if _try_sample(own, name, Path(folder), label):
                    filled.append(config.processes[name])
        except Exception as error:
            if traceback:
                raise
            print(f"{label}: {explained(error)}")
            yield False
        else:
            yield True
    warn_of_unapplied(cutflow(config).params.unapplied)


def _single_samples(config: Config) -> Iterator[tuple[str, str, Config]]:
    """Each sample's label, its name, and a config in which it has no other beside it."""
    for name, spec in config.samples.items():
        # The streams of the observed data are tried together, for their duplicates.
        parts = {} if name == OBSERVED else spec.parts
        for part, own in parts.items():
            yield f"{name} ({part})", name, replace(config, samples=config.samples | {name: own})
        if not parts:
            yield name, name, config


def _open_files(config: Config, name: str, label: str, requires: Sequence[str]) -> None:
    sample = config.samples[name]
    if sample.parts:
        for part, own in sample.parts.items():
            alone = replace(config, samples=config.samples | {name: own})
            _open_files(alone, name, f"{label} ({part})", requires)
        return
    if sample.generate:
        print(f"{label}: to be generated")
        return
    files = list(sample.files.values())
    # Weights with coffea's endings may be the processor's. The trial finds out.
    needs = _needs(config, name, lambda weight: weight.endswith(_ENDINGS))
    events = check_sample(files, requires=requires, **needs, **sample.reading)
    counted = "" if events is None else f", {events} events"
    print(f"{label}: {len(files)} {'files' if files[1:] else 'file'}{counted}")


def _needs(config: Config, name: str, is_the_processors: Callable[[str], bool]) -> dict[str, Any]:
    """The generator weights that the jobs of this sample will ask for."""
    if name not in config.processes:
        return {"is_observed": name == OBSERVED}
    if role := config.samples[name].role:  # a variation may be of one of a sideband's samples
        return {"is_observed": role == "sideband", "weights": []}
    process = config.processes[name]
    groups = [g for g in config.groups.values() if g.kind == "weights" and name in g.processes]
    named = [weight for group in groups for weight in group.source.get("weights", [])]
    # Beside SMEFT samples the trial finds out, and names the terms that have none.
    smeft = polynomial(config, name) if process.smeft and not process.smeft_samples else None
    return {
        "weights": [weight for weight in named if not is_the_processors(weight)],
        "scales": [point for g in groups if "weights" not in g.source for point in g.points],
        "smeft": smeft.as_dict() if smeft else None,
    }


def _try_sample(config: Config, name: str, folder: Path, label: str) -> bool:
    """Whether it is a process's own sample, and has selected events."""
    if name == OBSERVED:
        try_observed(config, folder)
        return False
    process, _, alternative = name.partition(".")
    for most in _EVENTS_TO_TRY:
        trial = Trial(config, name, most, folder)
        events = trial.select(process, alternative or NOMINAL)
        if len(events.ids) or trial.is_whole:
            break
    warn_if_empty(label if trial.is_whole else f"those tried of {label}", events.cutflow)
    if name not in config.processes:
        return False
    normalisation = Normalisation(**config.samples[name].normalisation)
    rows = cutflow_rows(
        name, trial.extrapolated(events), normalisation, config.values["luminosity"]
    )
    heading = ["cut", "events" if trial.is_whole else "first events", "expected yield"]
    table = [heading, *([row[1], str(row[2]), f"{row[-1]:.6g}"] for row in rows)]
    print(*(f"  {line}" for line in aligned(table).splitlines()), sep="\n")
    compare_cross_sections(name, events, normalisation)
    if not len(events.ids):
        return False
    _try_regions(config, events)
    if config.processes[name].smeft:
        trial.weigh(name, SMEFT, NOMINAL)
    for members in families(config, name):
        check_family(open_skims(trial.skims)[0], members.entry, members.names, members.family)
    for group in config.groups.values():
        if name in group.processes and not (group.is_rate or group.samples):
            with _blaming(f"nuisances.{group.entry}"):
                _try_group(trial, name, group, events)
    _find_weights_in_all_files(config, name, events)
    return True


def _find_weights_in_all_files(config: Config, name: str, events: EventSet) -> None:
    """Those that the trial has shown to be the generator's, in its first files only."""
    sample = config.samples[name]
    weights = _needs(config, name, events.variations.__contains__)["weights"]
    if any(weight.endswith(_ENDINGS) for weight in weights) and not sample.generate:
        check_sample(list(sample.files.values()), weights=weights, **sample.reading)


def _try_regions(config: Config, events: EventSet) -> None:
    values = config.values
    regions = [Region(name, **region) for name, region in values["regions"].items()]
    Partition(events.features, regions, values["overflow"]).cells(events.x)
    if isinstance(bins := values["compare_binned"], dict) and bins:
        with _blaming("compare_binned"):
            Partition(events.features, [Region("all", bins=bins)], {})


def _try_group(trial: Trial, process: str, group: Group, events: EventSet) -> None:
    if group.kind == "formula":
        from refinable.learn import Formula  # loads numba

        Formula(group.parameters[0], group.source["ratio"], events.features).predict(events.x)
    elif group.has_own_events:
        lowest, *others = variation_names(group)
        for variation in (lowest, *others[-1:]):
            trial.select(process, variation)
    else:
        trial.weigh(process, group.name, NOMINAL)


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RefinableError(f"{key}: {explained(error)}") from error
