"""Validate the config against workflow/schemas, fill in defaults, and explain what is wrong."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import jsonschema
import yaml

from refinable.bundled import ROOT
from refinable.config.yaml_file import parse_scalar
from refinable.errors import RefinableError, suggestion

Schema = dict[str, Any]

_TYPE_WORDS = {
    "object": "a mapping of `key: value` lines",
    "array": "a list such as [a, b]",
    "string": "text",
    "number": "a number such as 0.05 or 1e-3",
    "integer": "a whole number",
    "boolean": "true or false",
    "null": "null",
}
_BOUND_WORDS = {
    "minimum": "must be at least",
    "maximum": "must be at most",
    "exclusiveMinimum": "must be above",
    "exclusiveMaximum": "must be below",
    "minItems": "has too few entries: give at least",
    "maxItems": "has too many entries: give at most",
    "minProperties": "has too few entries: give at least",
    "maxProperties": "has too many entries: give at most",
}


class ConfigError(RefinableError):
    """A fault at one key of the config; the loader adds the file's name."""

    def __init__(self, keys: Iterable[object], problem: str) -> None:
        super().__init__(f"{'.'.join(map(str, keys)) or 'top level'}: {problem}")


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest choice, or else all of them."""
    names = sorted(set(map(str, choices)))
    return suggestion(word, names).strip() or f"Choose from: {', '.join(names) or '(none)'}."


@cache
def load_schema(reference: str = "config.schema.yaml") -> Schema:
    """Return the schema at ``file#/pointer``, with its references written out."""
    name, _, pointer = reference.partition("#")
    schema = _schema_file(name)
    for key in filter(None, pointer.split("/")):
        schema = schema[key]
    return _inline(schema, name)


@cache
def _schema_file(name: str) -> Schema:
    text = (ROOT / "workflow" / "schemas" / name).read_text(encoding="utf-8")
    return yaml.load(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _inline(part: Any, file: str) -> Any:
    if isinstance(part, list):
        return [_inline(item, file) for item in part]
    if not isinstance(part, dict):
        return part
    own = {key: _inline(item, file) for key, item in part.items() if key not in ("$ref", "$defs")}
    if reference := part.get("$ref"):
        return load_schema(file + reference if reference.startswith("#") else reference) | own
    return own


def validated(value: Any, schema: Schema, keys: Sequence[object] = ()) -> Any:
    """Check ``value``, and return it with defaults and canonical types, so equal is equal text."""
    value = _completed(value, schema, keys)
    errors = jsonschema.Draft202012Validator(schema).iter_errors(value)
    # A misspelt key also leaves a required one missing; the spelling is the better news.
    error = min(errors, key=lambda error: error.validator != "additionalProperties", default=None)
    if error is not None:
        raise ConfigError([*keys, *error.absolute_path], _explain(error))
    return value


def _branches(schema: Schema, value: Any) -> Iterator[Schema]:
    yield schema
    for part in schema.get("allOf", []):
        if "if" not in part:
            yield from _branches(part, value)
        elif jsonschema.Draft202012Validator(part["if"]).is_valid(value):
            yield from _branches(part["then"], value)


def _completed(value: Any, schema: Schema, keys: Sequence[object]) -> Any:
    types = schema.get("type", [])
    value = _as_type(value, [types] if isinstance(types, str) else types)
    if isinstance(value, float) and not math.isfinite(value):
        raise ConfigError(keys, f"{value} is not a finite number. Write null for no bound.")
    if isinstance(value, list):
        items = schema.get("items", {})
        return [_completed(item, items, [*keys, index]) for index, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    known: Schema = {}
    others: Schema = {}
    for branch in _branches(schema, value):
        known |= branch.get("properties", {})
        if isinstance(branch.get("additionalProperties"), dict):
            others = branch["additionalProperties"]
    defaults = {key: part["default"] for key, part in known.items() if "default" in part}
    entries = copy.deepcopy(defaults) | {str(key): item for key, item in value.items()}
    return {
        key: _completed(item, known.get(key, others), [*keys, key]) for key, item in entries.items()
    }


def _as_type(value: Any, types: list[str]) -> Any:
    """Read what YAML leaves open: `1` as a name, `1e6` as a count, one entry as a list of one."""
    if value is None:
        return {} if "object" in types and "null" not in types else None
    if isinstance(value, str) and types and not {"string", "array"} & set(types):
        value = parse_scalar(value.strip())
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "number" in types:
            return value if "string" in types else float(value)
        if "integer" in types and float(value).is_integer():
            return int(value)
        if "string" in types and isinstance(value, int):
            return str(value)
    if types == ["array"] and isinstance(value, str | int | float):
        return [value]
    return value


def _homes(key: str, schema: Schema) -> Iterator[str]:
    """The places where the config takes ``key``, the shallow ones first."""
    pending = [("", schema)]
    for place, part in pending:
        known = part.get("properties", {})
        if key in known:
            yield f"under `{place[1:]}`" if place else "at the top level"
        pending += [(f"{place}.{name}", child) for name, child in known.items()]
        if isinstance(others := part.get("additionalProperties"), dict):
            pending.append((f"{place}.<name>", others))
        for branch in part.get("allOf", []):
            kind = branch.get("if", {}).get("properties", {}).get("kind", {}).get("const")
            shown = f"{place}` of kind `{kind}" if kind else place
            body = branch.get("then", branch)
            if key in body.get("properties", {}):
                yield f"under `{shown[1:]}`"


def _explain(error: jsonschema.ValidationError) -> str:
    value: Any = error.instance
    rule: Any = error.validator_value
    schema: Any = error.schema
    shown = repr(value) if len(repr(value)) < 60 else f"{repr(value)[:57]}..."
    match error.validator:
        case "additionalProperties":
            unknown = next(key for key in value if key not in schema["properties"])
            known = schema["properties"]
            homes = list(dict.fromkeys(_homes(unknown, load_schema())))
            if not homes:
                return f"unknown key `{unknown}`. {suggest(unknown, known)}"
            belongs = f"It belongs {' or '.join(homes[:3])}."
            return f"unknown key `{unknown}`. {belongs}{suggestion(unknown, known)}"
        case "required":
            missing = next(key for key in rule if key not in value)
            meaning = schema.get("properties", {}).get(missing, {}).get("description", "")
            return f"add the key `{missing}`. {meaning}".strip()
        case "enum":
            return f"{shown} is not a choice. {suggest(value, rule)}"
        case "type":
            wanted = [rule] if isinstance(rule, str) else rule
            return f"{shown} should be {' or '.join(_TYPE_WORDS[name] for name in wanted)}."
        case "pattern":
            return f"{shown} is not allowed here. {schema['patternErrorMessage']}"
        case "uniqueItems":
            return "an entry is listed twice. Remove one."
        case str(bound) if bound in _BOUND_WORDS:
            return f"{shown} {_BOUND_WORDS[bound]} {rule}."
    return error.message
