"""Ridge regression that gives every function the penalty which the events support.

A coefficient's prior variance is a product: a scale for its kind of function, the relevance of
its features, and a factor of its own. All three are fitted to the marginal likelihood, by MacKay's
updates. So a faint effect in one feature is not drowned by the noise of hundreds of functions.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from refinable.learn.trees.adaptive.basis import PRODUCT, Basis

Array = NDArray[np.float64]

_ROUNDS = 12
# How many well-measured coefficients it takes to move a factor halfway from 1.
_FEATURE_INERTIA, _OWN_INERTIA = 2.0, 4.0
_DAMPING = 0.7
_NEGLIGIBLE = 1e-4  # of a coefficient's variance from noise


class Shrinkage:
    """For the functions of one basis, without its constant."""

    def __init__(self, basis: Basis) -> None:
        self.kinds, self.first, self.second = basis.makeup()
        self.members = np.zeros((len(basis.knots), len(self.kinds)))
        """(features, functions): 1 where the function depends on the feature."""
        for features in (self.first, self.second):
            self.members[features, np.arange(len(features))] = 1

    def prior(self, precision: Array, pull: Array) -> Array:
        """Return the coefficients' variances, for a log likelihood pull·β − βᵀ·precision·β/2."""
        kinds, measured = self.kinds, np.diag(precision)
        scales = np.full(PRODUCT + 1, 1 / measured.mean())
        relevance, shape, own = np.ones(len(self.members)), np.ones(len(pull)), np.ones(len(pull))
        variances = scales[kinds]
        for step in range(_ROUNDS):
            coefficients, freedom = posterior(precision, pull, variances)
            # Each factor is right when the squares that it governs add up to their freedom.
            squares = coefficients**2 / variances
            change = (np.bincount(kinds, squares, 3) + 0.01) / (
                np.bincount(kinds, freedom, 3) + 0.01
            )
            scales, squares = scales * change, squares / change[kinds]
            if step:
                found = self.members @ squares + _FEATURE_INERTIA / relevance
                relevance *= (found / (self.members @ freedom + _FEATURE_INERTIA)) ** _DAMPING
                both = (relevance[self.first] * relevance[self.second]) ** _DAMPING
                renewed = np.where(kinds == PRODUCT, both, relevance[self.first])
                own = (squares * own * shape / renewed + _OWN_INERTIA) / (freedom + _OWN_INERTIA)
                shape = renewed
            variances = scales[kinds] * shape * own
        return variances


def posterior(precision: Array, pull: Array, variances: Array) -> tuple[Array, Array]:
    """Return the best coefficients, and for each the share (0 to 1) that the events determine."""
    coefficients, freedom = np.zeros((2, len(pull)))
    used = np.flatnonzero(variances * np.diag(precision) > _NEGLIGIBLE)
    if len(used):
        widths = np.sqrt(variances[used])
        matrix = precision if len(used) == len(pull) else precision[used][:, used]
        matrix = matrix * widths * widths[:, None]
        matrix.flat[:: len(used) + 1] += 1
        root = dtrtri(dpotrf(matrix.T, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]
        coefficients[used] = widths * (root @ (widths * pull[used]) @ root)
        freedom[used] = 1 - np.einsum("ij,ij->j", root, root)
    return coefficients, freedom
