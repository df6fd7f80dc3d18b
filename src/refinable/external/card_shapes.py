"""The histograms that a datacard names, and the scaling file of Combine's interference model."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.external.card_text import Card, number, refuse_roofit
from refinable.external.files import faults_in, json_of, plain_file

Array = NDArray[np.float64]

_HISTOGRAMS = {f"TH1{kind}" for kind in "CSIFDL"}
_VARIABLE = re.compile(r"(\w+)\[([^\[\]]+)\]")


class Shapes(ExitStack):
    """Keeps a card's ROOT files open."""

    def __init__(self, card: Card) -> None:
        super().__init__()
        self.card, self._files = card, dict[Path, tuple[Any, dict[str, str]]]()

    def has(self, channel: str, process: str, variation: str = "") -> bool:
        """Return whether there is such a histogram."""
        source = self.card.source(channel, process, variation)
        return bool(source and source[1].lstrip("/") in self._opened(source[0])[1])

    def read(self, channel: str, process: str, variation: str = "") -> tuple[Array, Array]:
        """Return a histogram's contents and their variances, without underflow and overflow."""
        if not (source := self.card.source(channel, process, variation)):
            raise RefinableError(
                f"the `shapes` line of {process} in {channel} names no histogram {variation}. "
                "Add one."
            )
        (file, classes), name = self._opened(source[0]), source[1].lstrip("/")
        if name not in classes:
            hint = suggestion(name, classes) or " Check `shapes`, and `mass` if it has $MASS."
            raise RefinableError(f"{source[0]} has no histogram {name}.{hint}")
        if classes[name].startswith("Roo"):
            raise refuse_roofit(f"{name} in {source[0]}")
        if classes[name] not in _HISTOGRAMS:
            raise RefinableError(f"{name} in {source[0]} is a {classes[name]}. Give a TH1.")
        try:
            found = np.array([file[name].values(), file[name].variances()], np.float64)
        except Exception as error:
            raise _damaged(source[0], error) from None
        if not (found.size and np.isfinite(found).all()):
            raise RefinableError(f"{name} in {source[0]} holds NaN or infinity. Correct it.")
        return found[0], np.abs(found[1])

    def _opened(self, path: Path) -> tuple[Any, dict[str, str]]:
        import uproot

        if path not in self._files:
            stream = self.enter_context(plain_file(path).open("rb"))
            try:
                file = uproot.open(stream)
                self._files[path] = file, file.classnames(cycle=False)
            except Exception as error:
                raise _damaged(path, error) from None
        return self._files[path]


def _damaged(path: Path, error: Exception) -> RefinableError:
    problem = " ".join(str(error).split())[:100]
    return RefinableError(f"{path} is damaged, or no ROOT file ({problem}). Copy it again.")


def read_scaling(path: Path) -> dict[tuple[str, str], tuple[dict[str, list[float]], Array]]:
    """Return by channel and process the parameters θ, and the M of θᵀMθ as (bins, lower triangle).

    A parameter has its value, and after that its range unless it is a constant.
    """
    found = {}
    with faults_in(path):
        if path.suffix != ".json":
            raise RefinableError("a scaling file must be plain JSON. Convert it.")
        content = json_of(path)
        try:
            for item in content:
                parameters = dict(map(_variable, item["parameters"]))
                matrices, size = np.array(item["scaling"], np.float64), len(parameters)
                if matrices.ndim != 2 or matrices.shape[1] != size * (size + 1) // 2:
                    raise ValueError
                found[item["channel"], item["process"]] = parameters, matrices
        except RefinableError:
            raise
        except (TypeError, KeyError, ValueError):
            raise RefinableError(
                "it should list entries with a `channel`, a `process`, its `parameters`, and as "
                "`scaling` the lower triangle of a matrix for each bin."
            ) from None
    return found


def _variable(text: str) -> tuple[str, list[float]]:
    found = _VARIABLE.fullmatch(text.replace(" ", ""))
    if not found or found[2].count(",") not in (0, 2):
        raise RefinableError(f"`{text[:60]}` should be name[value] or name[value,low,high].")
    return found[1], list(map(number, found[2].split(",")))
