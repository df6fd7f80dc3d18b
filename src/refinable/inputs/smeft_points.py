"""Where in the space of Wilson coefficients each weight lies, from `set` lines and from names.

An entry of the parameter card is called by block and index if nothing names it, or if others share
its comment, as in MadMiner's cards. Dummy launches and `set WT Auto` are skipped. So is, with a
warning, a weight whose name claims a point but which has no `set` line: MadGraph changed nothing
for it. A `scan:` over one list of numbers is one weight for each value.
"""

import re
from collections import Counter
from collections.abc import Mapping
from math import isclose
from typing import NamedTuple

from refinable.errors import RefinableError
from refinable.inputs.cards import Address, to_number
from refinable.inputs.headers import Definition, Header
from refinable.inputs.messages import listing, warn

Point = dict[str, float]

_VALUE = re.compile(r"(m|min|minus|neg|-|p|plus|\+)?(\d+(?:[p.]\d*)?|\.\d+)(e[-+m]?\d+)?", re.I)
_PREFIX = re.compile(r"^(EFTrwgt\d+|(re|LHE)?weight|rwgt|eft|smeft)_(?=[A-Za-z])", re.I)
_STANDARD_MODEL = re.compile(r"sm(_?(point|weight))?", re.I)
_WILSON_COEFFICIENT = re.compile(r"[cC][A-Za-z0-9]*|[fF][SMTsmt]\d")
_EFT_BLOCK = re.compile(r"smeft(cpv|fv)?$|dim6|fcnc|anoinputs|newcoup")
_NOT_A_COEFFICIENT = re.compile(r"lambda|cutoff|mueft|^[mw][tbhwz]$|^ym[tb]$", re.I)
_STANDARD_BLOCKS = ("mass", "decay", "width", "sminputs", "yukawa")
# Cards hold 1e-99 or 1e-8 where a 0 would remove the operator from the model. But 1e-12 is a real
# value of a coupling in GeV⁻⁴, so all but the smallest are judged against the launches' steps.
_NEGLIGIBLE = 1e-20
_SMALL = 1e-6
_NEGLIGIBLE_SHARE_OF_STEP = 1e-4


class SmeftPoints(NamedTuple):
    points: dict[str, Point]
    reference: Point
    """Where the sample was simulated."""
    unused: list[str]
    unknown_defaults: list[str]
    """Coefficients that some launch leaves at their simulated value, which no header gives."""


class _Setting(NamedTuple):
    name: str
    resolved: bool
    """False if the name is only a block and an index."""
    value: float
    original: float | None
    is_standard: bool


def point_from_name(name: str) -> Point | None:
    """Return the point that a name such as ``ctGRe_m1p5_ctGIm_0`` spells, or None."""
    name = _PREFIX.sub("", name)
    if _STANDARD_MODEL.fullmatch(name):
        return {}
    point: Point = {}
    words: list[str] = []
    for word in re.split(r"[_=,\s]+", name):
        if not (number := _VALUE.fullmatch(word)):
            words.append(word)
            continue
        if not words:
            return None
        sign, digits, exponent = (part.lower() for part in number.groups(""))
        value = to_number(digits.replace("p", ".") + exponent.replace("m", "-"))
        if value is None:
            return None
        point["_".join(words)] = -value if sign[:1] in ("m", "n", "-") else value
        words = []
    return point if point and not words else None


def find_smeft_points(weights: Mapping[str, Definition], header: Header) -> SmeftPoints:
    """Take each weight's definition, and return the points that these and ``header`` give."""
    settings = {name: _settings(weight, header) for name, weight in weights.items()}
    constants = _constants([lines for lines in settings.values() if lines])
    reference = _reference(header, [line for lines in settings.values() for line in lines])
    reweighted = {weights[name].group for name, lines in settings.items() if lines}
    points, dummies, unchanged = {}, [], []
    for name, weight in weights.items():
        named = point_from_name(weight.name)
        if "dummy" in weight.name.lower():
            dummies.append(name)
        elif lines := settings[name]:
            lines = [line for line in lines if (line.name, line.value) not in constants]
            points[name] = _point(name, lines, named, reference, header.location)
        elif weight.group in reweighted and weight.group:
            if named is not None and not _same(named, reference):
                unchanged.append(name)
            elif named is not None or "reference" in weight.name.lower():
                points[name] = reference | (named or {})
        elif named is not None and all(map(_WILSON_COEFFICIENT.fullmatch, named)):
            points[name] = named
    if unchanged:
        warn(
            f"{header.location}: {len(unchanged)} weights have no `set` line, so MadGraph changed "
            f"nothing for them, and they are not used as SMEFT points: {listing(unchanged)}. "
            "The model's restriction may have removed these coefficients."
        )
    spelling = _spellings(weights, settings)
    steps: Point = {}
    for key, value in (entry for point in points.values() for entry in point.items()):
        steps[key.casefold()] = max(abs(value), steps.get(key.casefold(), 0))
    moved = {key: step for key, step in steps.items() if step != abs(reference.get(key, 0))}

    def is_zero(key: str, value: float) -> bool:
        step = moved.get(key.casefold()) or max(moved.values(), default=1)
        return abs(value) <= min(_SMALL, _NEGLIGIBLE_SHARE_OF_STEP * step)

    def tidied(point: Point) -> Point:
        return {
            spelling.setdefault(key.casefold(), key): 0.0 if is_zero(key, value) else value
            for key, value in point.items()
        }

    launches = [settings[name] for name in points if settings[name]]
    return SmeftPoints(
        {name: tidied(point) for name, point in points.items()},
        {key: value for key, value in tidied(reference).items() if value},
        dummies + unchanged,
        [spelling[key] for key in sorted(_unknown_defaults(launches, header))],
    )


def _unknown_defaults(launches: list[list[_Setting]], header: Header) -> list[str]:
    stated = set(_card_values(header))
    stated |= {s.name.casefold() for lines in launches for s in lines if s.original is not None}
    uses = Counter(key for lines in launches for key in {line.name.casefold() for line in lines})
    return [key for key, count in uses.items() if count < len(launches) and key not in stated]


def _card_values(header: Header) -> dict[str, tuple[str, float]]:
    return {
        (entry.name or _address_name(address)).casefold(): (address[0], entry.value)
        for address, entry in header.parameters.items()
    }


def _settings(weight: Definition, header: Header) -> list[_Setting]:
    settings = []
    for line in weight.text.splitlines():
        content, _, comment = line.partition("#")
        words = [word for word in content.replace("=", " ").split() if word != "param_card"]
        if not words or words[0].lower() != "set":
            continue
        if words[-1].lower().startswith("auto"):  # a width, which follows from the other settings
            continue
        value = to_number(words[-1])
        if len(words) < 3 or value is None:
            raise RefinableError(
                f"{header.location}: cannot read `{line.strip()[:80]}` of the weight {weight.name}."
                " Write `set NAME VALUE` or `set BLOCK INDEX VALUE`, with a decimal point."
            )
        if words[2].lower() == "all" and (spelt := _whole_block(words[1].lower(), value, header)):
            settings += _settings(weight._replace(text=spelt), header)
            continue
        name, resolved, block = words[1], True, ""
        if len(words) > 3 and words[2].isdigit():
            block = words[1].lower()
            address: Address = (block, " ".join(words[2:-1]))
            known = header.parameters.get(address)
            resolved = bool(known and known.name)
            name = known.name if known and known.name else _address_name(address)
        elif len(words) > 3:
            name = words[2]
        stated = re.search(r"orig:\s*(\S+)", comment)
        original = to_number(stated[1]) if stated else None
        settings.append(_Setting(name, resolved, _snap(value), original, block in _STANDARD_BLOCKS))
    return settings


def _whole_block(block: str, value: float, header: Header) -> str:
    """The `set` lines that `set BLOCK all VALUE` stands for."""
    indices = (index for name, index in header.parameters if name == block and index.isdigit())
    return "\n".join(f"set {block} {index} {value}" for index in indices)


def _address_name(address: Address) -> str:
    return "_".join(address).replace(" ", "_")


def _snap(value: float) -> float:
    return value if abs(value) > _NEGLIGIBLE else 0.0


def _constants(launches: list[list[_Setting]]) -> set[tuple[str, float]]:
    """Settings such as a mass or the cutoff that every launch repeats, and that move nothing."""
    repeated = [
        {
            (line.name, line.value)
            for line in lines
            if line.is_standard or _NOT_A_COEFFICIENT.search(line.name)
        }
        for lines in launches
    ]
    return set.intersection(*repeated) if len(repeated) > 1 else set()


def _reference(header: Header, settings: list[_Setting]) -> Point:
    """The coefficients that were not 0 in the simulation."""
    varied = {line.name.casefold() for line in settings}
    values = {
        name: value
        for name, (block, value) in _card_values(header).items()
        if _EFT_BLOCK.match(block) or (name in varied and block not in _STANDARD_BLOCKS)
    }
    for line in settings:
        if line.original is not None and not line.is_standard:
            values[line.name.casefold()] = line.original
    return {
        name: value
        for name, value in values.items()
        if _snap(value) and not _NOT_A_COEFFICIENT.search(name)
    }


def _point(
    name: str, lines: list[_Setting], named: Point | None, reference: Point, location: str
) -> Point:
    point = reference | {line.name.casefold(): line.value for line in lines}
    if all(line.resolved for line in lines) or named is None:
        return point
    if not all(map(_WILSON_COEFFICIENT.fullmatch, named)):
        return point
    values, claimed = (sorted(filter(None, at.values())) for at in (point, named))
    if len(values) != len(claimed) or not all(
        isclose(value, claim, rel_tol=1e-3) for value, claim in zip(values, claimed, strict=True)
    ):
        warn(
            f"{location}: the weight {name} is at the values {values}, which its name does not "
            "say. The name is used. Add the parameter card to `header`, or give `smeft.points`."
        )
    return named


def _same(first: Point, second: Point) -> bool:
    moved = [{key.casefold(): v for key, v in at.items() if v} for at in (first, second)]
    return moved[0] == moved[1]


def _spellings(
    weights: Mapping[str, Definition], settings: Mapping[str, list[_Setting]]
) -> dict[str, str]:
    """Cards and ids are often in lower case, so a spelling with capitals is the real one."""
    names = [line.name for lines in settings.values() for line in lines]
    names += [key for weight in weights.values() for key in point_from_name(weight.name) or ()]
    spelling: dict[str, str] = {}
    for name in sorted(names, key=str.islower):
        spelling.setdefault(name.casefold(), name)
    return spelling
