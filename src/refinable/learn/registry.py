"""Learners by name: ours, and those that other packages declare as entry points."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from refinable.errors import RefinableError
from refinable.learn.cross_fitting import CrossFitted
from refinable.learn.stored_checks import check_surrogate
from refinable.learn.surrogate import STORED_KIND, Surrogate
from refinable.storage import PathLike, read_arrays, reading

ENTRY_POINTS = "refinable.learners"

_OURS = {
    "trees": {
        "variation": "trees.bpt:BPT",
        "smeft": "trees.bit:BIT",
        "ratio": "trees.classifier:Classifier",
    },
    "network": {
        "variation": "networks.learners:ParametricNetwork",
        "smeft": "networks.learners:SmeftNetwork",
        "ratio": "networks.learners:RatioNetwork",
    },
    "formula": {"variation": "formula:Formula"},
}


class MissingLearnerError(RefinableError):
    """No installed package has a learner of this name."""


def make_learner(task: str, learner: str = "trees", **settings: Any) -> Any:
    """Return an untrained ``learner`` for the task ``variation``, ``smeft`` or ``ratio``."""
    return _learner_class(learner, task)(**settings)


def load(path: PathLike) -> Any:
    """Return the surrogate, of any kind, that is stored at ``path``."""
    description, arrays = read_arrays(path, STORED_KIND)
    with reading(path, Exception):
        try:
            learner = _learner_class(description["kind"], description["task"])
            if "folds" in description:
                surrogate: Surrogate = CrossFitted.restore_as(learner, description, arrays)
            else:
                surrogate = learner.restore(description, arrays)
        except RefinableError as error:
            raise type(error)(f"{path}: {error}") from None
        check_surrogate(surrogate)
        return surrogate


def _learner_class(name: str, task: str) -> type[Surrogate]:
    # By declared name only: a stored file must not be able to choose what gets imported.
    classes: Mapping[str, Any] = _OURS.get(name) or _plug_in(name)
    if task not in classes:
        raise RefinableError(f"The learner `{name}` does {', '.join(classes)}, not `{task}`.")
    if name not in _OURS:
        return classes[task]
    module, _, attribute = classes[task].partition(":")
    return getattr(import_module(f"refinable.learn.{module}"), attribute)


def _plug_in(name: str) -> Mapping[str, Any]:
    from importlib.metadata import entry_points

    declared = entry_points(group=ENTRY_POINTS)
    if name not in declared.names:
        raise MissingLearnerError(
            f"There is no learner `{name}`. Install the package that provides it, or choose "
            f"from: {', '.join(['trees', 'network', *sorted(declared.names)])}."
        )
    return {learner.task: learner for learner in declared[name].load()}
