"""The histograms that a datacard names, and the scaling file of Combine's interference model."""

import re
from contextlib import ExitStack
from dataclasses import dataclass, field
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
_EXPRESSION = re.compile(r"expr::(\w+)\('([^']+)',(.+)\)")
_ARGUMENT = re.compile(r"\w+(?:\[[^\[\]]*\])?")


@dataclass
class Scaling:
    """Some processes' bins are multiplied by θᵀMθ."""

    variables: dict[str, list[float]] = field(default_factory=dict)
    """Each one's value, and after that its range unless it is a constant."""
    formulas: dict[str, tuple[str, list[str]]] = field(default_factory=dict)
    matrices: dict[tuple[str, str], tuple[list[str], Array]] = field(default_factory=dict)
    """By channel and process: the names of θ, and M as (bins, lower triangle)."""

    def declared(self, text: str) -> str:
        """Note a parameter in the words of RooFit's factory, and return its name."""
        if found := _EXPRESSION.fullmatch(text := text.replace(" ", "")):
            self.formulas[found[1]] = (
                found[2],
                list(map(self.declared, _ARGUMENT.findall(found[3]))),
            )
        elif (found := _VARIABLE.fullmatch(text)) and found[2].count(",") in (0, 2):
            self.variables[found[1]] = list(map(number, found[2].split(",")))
        elif not (found := re.fullmatch(r"(\w+)", text)):
            raise RefinableError(
                f"`{text[:60]}` should be name[value], name[value,low,high] or "
                "expr::name('formula',arguments)."
            )
        return found[1]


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


def read_scaling(path: Path) -> Scaling:
    """Return the content of a scaling file."""
    found = Scaling()
    with faults_in(path):
        if path.suffix != ".json":
            raise RefinableError("a scaling file must be plain JSON. Convert it.")
        content = json_of(path)
        try:
            for item in content:
                parameters = list(map(found.declared, item["parameters"]))
                matrices, size = np.array(item["scaling"], np.float64), len(parameters)
                if matrices.ndim != 2 or matrices.shape[1] != size * (size + 1) // 2:
                    raise ValueError
                found.matrices[item["channel"], item["process"]] = parameters, matrices
        except RefinableError:
            raise
        except (TypeError, KeyError, ValueError, AttributeError):
            raise RefinableError(
                "it should list entries with a `channel`, a `process`, its `parameters`, and as "
                "`scaling` the lower triangle of a matrix for each bin."
            ) from None
    return found
