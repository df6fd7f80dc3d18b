"""The jobs that read other tools' models, learn bins, and write ours for those tools."""

from pathlib import Path

from refinable.config import Config
from refinable.config.external import DATACARD, WORKSPACE
from refinable.config.schema import suggest
from refinable.errors import RefinableError
from refinable.external.card_text import DEFAULT_MASS, read_card
from refinable.external.files import faults_in
from refinable.inputs.identity import file_fingerprint
from refinable.stages.common import paths
from refinable.stages.common.channels import in_each_channel
from refinable.stages.common.job import File, Job, Nothing
from refinable.stages.events.plan import nominal_events
from refinable.stages.exchange import records


def read_external(config: Config, name: str) -> records.ReadExternal:
    """Return the job that stores one imported model as a likelihood."""
    values = config.values
    if (entry := values["external"].get(name)) is None:
        raise RefinableError(f"`external` has no `{name}`. {suggest(name, values['external'])}")
    files, mass = [entry.get(DATACARD) or entry[WORKSPACE]], entry.get("mass", DEFAULT_MASS)
    if DATACARD in entry:
        with faults_in(files[0]):
            files += read_card(Path(files[0]), mass).files()
    params = records.Reading(
        name=name,
        datacard=entry.get(DATACARD),
        workspace=entry.get(WORKSPACE),
        mass=mass,
        measurement=entry.get("measurement"),
        rename=entry["rename"],
        fixed=entry["fixed"],
        pois=values["pois"],
        blind=values["data"]["blind"],
        fingerprints={file: file_fingerprint(file) for file in files},
    )
    return Job(f"import {name}", files, params, File(paths.EXTERNAL.format(name=name)))


def learn_bins(config: Config) -> records.LearnBins:
    """Return the job that cuts all channels' unbinned regions into bins."""
    events = in_each_channel(config, lambda own: {n: nominal_events(n) for n in own.processes})
    held_out = in_each_channel(config, lambda own: own.values.get("held_out"))
    settings = config.values["learned_bins"]
    return Job(
        "learn the bins",
        records.NominalFiles(paths.LIKELIHOOD, events),
        records.Binning(settings["most"], settings["effective_events"], held_out),
        File(paths.LEARNED_BINS),
    )


def pyhf_workspace(config: Config) -> records.PyhfWorkspace:
    """Return the job that writes the pyhf workspace."""
    files = records.WorkspaceFiles(*paths.WORKSPACE_FILES)
    return Job("write the workspace", records.Exported(paths.LEARNED_LIKELIHOOD), Nothing(), files)


def datacard(config: Config) -> records.Datacard:
    """Return the job that writes the Combine datacard."""
    files = records.DatacardFiles(*paths.DATACARD_FILES)
    return Job("write the datacard", records.Exported(paths.LEARNED_LIKELIHOOD), Nothing(), files)


def synchronise(config: Config) -> records.Synchronise:
    """Return the job that finds the intervals from the unbinned fit down to the other tools'."""
    return Job(
        "compare the intervals with the exports'",
        records.Compared(paths.LIKELIHOOD, paths.LEARNED_LIKELIHOOD),
        Nothing(),
        File(paths.SYNCHRONISATION),
    )
