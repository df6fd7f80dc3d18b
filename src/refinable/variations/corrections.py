"""Scale factors and uncertainties from correctionlib files."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.inputs.messages import listing, warn
from refinable.storage import PathLike
from refinable.variations.correction_text import read_correction_text
from refinable.variations.objects import Objects

# The spellings that published files use for the inputs that we fill.
_INPUTS = {
    "pt": "pt",
    "jetpt": "pt",
    "eta": "eta",
    "jeteta": "eta",
    "abseta": "abs(eta)",
    "phi": "phi",
    "jetphi": "phi",
    "jeta": "area",
    "rho": "rho",
    "numtrueinteractions": "Pileup.nTrueInt",
}
_OF_THE_SUPERCLUSTER = re.compile(r"super.?cluster|\bSC\b", re.I)


class Correction:
    """One correction of a file.

    ``inputs`` gives its inputs constants, or expressions in the objects' fields. ``clamp`` gives
    some of them a range, whose ends stand for all that lies beyond.
    """

    def __init__(
        self,
        path: PathLike,
        name: str | None,
        inputs: Mapping[str, Any],
        clamp: Mapping[str, Any] | None = None,
    ) -> None:
        text = read_correction_text(path)
        try:
            corrections = _parsed(text)
        except (RuntimeError, ValueError) as error:
            raise RefinableError(f"{path} is not a correctionlib file: {error}") from None
        names = list(corrections)
        if name is None and len(names) == 1:
            name = names[0]
        if name not in names:
            problem = f"has no correction `{name}`" if name else "needs a correction's name"
            raise RefinableError(
                f"{path} {problem}; it has {listing(names)}.{suggestion(name or '', names)} "
                "Choose one under `options`."
            )
        self.label = f"{path} ({name})"
        self._correction = corrections[name]
        self.variables = [variable.name for variable in self._correction.inputs]
        if not isinstance(inputs, Mapping):
            raise RefinableError(f"{self.label}: `options.inputs` must map inputs to values.")
        self._inputs, self._clamp = inputs, clamp or {}
        if not isinstance(self._clamp, Mapping) or not all(map(_is_range, self._clamp.values())):
            raise RefinableError(
                f"{self.label}: `options.clamp` must map inputs to [low, high], with null for an "
                "open end."
            )

    @property
    def has_variations(self) -> bool:
        """Whether a text input is left to select a variation."""
        inputs = self._correction.inputs
        return any(each.type == "string" and each.name not in self._inputs for each in inputs)

    def __call__(
        self, objects: Objects, systematic: str | None = None, **known: NDArray[Any]
    ) -> NDArray[np.float64]:
        """Return the value for each object.

        ``known`` fills inputs by name, and ``systematic`` the text input that is left.
        """
        arguments: list[Any] = []
        for variable in self._correction.inputs:
            if variable.type != "string":
                arguments.append(self._numbers(variable, objects, known))
            elif variable.name in self._inputs:
                arguments.append(str(self._inputs[variable.name]))
            elif systematic is not None:
                arguments.append(systematic)
                systematic = None
            else:
                raise self._unfilled(variable.name)
        if systematic is not None:
            raise RefinableError(f"{self.label} has no text input that selects a variation.")
        if not len(objects):
            return np.empty(0)
        try:
            result = np.broadcast_to(self._correction.evaluate(*arguments), len(objects))
        except (RuntimeError, ValueError, IndexError) as error:
            raise RefinableError(
                f"{self.label} cannot be evaluated: {error}. Match the names under `options` to "
                "the file's. For objects beyond its range, use `options.where` or `options.clamp`."
            ) from None
        if not np.isfinite(result).all():
            raise RefinableError(f"{self.label} gives values that are not finite.")
        return result

    def _numbers(self, variable: Any, objects: Objects, known: Mapping[str, Any]) -> NDArray[Any]:
        name = variable.name.lower().replace("flavour", "flavor")
        if variable.name in self._inputs:
            values = objects.value_of(self._inputs[variable.name])
        elif name in known:
            values = known[name]
        elif name in ("eta", "abseta") and _OF_THE_SUPERCLUSTER.search(variable.description):
            values = self._supercluster_eta(objects)
            values = np.abs(values) if name == "abseta" else values
        elif name in _INPUTS:
            values = objects.value_of(_INPUTS[name])
        elif stored := [f for f in (variable.name, f"Pileup.{variable.name}") if f in objects]:
            values = objects[stored[0]]
        else:
            raise self._unfilled(variable.name)
        if np.isnan(values := values.astype(np.float64)).any():
            raise RefinableError(f"{self.label}: `{variable.name}` is missing for some objects.")
        low, high = self._clamp.get(variable.name, (None, None))
        if low is not None:
            values = np.maximum(values, low)
        if high is not None:
            # A bin does not hold its upper edge.
            below = high if variable.type == "int" else np.nextafter(high, -np.inf)
            values = np.minimum(values, below)
        return values.astype(np.int32) if variable.type == "int" else values

    def _supercluster_eta(self, objects: Objects) -> NDArray[Any]:
        if "deltaEtaSC" in objects:
            return objects["eta"] + objects["deltaEtaSC"]
        warn(
            f"{self.label} takes the supercluster's η, and gets the electron's own. Add "
            "`collections: {Electron: {fields: [deltaEtaSC]}}`, or set it under `options.inputs`."
        )
        return objects["eta"]

    def _unfilled(self, name: str) -> RefinableError:
        return RefinableError(
            f"{self.label} has no value for `{name}`. Of its inputs ({listing(self.variables)}), "
            "give the constant ones under `options.inputs`, and there name the fields of others."
        )


def corrections_of(path: PathLike, settings: Mapping[str, Any], *names: Any) -> list[Correction]:
    """Return the named corrections of a file, with the `inputs` and `clamp` of ``settings``."""
    found = [Correction(path, name, settings["inputs"], settings["clamp"]) for name in names]
    known = [name for correction in found for name in correction.variables]
    for name in settings["clamp"] or ():
        if name not in known:
            raise RefinableError(
                f"{found[0].label} has no input `{name}`.{suggestion(name, known)} "
                "Correct `options.clamp`."
            )
    return found


@lru_cache(maxsize=4)
def _parsed(text: str) -> Any:
    import correctionlib

    return correctionlib.CorrectionSet.from_string(text)


def _is_range(ends: Any) -> bool:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        return False
    numbers = all(end is None or isinstance(end, int | float) for end in ends)
    return numbers and (None in ends or ends[0] < ends[1])
