"""A ratio that is a known function of the features (section 4.4.2), so nothing is trained."""

import ast
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.learn.samples import Array
from refinable.learn.surrogate import Surrogate, require
from refinable.operators import OPERATORS

_MAX_LENGTH = 2000
_OPERATORS = OPERATORS | {ast.Pow: np.power, ast.UAdd: np.positive}
_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    **{
        (name, 1): getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "sin", "cos", "tanh")
    },
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
    ("where", 3): np.where,
}


class Formula(Surrogate):
    """The ratio at ν is ``expression`` to the power ν, or if ``squared`` to the power ν².

    It is kept as text and never passed to `eval`, so a published likelihood holds no code.
    """

    kind = "formula"
    task = "variation"

    def __init__(
        self, parameter: str, expression: str, features: Sequence[str], squared: bool = False
    ) -> None:
        settings = {"parameter": parameter, "expression": expression, "features": list(features)}
        term = (parameter, parameter) if squared else (parameter,)
        super().__init__([term], [parameter], settings | ({"squared": True} if squared else {}))
        self.features, self.feature_count = list(features), len(features)
        require(len(expression) <= _MAX_LENGTH, f"A ratio has at most {_MAX_LENGTH} characters.")
        try:
            self._tree = ast.parse(expression.strip(), mode="eval").body
            with np.errstate(all="ignore"):
                self._value(self._tree, dict.fromkeys(features, np.float64(1)))
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise RefinableError(f"Cannot read the ratio `{expression}`: {error}.") from None

    def _description(self) -> dict[str, Any]:
        return super()._description() | ({"format_version": 4} if len(self.terms[0]) > 1 else {})

    def _predict(self, x: Array) -> NDArray[np.float64]:
        columns = dict(zip(self.settings["features"], x.T.astype(np.float64), strict=True))
        with np.errstate(all="ignore"):
            log_ratio = np.log(np.broadcast_to(self._value(self._tree, columns), len(x)))
        require(
            not (bad := np.sum(~np.isfinite(log_ratio))),
            f"The ratio `{self.settings['expression']}` is not positive and finite for {bad} of "
            f"{len(x)} events. Bound it with max(...) or where(...).",
        )
        return log_ratio[:, None]

    def _value(self, node: ast.expr, columns: dict[str, Any]) -> Any:
        def apply(function: Callable[..., Any], *parts: ast.expr) -> Any:
            return 1.0 * function(*(self._value(part, columns) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name) if name in columns:
                return columns[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BoolOp(op, values):
                return 1.0 * reduce(_OPERATORS[type(op)], [self._value(v, columns) for v in values])
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                links = zip(ops, [left, *others], others, strict=False)
                return reduce(np.multiply, [apply(_OPERATORS[type(o)], a, b) for o, a, b in links])
            case ast.Call(ast.Name(id=name), arguments, []) if (name, len(arguments)) in _FUNCTIONS:
                return apply(_FUNCTIONS[name, len(arguments)], *arguments)
        raise RefinableError(
            f"`{ast.unparse(node)}` cannot be part of a ratio. Use numbers, + - * / **, "
            f"comparisons, the functions {', '.join(name for name, _ in _FUNCTIONS)}, and the "
            f"features {', '.join(columns)}."
        )
