"""How Combine and pyhf pass from a nominal value to those at ν = ±1."""

import numpy as np

from refinable.model.imported.graph import Builder, Node

Terms = list[tuple[float, Node]]


class Interpolation:
    """The curves of one parameter, which many samples and bins use."""

    def __init__(self, to: Builder, nu: Node, reach: float = 1.0) -> None:
        """The curves are polynomials for |ν| < ``reach``."""
        self.to, self.nu = to, nu
        self._above, self._below = (
            to.at_least(to.sum([(sign, nu)], -reach), 0.0) for sign in (1, -1)
        )
        t = to.sum([(1 / reach, nu), (-1 / reach, self._above), (1 / reach, self._below)])
        self._powers = [to.product(*[t] * n) for n in range(1, 7)]
        inside = zip(reach * np.array([15, -10, 3]) / 8, self._powers[1::2], strict=True)
        self._size = to.sum([*inside, (1, self._above), (1, self._below)])

    def vertical(self, down: float, up: float) -> Terms:
        """Return the change ν·(up − down)/2 + s(ν)·(up + down)/2, given those at ν = ∓1.

        s is |ν| beyond the reach a, and a·(15t² − 10t⁴ + 3t⁶)/8 with t = ν/a within it. That is
        Combine's morphing, its asymmetric `lnN` in the logarithm, and pyhf's `code4p`.
        """
        return [((up - down) / 2, self.nu), ((up + down) / 2, self._size)]

    def factor(self, down: float, up: float) -> Node:
        """Return pyhf's `code4`: up^ν above 1, down^−ν below −1, and between them the polynomial
        of sixth degree that is 1 at 0 and meets both with two derivatives."""
        ends = [k * (s * np.log(k)) ** n for n in range(3) for k, s in ((up, 1), (down, -1))]
        coefficients = _TO_COEFFICIENTS @ (np.array(ends) - [1, 1, 0, 0, 0, 0])
        inside = self.to.sum(zip(coefficients, self._powers, strict=True), 1.0)
        beyond = self.to.sum([(np.log(up), self._above), (np.log(down), self._below)])
        return self.to.product(inside, self.to.exp(beyond))


_TO_COEFFICIENTS = np.linalg.inv(
    [
        [np.polynomial.Polynomial.basis(power).deriv(n)(end) for power in range(1, 7)]
        for n in range(3)
        for end in (1, -1)
    ]
)
