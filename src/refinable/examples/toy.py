"""A toy with three features, whose every ratio is known in closed form.

`energy` is exponential, `cosine` is uniform and `rapidity` is normal. The signal's amplitude is
1 + c1·a1 + c2·a2, where a1 and a2 depend on the features and on noise that no feature shows.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

FEATURES = ("energy", "cosine", "rapidity")
_LATENT_NOISE = 0.03
_SMEFT_POINTS = {
    "c1_1": (1, 0),
    "c1_m1": (-1, 0),
    "c2_1": (0, 1),
    "c2_m1": (0, -1),
    "c1_1_c2_1": (1, 1),
}


def generate(
    path: Path,
    *,
    events: int,
    seed: int,
    mean_energy: float = 1.0,
    mean_rapidity: float = 0.0,
    smeft: bool = False,
) -> None:
    """Write a flat Parquet table of features and generator weights."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rng = np.random.default_rng(seed)
    energy = rng.exponential(mean_energy, events)
    cosine = rng.uniform(-1, 1, events)
    rapidity = rng.normal(mean_rapidity, 1, events)
    x = np.column_stack([energy, cosine, rapidity])
    columns = dict(zip(FEATURES, x.T, strict=True)) | {"weight": np.ones(events)}
    for name, slope in (("scale", scale_log_ratio(x)), ("tilt", tilt_log_ratio(x))):
        columns |= {f"{name}_up": np.exp(slope), f"{name}_down": np.exp(-slope)}
    if smeft:
        amplitudes = _amplitudes(x) + rng.normal(0, _LATENT_NOISE, (events, 2))
        columns |= {name: (1 + amplitudes @ point) ** 2 for name, point in _SMEFT_POINTS.items()}
    pq.write_table(pa.table(columns), path)


def shift_energy(events: Any, *, energy_scale: float, size: float) -> Any:
    """A calibration: the energy times exp(size·ν)."""
    events["energy"] = events["energy"] * np.exp(size * energy_scale)
    return events


def smeft_ratio(x: Array, point: Mapping[str, float]) -> Array:
    """The signal's true dσ(x|c1, c2) / dσ(x|SM)."""
    c = np.array([point.get("c1", 0.0), point.get("c2", 0.0)])
    return (1 + _amplitudes(x) @ c) ** 2 + _LATENT_NOISE**2 * (c @ c)


def scale_log_ratio(x: Array) -> Array:
    """The true log ratio of the `scale` weights at ν = 1."""
    return 0.03 + 0.02 * x[:, 0]


def tilt_log_ratio(x: Array) -> Array:
    """The true log ratio of the `tilt` weights at ν = 1."""
    return 0.02 * x[:, 1]


def _amplitudes(x: Array) -> Array:
    energy, cosine, _ = x.T
    return np.column_stack([0.05 * energy, 0.1 * cosine + 0.02])
