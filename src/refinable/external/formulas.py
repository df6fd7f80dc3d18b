"""A datacard's formulas as nodes of a graph. They are parsed, and never run."""

import ast
import re
from collections.abc import Sequence
from functools import reduce

from refinable.errors import RefinableError
from refinable.model.imported.graph import Builder, Node

_LONGEST = 10_000  # characters
_KNOWN = "numbers, @0, @1, …, + - * / ^, and exp, log, sqrt, pow, abs, min and max"


def formula_node(to: Builder, text: str, arguments: Sequence[tuple[str, Node]]) -> Node:
    """Return a formula of ROOT's in these named ``arguments``."""
    known = dict(arguments) | {f"_{n}": node for n, (_, node) in enumerate(arguments)}
    spelled = re.sub(r"@(\d+)|\bx\[(\d+)\]", lambda found: f"_{found[1] or found[2]}", text)
    spelled = re.sub(r"\b(TMath|std)::", "", spelled).replace("^", "**")

    def raised(base: Node, exponent: ast.expr) -> Node:
        if (power := _literal(exponent)) is not None:
            return to.power(base, power)
        return to.exp(to.product(node(exponent), to.log(base)))

    def further(one: Node, other: Node, sign: int) -> Node:
        return to.sum([(1, one), (sign, to.at_least(to.sum([(sign, other), (-sign, one)]), 0))])

    def called(name: str, given: list[ast.expr]) -> Node:
        match name, [node(each) for each in given[: 1 if name.startswith("pow") else None]]:
            case "exp", [x]:
                return to.exp(x)
            case "log", [x]:
                return to.log(x)
            case "sqrt", [x]:
                return to.power(x, 0.5)
            case "abs" | "fabs", [x]:
                return further(x, to.sum([(-1, x)]), 1)
            case "pow" | "power", [x] if len(given) == 2:
                return raised(x, given[1])
            case "min" | "max", [_, _] as both:
                return reduce(lambda x, y: further(x, y, 1 if name == "max" else -1), both)
        raise ValueError(name)

    def node(part: ast.expr) -> Node:
        if (value := _literal(part)) is not None:
            return to.constant(value)
        match part:
            case ast.Name(name) if name in known:
                return known[name]
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, x):
                return to.sum([(-1 if isinstance(sign, ast.USub) else 1, node(x))])
            case ast.BinOp(x, ast.Add() | ast.Sub() as sign, y):
                return to.sum([(1, node(x)), (-1 if isinstance(sign, ast.Sub) else 1, node(y))])
            case ast.BinOp(x, ast.Mult(), y):
                return to.product(node(x), node(y))
            case ast.BinOp(x, ast.Div(), y):
                if _is_integer(x) and _is_integer(y):
                    raise RefinableError(
                        f"`{text[:80]}` divides whole numbers, which C++ rounds down. Write 1.0/2."
                    )
                return to.product(node(x), to.power(node(y), -1))
            case ast.BinOp(x, ast.Pow(), y):
                return raised(node(x), y)
            case ast.Call(ast.Name(name), given, []):
                return called(name.lower(), given)
        raise ValueError(part)

    try:
        if len(spelled) > _LONGEST:
            raise ValueError(spelled)
        return node(ast.parse(spelled, mode="eval").body)
    except RefinableError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise RefinableError(
            f"the formula `{text[:80]}` of {len(arguments)} argument(s) cannot be read. It may "
            f"hold {_KNOWN}."
        ) from None


def _literal(part: ast.expr) -> float | None:
    match part:
        case ast.Constant(int() | float() as value) if abs(value) < 1e150:
            return float(value)
        case ast.UnaryOp(ast.USub(), ast.Constant() as inner):
            return None if (found := _literal(inner)) is None else -found
    return None


def _is_integer(part: ast.expr) -> bool:
    within = [each for each in ast.walk(part) if not isinstance(each, ast.operator | ast.unaryop)]
    numbers = [each.value for each in within if isinstance(each, ast.Constant)]
    is_plain = all(isinstance(each, ast.Constant | ast.BinOp | ast.UnaryOp) for each in within)
    return is_plain and all(isinstance(each, int) for each in numbers)
