"""What the plan knows about one job, and how that reaches the job's process."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar, get_args

import msgspec

from refinable.records import Record

Inputs = TypeVar("Inputs")
Params = TypeVar("Params")
Outputs = TypeVar("Outputs")

FIRST_REVISION = 1


class Job(Record, Generic[Inputs, Params, Outputs], frozen=True):
    description: str
    """What it does, in an analyst's words."""
    inputs: Inputs
    params: Params
    """Its slice of the config and nothing else: the job reruns exactly when this changes."""
    outputs: Outputs
    """In the order of the rule's `output`."""
    revision: int = FIRST_REVISION


class Nothing(Record, frozen=True):
    """The inputs or params of a job that has none."""


class File(Record, frozen=True):
    path: str


class Figured(Record, frozen=True, array_like=True):
    """A result as JSON, and its picture."""

    summary: str
    figure: str


def message_for(rule: str, job: Job[Any, Any, Any]) -> str:
    """Return the job as JSON that does not depend on key order.

    Snakemake stores this text and reruns the job when it differs, so its form must not change.
    The outputs are left out because Snakemake passes them as arguments.
    """
    content = msgspec.to_builtins(job)
    del content["description"], content["outputs"]
    return json.dumps(content | {"rule": rule}, sort_keys=True, separators=(",", ":"))


def job_from(message: Mapping[str, Any], outputs: Sequence[object], kind: Any) -> Any:
    """Return the record of type ``kind``, a `Job[...]`, from a parsed message and its outputs."""
    named = msgspec.to_builtins(get_args(kind)[2](*map(str, outputs)))
    return msgspec.convert({**message, "description": "", "outputs": named}, kind)


def leaves(value: Any) -> Iterator[Any]:
    """Yield the values inside nested records, lists and mappings, less the Nones."""
    if isinstance(value, Record):
        value = msgspec.structs.astuple(value)
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    elif value is not None:
        yield value


def values_under(key: str, value: Any) -> Iterator[Any]:
    """Yield what ``key`` holds in the nested mappings of a parsed message, outside any options."""
    if isinstance(value, list):
        for item in value:
            yield from values_under(key, item)
    elif isinstance(value, dict):
        for name, item in value.items():
            if name == key:
                yield item
            elif name != "options":
                yield from values_under(key, item)
