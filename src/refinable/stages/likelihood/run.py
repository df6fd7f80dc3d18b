"""The jobs of the likelihood stage."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.events.event_sets import EventSet, read_event_set
from refinable.external.learned_bins import LearnedBins
from refinable.inference.minimiser.stored_shortcuts import save_for_fits
from refinable.learn.formula import Formula
from refinable.model import Likelihood, Nuisance, Region, build_likelihood, combination, merging
from refinable.model.outlines import Outline, without_surrogates
from refinable.model.regions import Partition
from refinable.polynomial import polynomial_terms
from refinable.stages.likelihood import records
from refinable.stages.likelihood.attaching import with_external
from refinable.variations.simulated import SimulatedProcess
from refinable.variations.smeft_samples import read_pooled

_NOTICEABLE_REUSE = 1.001


def merge(job: records.Merge) -> None:
    """Assemble the likelihood from the surrogates, their columns and the simulation."""
    own = _merged(job.inputs, job.params, {})
    save_for_fits(with_external(own, job.params.external), job.outputs.path)


def combine(job: records.Combine) -> None:
    """Join the channels' likelihoods. One that shares simulated events is merged again for it."""
    files, params = job.inputs.merged, job.params.channels
    parts = {name: Likelihood.load(path) for name, path in job.inputs.likelihoods.items()}
    samples, observed = {}, {}
    for name in parts:
        regions = params[name].regions  # which learned bins divide, and do not change
        for process, own in simulated_processes(files[name].processes, params[name]).items():
            used = _in_regions(regions, own.events)
            expected = params[name].luminosity * own.weight[used]
            samples[name, process] = own.events.ids[used], expected
        if path := files[name].observed:
            events = read_event_set(path)
            observed[name] = events, _in_regions(regions, events)
    combination.warn_of_shared_data(observed)
    factors = combination.reuse_factors(samples)
    for name, part in parts.items():
        reuse = {process: factors[name, process] for process in files[name].processes}
        if part.simulation_statistics and max(reuse.values()) > _NOTICEABLE_REUSE:
            with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # given once
                parts[name] = _merged(files[name], params[name], reuse)
    whole = combination.joined(parts, job.params.pois, job.params.correlations)
    save_for_fits(with_external(whole, job.params.external), job.outputs.path)


def _merged(
    inputs: records.MergeFiles, params: records.Merging, reuse: Mapping[str, float]
) -> Likelihood:
    files = inputs.processes
    simulated = simulated_processes(files, params, params.replica)
    observed = read_event_set(inputs.observed) if inputs.observed else None
    features = merging.common_features([each.events for each in simulated.values()], observed)
    merging.warn_of_overlap(simulated, observed)
    lopsided = {
        name: {g: Formula(p, repr(k), features, squared=True) for g, (p, k) in own.lopsided.items()}
        for name, own in params.processes.items()
    }
    processes = [
        merging.process_of(
            simulated[name],
            {
                **(files[name].surrogates or _stand_ins(params.untrained.get(name, {}), features)),
                **lopsided[name],
            },
            own.ratio,
            own.rates,
            own.signal_strength,
            own.symmetrised,
        )
        for name, own in params.processes.items()
    ]
    bins = LearnedBins.load(inputs.bins).channels[params.channel] if inputs.bins else None
    likelihood = (bins.build_likelihood if bins else build_likelihood)(
        processes,
        {
            p.name: merging.simulation_of(
                simulated[p.name], p, files[p.name].columns, reuse.get(p.name, 1.0), lopsided
            )
            for p in processes
        },
        features=features,
        pois=params.pois,
        nuisances=[Nuisance(**prior.as_dict()) for prior in params.nuisances],
        luminosity=params.luminosity,
        regions=[Region(name, **entry) for name, entry in params.regions.items()],
        overflow=params.overflow,
        simulation_statistics=params.simulation_statistics,
        matching=True,
    )
    if params.untrained:
        likelihood = without_surrogates(likelihood)
    if params.bounds:
        likelihood = likelihood.with_bounds(params.bounds)
    x = merging.observed_features(observed)
    return likelihood.with_data(params.inject, bins.extended(x) if bins and x is not None else x)


def _stand_ins(
    untrained: Mapping[str, records.Untrained], features: Sequence[str]
) -> dict[str, Any]:
    return {
        name: Formula(own.parameters[0], own.ratio, features)
        if own.ratio is not None
        else Outline(own.parameters, polynomial_terms(own.parameters, own.degree, own.exclude))
        for name, own in untrained.items()
    }


def simulated_processes(
    files: Mapping[str, records.ProcessFiles],
    params: records.Simulation,
    replica: int | None = None,
) -> dict[str, SimulatedProcess]:
    """Return each process's events and variations by name, resampled for a ``replica``."""
    return {
        name: SimulatedProcess(
            name,
            read_pooled(files[name].events, files[name].samples),
            files[name].smeft,
            files[name].varied,
            params.points,
            settings.normalisation,
            settings.alternatives,
            params.held_out,
            replica,
            settings.shape_only,
            partial(_in_regions, settings.counted),
            files[name].shifted_samples,
            settings.is_estimate,
        )
        for name, settings in params.processes.items()
    }


def _in_regions(regions: Mapping[str, Any], events: EventSet) -> NDArray[np.bool_]:
    partition = Partition(events.features, [Region(n, **own) for n, own in regions.items()], {})
    return combination.in_regions(partition, events.x)
