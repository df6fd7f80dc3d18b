"""The jobs that train surrogates and evaluate them into columns."""

from typing import Any

from refinable.config import Config
from refinable.config.nuisances import RATIO, SMEFT
from refinable.plan import paths
from refinable.plan.events import nominal_events, varied_inputs
from refinable.plan.job import Job
from refinable.seeds import seed_from
from refinable.usercode import code_digest


def surrogate_owners(config: Config, name: str) -> list[str]:
    """The processes that have a surrogate of this name."""
    if name == SMEFT:
        return [process.name for process in config.processes.values() if process.smeft]
    if name == RATIO:
        return [process.name for process in config.processes.values() if process.against]
    return [] if config.groups[name].is_rate else config.groups[name].processes


def surrogate_names(config: Config) -> list[str]:
    return [name for name in (SMEFT, RATIO, *config.groups) if surrogate_owners(config, name)]


def training_data(config: Config, process: str, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs and params from which `jobs.training_data` loads a surrogate's events."""
    inputs: dict[str, Any] = {"events": nominal_events(process)}
    params: dict[str, Any] = {"held_out": config.values["held_out"]}
    if name == SMEFT:
        smeft = config.processes[process].smeft
        assert smeft
        inputs["varied"] = paths.WEIGHTS.format(process=process, name=SMEFT)
        params |= {"task": "smeft", "parameters": smeft["pois"]}
        params["model"] = {"degree": smeft["degree"], "learner": smeft["learner"]}
    elif name == RATIO:
        inputs["against"] = [nominal_events(other) for other in config.processes[process].against]
        params |= {"task": "ratio", "model": {"learner": config.ratio_learner}}
    elif (group := config.groups[name]).kind == "formula":
        params = {"task": "formula", "parameters": group.parameters, "ratio": group.source["ratio"]}
    else:
        inputs["varied"] = varied_inputs(process, group)
        params |= {"task": "variation", "parameters": group.parameters, "points": group.points}
        params |= {"model": group.model, "shape_only": bool(group.samples)}
    return inputs, params


def _own_loss(params: dict[str, Any]) -> str | None:
    loss = params.get("model", {}).get("learner", {}).get("loss")
    return loss if isinstance(loss, str) and ":" in loss else None


def with_compared_learner(config: Config, name: str, params: dict[str, Any]) -> dict[str, Any]:
    return params | {"model": params["model"] | {"learner": config.compared_learners[name]}}


def _training(params: dict[str, Any], process: str, name: str, checkpoint: str) -> dict[str, Any]:
    if loss := _own_loss(params):
        params["fingerprints"] = {loss: code_digest(loss)}
    params["seed"] = seed_from(process, name) % 2**32
    params["checkpoint"] = checkpoint.format(process=process, name=name)
    return params


def train(config: Config, process: str, name: str) -> Job:
    inputs, params = training_data(config, process, name)
    params = _training(params, process, name, paths.CHECKPOINT)
    return Job(f"train the {name} surrogate of {process}", inputs, params)


def train_compared(config: Config, process: str, name: str) -> Job:
    inputs, params = training_data(config, process, name)
    params = with_compared_learner(config, name, params)
    params = _training(params, process, name, paths.COMPARED_CHECKPOINT)
    return Job(f"train a second {name} surrogate of {process}, to compare", inputs, params)


def train_replica(config: Config, replica: str, process: str, name: str) -> Job:
    job = train(config, process, name)
    checkpoint = paths.REPLICA_CHECKPOINT.format(replica=replica, process=process, name=name)
    params = job.params | {"replica": int(replica), "checkpoint": checkpoint}
    return Job(f"{job.description}, replica {replica}", job.inputs, params)


def evaluate(config: Config, process: str, name: str) -> Job:
    # All the processes' surrogates of one name share a job: one each would make the workflow
    # grow with the square of the number of processes, for a second of work apiece.
    surrogates = {
        owner: paths.SURROGATE.format(process=owner, name=name)
        for owner in surrogate_owners(config, name)
    }
    return Job(
        f"evaluate the {name} surrogates on the events of {process}",
        {"events": nominal_events(process), "surrogates": surrogates},
        {"held_out": config.values["held_out"]},
    )
