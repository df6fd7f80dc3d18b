"""The published likelihood as one of SMEFiT's `external_chi2` terms."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import yaml

from refinable.errors import RefinableError, RefinableWarning
from refinable.inference.fits import global_minima
from refinable.inference.limits import Entry, chosen
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.substitution import linear_only
from refinable.model import Likelihood
from refinable.model.bounds import ends_of
from refinable.storage import PathLike

MODULE = '''"""SMEFiT imports this file by the `path` in its run card."""

from refinable.publish.smefit import Refinable

__all__ = ["Refinable"]
'''
_KEY = "external_chi2.Refinable"
_OPEN_RANGE = 100.0


class Refinable:
    """−2 log L above its minimum, with the nuisances profiled at every point.

    SMEFiT passes ``coefficients`` and ``rge_dict``, and the other arguments from its run card.
    ``pois`` gives a POI as {SMEFiT coefficient: factor}; by default it is the one of its name.
    """

    def __init__(
        self,
        coefficients: Any,
        rge_dict: Mapping[str, Any] | None = None,
        *,
        likelihood: PathLike,
        pois: Mapping[str, Mapping[str, float]] | None = None,
        use_quad: bool = True,
        without_running: bool = False,
    ) -> None:
        if rge_dict and not without_running:
            raise RefinableError(
                "The run card has `rge`, and this likelihood takes its coefficients at the scale "
                f"of its simulation. To neglect their running, set {_KEY}.without_running: true."
            )
        model = Likelihood.load(likelihood)
        model = model if use_quad else linear_only(model)
        if unknown := sorted(set(pois or {}) - set(model.pois)):
            raise RefinableError(
                f"{_KEY}.pois: {likelihood} has no {unknown[0]}, only {', '.join(model.pois)}."
            )
        sums = {poi: {poi: 1.0} for poi in model.pois} | dict(pois or {})
        names = list(map(str, coefficients.name))
        self._factors = {
            poi: np.array([own.get(n, 0.0) for n in names]) for poi, own in sums.items()
        }
        self._held = {poi: sm for poi, sm in model.sm.items() if not self._factors[poi].any()}
        if self._held:
            warnings.warn(
                f"No fitted coefficient enters {', '.join(self._held)}, so they stay at the SM. If "
                f"one should, relate them under {_KEY}.pois.",
                RefinableWarning,
                stacklevel=2,
            )
        self._profiler = Profiler(model.data)
        self._best = global_minima(self._profiler)[0]

    def compute_chi2(self, values: Any) -> Any:
        """Return the χ² at an array of SMEFiT's coefficients, also inside `jax.jit`."""
        jax = sys.modules.get("jax")
        if jax and isinstance(values, jax.core.Tracer):
            return jax.pure_callback(
                lambda known: np.asarray(self._profiled(known), known.dtype),
                jax.ShapeDtypeStruct((), values.dtype),
                values,
                vmap_method="sequential",
            )
        return self._profiled(values)

    def _profiled(self, values: Any) -> float:
        values = np.asarray(values, dtype=np.float64)
        point = {poi: float(factors @ values) for poi, factors in self._factors.items()}
        # Always from the same start, so that the χ² is a function of the point alone.
        found = self._profiler.descend(self._best.values, point | self._held)
        return min(found.value - self._best.value, 1e30)


def run_card(
    entries: Sequence[Entry],
    module: str,
    likelihood: str,
    results: str,
    cautions: Sequence[str] = (),
) -> str:
    """Return a card for `smefit NS` whose priors are twice as wide as the 95% intervals.

    It begins with the ``cautions``, as comments.
    """
    coefficients = {}
    for poi, entry in (chosen(entries, 95, "profiled") or chosen(entries, 95, "fixed")).items():
        best, pieces = entry["best_fit"], entry["pieces"]
        low = best - _OPEN_RANGE if pieces[0]["low"] is None else pieces[0]["low"]
        high = best + _OPEN_RANGE if pieces[-1]["high"] is None else pieces[-1]["high"]
        wide = [float(f"{end:.3g}") for end in ((3 * low - high) / 2, (3 * high - low) / 2)]
        lowest, highest = ends_of({poi: entry.get("bounds", (None, None))}, poi)
        coefficients[poi] = {"min": max(wide[0], lowest), "max": min(wide[1], highest)}
    own = {"path": module, "likelihood": likelihood, "use_quad": True}
    card = {
        "result_ID": "fit",
        "result_path": results,
        "use_quad": True,
        "external_chi2": {"Refinable": own | {"pois": {poi: {poi: 1.0} for poi in coefficients}}},
        "coefficients": coefficients,
    }
    lines = ("".join(c if c.isprintable() else " " for c in caution) for caution in cautions)
    return "".join(f"# Warning: {line}\n" for line in lines) + yaml.safe_dump(card, sort_keys=False)
