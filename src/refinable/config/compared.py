"""Which surrogates are trained, and the second learners that `validation.compare` gives them."""

from collections.abc import Mapping
from typing import Any

from refinable.config.learners import learner_settings, smeft_learner_settings
from refinable.config.locations import Finder
from refinable.config.nuisances import Group
from refinable.config.processes import Process
from refinable.config.schema import ConfigError, suggest
from refinable.names import RATIO, SMEFT


def trained_surrogates(processes: Mapping[str, Process], groups: Mapping[str, Group]) -> list[str]:
    """Return the names that have a learner, and so something to judge."""
    return [
        *[SMEFT] * any(process.smeft for process in processes.values()),
        *[RATIO] * any(process.against for process in processes.values()),
        *(name for name, group in groups.items() if group.model),
    ]


def compared_learners(
    values: dict[str, Any],
    processes: Mapping[str, Process],
    groups: Mapping[str, Group],
    finder: Finder,
) -> dict[str, dict[str, Any]]:
    """By surrogate name, the settings that the same text would give as its `learner`."""
    trained, learners = trained_surrogates(processes, groups), {}
    for name, own in values["validation"]["compare"].items():
        keys = ["validation", "compare", name]
        if name not in trained:
            raise ConfigError(keys, f"no surrogate `{name}` is trained. {suggest(name, trained)}")
        if name == SMEFT:
            learners[name] = smeft_learner_settings(values["learner"], own, keys, finder)
        else:
            separate = name != RATIO and groups[name].has_own_events
            learners[name] = learner_settings(values["learner"], own, keys, finder, separate)
    return learners
