"""The model near one point: its rows' ratios, their slopes, and the parameters' covariance."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood, paging
from refinable.model.channel import Channel, Columns
from refinable.model.noise import WEIGHT_COLUMN

SMALLEST_RATIO = 1e-3
_STEP = 1e-3  # in widths
_UNMEASURED = 1e-9  # of the largest information


class Linearised:
    """The model of ``likelihood`` around ``values``, in the parameters that ``profiler`` frees.

    Slopes and matrices count each parameter in units of its width, so that they are of one size.
    """

    def __init__(self, likelihood: Likelihood, profiler: Profiler, values: Array) -> None:
        self.channels, self.data, self.values = likelihood.channels, profiler.objective, values
        self.free = profiler.free()
        self.units = profiler.scales.width[self.free]
        self.ratios = [self.ratios_on(n, c.columns) for n, c in enumerate(self.channels)]

    def ratios_on(self, channel: int, columns: Columns, values: Array | None = None) -> Array:
        """Return the ratio to the SM on any rows of a channel, here or at ``values``."""
        at = self.data.effective(self.values if values is None else values)
        return self.data.blocks[channel].structure.ratios(columns, at)

    def slopes_of(self, function: Callable[[Array], Array], size: int) -> Array:
        """Return the derivatives of a ``function`` of all parameters, as (parameters, size)."""
        found = np.empty((len(self.free), size))
        for slope, place, unit in zip(found, self.free, self.units, strict=True):
            step = _STEP * unit * (np.arange(len(self.values)) == place)
            slope[:] = (function(self.values + step) - function(self.values - step)) / (2 * _STEP)
        return found

    @cached_property
    def slopes(self) -> list[NDArray[np.float32]]:
        """By channel, the derivatives of the ratio as (parameters, rows)."""

        def piece(number: int, part: slice) -> Array:
            columns = np.ascontiguousarray(self.channels[number].columns[:, part])
            return self.slopes_of(partial(self.ratios_on, number, columns), columns.shape[1])

        return [
            paging.filled((len(self.free), len(ratios)), partial(piece, number), np.float32)
            for number, ratios in enumerate(self.ratios)
        ]

    @cached_property
    def external(self) -> list[tuple[Array, Array]]:
        """By imported model, its rows' expected counts and their slopes as (parameters, rows)."""
        return [
            (
                rows.means(self.values).clip(rows.floors),
                rows.slopes(self.values)[self.free] * self.units[:, None],
            )
            for rows in (each.rows for each in self.data.external)
        ]

    def scores(self, channel: int) -> NDArray[np.float32]:
        """Return how hard one more observed event on each row pulls each parameter."""
        r = self.ratios[channel].clip(SMALLEST_RATIO)
        pooled = r * (1 + events_per_simulated(self.channels[channel]) * r)
        return self.slopes[channel] / pooled.astype(np.float32)

    @cached_property
    def prior_precision(self) -> Array:
        """The information that the auxiliary measurements give."""
        return self.data.precision[np.ix_(self.free, self.free)] * np.outer(self.units, self.units)

    @cached_property
    def covariance(self) -> Array:
        """That of a fit which ends here; 0 along a direction that changes nothing."""
        fisher = self.prior_precision.copy()
        for number, channel in enumerate(self.channels):
            fisher += (self.scores(number) * channel.expected) @ self.slopes[number].T
        for means, slopes in self.external:
            fisher += slopes / means @ slopes.T
        # Where a coefficient's square is pressed against 0, its slope vanishes and only the
        # curvature of the data's own likelihood holds it.
        curvature = self.data.derivatives(self.values, self.free)[2] / 2
        sizes, axes = np.linalg.eigh(curvature * np.outer(self.units, self.units) - fisher)
        information = fisher + (axes * sizes.clip(0)) @ axes.T
        return np.linalg.pinv(information, rcond=_UNMEASURED, hermitian=True)


def events_per_simulated(channel: Channel) -> Array:
    """Return each row's a, or 0 without the simulation's statistics."""
    if not channel.statistics:
        return np.zeros(len(channel.expected))
    return channel.columns[channel.width + WEIGHT_COLUMN].astype(np.float64)


def deviances(counted: Array, expected: Array, ratios: Array, a: Array) -> Array:
    """Return each row's −2 log L above that of a model which fits the row exactly."""
    from scipy.special import kl_div

    r = ratios.clip(SMALLEST_RATIO)
    pooled = (expected + a * counted) / (1 + a * r)
    of_simulation = kl_div(expected, pooled) / np.where(a > 0, a, 1.0)
    return 2 * (kl_div(counted, r * pooled) + of_simulation)
