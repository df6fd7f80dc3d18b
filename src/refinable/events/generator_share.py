"""Find the generator's weight inside a processor's weights, so that it is not applied twice.

A coffea processor usually adds `genWeight` to its `Weights`, which keep only the product. So the
processor runs once more with each generator weight scaled, and its result shows which it used.
"""

from collections.abc import Callable
from typing import NamedTuple

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import Contents

Path = tuple[str, ...]
Factor = NDArray[np.float64]

_GENERATOR_WEIGHTS: list[Path] = [
    ("genWeight",),
    ("Event", "Weight"),
    ("Generator", "weight"),
    ("LHEWeight", "originalXWGTUP"),
    ("Weight", "Weight"),
]
_PRIMES = (2, 3, 5, 7, 11, 13)


class GeneratorShare(NamedTuple):
    """The generator weight that the processor's weights are proportional to, if any."""

    path: Path = ()
    is_sign: bool = False

    def of(self, events: ak.Array) -> Factor:
        """Return what the processor's weights of ``events`` have to be divided by."""
        if not self.path:
            return np.ones(len(events))
        values = ak.to_numpy(events[self.path]).astype(np.float64)
        return np.where(values == 0, 1.0, np.sign(values) if self.is_sign else values)


def find_generator_share(
    events: ak.Array, contents: Contents, factor: Factor, rerun: Callable[[ak.Array], Factor | None]
) -> GeneratorShare | None:
    """Take the ``factor`` that ``rerun`` gives for ``events``. Return None if they cannot tell."""
    candidates = dict.fromkeys([(contents.nominal_weight or "genWeight",), *_GENERATOR_WEIGHTS])
    scales = {path: -p for path, p in zip(candidates, _PRIMES, strict=False) if _has(events, path)}
    if not scales:
        return GeneratorShare()
    scaled = ak.Array(events)
    for path, scale in scales.items():
        scaled[path] = scale * events[path]
    with np.errstate(divide="ignore", invalid="ignore"):
        again = rerun(scaled)
        ratios = (np.nan if again is None else again) / factor
    if not len(ratios := ratios[np.isfinite(ratios)]):
        return None
    flat = [path for path in scales if events[path].ndim == 1]
    # A weight that is divided by a generator weight reweights the sample, on purpose.
    answers = {a / b: GeneratorShare() for a in (1, *scales.values()) for b in scales.values()}
    answers |= {scales[path]: GeneratorShare(path) for path in flat}
    if flat:
        answers[-1] = GeneratorShare(flat[0], is_sign=True)
    for ratio, share in answers.items():
        if np.allclose(ratios, ratio, rtol=1e-4, atol=0):
            return share
    raise RefinableError(
        "The processor's weights are random, or hold the generator's weight in a way that cannot "
        "be divided out. Return the corrections alone: the generator's weight is applied anyway. "
        "For its sign alone, write `nominal_weight: sign`. Draw random numbers from "
        "`events.event_id`."
    )


def _has(events: ak.Array, path: Path) -> bool:
    """Whether there are numbers at ``path``. In Delphes, `Weight` names a collection too."""
    for name in path:
        if name not in events.fields:
            return False
        events = events[name]
    return not events.fields
