"""`refinable check`: find what is wrong with an analysis before a cluster does."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from refinable.config import Config, load_config
from refinable.config.analysis import OBSERVED
from refinable.config.nuisances import Group
from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.events.normalisation import Normalisation, compare_cross_sections, cutflow_rows
from refinable.events.selection import make_processor, require_selected, requirements
from refinable.inputs import check_sample
from refinable.inputs.skims import open_skims
from refinable.model.regions import Partition, Region
from refinable.names import NOMINAL, SMEFT
from refinable.report.summary import aligned
from refinable.stages.events.plan import families, polynomial, variation_names
from refinable.stages.events.trial import Trial
from refinable.usercode import explained
from refinable.variations.families import check_family

# The second number is tried if the first selects nothing, as it may for a large background.
_EVENTS_TO_TRY = (3000, 100_000)


def check(configfiles: Sequence[str], traceback: bool = False) -> None:
    """Try the analysis on the first events of each sample, and print the cut flows and faults.

    With ``traceback``, the first fault is raised.
    """
    config = load_config(configfiles)
    processor = make_processor(config.processor["class"], config.processor["options"])
    faults = 0
    for name in config.samples:
        try:
            _open_files(config, name, requirements(processor) or [])
            with TemporaryDirectory(prefix="refinable-check-") as folder:
                _try_sample(config, name, Path(folder))
        except Exception as error:
            if traceback:
                raise
            faults += 1
            print(f"{name}: {explained(error)}")
    if faults:
        raise RefinableError(
            f"{faults} of {len(config.samples)} samples cannot be used as they are."
        )
    print("The config is valid, every input opens, and the analysis runs on their first events.")


def _open_files(config: Config, name: str, requires: Sequence[str]) -> None:
    sample = config.samples[name]
    if sample.generate:
        print(f"{name}: to be generated")
        return
    files = list(sample.files.values())
    events = check_sample(files, requires=requires, **_needs(config, name), **sample.reading)
    counted = "" if events is None else f", {events} events"
    print(f"{name}: {len(files)} {'files' if files[1:] else 'file'}{counted}")


def _needs(config: Config, name: str) -> dict[str, Any]:
    """The generator weights that the jobs of this sample will ask for."""
    if name not in config.processes:
        return {}
    groups = [g for g in config.groups.values() if g.kind == "weights" and name in g.processes]
    return {
        "weights": [weight for group in groups for weight in group.source.get("weights", [])],
        "scales": [point for g in groups if "weights" not in g.source for point in g.points],
        "smeft": polynomial(config, name).as_dict() if config.processes[name].smeft else None,
    }


def _try_sample(config: Config, name: str, folder: Path) -> None:
    process, _, alternative = (name, "", "") if name == OBSERVED else name.partition(".")
    for most in _EVENTS_TO_TRY:
        trial = Trial(config, name, most, folder)
        events = trial.select(process, alternative or NOMINAL)
        if len(events.ids) or trial.is_whole or name == OBSERVED:
            break
    if name != OBSERVED:
        require_selected("the sample" if trial.is_whole else "those tried", events.cutflow)
    if name not in config.processes:
        return
    normalisation = Normalisation(**config.samples[name].normalisation)
    rows = cutflow_rows(
        name, trial.extrapolated(events), normalisation, config.values["luminosity"]
    )
    heading = ["cut", "events" if trial.is_whole else "first events", "expected yield"]
    table = [heading, *([row[1], str(row[2]), f"{row[-1]:.6g}"] for row in rows)]
    print(*(f"  {line}" for line in aligned(table).splitlines()), sep="\n")
    compare_cross_sections(name, events, normalisation)
    _try_regions(config, events)
    if config.processes[name].smeft:
        trial.weigh(name, SMEFT, NOMINAL)
    for members in families(config, name):
        check_family(open_skims(trial.skims)[0], members.entry, members.names, members.family)
    for group in config.groups.values():
        if name in group.processes and not (group.is_rate or group.samples):
            with _blaming(f"nuisances.{group.entry}"):
                _try_group(trial, name, group, events)


def _try_regions(config: Config, events: EventSet) -> None:
    values = config.values
    regions = [Region(name, **region) for name, region in values["regions"].items()]
    Partition(events.features, regions, values["overflow"]).cells(events.x)
    if bins := values["compare_binned"]:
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
