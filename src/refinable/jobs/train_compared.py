"""Train a surrogate with the second learner that the params hold."""

from refinable.jobs.train import run

__all__ = ["run"]
