"""Train a surrogate on a bootstrap replica of its events, which the params select."""

from refinable.jobs.train import run

__all__ = ["run"]
