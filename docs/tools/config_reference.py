"""Print config/README.md as the schemas give it. `make reference` stores it."""

from collections.abc import Iterator

import yaml

from refinable.config.schema import Schema, load_schema

INTRODUCTION = """\
# Config reference

<!-- Made from workflow/schemas by `make reference`. -->

`config.yaml` describes one analysis. [The tutorial](../docs/tutorial.md) shows a first one.

- A relative path is looked up in the analysis folder, and then beside the config.
- Code is named as `package.module:Name` or `file.py:Name`.
- A name starts with a letter, and has at most 64 letters, digits and underscores.
- `--configfile other.yaml` is merged over `config.yaml`, and `null` removes an entry. A file that
  has both `processor` and `processes` stands alone.
- There are at most 2,000 entries of `nuisances`, 5,000 terms in a polynomial, 2,000 members in a
  family and 100,000 bins in a region.
"""
# Keys that several places take are listed once. A set comes before the smaller ones that it holds.
SHARED = [
    load_schema(f"{file}.schema.yaml#/$defs/{name}")
    for file, names in {
        "samples": ("side", "sample", "reading"),
        "nuisance": ("corrected", "trained", "rate", "common"),
    }.items()
    for name in names
]
CHAPTERS = ("processes", "nuisances")


def code(value: object) -> str:
    return f"`{yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}`"


def link(title: str) -> str:
    return f"[{title.lower()}](#{title.lower().replace(' ', '-')})"


def facts(schema: Schema, is_required: bool) -> str:
    """What the schema enforces, as in " (`a` or `b`; default `a`)"."""
    found = ["required"] * is_required
    if choices := schema.get("enum") or schema.get("items", {}).get("enum"):
        *others, last = map(code, choices)
        found.append(f"{', '.join(others)} or {last}")
    if schema.get("default", "") not in ("", {}, []):
        found.append(f"default {code(schema['default'])}")
    limits = (schema.get(key, 0) for key in ("maximum", "maxItems", "maxProperties"))
    # Larger limits only guard against typing errors, and their message states them.
    if 2 < (most := max(limits)) <= 200:
        found.append(f"at most {most}")
    return f" ({'; '.join(found)})" if found else ""


def entries(schema: Schema, shared: list[Schema] = SHARED, indent: str = "") -> Iterator[str]:
    """The keys of a mapping, or of each of its named entries, as a nested list."""
    if isinstance(schema.get("additionalProperties"), dict):
        schema = schema["additionalProperties"]
    keys = {key: part for key, part in schema.get("properties", {}).items() if "const" not in part}
    for group in shared:
        if group["properties"].keys() <= keys.keys():
            yield f"{indent}- The {link(group['title'])}."
            keys = {key: part for key, part in keys.items() if part != group["properties"].get(key)}
            break
    for key, part in keys.items():
        is_required = key in schema.get("required", ())
        line = f"{indent}- `{key}`{facts(part, is_required)}: {part['description']}"
        if key in CHAPTERS and part.get("type") == "object":
            yield f"{line} See {link(key)}."
        else:
            yield line
            yield from entries(part, indent=indent + "    ")


def variants(key: str, by_name: dict[str, Schema]) -> Iterator[str]:
    for name, schema in by_name.items():
        yield f"- `{key}: {name}`. {schema['description']}"
        yield from entries(schema, indent="    ")


def reference() -> str:
    top = load_schema()
    kinds = {
        branch["if"]["properties"]["kind"]["const"]: branch["then"]
        for branch in load_schema("nuisance.schema.yaml")["allOf"]
    }
    learners = {
        name: load_schema(f"learner.schema.yaml#/$defs/{name}") for name in ("trees", "network")
    }
    groups = reversed(list(enumerate(SHARED)))
    sections = {
        "Top level": entries(top),
        "Processes": entries(top["properties"]["processes"]),
        "Nuisances": variants("kind", kinds),
        "Learners": variants("type", learners),
        **{group["title"]: entries(group, SHARED[n + 1 :]) for n, group in groups},
    }
    return INTRODUCTION + "".join(
        f"\n## {title}\n\n" + "".join(f"{line}\n" for line in lines)
        for title, lines in sections.items()
    )


if __name__ == "__main__":
    print(reference(), end="")
