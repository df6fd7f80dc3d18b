"""Train one surrogate on the events that are not held out."""

from typing import Any

from refinable.events import read_event_set
from refinable.jobs import Task, training_data
from refinable.learn import Formula, make_learner
from refinable.usercode import load_object


def run(task: Task) -> None:
    params = task.params
    if params["task"] == "formula":
        features = read_event_set(task.inputs["events"]).features
        Formula(params["parameters"][0], params["ratio"], features).save(task.output)
        return
    data = training_data.load(task.inputs, params, held_out=False)
    learner = learner_for(params)
    learner.fit(
        data.reference, data.target, features=data.features, checkpoint=params["checkpoint"]
    )
    learner.save(task.output)


def learner_for(params: dict[str, Any]) -> Any:
    settings = dict(params["model"])
    settings |= settings.pop("learner")
    if "parameters" in params:
        settings["parameters"] = params["parameters"]
    if settings["type"] == "network" and ":" in settings["loss"]:
        settings["loss"] = load_object(settings["loss"])
    return make_learner(params["task"], settings.pop("type"), seed=params["seed"], **settings)
