"""Expressions in a collection's fields, such as `eta + deltaEtaSC` or `20 <= pt < 75`."""

import ast
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from refinable.errors import RefinableError
from refinable.operators import OPERATORS

_OPERATORS: dict[type, Callable[..., Any]] = OPERATORS | {
    ast.BitAnd: lambda a, b: np.asarray(a).astype(np.int64) & np.asarray(b).astype(np.int64),
    ast.Not: np.logical_not,
}


def evaluate(text: str, field: Callable[[str], Any]) -> Any:
    """Return the value of ``text``, in which a name such as `pt` or `Rho.x` is ``field(name)``."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return number
            case ast.Name() | ast.Attribute(ast.Name()):
                return field(ast.unparse(node))
            case ast.Call(ast.Name("abs"), [argument], []):
                return np.abs(value(argument))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.BoolOp(op, parts):
                return reduce(_OPERATORS[type(op)], map(value, parts))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                sides = [value(side) for side in (left, *rest)]
                tests = (_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(np.logical_and, tests)
        raise SyntaxError

    try:
        return value(ast.parse(str(text).strip(), mode="eval").body)
    except SyntaxError:
        raise RefinableError(
            f"`{text}` under `options` is no expression of fields and numbers. It may use "
            "+ - * / &, comparisons, `and`, `or`, `not` and `abs`."
        ) from None
