"""Surrogates for ratios of cross sections, learned from arrays."""

from refinable.exports import keep_released_paths, lazy_names
from refinable.learn import trees
from refinable.learn.cross_fitting import CrossFitted, cross_fit
from refinable.learn.formula import Formula
from refinable.learn.networks.losses import Loss
from refinable.learn.registry import load, make_learner
from refinable.learn.samples import Sample
from refinable.learn.surrogate import Surrogate
from refinable.learn.trees import forest
from refinable.learn.trees.bit import BIT
from refinable.learn.trees.bpt import BPT
from refinable.learn.trees.classifier import Classifier

__all__ = [
    "BIT",
    "BPT",
    "Classifier",
    "CrossFitted",
    "Formula",
    "Loss",
    "Sample",
    "Surrogate",
    "cross_fit",
    "load",
    "make_learner",
]

_IN_TREES = "binning bit boosting bpt classifier growing oblique rows splitting vectors"
keep_released_paths(
    __name__,
    {name: f"{__name__}.trees.{name}" for name in _IN_TREES.split()}
    | {
        "losses": f"{__name__}.networks.losses",
        "network": f"{__name__}.networks.learners",
        "network_training": f"{__name__}.networks.training",
    },
)
# The release's `trees` module is now the package of that name.
_FOREST = ("MAX_DEPTH", "NO_CUT", "Forest", "leaves_of", "sum_of_leaves")
vars(trees).update({name: getattr(forest, name) for name in _FOREST})
__getattr__ = lazy_names(__name__, {})
