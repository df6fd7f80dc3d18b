"""Neural networks for the three tasks. They train with PyTorch, and predict with NumPy alone."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from refinable.jit import pieces
from refinable.learn.networks.inputs import network_inputs
from refinable.learn.networks.losses import Loss, loss_named
from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import require
from refinable.learn.tasks.learner import Learner
from refinable.learn.tasks.ratio import Classes, RatioLearner
from refinable.learn.tasks.smeft import Coefficients, SmeftLearner
from refinable.learn.tasks.variation import VariationLearner, Variations
from refinable.storage import PathLike

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "silu": lambda z: z * (0.5 + 0.5 * np.tanh(z / 2)),
    "relu": lambda z: np.maximum(z, 0),
    "sigmoid": lambda z: 0.5 + 0.5 * np.tanh(z / 2),
}
_SEPARATE_SAMPLES_STEP = 0.1


class Network(Learner):
    kind = "network"

    def _checked(
        self,
        *,
        hidden: Sequence[int] = (64, 64),
        activation: str = "silu",
        epochs: int = 60,
        learning_rate: float = 0.003,
        batch_size: int = 1024,
        early_stopping: bool = False,
        loss: str | Loss = "cross_entropy",
        seed: int = 0,
    ) -> dict[str, Any]:
        require(activation in ACTIVATIONS, f"activation must be one of {', '.join(ACTIVATIONS)}.")
        require(
            min(epochs, batch_size, *hidden) >= 1, "epochs, batch_size and hidden must be positive."
        )
        require(learning_rate > 0, "learning_rate must be positive.")
        self.loss = loss
        return {
            "hidden": list(map(int, hidden)),
            "activation": activation,
            "epochs": int(epochs),
            "learning_rate": float(learning_rate),
            "batch_size": int(batch_size),
            "early_stopping": bool(early_stopping),
            "loss": loss if isinstance(loss, str) else "own",
            "seed": int(seed),
        }

    @abstractmethod
    def _events(self, problem: Any) -> Any:
        """Return the rows and the loss that PyTorch trains on."""

    def _shapes(self, x: Array) -> Any:
        arrays, activation = self.arrays, ACTIVATIONS[self.settings["activation"]]
        last = len(self.settings["hidden"])
        out = np.empty((len(x), len(self.terms)))
        for part in pieces(len(x), 8192):
            z: Array = network_inputs(x[part], arrays).astype(np.float64)
            for layer in range(last + 1):
                z = z @ arrays[f"weights_{layer}"] + arrays[f"bias_{layer}"]
                z = z if layer == last else activation(z)
            out[part] = z * arrays["scale"] + arrays["offset"]
        return out

    def _learn(self, problem: Any, checkpoint: PathLike | None) -> None:
        events = self._events(problem)
        self.training_events = len(events.x)
        self.arrays, self.history, self.feature_importances = events.train(
            self.settings, checkpoint
        )

    def _ratio_events(
        self, samples: Sequence[Sample], varied: Array, design: Array, scale: Array
    ) -> Any:
        """``samples[0]`` is the reference, and ``varied`` the base points' weights on all rows."""
        loss = loss_named(self.loss) if isinstance(self.loss, str) else self.loss
        return _training().RatioEvents(samples, varied, design, scale, loss)


def _training() -> Any:
    require(
        find_spec("torch") is not None,
        'Training a network needs PyTorch. In the folder of refinable: pip install ".[nn]"',
    )
    from refinable.learn.networks import training

    return training


class ParametricNetwork(Network, VariationLearner):
    """Stands in for the `BPT` (section 5.2)."""

    def _events(self, problem: Variations) -> Any:
        nominal, samples = problem.nominal, problem.samples
        varied = np.zeros((sum(len(sample.w) for sample in samples), len(problem.varied)))
        units = np.exp(-problem.design @ problem.inclusive)
        steps, start = np.full(len(units), _SEPARATE_SAMPLES_STEP), len(nominal.w)
        for k, each in enumerate(problem.varied):
            if isinstance(each, Sample):
                varied[start : start + len(each.w), k] = units[k] * each.w
                start += len(each.w)
            else:
                varied[: len(each), k] = units[k] * each
                steps[k] = np.abs(units[k] * each - nominal.w).sum() / np.abs(nominal.w).sum()
        # Outputs of order one then mean variations of the size that the weights show.
        scale = np.linalg.norm(problem.solver * steps, axis=1)
        return self._ratio_events(samples, varied, problem.design, scale)


class RatioNetwork(Network, RatioLearner):
    """Stands in for the `Classifier`."""

    def _events(self, problem: Classes) -> Any:
        (denominator, numerator), totals = problem.samples, problem.totals
        varied = np.concatenate([0 * denominator.w, numerator.w * totals[0] / totals[1]])[:, None]
        return self._ratio_events(problem.samples, varied, np.ones((1, 1)), np.ones(1))


class SmeftNetwork(Network, SmeftLearner):
    """Stands in for the `BIT`, with its squared error on the coefficients and its positivity."""

    def _checked(self, *, loss: str | Loss = "squared_error", **settings: Any) -> dict[str, Any]:
        require(loss == "squared_error", "The SMEFT polynomial is learned by squared_error.")
        return super()._checked(loss=loss, **settings)

    def _events(self, problem: Coefficients) -> Any:
        return _training().CoefficientEvents(problem)
