"""`validation.compare`: second learners, which are judged but stay out of the likelihood."""

from collections.abc import Mapping
from typing import Any

from refinable.config.learners import learner_settings, smeft_learner_settings
from refinable.config.locations import Finder
from refinable.config.nuisances import SEPARATE_SAMPLE_KINDS, Group
from refinable.config.processes import Process
from refinable.config.schema import ConfigError, suggest
from refinable.names import RATIO, SMEFT


def compared_learners(
    values: dict[str, Any],
    processes: Mapping[str, Process],
    groups: Mapping[str, Group],
    finder: Finder,
) -> dict[str, dict[str, Any]]:
    """By surrogate name, the settings that the same text would give as its `learner`."""
    trained = [name for name, group in groups.items() if group.model]
    trained += [SMEFT] * any(process.smeft for process in processes.values())
    trained += [RATIO] * any(process.against for process in processes.values())
    learners = {}
    for name, own in values["validation"]["compare"].items():
        keys = ["validation", "compare", name]
        if name not in trained:
            raise ConfigError(keys, f"no surrogate `{name}` is trained. {suggest(name, trained)}")
        if name == SMEFT:
            learners[name] = smeft_learner_settings(values["learner"], own, keys, finder)
        else:
            separate = name != RATIO and groups[name].kind in SEPARATE_SAMPLE_KINDS
            learners[name] = learner_settings(values["learner"], own, keys, finder, separate)
    return learners
