"""Pseudo-experiments: Poisson counts on the likelihood's rows, and new auxiliary measurements."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inference.minimiser.minimisers import Array
from refinable.model import Likelihood, Objective
from refinable.model.channel import Channel
from refinable.model.objective import Block, ProfiledObjective
from refinable.polynomial import design_matrix

_CELL_ROWS = 64
_CLEARLY_POSITIVE = 3.0


class ToyMaker:
    """Draws data at ``truth``, from the `model` or from the `generator`'s own SMEFT weights.

    No event can be drawn with a negative weight. Rows that are alike in the model's columns are
    therefore pooled into cells, and each cell's signed sum is shared among its rows by |weight|.
    The toys are fitted with the same positive weights. If the likelihood carries the simulation's
    statistics, each toy also has a simulation of its own.
    """

    def __init__(self, likelihood: Likelihood, truth: Mapping[str, float], source: str) -> None:
        channels = []
        for channel in likelihood.channels:
            changed = channel.expected + design_matrix(channel.smeft_terms, [truth])[0] @ (
                channel.generator
            )
            cells = _cells(channel)
            channels.append(
                (
                    replace(channel, expected=_pooled(channel.expected, cells)),
                    _pooled(changed, cells),
                )
            )
        pooled = [channel for channel, _ in channels]
        self.likelihood = likelihood.replaced(channels=pooled, injected={}, observed=None)
        self._external = self.likelihood.expected_external(truth)
        self.means = self.likelihood.expected_rows(truth)
        if source == "generator":
            # The generator knows the coefficients alone; the rest acts on it as in the model.
            pois = {name: value for name, value in truth.items() if likelihood.sm.get(name) == 0}
            parts = zip(self.means, self.likelihood.expected_rows(pois), channels, strict=True)
            self.means = [
                np.divide(full * changed, base, out=changed.copy(), where=base > 0)
                for full, base, (_, changed) in parts
            ]
        if any((mean < -1e-6 * np.abs(mean).mean()).any() for mean in self.means):
            raise RefinableError(f"Some rates are negative at {dict(truth)}: no toys can be drawn.")
        self.truth = self.likelihood.asimov_data().vector(truth)
        variances, axes = np.linalg.eigh(likelihood.prior_covariance)
        self._mixing = axes * np.sqrt(variances.clip(0))

    def draw(self, seed: int) -> Objective:
        """Return the toy that belongs to ``seed``, ready to fit."""
        rng = np.random.default_rng(seed)
        counts = [rng.poisson(mean.clip(0)).astype(np.float64) for mean in self.means]
        measured = self.truth + self._mixing @ rng.normal(size=len(self.truth))
        auxiliary = dict(zip(self.likelihood.parameters, measured, strict=True))
        external = [each.drawn(rng) for each in self._external]
        data = self.likelihood.row_data(counts, "toy", auxiliary, external=external)
        if not self.likelihood.simulation_statistics:
            return data
        whole, hidden = data.joint, len(data.joint.names) - len(data.names)
        blocks = tuple(_simulated_anew(block, rng) for block in whole.blocks)
        noise = np.append(measured, rng.normal(size=hidden))
        return ProfiledObjective.of(replace(whole, blocks=blocks, auxiliary=noise))


def _simulated_anew(block: Block, rng: np.random.Generator) -> Block:
    """Each row's expected events as a Poisson number of simulated ones, of weight a each."""
    weight, expected = block.weights(), block.expected.clip(0)
    noisy = weight > 1e-12 * expected
    expected[noisy] = weight[noisy] * rng.poisson(expected[noisy] / weight[noisy])
    return replace(block, expected=expected)


def _cells(channel: Channel) -> NDArray[np.intp] | None:
    """Halve the unbinned rows along their widest column while both halves stay clearly positive."""
    weights = channel.expected
    if (weights >= 0).all():
        return None
    cells = np.arange(len(weights))
    pending = [np.arange(channel.unbinned_rows)]
    while pending:
        rows = pending.pop()
        if len(rows) >= 2 * _CELL_ROWS:
            glimpse = channel.columns[: channel.width, rows[:: len(rows) // 1000 + 1]]
            column = channel.columns[glimpse.std(axis=1).argmax(), rows]
            halves = np.array_split(rows[np.argsort(column, kind="stable")], 2)
            if all(
                weights[h].sum() > _CLEARLY_POSITIVE * np.linalg.norm(weights[h]) for h in halves
            ):
                pending += halves
                continue
        cells[rows] = rows.min()
    return cells


def _pooled(weights: Array, cells: NDArray[np.intp] | None) -> Array:
    if cells is None:
        return weights
    sizes = np.bincount(cells, np.abs(weights))
    shares = np.divide(
        np.bincount(cells, weights), sizes, out=np.zeros(len(sizes)), where=sizes > 0
    )
    return np.abs(weights) * shares[cells]
