"""What a stored surrogate must hold. It may be someone else's, so nothing in it is trusted."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from refinable.array_checks import FLOATS, ArrayChecks, expect, expect_within
from refinable.learn.cross_fitting import CrossFitted
from refinable.learn.surrogate import Surrogate
from refinable.learn.tasks.links import KNOTS
from refinable.learn.trees.adaptive.basis import Basis
from refinable.learn.trees.binning import BINS
from refinable.learn.trees.fields import FEATURE, SHIFT, THRESHOLD
from refinable.learn.trees.forest import MAX_DEPTH


def check_surrogate(surrogate: Surrogate) -> None:
    """Raise ValueError unless it is safe to predict with. Another package's arrays are its own."""
    members = surrogate.members if isinstance(surrogate, CrossFitted) else [surrogate]
    for member in members:
        _check_member(member)
    inputs_and_outputs = [(each.features, each.feature_count, each.terms) for each in members]
    expect(inputs_and_outputs.count(inputs_and_outputs[0]) == len(members), "its folds differ")


def _check_member(surrogate: Surrogate) -> None:
    features = msgspec.convert(surrogate.feature_count, int)
    names = msgspec.convert(surrogate.features, list[str] | None)
    expect(
        features > 0 and (names is None or len(names) == features), "its features are miscounted"
    )
    checks = ArrayChecks(surrogate.arrays, features=features, terms=len(surrogate.terms))
    if surrogate.is_adaptive and "correlations" in surrogate.arrays:
        _check_cross_terms(checks)
    if surrogate.kind == "formula":
        expect(surrogate.settings["features"] == names, "it names its features in two ways")
    elif surrogate.kind == "network":
        _check_network(checks, surrogate.settings["hidden"])
    elif surrogate.kind == "trees":
        (_check_adaptive_trees if surrogate.is_adaptive else _check_paper_trees)(checks)
    if surrogate.kind in ("network", "trees"):
        checks.finite("offset", np.float64, "terms")
        if "congruence" in surrogate.arrays:
            check_positivity(checks, "", len(surrogate.terms))


def _check_cross_terms(checks: ArrayChecks) -> None:
    """From here on, the `terms` are those that were learned."""
    count = len(checks.finite("slopes", np.float64, "POIs"))
    expect(count * (count + 3) == 2 * checks.sizes["terms"], "its `slopes` are of other terms")
    checks.finite("correlations", np.float64, 2, count, count)
    checks.finite("to_rates", np.float64, count, count)
    checks.finite("growth", np.float64, count, 1 + checks.sizes["features"])
    checks.finite("growth_scales", np.float32, "features", 4)
    checks.finite("links", np.float64, 2 * count, 2, KNOTS)
    checks.sizes["terms"] = 2 * count


def check_positivity(checks: ArrayChecks, prefix: str, terms: int) -> None:
    """Check the arrays of `made_positive`, for a quadratic with this many ``terms``."""
    units = checks.finite(f"{prefix}units", np.float64, f"{prefix}coefficients")
    count = len(units)
    checks.finite(f"{prefix}congruence", np.float64, count, count)
    expect(count * (count + 3) == 2 * terms, f"`{prefix}units` are not those of {terms} terms")
    expect((units > 0).all(), f"`{prefix}units` are not positive")


def _check_network(checks: ArrayChecks, hidden: list[int]) -> None:
    checks.finite("centre", FLOATS, "features")
    expect(checks.finite("spread", FLOATS, "features").all(), "a `spread` is 0")
    flags = checks.shaped("may_be_missing", np.bool_, "features")
    widths = [len(flags) + int(flags.sum()), *hidden, checks.sizes["terms"]]
    for layer in range(len(hidden) + 1):
        checks.finite(f"weights_{layer}", FLOATS, *widths[layer : layer + 2])
        checks.finite(f"bias_{layer}", FLOATS, widths[layer + 1])
    checks.finite("scale", FLOATS, "terms")


def _check_paper_trees(checks: ArrayChecks) -> None:
    cuts = _checked_cuts(checks, per_leaf=checks.sizes["terms"])
    checks.shaped("importance", np.float64, "trees", "features")
    checks.shaped("loss_change", np.float64, "trees", "parts of the loss")
    if checks.finite("planes", np.float32, "trees", "planes", "weights").size:
        checks.shaped("planes", np.float32, "trees", cuts.shape[1], checks.sizes["features"] + 1)
        checks.finite("centres", np.float32, "features", BINS)


def _check_adaptive_trees(checks: ArrayChecks) -> None:
    _checked_cuts(checks, per_leaf=2)
    checks.finite("scales", np.float32, "features", 4)
    checks.finite("knots", np.float32, "features", "knots")
    checks.indices("flagged", "features", "flags")
    basis = Basis.of(checks.arrays)
    functions = basis.unpaired + basis.paired * (basis.paired + 1) // 2
    checks.finite("coefficients", np.float32, "columns", functions)
    checks.finite("to_terms", np.float64, "columns", "terms")
    checks.indices("columns", "columns", "trees")


def _checked_cuts(checks: ArrayChecks, per_leaf: int) -> NDArray[Any]:
    edges = checks.shaped("edges", np.float32, "features", BINS)
    expect((edges[:, 1:] >= edges[:, :-1]).all(), "the `edges` do not increase")
    cuts = checks.shaped("cuts", np.int32, "trees", "nodes", 3)
    leaves = cuts.shape[1] + 1
    expect(leaves in 2 ** np.arange(1, MAX_DEPTH + 1), f"no tree has {leaves} leaves")
    expect(cuts.flags.c_contiguous, "`cuts` is not stored row by row")
    for field, count in ((FEATURE, len(edges)), (SHIFT, 2), (THRESHOLD, BINS)):
        expect_within("cuts", cuts[..., field], count)
    checks.finite("values", np.float32, "trees", leaves, per_leaf)
    return cuts
