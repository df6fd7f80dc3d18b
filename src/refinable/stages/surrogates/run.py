"""The jobs of the surrogates stage."""

from math import inf
from typing import Any

from refinable.events.event_sets import read_event_set
from refinable.events.folds import is_held_out
from refinable.execution.checkpoint_copies import copied_to_submit_host
from refinable.learn import Formula, cross_fit, load, make_learner
from refinable.learn.progress import at_revision
from refinable.learn.training_data import TrainingData, load_training_data
from refinable.model.columns import write_columns
from refinable.stages.surrogates import records
from refinable.usercode import load_object
from refinable.variations.smeft_samples import read_pooled


def train(job: records.Train) -> None:
    """Train one surrogate, resuming from its checkpoint, and store it."""
    params = job.params
    if params.model is None:
        features = read_event_set(job.inputs.events).features
        Formula(params.parameters[0], params.ratio, features).save(job.outputs.path)
        return
    data = training_data(job.inputs, params, held_out=False)
    learner = learner_for(params.task, params.parameters, params.model, params.seed)
    given: dict[str, Any] = {"features": data.features, "checkpoint": params.checkpoint}
    with copied_to_submit_host(params.checkpoint), at_revision(job.revision):
        if params.held_out:
            learner.fit(data.reference, data.target, **given)
        else:
            learner = cross_fit(learner, data.reference, data.target, **given)
    learner.save(job.outputs.path)


train_compared = train_replica = train


def evaluate(job: records.Evaluate) -> None:
    """Turn surrogates into columns on one process's events, each scored by what never saw it."""
    events = read_pooled(job.inputs.events, job.inputs.samples)
    used = is_held_out(events.ids, job.params.held_out or 1.0)
    x, ids = events.x[used], events.ids[used]
    columns = {o: load(path).predict_unseen(x, ids) for o, path in job.inputs.surrogates.items()}
    write_columns(job.outputs.path, columns)


def training_data(
    files: records.TrainingFiles, params: records.Training, held_out: bool, most: float = inf
) -> TrainingData:
    """Return the events that a job trains on, or up to about ``most`` of those to judge it on."""
    return load_training_data(
        files.events,
        varied=files.varied,
        against=files.against,
        points=params.points,
        shape_only=bool(params.shape_only),
        replica=params.replica,
        share=params.held_out,
        held_out=held_out,
        most=most,
        samples=files.samples,
        unsigned=params.unsigned,
    )


def learner_for(task: str, parameters: list[str], model: records.Model, seed: int) -> Any:
    """Return an untrained learner with the settings in ``model``."""
    settings = model.as_dict()
    settings |= settings.pop("learner")
    if parameters:
        settings["parameters"] = parameters
    if model.learner["type"] == "network" and ":" in model.learner["loss"]:
        settings["loss"] = load_object(model.learner["loss"])
    return make_learner(task, settings.pop("type"), seed=seed, **settings)
