"""coffea's NanoEvents, on the branches that a skim keeps. Each is read when it is first used."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import awkward as ak
import pyarrow as pa
from coffea.nanoevents import DelphesSchema, NanoAODSchema, NanoEventsFactory
from coffea.nanoevents.mapping.base import BaseSourceMapping
from coffea.nanoevents.util import quote, tuple_to_key

from refinable.inputs.parquet import to_layout

# DelphesSchema insists on these, which version 3.4 and slimmed cards do not write.
_ZERO_IF_ABSENT = {"MissingET": "Eta", "Track": "Mass", "Particle": "Mass", "Jet": "Mass"}


class _QuietNanoAODSchema(NanoAODSchema):
    warn_missing_crossrefs = False
    error_missing_event_ids = False


class _Branches(BaseSourceMapping):
    def __init__(self, read: Callable[[str], ak.Array], count: int) -> None:
        super().__init__(None, 0, count, virtual=True)
        self.read = read

    def _column_source(self, uuid: str, path: str) -> None:
        return None

    def get_column_handle(self, source: None, name: str, allow_missing: bool) -> str:
        return name

    def extract_column(self, name: str, *place: Any, **options: Any) -> ak.Array:
        return self.read(name)

    @classmethod
    def _extract_base_form(cls, types: Mapping[str, pa.DataType]) -> dict[str, Any]:
        contents = [_form(kind, f"{name},!load") for name, kind in types.items()]
        return {"class": "RecordArray", "fields": list(types), "contents": contents}

    def __len__(self) -> int:
        return self._stop

    def __iter__(self) -> Iterator[str]:
        raise NotImplementedError


def nano_events(
    format: str,
    types: Mapping[str, pa.DataType],
    read: Callable[[str], pa.Array],
    count: int,
    metadata: Mapping[str, Any],
) -> ak.Array:
    """Return ``count`` events of the branches in ``types``, which ``read`` gives by name."""
    is_delphes = format == "delphes"
    stored = {_delphes_path(name) if is_delphes else name: name for name in types}
    zeros = _absent_in_delphes(types) if is_delphes else {}

    def column(path: str) -> ak.Array:
        if path in zeros:
            return ak.zeros_like(ak.Array(to_layout(read(zeros[path]))))
        return ak.Array(to_layout(read(stored[path])))

    branches = _Branches(column, count)
    form = branches._extract_base_form({p: types[name] for p, name in (stored | zeros).items()})
    form["parameters"] = {"metadata": dict(metadata)}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        schema = (DelphesSchema if is_delphes else _QuietNanoAODSchema)(form)
    key = tuple_to_key(("skim", format, f"0-{count}"))
    return NanoEventsFactory(schema, branches, key, mode="virtual").events()


def _delphes_path(name: str) -> str:
    return f"{name.partition('.')[0]}/{name}" if "." in name else name


def _absent_in_delphes(types: Mapping[str, pa.DataType]) -> dict[str, str]:
    """The path of each branch that has to be made up, and a branch of its shape."""
    absent = {}
    for collection, mixin in DelphesSchema.mixins.items():
        name, like = f"{collection}.{_ZERO_IF_ABSENT.get(mixin)}", f"{collection}.Phi"
        if mixin in _ZERO_IF_ABSENT and like in types and name not in types:
            absent[_delphes_path(name)] = like
    return absent


def _form(kind: pa.DataType, key: str) -> dict[str, Any]:
    """The form of a column. A key lists the steps by which coffea gets that node's buffer."""
    form: dict[str, Any] = {"form_key": quote(key), "parameters": {"__doc__": ""}}
    if pa.types.is_struct(kind):
        contents = [_form(field.type, f"{key},{field.name},!item") for field in kind]
        fields = [field.name for field in kind]
        return form | {"class": "RecordArray", "fields": fields, "contents": contents}
    if pa.types.is_primitive(kind):
        return form | {"class": "NumpyArray", "primitive": _primitive(kind)}
    form["content"] = _form(kind.value_type, f"{key},!content")
    if pa.types.is_list(kind):
        return form | {"class": "ListOffsetArray", "offsets": "i64"}
    return form | {"class": "RegularArray", "size": kind.list_size}


def _primitive(kind: pa.DataType) -> str:
    return f"float{kind.bit_width}" if pa.types.is_floating(kind) else str(kind)
