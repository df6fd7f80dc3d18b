"""A pyhf workspace as a likelihood. pyhf checks it and works out its parameters.

A bin expects Σ_samples (nominal + Σ histosys)·Π factors, with pyhf's default interpolations.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from refinable.errors import RefinableError, suggestion
from refinable.external.attaching import likelihood_of
from refinable.external.files import faults_in, json_of
from refinable.external.interpolation import Interpolation, Terms
from refinable.model import Likelihood
from refinable.model.imported.external import SIMULATION, External, Histogram, Parameter
from refinable.model.imported.graph import Builder, Node
from refinable.storage import PathLike

TIMES = "*"
"""A `normfactor` named `a*b` is the product of the normfactors a and b."""
VERSION = "1.0.0"
_OF_ONE_BIN = ("staterror", "shapesys")


def read_workspace(path: PathLike, measurement: str | None = None) -> Likelihood:
    """Return the likelihood of a pyhf workspace, whose `data` is the file's observed data.

    ``measurement`` names one of the workspace's; by default it is the first.
    """
    with faults_in(path):
        workspace, settings, config = _parsed(json_of(Path(path)), measurement)
        model = _Model(workspace, config)
        pois = model.pois(settings["poi"], [m["config"]["poi"] for m in workspace["measurements"]])
        parameters = [model.as_poi(p) if p.name in pois else p for p in model.parameters.values()]
        observed = np.concatenate([workspace.observations[h.name] for h in model.histograms])
        graph, name = model.to.graph(), Path(path).stem
        return likelihood_of(External.of(name, graph, parameters, model.histograms, observed), pois)


def _parsed(content: Any, measurement: str | None) -> tuple[Any, dict[str, Any], Any]:
    """pyhf's workspace, the measurement's settings, and the config of pyhf's model."""
    try:
        import pyhf
    except ImportError:
        raise RefinableError(
            'reading a workspace needs pyhf. In your clone of refinable, run pip install ".[pyhf]".'
        ) from None
    # pyhf would make the path of a schema from the file's version.
    if not isinstance(content, dict) or content.get("version") != VERSION:
        raise RefinableError(f"it is no pyhf workspace: those have the `version` {VERSION}.")
    try:
        workspace = pyhf.Workspace(content)
        _check_layout(workspace, measurement)
        settings = workspace.get_measurement(measurement)["config"]
        return workspace, settings, workspace.model(measurement, poi_name=None).config
    except (RefinableError, MemoryError):
        raise
    except Exception as error:  # pyhf's own have no common base, and it asserts too
        problem = " ".join(str(error).split())[:400] or type(error).__name__
        raise RefinableError(f"pyhf refuses it ({problem}). Correct the workspace.") from None


def _check_layout(workspace: Any, measurement: str | None) -> None:
    """What pyhf would pass over, or fail on without saying why."""
    if measurement not in (None, *(known := workspace.measurement_names)):
        raise RefinableError(f"it has no measurement {measurement}, only {', '.join(known)}.")
    channels = workspace["channels"]
    for listed in (channels, workspace["observations"], *(c["samples"] for c in channels)):
        name, count = Counter(each["name"] for each in listed).most_common(1)[0]
        if count > 1:
            raise RefinableError(f"{name} is listed twice. Remove or rename one.")
    for name, bins in workspace.channel_nbins.items():
        if len(workspace.observations.get(name, ())) != bins:
            raise RefinableError(f"the channel {name} needs an observation with {bins} bin(s).")


class _Model:
    def __init__(self, workspace: Any, config: Any) -> None:
        self.to, self.config = Builder(), config
        self.kinds = dict(config.modifiers)
        self.parameters: dict[str, Parameter] = {}
        self.multiplied: list[str] = []
        self._nodes = {name: list(self._components(name)) for name in config.par_order}
        self._curves = cache(lambda name: Interpolation(self.to, self._nodes[name][0]))
        self._taken = Counter[str]()
        channels = sorted(workspace["channels"], key=lambda channel: channel["name"])
        self.histograms = list(map(self._histogram, channels))

    def pois(self, chosen: str, of_all_measurements: list[str]) -> list[str]:
        """Return the measurement's POI. If products tie it to others, all are POIs."""
        if chosen and chosen not in self.parameters:
            known = suggestion(chosen, self.parameters)
            raise RefinableError(f"its POI {chosen} is no free, single parameter.{known}")
        factors = [name for name in of_all_measurements if self.kinds.get(name) == "normfactor"]
        names = dict.fromkeys([chosen, *factors, *self.multiplied])
        return [name for name in names if name in self.parameters]

    def as_poi(self, poi: Parameter) -> Parameter:
        """Return a POI with its SM value: 0 if it starts there and may be negative, or else 1."""
        if poi.constraint != "free":
            return poi
        is_coefficient = poi.nominal == 0 and ((poi.low or 0) < 0 or poi.name in self.multiplied)
        return Parameter(poi.name, float(not is_coefficient), "free")

    def _components(self, name: str) -> Iterator[Node]:
        own, factors = self.config.param_set(name), name.split(TIMES)
        if factors[1:] and all(self.kinds.get(each) == "normfactor" for each in (name, *factors)):
            self.multiplied += factors
            yield self.to.product(*(next(self._components(each)) for each in factors))
            return
        group = SIMULATION if self.kinds[name] in _OF_ONE_BIN else ""
        for n, start in enumerate(own.suggested_init):
            label = name if own.is_scalar else f"{name}[{n}]"
            if own.suggested_fixed[n]:
                yield self.to.constant(start)
                continue
            if not own.constrained:
                low, high = map(float, own.suggested_bounds[n])
                if not low <= start <= high:
                    raise RefinableError(f"{label} starts outside its bounds. Widen them.")
                found = Parameter(label, float(start), "free", low=low, high=high)
            elif own.pdf_type == "normal":
                width = _positive(own.width()[n], label)
                found = Parameter(label, float(own.auxdata[n]), "gaussian", width, group=group)
            else:
                tau = _positive(own.factors[n], label)
                found = Parameter(label, float(own.auxdata[n]) / tau, "poisson", tau, group=group)
            self.parameters[label] = found
            yield self.to.parameter(label)

    def _histogram(self, channel: dict[str, Any]) -> Histogram:
        samples = sorted(channel["samples"], key=lambda sample: sample["name"])
        cells = np.array([self._sample(sample, channel["name"]) for sample in samples])
        # A parameter for each bin that a `staterror` has, channel after channel.
        for name in {
            m["name"] for s in samples for m in s["modifiers"] if m["type"] in _OF_ONE_BIN
        }:
            self._taken[name] += cells.shape[1]
        totals = [self.to.sum((1, cell) for cell in own) for own in cells.T.tolist()]
        return Histogram(channel["name"], [s["name"] for s in samples], np.vstack([totals, cells]))

    def _sample(self, sample: dict[str, Any], channel: str) -> list[Node]:
        nominal, overall = sample["data"], list[Node]()
        changes, factors = [Terms() for _ in nominal], [list[Node]() for _ in nominal]
        listed = {(each["type"], each["name"]): each["data"] for each in sample["modifiers"]}
        for (kind, name), data in sorted(listed.items()):
            if kind == "histosys":
                for own, y, down, up in zip(
                    changes, nominal, data["lo_data"], data["hi_data"], strict=True
                ):
                    own += self._curves(name).vertical(down - y, up - y)
            elif kind == "normsys":
                where = f"{name} of {sample['name']} in {channel}"
                ends = (_positive(data[end], where) for end in ("lo", "hi"))
                overall.append(self._curves(name).factor(*ends))
            elif kind in ("normfactor", "lumi"):
                overall.append(self._nodes[name][0])
            else:
                for n, of_bin in enumerate(factors, self._taken[name]):
                    of_bin.append(self._nodes[name][n])
        scale = [self.to.product(*overall)] if overall else []
        return [
            self.to.product(self.to.sum(change, y), *own, *scale)
            for y, change, own in zip(nominal, changes, factors, strict=True)
        ]


def _positive(value: float, name: str) -> float:
    if not value > 0:
        raise RefinableError(f"{name} has the factor or width {value:g}. Make it positive.")
    return float(value)
