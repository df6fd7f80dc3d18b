"""The job of the likelihood stage."""

from collections.abc import Mapping

from refinable.events.event_sets import read_event_set
from refinable.model import Nuisance, Region, build_likelihood, merging
from refinable.stages.likelihood import records
from refinable.variations.simulated import SimulatedProcess


def merge(job: records.Merge) -> None:
    """Assemble the likelihood from the surrogates, their columns and the simulation."""
    files, params = job.inputs.processes, job.params
    simulated = simulated_processes(files, params, params.replica)
    observed = read_event_set(job.inputs.observed) if job.inputs.observed else None
    features = merging.common_features([each.events for each in simulated.values()], observed)
    processes = [
        merging.process_of(simulated[name], files[name].surrogates or {}, own.ratio, own.rates)
        for name, own in params.processes.items()
    ]
    likelihood = build_likelihood(
        processes,
        {
            process.name: merging.simulation_of(
                simulated[process.name], process, files[process.name].columns
            )
            for process in processes
        },
        features=features,
        pois=params.pois,
        nuisances=[Nuisance(**prior.as_dict()) for prior in params.nuisances],
        luminosity=params.luminosity,
        regions=[Region(name, **entry) for name, entry in params.regions.items()],
        overflow=params.overflow,
        simulation_statistics=params.simulation_statistics,
        calibrate=True,
    )
    likelihood.with_data(params.inject, merging.observed_features(observed)).save(job.outputs.path)


def simulated_processes(
    files: Mapping[str, records.ProcessFiles],
    params: records.Simulation,
    replica: int | None = None,
) -> dict[str, SimulatedProcess]:
    """Return each process's events and variations by name, resampled for a ``replica``."""
    return {
        name: SimulatedProcess(
            name,
            read_event_set(files[name].events),
            files[name].smeft,
            files[name].varied,
            params.points,
            settings.normalisation,
            settings.alternatives,
            params.held_out,
            replica,
        )
        for name, settings in params.processes.items()
    }
