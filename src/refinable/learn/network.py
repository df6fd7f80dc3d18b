"""Neural networks for the three tasks. They train with PyTorch, and predict with NumPy alone."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from refinable.jit import spans
from refinable.learn import positivity
from refinable.learn.bit import Coefficients, smeft_terms
from refinable.learn.bpt import Variations
from refinable.learn.classifier import calibrated_offset, class_totals
from refinable.learn.losses import Loss, loss_named
from refinable.learn.samples import Array, Sample
from refinable.learn.surrogate import LOG_RATIO, Surrogate, require
from refinable.polynomial import Term, polynomial_terms
from refinable.storage import PathLike

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "silu": lambda z: z * (0.5 + 0.5 * np.tanh(z / 2)),
    "relu": lambda z: np.maximum(z, 0),
    "sigmoid": lambda z: 0.5 + 0.5 * np.tanh(z / 2),
}
_SEPARATE_SAMPLES_STEP = 0.1


class Network(Surrogate):
    kind = "network"

    def __init__(
        self,
        terms: Sequence[Term],
        parameters: Sequence[str],
        settings: dict[str, Any],
        *,
        hidden: Sequence[int] = (64, 64),
        activation: str = "silu",
        epochs: int = 60,
        learning_rate: float = 0.003,
        batch_size: int = 1024,
        early_stopping: bool = False,
        loss: str | Loss = "cross_entropy",
        seed: int = 0,
    ) -> None:
        require(activation in ACTIVATIONS, f"activation must be one of {', '.join(ACTIVATIONS)}.")
        require(
            min(epochs, batch_size, *hidden) >= 1, "epochs, batch_size and hidden must be positive."
        )
        require(learning_rate > 0, "learning_rate must be positive.")
        self.loss = loss
        settings = settings | {
            "hidden": list(map(int, hidden)),
            "activation": activation,
            "epochs": int(epochs),
            "learning_rate": float(learning_rate),
            "batch_size": int(batch_size),
            "early_stopping": bool(early_stopping),
            "loss": loss if isinstance(loss, str) else "own",
            "seed": int(seed),
        }
        super().__init__(terms, parameters, settings)

    def _predict(self, x: Array) -> Any:
        arrays, activation = self.arrays, ACTIVATIONS[self.settings["activation"]]
        last = len(self.settings["hidden"])
        out = np.empty((len(x), len(self.terms)))
        for part in (slice(*span) for span in spans(len(x), 8192)):
            z: Array = network_inputs(x[part], arrays).astype(np.float64)
            for layer in range(last + 1):
                z = z @ arrays[f"weights_{layer}"] + arrays[f"bias_{layer}"]
                z = z if layer == last else activation(z)
            out[part] = z * arrays["scale"] + arrays["offset"]
        return out

    def _train(
        self, events: Any, features: Sequence[str] | None, checkpoint: PathLike | None
    ) -> None:
        self._name_features(events.x, features)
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
    from refinable.learn import network_training

    return network_training


def network_inputs(x: Array, arrays: Mapping[str, Any]) -> Array:
    """Standardised, with tails compressed, and a flag for each feature that may be missing."""
    with np.errstate(over="ignore"):
        standard = ((x - arrays["centre"]) / arrays["spread"]).clip(-1e30, 1e30)
    missing = np.isnan(standard)
    compressed = 3 * np.arcsinh(np.where(missing, 0, standard) / 3)
    return np.hstack([compressed, missing[:, arrays["may_be_missing"]]]).astype(np.float32)


class ParametricNetwork(Network):
    """Stands in for the `BPT` (section 5.2)."""

    task = "variation"

    def __init__(
        self,
        parameters: Sequence[str],
        degree: int = 1,
        exclude: Sequence[str | Sequence[str]] = (),
        **settings: Any,
    ) -> None:
        own = {"parameters": list(parameters), "degree": int(degree), "exclude": list(exclude)}
        super().__init__(polynomial_terms(parameters, degree, exclude), parameters, own, **settings)

    def fit(
        self,
        nominal: Sample,
        variations: Mapping[Any, Any],
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        problem = Variations(self.terms, self.parameters, nominal, variations)
        samples = [nominal, *(each for each in problem.varied if isinstance(each, Sample))]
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
        self._train(
            self._ratio_events(samples, varied, problem.design, scale), features, checkpoint
        )
        self.arrays["offset"] = problem.offset_for(self._predict)
        return self


class RatioNetwork(Network):
    """Stands in for the `Classifier`."""

    task = "ratio"

    def __init__(self, **settings: Any) -> None:
        super().__init__(LOG_RATIO, LOG_RATIO[0], {}, **settings)

    def fit(
        self,
        denominator: Sample,
        numerator: Sample,
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        totals = class_totals(denominator, numerator)
        varied = np.concatenate([0 * denominator.w, numerator.w * totals[0] / totals[1]])[:, None]
        events = self._ratio_events([denominator, numerator], varied, np.ones((1, 1)), np.ones(1))
        self._train(events, features, checkpoint)
        self.arrays["offset"] = calibrated_offset(self._predict, denominator, numerator)
        return self


class SmeftNetwork(Network):
    """Stands in for the `BIT`, with its squared error on the coefficients and its positivity."""

    task = "smeft"

    def __init__(self, parameters: Sequence[str], degree: int = 2, **settings: Any) -> None:
        loss = settings.setdefault("loss", "squared_error")
        require(loss == "squared_error", "The SMEFT polynomial is learned by squared_error.")
        own = {"parameters": list(parameters), "degree": int(degree)}
        super().__init__(smeft_terms(parameters, degree), parameters, own, **settings)

    def fit(
        self,
        sm: Sample,
        coefficients: ArrayLike,
        *,
        features: Sequence[str] | None = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        problem = Coefficients(self.terms, sm, coefficients)
        self._train(_training().CoefficientEvents(problem), features, checkpoint)
        self.arrays |= problem.calibration(super()._predict, self.parameters)
        return self

    def _predict(self, x: Array) -> Any:
        return positivity.made_positive(super()._predict(x), self.arrays)
