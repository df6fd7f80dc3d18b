"""The jobs downstream of the likelihood."""

from collections.abc import Callable

from refinable.config import Config
from refinable.plan.job import Job

BUILDERS: dict[str, Callable[..., Job]] = {}


def targets(config: Config) -> list[str]:
    return []
