"""Surrogates for ratios of cross sections, learned from arrays."""

from refinable.learn.bit import BIT
from refinable.learn.bpt import BPT
from refinable.learn.classifier import Classifier
from refinable.learn.formula import Formula
from refinable.learn.losses import Loss
from refinable.learn.registry import load, make_learner
from refinable.learn.samples import Sample
from refinable.learn.surrogate import Surrogate

__all__ = [
    "BIT",
    "BPT",
    "Classifier",
    "Formula",
    "Loss",
    "Sample",
    "Surrogate",
    "load",
    "make_learner",
]
