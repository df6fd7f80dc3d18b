"""Fit a workspace from refinable with pyhf alone: python fit.py workspace.json

pyhf has no factor that is a formula of parameters. So each product of two Wilson coefficients is a
normfactor named `a*b`, which `Fitter.tied` sets. Otherwise they stay at 0: the linear model.
"""

import json
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyhf

THRESHOLDS = {68: 0.98895, 95: 3.84146}
_PRECISION, _MOST_STEPS = 2e-3, 30  # the former in σ
_NUDGE, _GAIN = 1e-7, 1e-8


class Fitter:
    """Fits a workspace's data. The coefficients in ``absent`` are left out, which is quicker."""

    def __init__(self, workspace: Any, poi: str, absent: Collection[str] = ()) -> None:
        def is_kept(sample: Any) -> bool:
            names = (part for each in sample["modifiers"] for part in each["name"].split("*"))
            return not set(absent).intersection(names)

        channels = [
            c | {"samples": list(filter(is_kept, c["samples"]))} for c in workspace["channels"]
        ]
        workspace = pyhf.Workspace({**workspace, "channels": channels})
        self.model = workspace.model(poi)
        self.config, self.data = self.model.config, np.array(workspace.data(self.model))
        self._nudged = workspace.model(poi, batch_size=self.config.npars + 1)

    def tied(self, pars: Any) -> Any:
        """Return the parameters with each product `a*b` set from a and b."""
        found, places = np.array(pars, float), self.config.par_slice
        for name in (name for name in self.config.par_order if "*" in name):
            factors = [found[..., places(each)] for each in name.split("*")]
            found[..., places(name)] = np.prod(factors, axis=0)
        return found

    def twice_nll(self, pars: Any, *_: Any) -> Any:
        """Return pyhf's −2 log L."""
        return pyhf.infer.mle.twice_nll(self.tied(pars), self.data, self.model)

    def fit(self, held: Mapping[str, float], start: Any = None) -> tuple[Any, float]:
        """Return the best parameters and −2 log L there, with those in ``held`` at their values."""
        config = self.config
        pars = np.array(config.suggested_init() if start is None else start, float)
        is_fixed = np.array(config.suggested_fixed())
        for name, value in held.items():
            pars[config.par_slice(name)], is_fixed[config.par_slice(name)] = value, True
        if is_fixed.all():
            return pars, float(self.twice_nll(pars)[0])
        pars = self._nearer(pars, ~is_fixed)
        fixed = [(index, pars[index]) for index in np.flatnonzero(is_fixed)]
        problem = self.data, self.model, pars.tolist(), config.suggested_bounds(), fixed
        best, value = pyhf.optimizer.minimize(
            self.twice_nll, *problem, return_fitted_val=True, do_stitch=True
        )
        return best, float(value)

    def _nearer(self, pars: Any, free: Any) -> Any:
        """A start by Fisher's scoring, without which pyhf's minimiser takes minutes."""
        sets = map(self.config.param_set, self.config.auxdata_order)
        priors = np.square([width for each in sets for width in each.width()])
        bins, value = len(self.data) - len(priors), self.twice_nll(pars)
        for _ in range(_MOST_STEPS):
            points = pars + _NUDGE * np.eye(len(pars) + 1, len(pars), -1)
            means, *nudged = self._nudged.expected_data(self.tied(points))
            slopes = (np.array(nudged) - means)[free] / _NUDGE
            scores = slopes / np.append(means[:bins].clip(1e-9), priors)
            force, step = scores @ (self.data - means), np.zeros(len(pars))
            step[free] = np.linalg.lstsq(scores @ slopes.T, force, rcond=1e-14)[0]
            for share in (1.0, 0.3, 0.1):
                moved = np.clip(pars + share * step, *np.transpose(self.config.suggested_bounds()))
                if (lower := self.twice_nll(moved)) < value:
                    break
            if not lower < value - _GAIN:
                return moved if lower < value else pars
            pars, value = moved, lower
        return pars


def intervals(workspace: Any, poi: str) -> dict[int, list[float | None]]:
    """Return by level the ends of a POI's interval, with the other POIs at the SM.

    An end is None if the POI's bounds do not reach it.
    """
    settings = workspace.get_measurement(poi)["config"]["parameters"]
    others = set(workspace.measurement_names) - {poi}
    sm = {each["name"]: each["inits"][0] for each in settings if each["name"] in others}
    fitter = Fitter(workspace, poi, [name for name, value in sm.items() if not value])
    held = {name: value for name, value in sm.items() if value}
    best, lowest = fitter.fit(held)
    centre = float(best[fitter.config.poi_index])
    found: dict[int, list[float | None]] = {level: [] for level in THRESHOLDS}
    for bound in fitter.config.suggested_bounds()[fitter.config.poi_index]:
        # Both go by the share of the way from the best fit to the bound.
        heights, minima = {0.0: 0.0}, {0.0: best}
        for level, threshold in THRESHOLDS.items():
            for _ in range(_MOST_STEPS):
                share = _next_share(heights, threshold**0.5)
                end, near = (
                    centre + share * (bound - centre),
                    min(minima, key=lambda at: abs(at - share)),
                )
                minima[share], value = fitter.fit(held | {poi: end}, minima[near])
                heights[share] = max(value - lowest, 0.0) ** 0.5
                miss = heights[share] - threshold**0.5
                if abs(miss) < _PRECISION or (share == 1 and miss < 0):
                    break
            found[level].append(end if abs(miss) < _PRECISION else None)
    return found


def _next_share(heights: Mapping[float, float], wanted: float) -> float:
    """Where a line through the two nearest points has the ``wanted`` √q, within their bracket."""
    if len(heights) == 1:
        return 0.15
    high = min((at for at, height in heights.items() if height > wanted), default=None)
    low = max(at for at in heights if high is None or at < high)
    one, other = sorted(heights, key=lambda at: abs(heights[at] - wanted))[:2]
    slope = (heights[one] - heights[other]) / (one - other)
    guess = one + (wanted - heights[one]) / slope if slope > 0 else np.inf
    if high is None:
        return float(min(max(guess, 1.001 * low), 2 * low, 1.0))
    return float(guess if low < guess < high else (low + high) / 2)


if __name__ == "__main__":
    loaded = pyhf.Workspace(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
    for measured in loaded.measurement_names:
        for percent, ends in intervals(loaded, measured).items():
            print(measured, f"{percent}%", *ends)
