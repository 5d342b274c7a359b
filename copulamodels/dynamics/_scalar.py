"""What the recursions that move each parameter of a bivariate family by itself share."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from copulamodels._typing import Array, Real
from copulamodels.dynamics._base import Recursion
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.parameter import Parameter, Role
from copulamodels.numerics.points import Points
from copulamodels.numerics.region import Region
from copulamodels.numerics.special import softplus

# A link's argument beyond this leaves the parameter within 0.1% of the end of its range.
_STUCK = 7.0


@dataclass(frozen=True)
class Squash:
    """The map from the real line onto a parameter's range.

    It is logistic between two ends, and the identity with none. Above a single end it is the
    exponential, or if ``gentle`` the softplus.
    """

    parameter: Parameter
    lower: float
    upper: float
    gentle: bool

    @classmethod
    def of(cls, kernel: Kernel, position: int, gentle: bool) -> "Squash":
        """A family made for one sign of dependence keeps to that side of independence."""
        parameter = kernel.parameters[position]
        lower = max(parameter.lower, parameter.null) if kernel.direction else parameter.lower
        return cls(parameter, lower, parameter.upper, gentle)

    def __call__(self, f: Real) -> Array:
        if np.isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * special.expit(f)
        if np.isfinite(self.lower):
            return self.lower + (softplus(f) if self.gentle else np.exp(f))
        return f

    def slope(self, f: Real) -> Array:
        """The derivative."""
        if np.isfinite(self.upper):
            return (self.upper - self.lower) * special.expit(f) * special.expit(-f)
        if np.isfinite(self.lower):
            return special.expit(f) if self.gentle else np.exp(f)
        return np.ones_like(f)

    def inverse(self, value: float) -> float:
        """The argument that gives ``value``, which must be inside the range."""
        above = value - self.lower
        if np.isfinite(self.upper):
            return float(np.log(above / (self.upper - value)))
        if np.isfinite(self.lower):
            return float(above + np.log(-np.expm1(-above)) if self.gentle else np.log(above))
        return value

    def coordinate(self, value: Real) -> Array:
        """The kernel's coordinate for a value of the parameter."""
        link = self.parameter.link
        return value if link is None else link.to_coordinate(value, None)

    def coordinate_slope(self, value: Array) -> Array:
        """The derivative of :meth:`coordinate`, by a complex step."""
        if self.parameter.link is None:
            return np.ones_like(value)
        return self.coordinate(np.maximum(value, 1e-200) * (1.0 + 1e-30j)).imag / (
            1e-30 * np.maximum(value, 1e-200)
        )

    def stuck(self, f: Array) -> float:
        """The share of the arguments that leave the parameter at an end."""
        low, high = np.isfinite(self.lower) & (f < -_STUCK), np.isfinite(self.upper) & (f > _STUCK)
        return float((low | high).mean())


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
    ) -> None:
        if kernel.k != 2:
            raise ValueError(
                f"{label} is for two series, not {kernel.k}. Use cm.dynamics.DCC() with a Gaussian "
                "or t copula."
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
                moves=i,
            )
            for i in self.moving
            for symbol, role in roles.items()
        ]

    def region(self, anchor: Array | None) -> Region:
        return Region.box([(parameter.lower, parameter.upper) for parameter in self.parameters])

    def anchor(self, theta: Array, points: Points) -> Array:
        # A link never reaches its ends, so an estimate at or beyond one starts just inside.
        ends = np.array([(s.lower + 1e-3, s.upper - 1e-6) for s in self.squashes])
        return np.clip(self.kernel.values(theta)[self.moving], *ends.T)

    def coordinates(self, values: Array) -> Array:
        """The kernel's coordinates from the parameters' values, both of shape ``(m, n)``."""
        return np.array([s.coordinate(row) for s, row in zip(self.squashes, values, strict=True)])

    def combine(self, groups: list[list[list[Array]]]) -> list[list[Array]]:
        """Groups of whole start values from ``groups[parameter][persistence][reaction]``."""
        count = len(groups[0])
        picks = [(level,) * len(groups) for level in range(count)]
        if len(groups) > 1:  # one tail may be persistent and the other not
            picks += itertools.permutations((0, count - 2))
        return [
            [
                np.concatenate(parts)
                for parts in zip(*map(list.__getitem__, groups, pick), strict=True)
            ]
            for pick in picks
        ]
