"""What the lines below a datacard's `rate` say: its parameters, and what each does."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from refinable.errors import RefinableError, suggestion
from refinable.external.card_text import Card, Column, number, refuse_roofit
from refinable.external.files import faults_in
from refinable.external.formulas import formula_node
from refinable.model.imported.external import Parameter
from refinable.model.imported.graph import Builder, Node

STRENGTH = "r"
_PER_COLUMN = re.compile(r"ln[NU]|gmN|shape(N|U|NU)?\??")
_TURNS = {"param": 1, "group": 2, "edit": 3}  # they change what other lines declare
_DEEPEST = 50


@dataclass(frozen=True)
class Effect:
    """One entry of a systematic's line."""

    name: str
    kind: str
    up: float
    down: float | None
    """Of an entry `down/up`."""
    line: int


@dataclass(frozen=True)
class Statistics:
    """The arguments of `autoMCStats`."""

    threshold: float
    with_signal: bool = False
    mode: int = 1


class Lines:
    def __init__(self, card: Card, to: Builder) -> None:
        self.card, self.to = card, to
        self.parameters: dict[str, Parameter] = {}
        self.effects: dict[Column, list[Effect]] = {column: [] for column in card.columns}
        self.factors: dict[Column, list[str]] = {column: [] for column in card.columns}
        self.statistics: dict[str, Statistics] = {}
        self.constants = {"MH": card.mass}
        self.formulas: dict[str, tuple[str, list[str], str]] = {}
        """Each with its arguments, and where it stands."""
        self._widths: dict[str, tuple[float, float, float]] = {}
        self._nodes: dict[str, Node] = {}
        ordered = sorted(card.lines.items(), key=lambda line: _TURNS.get(line[1][1], 0))
        for line, (name, kind, *words) in ordered:
            with faults_in(f"line {line}"):
                self._read(name.removesuffix("[nofloat]"), kind, words, line)
        kinds = [words[1] for words in card.lines.values()]
        count = sum(kind == "param" or bool(_PER_COLUMN.fullmatch(kind)) for kind in kinds)
        if card.nuisances not in (None, count) and "edit" not in kinds:
            raise RefinableError(f"kmax should be {count}, by the lines. Is the card complete?")

    def node(self, name: str, depth: int = 0) -> Node:
        """Return a parameter, a formula or a constant."""
        if name not in self._nodes:
            self._nodes[name] = self._made(name, depth)
        return self._nodes[name]

    def _made(self, name: str, depth: int) -> Node:
        if name in self.formulas:
            text, names, place = self.formulas[name]
            if depth > _DEEPEST:
                raise RefinableError(f"{place}: the formula of {name} depends on itself.")
            arguments = [(each, self.node(each, depth + 1)) for each in names]
            with faults_in(place):
                return formula_node(self.to, text, arguments)
        if name in self.parameters and name not in self._widths:
            return self.to.parameter(name)
        if name in self.parameters:  # two half Gaussians, as one pull
            (mean, down, up), pull = self._widths[name], self.to.parameter(name)
            return self.to.sum([(down, pull), (up - down, self.to.at_least(pull, 0))], mean)
        if name in self.constants:
            return self.to.constant(self.constants[name])
        raise RefinableError(
            f"a formula uses {name}, which no line declares.{suggestion(name, self.parameters)}"
        )

    def _read(self, name: str, kind: str, words: list[str], line: int) -> None:
        name = f"theta{name}" if name[:1].isdigit() else name
        if _PER_COLUMN.fullmatch(kind):
            self._systematic(name, kind, words, line)
        elif kind == "rateParam" and len(words) in (3, 4):
            self._rate_parameter(name, words, line)
        elif kind == "extArg" and len(words) == 1:
            self.constants[name] = _start(name, words[0])
        elif kind == "extArg" and len(words) == 2:
            self._free(name, *words)
        elif kind == "param" and len(words) in (2, 3):
            self._constrained(name, *words)
        elif kind == "autoMCStats" and 0 < len(words) < 4:
            self._statistics(name, words)
        elif kind == "group":
            for member in (each for each in words[1:] if each in self.parameters):
                own = self.parameters[member]
                self.parameters[member] = replace(own, group=own.group or name)
        elif kind == "edit" and words[:1] == ["freeze"] and words[1:]:
            self._freeze(words[1], words[2:] == ["ifexists"])
        elif kind == "discrete":
            raise refuse_roofit(f"`{name} discrete`")
        elif kind != "flatParam":
            raise RefinableError(
                f"`{' '.join([name, kind, *words])[:60]}` cannot be imported. Lines may be lnN, "
                "lnU, gmN, shape, shapeN, rateParam, param, extArg, flatParam, autoMCStats, group "
                "and `nuisance edit freeze`, each with Combine's arguments."
            )

    def _systematic(self, name: str, kind: str, words: list[str], line: int) -> None:
        parameter = Parameter(name)
        if kind == "gmN":
            if not words or (count := number(words.pop(0))) < 0:
                raise RefinableError("gmN needs the number of events in the sideband.")
            parameter = Parameter(name, count, "poisson", low=0.0)
        elif "U" in kind:
            parameter = Parameter(name, 0.0, "free", low=-1.0, high=1.0)
        if self.parameters.setdefault(name, parameter) != parameter:
            raise RefinableError(f"{name} has another constraint on another line. Rename one.")
        if len(words) < len(self.effects):
            raise RefinableError(f"{name} needs an entry for each of {len(self.effects)} columns.")
        for own, word in zip(self.effects.values(), words, strict=False):
            *down, up = map(number, word.split("/", 1)) if word.strip("-") else [0.0]
            if min([*down, up]) < 0 or (down and not (down[0] and up and kind[-1] in "NU?")):
                raise RefinableError(f"{name} cannot have the entry {word}. Write - for no effect.")
            if up:
                own.append(Effect(name, kind, up, down[0] if down else None, line))

    def _rate_parameter(self, name: str, words: list[str], line: int) -> None:
        channel, process, *rest = words
        if len(rest) == 2 and "[" not in rest[1]:
            self.formulas.setdefault(name, (rest[0], rest[1].split(","), f"line {line}"))
        else:
            self._free(name, *rest)
        columns = self.card.columns
        if not (
            any(fnmatchcase(each.channel, channel) for each in columns)
            and any(fnmatchcase(each.process, process) for each in columns)
        ):
            raise RefinableError(f"{name} is for {process} in {channel}, which no column is.")
        for column in columns:
            if fnmatchcase(column.channel, channel) and fnmatchcase(column.process, process):
                self.factors[column].append(name)

    def _free(self, name: str, start: str, ends: str = "") -> None:
        value = _start(name, start)
        self.parameters.setdefault(name, Parameter(name, value, "free", 1.0, *_range(ends, value)))

    def _constrained(self, name: str, mean: str, width: str, ends: str = "") -> None:
        known = self.parameters.get(name)
        if name in self.formulas or (known and known.constraint != "free"):
            raise RefinableError(f"{name} is a formula or has a constraint already. Remove one.")
        centre, widths = number(mean), [number(each) for each in width.split("/", 1)]
        if len(widths) == 2:
            widths[0] *= -1
        if min(widths) <= 0:
            raise RefinableError(f"{name} needs a positive width, or two such as -0.1/+0.2.")
        low, high = _range(ends, centre)
        if len(widths) == 1:
            self.parameters[name] = Parameter(name, centre, "gaussian", widths[0], low, high)
            return
        self._widths[name] = centre, widths[0], widths[1]
        low, high = (
            end if end is None else (end - centre) / own
            for end, own in zip((low, high), widths, strict=True)
        )
        self.parameters[name] = Parameter(name, 0.0, "gaussian", 1.0, low, high)

    def _statistics(self, pattern: str, words: list[str]) -> None:
        threshold, *flags = map(number, words)
        found = Statistics(threshold, any(flags[:1]), *map(int, flags[1:]))
        channels = [each for each in self.card.channels if fnmatchcase(each, pattern)]
        if not channels or found.mode not in (1, 2):
            raise RefinableError("write `channel autoMCStats threshold [0 or 1] [1 or 2]`.")
        self.statistics |= dict.fromkeys(channels, found)

    def _freeze(self, name: str, may_be_absent: bool) -> None:
        if name in self.parameters:
            nominal = self.parameters.pop(name).nominal
            self.constants[name] = self._widths.get(name, [nominal])[0]
        elif not (may_be_absent and re.fullmatch(r"[\w-]+", name)):
            raise RefinableError(f"there is no parameter {name} to freeze. Give each whole name.")


def _start(name: str, word: str) -> float:
    if ":" in word:
        raise refuse_roofit(f"{name}, from `{word}`,")
    return number(word)


def _range(word: str, value: float) -> tuple[float | None, float | None]:
    if not word:
        return None, None
    low, _, high = word.strip("[]").partition(",")
    if not number(low) <= value <= number(high):
        raise RefinableError(f"{value:g} lies outside its range {word}. Widen the range.")
    return number(low), number(high)
