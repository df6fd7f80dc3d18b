"""The jobs that merge surrogates into a likelihood, and channels into one."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import asdict, replace

from refinable.config import Config
from refinable.config.analysis import with_its_parameters
from refinable.config.external import LEARNED
from refinable.config.nuisances import Group
from refinable.config.rates import even_factor, odd_uncertainty
from refinable.events.normalisation import Normalisation
from refinable.names import SMEFT
from refinable.stages.common import paths
from refinable.stages.common.channels import in_each_channel
from refinable.stages.common.job import File, Job
from refinable.stages.events.plan import (
    nominal_events,
    observed_events,
    smeft_events,
    variation_names,
    varied_inputs,
)
from refinable.stages.likelihood import records
from refinable.stages.likelihood.attaching import attaching, files_of
from refinable.stages.surrogates.plan import surrogate_names, surrogate_owners


def merge(config: Config, likelihood: str) -> records.Merge:
    """Return the job that makes a folder in results/: the likelihood, its twin or a replica's."""
    external = attaching(config)
    config = with_its_parameters(config) if external else config
    values, folder = config.values, f"results/{likelihood}"
    replica = likelihood.split("/")[1] if "/" in likelihood else None
    files, settings = simulation(config)
    regions = values["regions"]
    is_twin = folder == paths.BINNED_LIKELIHOOD
    is_learned = (
        values["compare_binned"] == LEARNED if is_twin else folder == paths.LEARNED_LIKELIHOOD
    )
    bins = paths.LEARNED_BINS if is_learned and not are_all_binned(regions) else None
    if is_twin and not is_learned:
        regions = {
            name: region | {"bins": region["bins"] or values["compare_binned"]}
            for name, region in (regions or {"all": {"where": {}, "bins": {}}}).items()
        }
    untrained = {}
    if bins or are_all_binned(regions):
        untrained = {process: _untrained(config, process) for process in files}
    else:
        files = {name: _with_surrogates(config, name, own, replica) for name, own in files.items()}
    params = records.Merging(
        **asdict(settings),
        pois=values["pois"],
        nuisances=[
            records.Prior(
                name, group.entry, group.prior, group.correlated_with, _farthest(group, name)
            )
            for group in config.groups.values()
            for name in group.parameters
        ],
        regions=regions,
        overflow=values["overflow"],
        inject=values["data"]["inject"],
        replica=None if replica is None else int(replica),
        # Replicas measure the same error in another way.
        simulation_statistics=values["simulation_statistics"] and replica is None,
        untrained=untrained,
        bounds={poi: ends for poi, ends in values["bounds"].items() if poi in values["pois"]},
        channel=config.name if bins else "",
        external=external,
    )
    inputs = records.MergeFiles(files, observed_events(config), bins, files_of(external))
    return Job(f"merge {folder}", inputs, params, File(folder))


def combine(config: Config, likelihood: str) -> records.Combine:
    """Return the job that joins the channels' folders of this name into one in results/."""
    merges, folder = (
        in_each_channel(config, lambda own: merge(own, likelihood)),
        f"results/{likelihood}",
    )
    return Job(
        f"combine the channels into {folder}",
        records.ChannelFiles(
            {name: job.outputs.path for name, job in merges.items()},
            {name: job.inputs for name, job in merges.items()},
            files_of(attaching(config)),
        ),
        records.Combining(
            config.values["pois"],
            config.correlations,
            {name: job.params for name, job in merges.items()},
            attaching(config),
        ),
        File(folder),
    )


def simulation(config: Config) -> tuple[dict[str, records.ProcessFiles], records.Simulation]:
    """Return the files and the settings from which every process and variation is loaded."""
    files, settings = {}, {}
    for name, process in config.processes.items():
        groups = [group for group in config.groups.values() if name in group.processes]
        files[name] = records.ProcessFiles(
            nominal_events(name),
            paths.WEIGHTS.format(process=name, name=SMEFT) if process.smeft else None,
            {group.name: varied_inputs(name, group) for group in groups if group.model},
            samples=smeft_events(config, name),
            shifted_samples={
                group.name: [smeft_events(config, name, at) for at in variation_names(group)]
                for group in groups
                if process.smeft_samples and group.has_own_events and not group.samples
            },
        )
        rates, shapes = [g for g in groups if g.is_rate], [g.name for g in groups if g.shape_only]
        settings[name] = records.ProcessSettings(
            Normalisation(**process.sample.normalisation),
            process.against,
            [(g.parameters[0], odd_uncertainty(g.source)) for g in rates],
            {
                group.name: [Normalisation(**own.normalisation) for own in group.samples_of(name)]
                for group in groups
                if group.samples
            },
            process.signal_strength,
            [group.name for group in groups if group.symmetrised],
            {g.name: (g.parameters[0], k) for g in rates if (k := even_factor(g.source)) != 1},
            shapes,
            config.values["regions"] if shapes else {},
            process.is_estimate,
        )
    points = {group.name: group.points for group in config.groups.values() if group.model}
    values = config.values
    return files, records.Simulation(values["luminosity"], values.get("held_out"), settings, points)


def are_all_binned(regions: Mapping[str, Mapping[str, Any]]) -> bool:
    """Return whether these `regions` leave no event unbinned, so that no surrogate is used."""
    return bool(regions) and all(region["bins"] for region in regions.values())


def _with_surrogates(
    config: Config, process: str, files: records.ProcessFiles, replica: str | None
) -> records.ProcessFiles:
    names = surrogate_names(config)
    pattern = paths.SURROGATE if replica is None else paths.REPLICA_SURROGATE
    own = [name for name in names if process in surrogate_owners(config, name)]
    columns = {name: paths.COLUMNS.format(process=process, name=name) for name in names}
    return replace(
        files,
        surrogates={n: pattern.format(process=process, name=n, replica=replica) for n in own},
        columns=columns if replica is None else None,
    )


def _untrained(config: Config, process: str) -> dict[str, records.Untrained]:
    found = {}
    if smeft := config.processes[process].smeft:
        found[SMEFT] = records.Untrained(smeft["pois"], smeft["degree"])
    for name, group in config.groups.items():
        if process in surrogate_owners(config, name):
            found[name] = (
                records.Untrained(group.parameters, group.model["degree"], group.model["exclude"])
                if group.model
                else records.Untrained(group.parameters, ratio=group.source["ratio"])
            )
    return found


def _farthest(group: Group, parameter: str) -> float | None:
    index = group.parameters.index(parameter)
    return max(abs(point[index]) for point in group.points) if group.model else None
