"""What the recursions that move each parameter of a bivariate family by itself share."""

from collections.abc import Mapping, Sequence

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import Recursion
from copulamodels.dynamics._squash import Squash
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.parameter import Parameter, Role
from copulamodels.numerics.points import Points


class ScalarRecursion(Recursion):
    """``psi`` is each moving parameter's omega, alpha and beta; the anchor, its first value.

    ``bounded`` has the ranges of the coefficients that are not free on the whole line.
    """

    def __init__(
        self,
        label: str,
        kernel: Kernel,
        given: Sequence[int],
        gentle: bool,
        bounded: Mapping[Role, tuple[float, float]],
        is_skewed: bool = False,
    ) -> None:
        if kernel.derives_pairs:
            raise ValueError(f"{label} does not move loadings. Use cm.dynamics.GAS().")
        if kernel.k != 2:
            raise ValueError(
                f"{label} is for two series, not {kernel.k}. Use a Gaussian or t copula with "
                "cm.dynamics.DCC(), DECO(), or corr='factor' and GAS()."
            )
        self.label, self.kernel = label, kernel
        self.moving = [i for i in kernel.movable if i not in given]
        if not self.moving:
            raise ValueError(
                f"{label} has nothing to move in this {kernel.name} copula. It needs a family "
                "other than a mixture or Factor, with its dependence parameter left out."
            )
        self.squashes = [Squash.of(kernel, i, gentle) for i in self.moving]
        roles = {"omega": Role.INTERCEPT, "alpha": Role.REACTION, "beta": Role.PERSISTENCE}
        self.parameters = [
            Parameter(
                f"{kernel.parameters[i].symbol}.{symbol}",
                *bounded.get(role, (-np.inf, np.inf)),
                "[]",
                role=role,
                is_skewed=is_skewed,
                moves=i,
            )
            for i in self.moving
            for symbol, role in roles.items()
        ]

    def squash(self, position: int) -> Squash:
        return self.squashes[self.moving.index(position)]

    def anchor(self, theta: Array, points: Points) -> Array:
        # A link never reaches its ends, so an estimate at or beyond one starts just inside.
        ends = np.array(
            [(s.lower + 1e-3, s.upper - (1e-3 if s.reaches_upper else 1e-6)) for s in self.squashes]
        )
        return np.clip(self.kernel.values(theta)[self.moving], *ends.T)

    def coordinates(self, values: Array) -> Array:
        """The kernel's coordinates from the parameters' values, both of shape ``(m, n)``."""
        return np.array([s.coordinate(row) for s, row in zip(self.squashes, values, strict=True)])

    def combine(self, groups: list[list[list[Array]]]) -> list[list[Array]]:
        """Groups of whole start values from ``groups[parameter][persistence][reaction]``."""
        count = len(groups[0])
        picks = [(level,) * len(groups) for level in range(count)]
        if len(groups) > 1:  # one parameter may be persistent and the others not
            picks += [tuple((count - 2) * row) for row in np.eye(len(groups), dtype=int)[::-1]]
        return [
            [
                np.concatenate(parts)
                for parts in zip(*map(list.__getitem__, groups, pick), strict=True)
            ]
            for pick in picks
        ]
