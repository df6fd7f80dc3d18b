"""TopEFT's `EFTfitCoefficients`: each event's SMEFT polynomial, stored as its terms.

They become weights at the SM, at ±1 in each coefficient and at (1, 1) in each pair. These fix the
polynomial exactly, and from there on it is treated like that of any other file.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.messages import listing
from refinable.inputs.smeft_points import Point

TERMS, NAMES = "EFTfitCoefficients", "WCnames"
STANDARD_MODEL = f"{TERMS}[SM]"


class EftFit:
    def __init__(self, location: str, codes: Sequence[int], stored: int) -> None:
        """Take the first event's `WCnames`, and its number of `EFTfitCoefficients`."""
        self.coefficients = names = _decoded(codes)
        self.count = (len(names) + 1) * (len(names) + 2) // 2
        if stored != self.count:
            raise RefinableError(
                f"{location} has {stored} {TERMS} per event, and the coefficients in {NAMES} "
                f"({listing(names)}) need {self.count}. Produce it again with both branches."
            )
        moved: list[Point] = [{name: step} for name in names for step in (1.0, -1.0)]
        moved += [dict.fromkeys(pair, 1.0) for pair in combinations(names, 2)]
        self.points: dict[str, Point] = {STANDARD_MODEL: {}} | {
            f"{TERMS}[{','.join(f'{name}={value:g}' for name, value in point.items())}]": point
            for point in moved
        }
        # The terms are the products of (1, c₁, c₂, …) with itself, as a lower triangle by rows.
        values = np.array([[1.0, *(at.get(n, 0.0) for n in names)] for at in self.points.values()])
        rows, columns = np.tril_indices(len(names) + 1)
        self._design = values[:, rows] * values[:, columns]

    def weights(self, terms: NDArray[np.floating]) -> dict[str, NDArray[np.floating]]:
        """Take the stored terms as (terms, events), and return by name the weight at each point."""
        return dict(zip(self.points, self._design @ terms, strict=True))


def _decoded(codes: Sequence[int]) -> list[str]:
    """Each number holds up to four letters, and a piece that starts with - continues a name."""
    names: list[str] = []
    for code in codes:
        piece = (int(code) % 2**32).to_bytes(4, "big").strip(b"\0").decode("ascii", "replace")
        if piece.startswith("-") and names:
            names[-1] += piece[1:]
        else:
            names.append(piece)
    return names
