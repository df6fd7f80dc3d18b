"""The losses of appendix B: ⟨on_reference(r)⟩ + ⟨on_varied(r)⟩, each over its own sample.

With separate samples each sum runs over its own events. With a reweighted sample both run over
the same events, the second with the varied weights, which is the appendix's form with r(x, z).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from refinable.errors import RefinableError


@dataclass(frozen=True)
class Loss:
    """Two functions of the predicted ratio, which they get as a PyTorch tensor."""

    on_reference: Callable[[Any], Any]
    on_varied: Callable[[Any], Any]

    def check(self, name: str) -> None:
        """Raise an error about the loss ``name`` unless its minimum is the true ratio."""
        import torch

        ratio = torch.logspace(-1, 1, 9, dtype=torch.float64, requires_grad=True)
        reference, varied = (
            torch.autograd.grad(side(ratio).sum(), ratio)[0]
            for side in (self.on_reference, self.on_varied)
        )
        if not (torch.allclose(-reference / varied, ratio, rtol=1e-4) and (varied < 0).all()):
            raise RefinableError(
                f"The loss {name} is not smallest at the true ratio. It needs on_varied′(r) < 0 "
                "and on_reference′(r) = −r · on_varied′(r)."
            )


# The paper's classifier output is f = 1 / (1 + r); for the squared error, f = r.
LOSSES = {
    "cross_entropy": Loss(lambda r: r.log1p(), lambda r: (1 / r).log1p()),
    "quadratic": Loss(lambda r: (r / (1 + r)) ** 2, lambda r: (1 / (1 + r)) ** 2),
    "squared_error": Loss(lambda r: r**2, lambda r: -2 * r),
}


def loss_named(name: str) -> Loss:
    """Return the loss of appendix B that has this name."""
    if name not in LOSSES:
        raise RefinableError(
            f"There is no loss `{name}`. Give a Loss or one of {', '.join(LOSSES)}."
        )
    return LOSSES[name]
