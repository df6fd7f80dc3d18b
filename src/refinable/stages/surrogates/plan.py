"""The jobs that train surrogates and evaluate them into columns."""

from typing import Any

from msgspec.structs import replace

from refinable.config import Config
from refinable.names import RATIO, SMEFT
from refinable.seeds import seed_from
from refinable.stages.common import paths
from refinable.stages.common.job import File, Job
from refinable.stages.events.plan import nominal_events, smeft_events, varied_inputs
from refinable.stages.surrogates import records
from refinable.usercode import code_digest


def train(config: Config, process: str, name: str) -> records.Train:
    """Return the job that trains one surrogate of a process, or stores a formula as one."""
    files, params = _training(config, process, name, paths.CHECKPOINT)
    action = f"train the {name} surrogate" if params.model else f"store the {name} formula"
    return Job(
        f"{action} of {process}",
        files,
        params,
        File(paths.SURROGATE.format(process=process, name=name)),
    )


def train_compared(config: Config, process: str, name: str) -> records.Train:
    """Return the job that trains it with the learner under `validation.compare`."""
    learner = config.compared_learners[name]
    return Job(
        f"train a second {name} surrogate of {process}, to compare",
        *_training(config, process, name, paths.COMPARED_CHECKPOINT, learner),
        File(paths.COMPARED_SURROGATE.format(process=process, name=name)),
    )


def train_replica(config: Config, replica: str, process: str, name: str) -> records.Train:
    """Return the job that trains it on a bootstrap replica of its events."""
    job, names = (
        train(config, process, name),
        {"replica": replica, "process": process, "name": name},
    )
    checkpoint = paths.REPLICA_CHECKPOINT.format(**names)
    return Job(
        f"{job.description}, replica {replica}",
        job.inputs,
        replace(job.params, replica=int(replica), checkpoint=checkpoint),
        File(paths.REPLICA_SURROGATE.format(**names)),
    )


def evaluate(config: Config, process: str, name: str) -> records.Evaluate:
    """Return the job that evaluates all surrogates of one name on a process's events."""
    # They share a job: one each would make the workflow grow with the square of the number of
    # processes, for a second of work apiece.
    surrogates = {
        owner: paths.SURROGATE.format(process=owner, name=name)
        for owner in surrogate_owners(config, name)
    }
    return Job(
        f"evaluate the {name} surrogates on the events of {process}",
        records.Evaluated(nominal_events(process), surrogates, smeft_events(config, process)),
        records.Split(config.values.get("held_out")),
        File(paths.COLUMNS.format(process=process, name=name)),
    )


def surrogate_owners(config: Config, name: str) -> list[str]:
    """Return the processes that have a surrogate of this name."""
    if name == SMEFT:
        return [process.name for process in config.processes.values() if process.smeft]
    if name == RATIO:
        return [process.name for process in config.processes.values() if process.against]
    return [] if config.groups[name].is_rate else config.groups[name].processes


def surrogate_names(config: Config) -> list[str]:
    """Return the names under which any process has a surrogate."""
    return [name for name in (SMEFT, RATIO, *config.groups) if surrogate_owners(config, name)]


def _training(
    config: Config, process: str, name: str, checkpoint: str, learner: dict[str, Any] | None = None
) -> tuple[records.TrainingFiles, records.Training]:
    files = records.TrainingFiles(nominal_events(process))
    params = records.Training(
        "formula", seed_from(process, name) % 2**32, checkpoint.format(process=process, name=name)
    )
    if name == SMEFT:
        smeft = config.processes[process].smeft
        assert smeft
        terms = paths.WEIGHTS.format(process=process, name=SMEFT)
        files = replace(files, varied=terms, samples=smeft_events(config, process))
        params = replace(params, task="smeft", parameters=smeft["pois"])
        model = records.Model(smeft["learner"], smeft["degree"])
    elif name == RATIO:
        files = replace(files, against=list(map(nominal_events, config.processes[process].against)))
        params, model = replace(params, task="ratio"), records.Model(config.ratio_learner)
    elif (group := config.groups[name]).kind == "formula":
        return files, replace(params, parameters=group.parameters, ratio=group.source["ratio"])
    else:
        files = replace(files, varied=varied_inputs(process, group))
        params = replace(params, task="variation", parameters=group.parameters, points=group.points)
        is_estimate = config.processes[process].is_estimate
        params, model = (
            replace(params, shape_only=bool(group.samples), unsigned=is_estimate),
            records.Model(**group.model),
        )
    model = replace(model, learner=learner or model.learner)
    loss = model.learner.get("loss")
    digests = {loss: code_digest(loss)} if isinstance(loss, str) and ":" in loss else {}
    held_out = config.values.get("held_out")
    return files, replace(params, model=model, held_out=held_out, fingerprints=digests)
