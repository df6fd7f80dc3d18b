"""What HepMC headers, LHE headers, banners, parameter cards and reweight cards say about weights.

They are read by pattern, because MadGraph's headers are often not well-formed XML.
"""

import html
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from refinable.errors import RefinableError
from refinable.inputs.files import damaged, open_text
from refinable.inputs.messages import listing
from refinable.storage import PathLike

MAX_HEADER_CHARACTERS = 50_000_000

Address = tuple[str, str]
"""The block of a parameter, in lower case, and its index."""

EVENT_START = re.compile(r"\s*<event[\s>]")
_TAG = re.compile(r"<(/?weightgroup|weight|weightinfo)(\s[^<>]*)?>([^<]*)", re.I)
_ATTRIBUTE = re.compile(r"""(?<!\w)(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/]+))""")
_KINDS = {
    "hepmc": r"^HepMC::|^N \d+ \"",
    "banner": r"^[ \t]*<(LesHouchesEvents|initrwgt|weightgroup|header|MGVersion|slha|weight )",
    "reweight_card": r"^[ \t]*launch([ \t]+[-#].*)?[ \t]*$",
    "param_card": r"^[ \t]*block[ \t]+\w+.*\n(\s*#.*\n)*\s*\d+[ \t]",
}


class Parameter(NamedTuple):
    name: str | None
    value: float


class Definition(NamedTuple):
    name: str
    text: str
    """The attributes and the body of an LHE weight, or the lines of a launch."""
    group: str = ""
    combine: str = ""


@dataclass
class Header:
    location: str = ""
    order: list[str] | None = None
    """The names in the order of a HepMC file, if there is one."""
    definitions: list[Definition] = field(default_factory=list)
    parameters: dict[Address, Parameter] = field(default_factory=dict)
    cross_section: float | None = None


def to_number(text: str) -> float | None:
    """A finite number, also with Fortran's exponent letter or a typeset minus."""
    try:
        value = float(text.lower().replace("d", "e").replace("−", "-"))
    except ValueError:
        return None
    return value if abs(value) < float("inf") and "_" not in text else None


def header_kind(text: str) -> str | None:
    kinds = (kind for kind, mark in _KINDS.items() if re.search(mark, text, re.I | re.M))
    return next(kinds, None)


def read_headers(locations: Iterable[PathLike]) -> Header:
    """Several headers as one. The first that says something about a weight wins."""
    merged = Header()
    for location in locations:
        with open_text(location) as lines:
            merged = merge(merged, parse_header(text_before_events(lines, location), str(location)))
    return merged


def merge(first: Header, second: Header) -> Header:
    if first.order and second.order and first.order != second.order:
        raise RefinableError(
            f"{first.location} and {second.location} list different weights. "
            "Keep the HepMC header that belongs to these files."
        )
    definitions = {known.name.casefold(): known for known in first.definitions}
    for new in second.definitions:
        definitions.setdefault(new.name.casefold(), new)
    return Header(
        " + ".join(filter(None, (first.location, second.location))),
        first.order or second.order,
        list(definitions.values()),
        second.parameters | first.parameters,
        first.cross_section or second.cross_section,
    )


def text_before_events(lines: Iterable[str], location: PathLike) -> str:
    kept, size, hepmc = [], 0, False
    for line in lines:
        hepmc = hepmc or line.startswith("HepMC::")
        if EVENT_START.match(line) or (hepmc and line.startswith(("V ", "P "))):
            break
        kept.append(line)
        if (size := size + len(line)) > MAX_HEADER_CHARACTERS:
            raise RefinableError(f"{location} is no header: it goes on for more than 50 MB.")
    return "".join(kept)


def parse_header(text: str, location: str) -> Header:
    text = text.replace("\xa0", " ")
    kind = header_kind(text)
    if kind is None:
        raise RefinableError(
            f"{location} is not a HepMC header, an LHE header, a banner, a reweight card or a "
            "parameter card. Correct `header`, or list the names under `weight_names`."
        )
    header = Header(location)
    if kind == "hepmc":
        header.order = _hepmc_names(text, location)
    elif kind == "reweight_card":
        header.definitions = _launches(text)
    elif kind == "param_card":
        header.parameters = _parameters(text)
    else:
        header.definitions = _lhe_weights(text, location)
        header.parameters = _parameters(_section(text, "slha"))
        header.cross_section = _cross_section(_section(text, "init"))
    require_distinct(header.order or [weight.name for weight in header.definitions], location)
    return header


def require_distinct(names: Iterable[str], location: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise RefinableError(
            f"{location} uses a name more than once: {listing(repeated)}. Give each its own."
        )


def _section(text: str, tag: str) -> str:
    start, end = (re.search(rf"<{slash}{tag}(\s[^<>]*)?>", text, re.I) for slash in ("", "/"))
    return text[start.end() : end.start()] if start and end else ""


def _hepmc_names(text: str, location: str) -> list[str]:
    if line := re.search(r"^\s*N\s+(\d+)\s(.*)", text, re.M):
        names = re.findall(r'"([^"]*)"', line[2])
        if len(names) != int(line[1]):
            raise damaged(location, f"its N line announces {line[1]} names and has {len(names)}")
        return names
    # HepMC 3 names the weights on a W line before the first event.
    if line := re.search(r"^W (.*)", re.split(r"^E ", text, maxsplit=1, flags=re.M)[0], re.M):
        return line[1].strip().split("\\|") if "\\|" in line[1] else line[1].split()
    raise RefinableError(
        f"{location} does not name its weights. Keep the HepMC file up to its first `N` line "
        "(HepMC 2) or `W` line (HepMC 3), or list the names under `weight_names`."
    )


def _lhe_weights(text: str, location: str) -> list[Definition]:
    if "<initrwgt>" in text and "</initrwgt>" not in text:
        raise damaged(location, "<initrwgt> is never closed")
    definitions, group, combine = [], "", ""
    for tag, inside, body in _TAG.findall(re.sub(r"<!--[^<]*?-->", "", text)):
        attributes = {key.lower(): "".join(value) for key, *value in _ATTRIBUTE.findall(inside)}
        if tag.lower().endswith("weightgroup"):
            group = attributes.get("name", attributes.get("type", ""))
            combine = attributes.get("combine", "")
        elif name := attributes.pop("id", None) or attributes.pop("name", None):
            described = " ".join(f"{key}={value}" for key, value in attributes.items())
            lines = html.unescape(f"{described}\n{body}")
            definitions.append(Definition(html.unescape(name).strip(), lines, group, combine))
    return definitions


def _launches(text: str) -> list[Definition]:
    definitions = []
    parts = re.split(r"^[ \t]*launch\b", text, flags=re.I | re.M)[1:]
    for number, part in enumerate(parts, 1):
        options, _, body = part.partition("\n")
        name = re.search(r"--rwgt_name[= \t]+[\"']?([^\s#\"'-][^\s#\"']*)", options, re.I)
        # MadGraph numbers the launches that have no name.
        definitions.append(Definition(name[1] if name else f"rwgt_{number}", body, "launches"))
    return definitions


def _parameters(card: str) -> dict[Address, Parameter]:
    """The entries of a parameter card. Of a block that is repeated, the last counts."""
    parameters, block = {}, ""
    for line in card.splitlines():
        content, _, comment = line.partition("#")
        words = content.lower().split()
        if len(words) < 2:
            continue
        if words[0] == "block":
            block = words[1]
        elif words[0] == "decay":
            block = ""
        elif block and (value := to_number(words[-1])) is not None:
            name = re.match(r"\s*([A-Za-z]\w*)", comment)
            parameters[block, " ".join(words[:-1])] = Parameter(name[1] if name else None, value)
    return parameters


def _cross_section(init: str) -> float | None:
    rows = map(str.split, init.partition("<")[0].strip().splitlines()[1:])
    return sum(to_number(row[0]) or 0.0 for row in rows if len(row) == 4) or None
