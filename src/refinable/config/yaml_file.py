"""Read YAML as people save it, and refuse what plain YAML would silently misread."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from refinable.errors import RefinableError

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 1_000_000
_LONGEST_NUMBER = 400

# YAML 1.2, less its octal and hexadecimal: in 1.1, `1e-3` is text, `010` is 8 and `no` is false.
_INTEGER = re.compile(r"[-+]?\d+(_\d+)*", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_QUOTED_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u2007\u202f]""")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the mapping in a YAML file. Keys are always text."""
    try:
        text = _with_plain_spaces(_read_text(path))
        _refuse_too_many_values(path, text)
        node = yaml.compose(text, Loader=_DepthLimitedLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise RefinableError(
            f"{place}: not valid YAML ({problem}). Indent with spaces, not tabs, and quote "
            "text that holds any of : { } [ ] * #."
        ) from None
    if not isinstance(node, yaml.MappingNode):
        raise RefinableError(f"{path} must hold `key: value` lines, such as `luminosity: 137`.")
    return _Builder(path).mapping(node, 0)


def parse_scalar(text: str) -> Any:
    """Return the number, truth value, None or text that unquoted YAML text stands for."""
    if len(text) > _LONGEST_NUMBER:  # matching takes time that grows with its square
        return text
    if _INTEGER.fullmatch(text) and len(text) < 30:
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _refuse_too_many_values(path: Path, text: str) -> None:
    """Counted by the fast parser, since a million nodes take a minute and a gigabyte to make."""
    if len(text) <= MAX_VALUES:
        return
    values = depth = 0
    for event in yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        values += isinstance(event, yaml.NodeEvent)
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            return  # the loader stops there
        if values > MAX_VALUES:
            raise RefinableError(
                f"{path} has over {MAX_VALUES:,} keys and values. List files by a pattern, and "
                "keep tables in files of their own."
            )


def _with_plain_spaces(text: str) -> str:
    """Text copied from a web page or a PDF has no-break spaces, which YAML takes for letters."""
    return _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise RefinableError(
            f"Cannot read the config {path}: {error.strerror}. Run from the analysis folder, "
            "or make one with `refinable init`."
        ) from None
    if len(data) > MAX_BYTES:
        raise RefinableError(f"{path} is over {MAX_BYTES >> 20} MB. List files by a pattern.")
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    try:
        return data.decode(next(marked, "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RefinableError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.") from None


class _DepthLimitedLoader(yaml.SafeLoader):
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"nested more than {MAX_DEPTH} levels deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Builder:
    """Turns nodes into values, counting them because aliases can multiply without bound."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = 0

    def error(self, node: yaml.Node, problem: str) -> RefinableError:
        return RefinableError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def value(self, node: yaml.Node, depth: int) -> Any:
        self.values += 1
        if depth > MAX_DEPTH or self.values > MAX_VALUES:
            raise self.error(
                node,
                f"the aliases expand to more than {MAX_DEPTH} levels or {MAX_VALUES:,} values. "
                "Remove the aliases that refer to each other.",
            )
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        return node.value if getattr(node, "style", None) else parse_scalar(node.value)

    def mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        bases: list[dict[str, Any]] = []
        own: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(key, "a key must be a name. Quote text that holds { } or [ ].")
            if key.value in own:
                raise self.error(key, f"the key `{key.value}` appears twice. Remove or rename one.")
            value = self.value(item, depth + 1)
            if key.value != "<<":
                own[key.value] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.error(key, "`<<` takes a mapping or a list of mappings.")
                bases.append(base)
        return {name: value for base in [*reversed(bases), own] for name, value in base.items()}
