"""What HepMC headers, LHE headers, banners and cards say about weights.

They are read by pattern, because MadGraph's headers are often not well-formed XML.
"""

import html
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from refinable.errors import RefinableError
from refinable.inputs.cards import Address, Parameter, read_launches, read_parameters, to_number
from refinable.inputs.files import damaged, open_text
from refinable.inputs.messages import listing
from refinable.storage import PathLike

MAX_HEADER_CHARACTERS = 50_000_000

EVENT_START = re.compile(r"\s*<event[\s>]")
_TAG = re.compile(r"<(/?weightgroup|weight|weightinfo)(\s[^<>]*)?>([^<]*)", re.I)
_ATTRIBUTE = re.compile(r"""(?<!\w)(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/]+))""")
_HEPMC2_NAMES = re.compile(r'^[ \t]*N[ \t]+(\d{1,9})((?:[ \t]+"[^"]*")+|\s)', re.M)
_KINDS = {
    "hepmc": r"^HepMC::|^N \d+ \"",
    "banner": r"^[ \t]*<(LesHouchesEvents|initrwgt|weightgroup|header|MGVersion|slha|weight )",
    "reweight_card": r"^[ \t]*launch([ \t]+[-#].*)?[ \t]*$",
    "param_card": r"^[ \t]*block[ \t]+\w.*\n([ \t]*(#.*)?\n){0,100}[ \t]*\d+[ \t]",
}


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
    process_card: str = ""
    """The commands that chose the model and generated the process."""


def header_kind(text: str) -> str | None:
    """Return which kind of header or card ``text`` starts, or None."""
    kinds = (kind for kind, mark in _KINDS.items() if re.search(mark, text, re.I | re.M))
    return next(kinds, None)


def read_headers(locations: Iterable[PathLike]) -> Header:
    """Read these files and return one header. The first that describes a weight wins."""
    merged = Header()
    for location in locations:
        with open_text(location) as lines:
            merged = merge(merged, parse_header(text_before_events(lines, location), str(location)))
    return merged


def merge(first: Header, second: Header) -> Header:
    """Return what two headers say, with ``first`` deciding where both speak."""
    if first.order and second.order and first.order != second.order:
        raise RefinableError(
            f"{first.location} and {second.location} list different weights. "
            "Keep the HepMC header that belongs to these files."
        )
    known = {weight.name.casefold() for weight in first.definitions}
    more = [weight for weight in second.definitions if weight.name.casefold() not in known]
    return Header(
        " + ".join(filter(None, (first.location, second.location))),
        first.order or second.order,
        first.definitions + more,
        second.parameters | first.parameters,
        first.cross_section or second.cross_section,
        first.process_card or second.process_card,
    )


def text_before_events(lines: Iterable[str], location: PathLike) -> str:
    """Return the lines of an LHE or HepMC file up to its first event, as one text."""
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
    """Return what the text of a header or card says. ``location`` names it in errors."""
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
        header.definitions = [
            Definition(*launch, "launches") for launch in read_launches(text, location)
        ]
    elif kind == "param_card":
        header.parameters = read_parameters(text)
    else:
        header.definitions = _lhe_weights(text, location)
        header.parameters = read_parameters(_section(text, "slha"))
        header.process_card = _section(text, "MG5ProcCard")
        header.cross_section = _cross_section(_section(text, "init"))
    require_distinct(header.order or [weight.name for weight in header.definitions], location)
    return header


def require_distinct(names: Iterable[str], location: str) -> None:
    """Raise an error that names ``location`` if one of ``names`` is repeated."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise RefinableError(
            f"{location} uses a name more than once: {listing(repeated)}. Give each its own."
        )


def _section(text: str, tag: str) -> str:
    start, end = (re.search(rf"<{slash}{tag}(\s[^<>]*)?>", text, re.I) for slash in ("", "/"))
    return text[start.end() : end.start()] if start and end else ""


def _hepmc_names(text: str, location: str) -> list[str]:
    if line := _HEPMC2_NAMES.search(text):
        # Pythia makes a name of a weight's `set` lines, with their line breaks.
        names = [re.sub(r"\n+", " ", name) for name in re.findall(r'"([^"]*)"', line[2])]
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
    # Some generators write the block twice, in <header> and in <init>.
    return list({(weight.name, *weight.text.split()): weight for weight in definitions}.values())


def _cross_section(init: str) -> float | None:
    rows = map(str.split, init.partition("<")[0].strip().splitlines()[1:])
    return sum(to_number(row[0]) or 0.0 for row in rows if len(row) == 4) or None
