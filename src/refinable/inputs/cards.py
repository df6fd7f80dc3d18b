"""MadGraph's cards: the launches of a reweight card, and the entries of a parameter card."""

import re
from collections import Counter
from typing import NamedTuple

from refinable.errors import RefinableError

Address = tuple[str, str]
"""The block of a parameter, in lower case, and its index."""

_LAUNCH = re.compile(r"[ \t]*launch\b", re.I)
_LAUNCH_NAME = re.compile(r"--rwgt_name[= \t]+[\"']?([^\s#\"'-][^\s#\"']*)", re.I)
_CHANGE_PROCESS = re.compile(r"[ \t]*change[ \t]+process\b", re.I)
_SCAN = re.compile(r"\bscan(\d{0,9})[ \t]*:([^#\n]*)", re.I)
_MOST_SCANNED_LINES = 20_000
_LARGEST = 1e30  # its square, and the square of that, must not overflow


class Parameter(NamedTuple):
    name: str | None
    value: float


def to_number(text: str) -> float | None:
    """Return the usable number in ``text``, or None. Fortran's 1d0 and a typeset minus count."""
    try:
        value = float(text.lower().replace("d", "e").replace("−", "-"))
    except ValueError:
        return None
    return value if abs(value) < _LARGEST and "_" not in text else None


def read_launches(card: str, location: str) -> list[tuple[str, str]]:
    """Return the name and the lines of each weight that a reweight card makes.

    A `change process` holds for the launches after it, so it is put among their lines.
    """
    launches: list[tuple[str, list[str]]] = []
    process: list[str] = []
    for line in card.splitlines():
        if _CHANGE_PROCESS.match(line):
            process = [*process[-20:], line] if "--add" in line else [line]
        elif _LAUNCH.match(line):
            launches.append((line.partition("#")[0], list(process)))
        elif launches:
            launches[-1][1].append(line.partition("#")[0] if _SCAN.search(line) else line)
    weights: list[tuple[str, str]] = []
    for options, lines in launches:
        given = _LAUNCH_NAME.search(options)
        for step, body in enumerate(_scanned("\n".join(lines), location)):
            # MadGraph numbers the launches that have no name, and the later steps of a scan.
            name = given[1] if given else f"rwgt_{len(weights) + 1}"
            weights.append((f"{name.rsplit('_', 1)[0]}_{step}" if given and step else name, body))
    return weights


def _scanned(body: str, location: str) -> list[str]:
    scans = _SCAN.findall(body)
    if not scans:
        return [body]
    lists = [values.strip().strip("[]()").rstrip(", ").split(",") for _, values in scans]
    # Scans that share a number advance together. Others form a grid, in the model's own order.
    shapes = {(number, len(values)) for (number, _), values in zip(scans, lists, strict=True)}
    is_one_axis = len(scans) == 1 or (len(shapes) == 1 and scans[0][0])
    if (
        not is_one_axis
        or len(lists[0]) * (body.count("\n") + 1) > _MOST_SCANNED_LINES
        or any(to_number(value) is None for values in lists for value in values)
    ):
        raise RefinableError(
            f"{location}: `scan{scans[0][0]}:{scans[0][1][:40]}` is not one short list of "
            "numbers, so the order of its weights is not known. Give the banner under `header`."
        )
    template = _SCAN.sub("{}", body.replace("{", "(").replace("}", ")"))
    return [template.format(*values) for values in zip(*lists, strict=True)]


def read_parameters(card: str) -> dict[Address, Parameter]:
    """Return the entries of a parameter card. Of a block that is repeated, the last counts."""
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
    # A comment that several entries share names none of them. MadMiner signs those that it sets.
    uses = Counter(["madminer", *((name or "").casefold() for name, _ in parameters.values())])
    return {
        address: Parameter(name if name and uses[name.casefold()] == 1 else None, value)
        for address, (name, value) in parameters.items()
    }
