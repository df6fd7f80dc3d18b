"""Training a network with Adam. The only module that needs PyTorch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from refinable import jit
from refinable.errors import RefinableError
from refinable.learn.networks.inputs import network_inputs, standardisation
from refinable.learn.networks.losses import Loss
from refinable.learn.progress import Arrays, Checkpoint, logger, steps
from refinable.learn.samples import Array, Sample, in_validation
from refinable.learn.stopping import shape_is_real
from refinable.learn.tasks.smeft import Coefficients
from refinable.seeds import scramble, seed_from
from refinable.storage import PathLike

_PATIENCE = 8
_MIN_BATCHES = 40
_DECAY, _LOWEST_RATE = 0.9, 0.02  # per epoch, whatever their number, so more can follow later
_MAX_LOG_RATIO = 20.0
_ACTIVATIONS = {"silu": torch.nn.functional.silu, "relu": torch.relu, "sigmoid": torch.sigmoid}


class Events(ABC):
    """The rows of all samples, and the loss of a network's outputs on them."""

    by_term = False
    scale: Array
    residuals: Array
    """(rows, terms): which way each row pulls a flat surrogate."""
    identity: list[Any]
    """Arrays that tell this loss and its targets from any other."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples = samples
        self.x = np.concatenate([sample.x for sample in samples])
        self.ids = np.concatenate([sample.ids for sample in samples])
        self.unit = 1 / np.abs(samples[0].w).mean(dtype=np.float64)
        self.reference = np.zeros(len(self.x))
        self.reference[: len(samples[0].w)] = self.unit * samples[0].w

    @abstractmethod
    def loss(self, outputs: Tensor, rows: Any) -> Tensor:
        """Return the loss of a network's ``outputs`` on the events at ``rows``."""

    def train(
        self, settings: dict[str, Any], path: PathLike | None
    ) -> tuple[Arrays, dict[str, list[float]], list[float]]:
        """Train a network, and return its arrays, loss curves and feature importances."""
        torch.set_num_threads(jit.threads())
        arrays = standardisation(self.x)
        held = np.concatenate([in_validation(sample, settings["seed"]) for sample in self.samples])
        run = _Run(
            self, network_inputs(self.x, arrays), held & settings["early_stopping"], settings
        )
        fixed = {key: value for key, value in settings.items() if key != "epochs"}
        run.fit(Checkpoint(path, fixed, [self.x, self.ids, self.reference, *self.identity]))
        layers, real = run.layers, np.ones(1, dtype=bool)
        if len(run.validation):
            layers, rows = run.best, run.validation
            shapes = run.outputs(layers, rows).numpy() * self.scale
            flat = self.reference[rows], self.residuals[rows], self.ids[rows]
            real = shape_is_real(shapes, *flat, self.by_term)
        for index, layer in enumerate(layers):
            arrays[f"{'bias' if index % 2 else 'weights'}_{index // 2}"] = layer.detach().numpy()
        arrays |= {"scale": self.scale * real, "offset": np.zeros(len(self.scale))}
        gains = run.input_gains(layers)[: self.x.shape[1]] * real.any()
        history = {name: curve for name, curve in run.history.items() if curve}
        return arrays, history, (gains / (gains.sum() or 1.0)).tolist()


class RatioEvents(Events):
    def __init__(
        self, samples: Sequence[Sample], varied: Array, design: Array, scale: Array, loss: Loss
    ) -> None:
        super().__init__(samples)
        loss.check("given")
        self.scale, self.pair, self.varied = scale, loss, self.unit * varied
        self.to_log_ratios = torch.tensor(scale[:, None] * design.T)
        self.residuals = (self.varied - self.reference[:, None]) @ design
        probe = torch.logspace(-1, 1, 9, dtype=torch.float64)
        self.identity = [self.varied, design, loss.on_reference(probe).numpy()]

    def loss(self, outputs: Tensor, rows: Any) -> Tensor:
        ratio = (outputs @ self.to_log_ratios).clamp(-_MAX_LOG_RATIO, _MAX_LOG_RATIO).exp()
        on_reference = torch.from_numpy(self.reference[rows]) @ self.pair.on_reference(ratio)
        on_varied = torch.from_numpy(self.varied[rows]) * self.pair.on_varied(ratio)
        return on_reference.sum() + on_varied.sum()


class CoefficientEvents(Events):
    by_term = True

    def __init__(self, problem: Coefficients) -> None:
        super().__init__([problem.sm])
        self.scale = problem.scatter
        self.residuals = problem.residuals(slice(None)) * problem.inverse
        self.identity = [self.residuals]

    def loss(self, outputs: Tensor, rows: Any) -> Tensor:
        # The square written out, so that no weight is divided by.
        squares = torch.from_numpy(self.reference[rows]) @ outputs**2
        return squares.sum() - 2 * (torch.from_numpy(self.residuals[rows]) * outputs).sum()


class _Run:
    def __init__(self, events: Events, inputs: Array, held: Any, settings: dict[str, Any]) -> None:
        self.events, self.settings, self.inputs = events, settings, torch.from_numpy(inputs)
        self.training, self.validation = np.flatnonzero(~held), np.flatnonzero(held)
        rng = np.random.default_rng(settings["seed"])
        sizes = [inputs.shape[1], *settings["hidden"], len(events.scale)]
        gain = 4.0 if settings["activation"] == "sigmoid" else 1.0
        start = []
        for fan_in, fan_out in pairwise(sizes):
            start += [rng.normal(0, gain / np.sqrt(fan_in), (fan_in, fan_out)), np.zeros(fan_out)]
        start[-2] *= 0  # so that it starts flat
        self.layers = [torch.tensor(a, dtype=torch.float32, requires_grad=True) for a in start]
        self.best = [layer.detach().clone() for layer in self.layers]
        self.moments = [[torch.zeros_like(layer) for layer in self.best] for _ in range(2)]
        self.history: dict[str, list[float]] = {"train": [], "validation": []}

    def fit(self, checkpoint: Checkpoint) -> None:
        stored = checkpoint.stored()
        if stored and len(stored["train"]) <= self.settings["epochs"]:
            logger.info("Resuming from %d epochs in %s", len(stored["train"]), checkpoint.path)
            for name, tensor in self._tensors().items():
                tensor.data.copy_(torch.from_numpy(stored[name].copy()))
            self.history = {name: stored[name].tolist() for name in self.history}
        for epoch in steps(len(self.history["train"]), self.settings["epochs"], "epoch"):
            curve = [0.0, *self.history["validation"]]
            if len(curve) - 1 - np.argmin(curve) >= _PATIENCE:
                break
            self.history["train"].append(self._epoch(epoch))
            if len(rows := self.validation):
                loss = self._over_flat(self.outputs(self.layers, rows), rows) / len(rows)
                self.history["validation"].append(loss)
                if loss < min(curve):
                    self.best = [layer.detach().clone() for layer in self.layers]
            checkpoint.offer(self._state)
        checkpoint.offer(self._state, final=True)

    def outputs(self, layers: Sequence[Tensor], rows: Any) -> Tensor:
        with torch.no_grad():
            pieces = np.array_split(rows, len(rows) // 16384 + 1)
            return torch.cat([self._forward(layers, self.inputs[piece]) for piece in pieces])

    def input_gains(self, layers: Sequence[Tensor]) -> Array:
        inputs = self.inputs[:: len(self.inputs) // 2000 + 1].clone().requires_grad_()
        outputs = self._forward(layers, inputs)
        slopes = (torch.autograd.grad(c.sum(), inputs, retain_graph=True)[0] for c in outputs.T)
        return np.sum([(slope**2).sum(0).numpy() for slope in slopes], axis=0, dtype=np.float64)

    def _forward(self, layers: Sequence[Tensor], z: Tensor) -> Tensor:
        activation = _ACTIVATIONS[self.settings["activation"]]
        for weights, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
            z = activation(z @ weights + bias)
        # The loss is a constant plus a per-mille change.
        return (z @ layers[-2] + layers[-1]).double()

    def _over_flat(self, outputs: Tensor, rows: Any) -> float:
        with torch.no_grad():
            return float(self.events.loss(outputs, rows) - self.events.loss(0 * outputs, rows))

    def _epoch(self, epoch: int) -> float:
        # Shuffled by id, so an event's copies share a batch and their noise cancels there.
        keys = scramble(self.events.ids[self.training], seed_from(self.settings["seed"], epoch))
        order = self.training[np.argsort(keys, kind="stable")]
        count = min(max(len(order) // self.settings["batch_size"], _MIN_BATCHES), len(order))
        rate = self.settings["learning_rate"] * max(_DECAY**epoch, _LOWEST_RATE)
        total = 0.0
        for batch, rows in enumerate(np.array_split(order, count), 1 + epoch * count):
            outputs = self._forward(self.layers, self.inputs[rows])
            gradients = torch.autograd.grad(self.events.loss(outputs, rows), self.layers)
            total += self._over_flat(outputs, rows)
            self._adam_step(gradients, rate * np.sqrt(1 - 0.999**batch) / (1 - 0.9**batch))
        if not np.isfinite(total):
            raise RefinableError("The network's loss is no longer finite. Lower learning_rate.")
        return total / len(order)

    def _adam_step(self, gradients: Sequence[Tensor], rate: float) -> None:
        """Written out: its state is then plain arrays, and torch.optim takes seconds to load."""
        with torch.no_grad():
            for layer, gradient, mean, square in zip(
                self.layers, gradients, *self.moments, strict=True
            ):
                mean.lerp_(gradient, 0.1)
                square.lerp_(gradient * gradient, 0.001)
                layer.addcdiv_(mean, square.sqrt() + 1e-12, value=-rate)

    def _tensors(self) -> dict[str, Tensor]:
        groups = (self.layers, self.best, *self.moments)
        return {
            f"{g}_{i}": tensor for g, group in enumerate(groups) for i, tensor in enumerate(group)
        }

    def _state(self) -> Arrays:
        arrays = {name: tensor.detach().numpy() for name, tensor in self._tensors().items()}
        return arrays | {name: np.array(curve) for name, curve in self.history.items()}
