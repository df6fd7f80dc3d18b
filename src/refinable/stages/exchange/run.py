"""The jobs of the exchange stage."""

from pathlib import Path

from refinable.events.event_sets import read_event_set
from refinable.events.folds import is_held_out
from refinable.external import attaching, datacards, workspaces
from refinable.external.binning import learned_bins
from refinable.external.datacard_export import write_datacard
from refinable.external.files import faults_in
from refinable.external.synchronising import synchronisation
from refinable.external.templates import export_of
from refinable.external.workspace_export import write_workspace
from refinable.inference.minimiser.stored_shortcuts import load_for_fits
from refinable.model import Simulation
from refinable.stages.exchange import records
from refinable.storage import write_json


def read_external(job: records.ReadExternal) -> None:
    """Store a file's model under the analysis's names, and its data only once unblinded."""
    params = job.params
    if params.datacard:
        found = datacards.read_datacard(params.datacard, params.mass)
    else:
        found = workspaces.read_workspace(job.inputs[0], params.measurement)
    with faults_in(f"external.{params.name}"):
        found = attaching.adapted(found, params.name, params.rename, params.fixed, params.pois)
    (found.with_data() if params.blind else found).save(job.outputs.path)


def learn_bins(job: records.LearnBins) -> None:
    """Find the bins from the surrogates and the nominal events. No observed event has a say."""
    likelihood, params, simulations = load_for_fits(job.inputs.likelihood), job.params, []
    for channel in likelihood.channels:
        files, share = job.inputs.events[channel.name], params.held_out[channel.name] or 1.0
        sets = {each.name: read_event_set(files[each.name]) for each in channel.processes}
        simulations.append(
            {
                name: Simulation(own.x, own.weight, is_held_out(own.ids, share), ids=own.ids)
                for name, own in sets.items()
            }
        )
    bins = learned_bins(likelihood, simulations, params.most, params.effective_events)
    bins.save(job.outputs.path)


def pyhf_workspace(job: records.PyhfWorkspace) -> None:
    """Write the workspace, the script that fits it, and what it does not hold."""
    write_workspace(export_of(load_for_fits(job.inputs.likelihood)), Path(job.outputs.notes).parent)


def datacard(job: records.Datacard) -> None:
    """Write the card with its shapes and scaling, the commands, and what it does not hold."""
    write_datacard(export_of(load_for_fits(job.inputs.likelihood)), Path(job.outputs.notes).parent)


def synchronise(job: records.Synchronise) -> None:
    """Store the table that leads from the unbinned intervals to the other tools'."""
    models = map(load_for_fits, (job.inputs.likelihood, job.inputs.learned))
    write_json(job.outputs.path, "synchronisation", synchronisation(*models))
