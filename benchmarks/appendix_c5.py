"""The analytic toy of the paper's appendix C.5."""

import numpy as np

BASE_POINTS = [(0.5, 0), (0, 0.5), (1, 0), (0, 1), (0.5, 0.5)]


def log_ratio(x, nu):
    return (nu[0] * np.sin(x) + nu[1] * np.cos(x / 2)) ** 2 / 4


def variations(x):
    """The weights at each base point."""
    return {nu: np.exp(log_ratio(x, nu)) for nu in BASE_POINTS}
