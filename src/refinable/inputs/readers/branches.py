"""The file's own branches, which `events: coffea` keeps in place of the standard objects."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import awkward as ak
import numpy as np
import pyarrow as pa

from refinable.errors import RefinableError, suggestion
from refinable.inputs.contents import ALWAYS_READ

_NUMBER = r"(std::)?(u?int\d+_t|float|double|bool|Float16_t|Double32_t)"
_SCALAR = re.compile(_NUMBER)
_STORABLE = re.compile(
    rf"({_NUMBER}|TLorentzVector)(\[\d*\])*|(std::vector|ROOT::VecOps::RVec)<{_NUMBER}>"
)
_LIST = re.compile(rf"{_NUMBER}\[\d*\]|(std::vector|ROOT::VecOps::RVec)<{_NUMBER}>")
_ROOTS_OWN = ("fBits", "fUniqueID")


@dataclass(frozen=True)
class KeptBranches:
    groups: dict[str, list[str]]
    """The branches, by the name of their collection. A branch that is in none is a group alone."""
    separator: str
    counter: str
    """The pattern of the name under which coffea expects the lengths of a collection."""

    @property
    def names(self) -> list[str]:
        """The names of all the branches."""
        return [name for names in self.groups.values() for name in names]

    def fields(self, group: str) -> list[str]:
        """Return the fields of a collection; none for a branch that is in no collection."""
        return [name.partition(self.separator)[2] for name in self.groups[group] if name != group]

    def read(self, read: Callable[[str], ak.Array]) -> dict[str, pa.Array]:
        """Return one chunk of the branches, and of their counters, as columns for a skim."""
        columns: dict[str, pa.Array] = {}
        for group, names in self.groups.items():
            arrays = {name: read(name) for name in names}
            columns |= {name: _arrow(array.layout) for name, array in arrays.items()}
            if lists := [array for array in arrays.values() if array.ndim > 1]:
                counts = ak.to_numpy(ak.num(lists[0])).astype(np.int32)
                columns[self.counter.format(group)] = pa.array(counts)
        return columns


def is_number(typename: str) -> bool:
    """Return whether a branch of this type holds one number per event."""
    return bool(_SCALAR.fullmatch(typename))


def is_list_of_numbers(typename: str) -> bool:
    """Return whether a branch of this type holds one list of numbers per event."""
    return bool(_LIST.fullmatch(typename))


def keep_branches(
    location: str, types: Mapping[str, str], patterns: Sequence[str], separator: str, counter: str
) -> KeptBranches:
    """Take a tree's type names by branch, and keep the branches or collections in ``patterns``.

    Without patterns all are kept. A file may lack some, as it may lack a trigger.
    """
    owners = {name: name.partition(separator)[0] for name in types}
    counters = {counter.format(name) for name in (*owners, *owners.values())}
    groups: dict[str, list[str]] = {}
    for name, owner in owners.items():
        if name in counters or name.endswith(_ROOTS_OWN) or not _STORABLE.fullmatch(types[name]):
            continue
        is_listed = any(fnmatchcase(name, p) or fnmatchcase(owner, p) for p in patterns or "*")
        if is_listed or name in ALWAYS_READ:
            groups.setdefault(owner, []).append(name)
    if patterns and not set(groups) - set(ALWAYS_READ):
        raise RefinableError(
            f"{location} has no branch that `branches` lists.{suggestion(patterns[0], types)}"
        )
    return KeptBranches(groups, separator, counter)


def _arrow(layout: ak.contents.Content) -> pa.Array:
    if layout.is_numpy and layout.purelist_depth == 1:
        return pa.array(layout.data)
    layout = layout.to_packed()
    if layout.is_record:
        names = [name for name in layout.fields if not name.startswith("@")]
        return pa.StructArray.from_arrays([_arrow(layout[name]) for name in names], names)
    if layout.is_numpy or layout.is_regular:
        regular = layout.to_RegularArray()
        return pa.FixedSizeListArray.from_arrays(_arrow(regular.content), regular.size)
    return pa.ListArray.from_arrays(layout.offsets.data.astype(np.int32), _arrow(layout.content))
