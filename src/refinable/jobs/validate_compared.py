"""Judge a second learner's surrogate, on the same events as the first."""

from refinable.jobs.validate import run

__all__ = ["run"]
