"""Scale factors and uncertainties from correctionlib files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.inputs.files import open_text
from refinable.inputs.messages import listing
from refinable.storage import PathLike

# The spellings that published files use for the inputs that we fill.
_INPUTS = {
    "pt": "pt",
    "jetpt": "pt",
    "eta": "eta",
    "jeteta": "eta",
    "abseta": "abseta",
    "phi": "phi",
    "jetphi": "phi",
    "flavor": "flavor",
    "flavour": "flavor",
}


class Correction:
    """One correction of a file. ``constants`` fills inputs such as the working point or year."""

    def __init__(self, path: PathLike, name: str | None, constants: Mapping[str, Any]) -> None:
        import correctionlib

        with open_text(path) as stream:
            text = stream.read()
        try:
            corrections = correctionlib.CorrectionSet.from_string(text)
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
        if not isinstance(constants, Mapping):
            raise RefinableError(f"{self.label}: `options.inputs` must map inputs to values.")
        self._constants = constants

    def __call__(
        self, objects: Mapping[str, NDArray[Any]], systematic: str | None = None
    ) -> NDArray[np.float64]:
        """Return the value for each object. ``systematic`` fills the text input that is left."""
        arguments: list[Any] = []
        for variable in self._correction.inputs:
            field = _INPUTS.get(variable.name.lower())
            if variable.name in self._constants:
                kind = {"string": str, "int": int, "real": float}[variable.type]
                arguments.append(kind(self._constants[variable.name]))
            elif field:
                values = np.abs(objects["eta"]) if field == "abseta" else objects.get(field)
                if values is None:
                    raise self._unfilled(variable.name)
                arguments.append(values.astype(np.int32 if variable.type == "int" else np.float64))
            elif variable.type == "string" and systematic is not None:
                arguments.append(systematic)
                systematic = None
            else:
                raise self._unfilled(variable.name)
        if systematic is not None:
            raise RefinableError(f"{self.label} has no text input that selects a variation.")
        count = len(objects["pt"])
        if not count:
            return np.empty(0)
        try:
            result = np.broadcast_to(self._correction.evaluate(*arguments), count)
        except (RuntimeError, ValueError, IndexError) as error:
            raise RefinableError(
                f"{self.label} cannot be evaluated: {error}. Match the cuts and names under "
                "`options` to what the file covers."
            ) from None
        if not np.isfinite(result).all():
            raise RefinableError(f"{self.label} gives values that are not finite.")
        return result

    def _unfilled(self, name: str) -> RefinableError:
        inputs = listing(variable.name for variable in self._correction.inputs)
        return RefinableError(
            f"{self.label} has no value for `{name}`. Of its inputs ({inputs}), give the "
            "constant ones under `options.inputs`."
        )


def flatten(objects: Any, *fields: str) -> tuple[dict[str, NDArray[Any]], NDArray[np.int64]]:
    """Return the flat columns of a collection, and the event that each object belongs to."""
    import awkward as ak

    names = ("pt", "eta", "phi", *fields)
    columns = {name: ak.to_numpy(ak.flatten(objects[name])) for name in names}
    return columns, np.repeat(np.arange(len(objects)), ak.to_numpy(ak.num(objects["pt"])))


def subset(columns: Mapping[str, NDArray[Any]], mask: NDArray[np.bool_]) -> dict[str, NDArray[Any]]:
    """Return the rows of ``columns`` that ``mask`` keeps."""
    return {name: column[mask] for name, column in columns.items()}
