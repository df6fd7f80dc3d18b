"""The text of a Combine datacard: its columns, its lines, and the files that it names."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from refinable.errors import RefinableError
from refinable.external.files import faults_in, text_of

DATA = "data_obs"
DEFAULT_MASS = 125.0
_SCALING = re.compile(r"^#.*--PO[ =]scalingData=(\S+)", re.MULTILINE)
_POIS = re.compile(r"^#.*--PO[ =]'?POIs=([^\s']+)", re.MULTILINE)
_ROOFIT = (
    "is a RooFit model, and only counting experiments and histograms can be imported. Give "
    "templates as TH1 in its place."
)


@dataclass(frozen=True)
class Column:
    channel: str
    process: str
    is_signal: bool
    rate: float


@dataclass
class Card:
    path: Path
    mass: float
    columns: list[Column] = field(default_factory=list)
    observed: dict[str, float] = field(default_factory=dict)
    shapes: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """By channel and process, either of which may be `*`: the file and the histograms' names."""
    lines: dict[int, list[str]] = field(default_factory=dict)
    """The words of each line below `rate`, by its number."""
    nuisances: int | None = None
    """`kmax`"""
    scaling: Path | None = None
    """The file of Combine's interference model, if a comment gives the command with it."""
    pois: dict[str, float] = field(default_factory=dict)
    """Those that the command lists, with their values."""

    @property
    def channels(self) -> list[str]:
        """The channels, in the order of the columns."""
        return list(dict.fromkeys(column.channel for column in self.columns))

    def source(self, channel: str, process: str, variation: str = "") -> tuple[Path, str] | None:
        """Return the file and the name of a histogram, or None if the card gives none."""
        keys = ((channel, process), (channel, "*"), ("*", process), ("*", "*"))
        words = next((self.shapes[key] for key in keys if key in self.shapes), None)
        if words is None and self.shapes:
            raise RefinableError(f"no `shapes` line is for {process} in {channel}. Add one.")
        if words is None or len(words) < 2 + bool(variation):
            return None
        names = {"PROCESS": process, "CHANNEL": channel, "SYSTEMATIC": variation}
        names["MASS"] = f"{self.mass:.12g}"
        file, name = (
            re.sub(rf"\$({'|'.join(names)})", lambda found: names[found[1]], word)
            for word in (words[0], words[1 + bool(variation)])
        )
        if "://" in file:
            raise RefinableError(f"{file} is a URL. Download the file, and put its path there.")
        if ":" in name:
            raise RefinableError(f"`{name}` in {file} {_ROOFIT}")
        return self.path.parent / file, name

    def files(self) -> list[str]:
        """Return the other files that the model is read from."""
        owners = [(column.channel, column.process) for column in self.columns if column.rate]
        variations = [""] + [
            words[0] + side
            for words in self.lines.values()
            for side in ("Up", "Down")
            if words[1].startswith("shape")
            and any("$SYS" in own[0] for own in self.shapes.values())
        ]
        found = [self.source(*owner, variation) for owner in owners for variation in variations]
        found += [self.source(channel, DATA) for channel in self.channels]
        paths = {source[0] for source in found if source} | set(filter(None, [self.scaling]))
        return sorted(str(path) for path in paths if path.is_file())


def read_card(path: Path, mass: float = DEFAULT_MASS) -> Card:
    """Return the card at ``path``. Its errors do not name the file."""
    text, card = text_of(path), Card(path, mass)
    if named := _SCALING.search(text):
        card.scaling = path.parent / named[1]
    if listed := _POIS.search(text):
        pairs = re.findall(r"(\w+)\[([^,\]]+)", listed[1])
        card.pois = {name: number(value) for name, value in pairs}
    header = _Header(card)
    for place, line in enumerate(text.splitlines(), 1):
        words = line.partition("#")[0].split()
        if len(words) < 2 or words[0].startswith("--"):
            continue
        if card.columns:
            card.lines[place] = words
        else:
            with faults_in(f"line {place}"):
                header.read(words[0], words[1:])
    if not card.columns:
        raise RefinableError("it has no `rate` line, so it is no Combine datacard.")
    return card


def number(word: str) -> float:
    """Return a word of a card as a finite number."""
    try:
        if abs(value := float(word)) < 1e150:
            return value
    except ValueError:
        pass
    raise RefinableError(f"`{word[:40]}` should be a number.")


def refuse_roofit(subject: str) -> RefinableError:
    """Return the error for a part of a card that needs RooFit."""
    return RefinableError(f"{subject} {_ROOFIT}")


class _Header:
    """The lines down to `rate`. As in Combine, those that begin with another word are remarks."""

    def __init__(self, card: Card) -> None:
        self.card, self.sizes = card, dict[str, int]()
        self.bins, self.processes = list[str](), list[list[str]]()
        self.counts: list[float] | None = None
        self.counted: list[str] = []

    def read(self, key: str, words: list[str]) -> None:
        if key in ("imax", "jmax", "kmax") and words[0] != "*":
            self.sizes[key] = int(number(words[0]))
        elif key == "shapes":
            if len(words) < 3 or (len(words) == 3) != (words[2] == "FAKE"):
                raise RefinableError("write `shapes process channel file histogram [variations]`.")
            if self.card.shapes.setdefault((words[1], words[0]), words[2:]) != words[2:]:
                raise RefinableError(f"{words[0]} in {words[1]} has two `shapes`. Remove one.")
        elif key == "bin":
            self.bins = words
        elif key in ("observation", "Observation"):
            self.counts, self.counted = list(map(number, words)), self.bins
        elif key == "process":
            self.processes.append(words)
        elif key == "rate":
            self._close(list(map(number, words)))

    def _close(self, rates: list[float]) -> None:
        card = self.card
        if len(self.processes) != 2 or {*map(len, [self.bins, *self.processes])} != {len(rates)}:
            raise RefinableError(
                "`bin`, two lines of `process` and `rate` need equally many entries."
            )
        names, ids = sorted(self.processes, key=lambda own: all(map(_is_whole, own)))
        parts = zip(self.bins, names, ids, rates, strict=True)
        card.columns = [Column(b, name, number(own) <= 0, rate) for b, name, own, rate in parts]
        if len({*zip(self.bins, names, strict=True)}) < len(rates):
            raise RefinableError("a process is listed twice in one channel. Remove one.")
        if len({(column.process, column.is_signal) for column in card.columns}) > len({*names}):
            raise RefinableError("a process is signal in one channel and background in another.")
        for key, found in (("imax", len(card.channels)), ("jmax", len({*names}) - 1)):
            if self.sizes.get(key, found) != found:
                raise RefinableError(f"{key} should be {found}, by the columns. Correct either.")
        card.nuisances, counted = self.sizes.get("kmax"), self.counted or card.channels
        if self.counts is not None:
            if sorted(counted) != sorted(card.channels) or len(counted) != len(self.counts):
                raise RefinableError("`observation` needs one entry for each channel.")
            card.observed = dict(zip(counted, self.counts, strict=True))


def _is_whole(word: str) -> bool:
    return word.lstrip("+-").isdigit()
