"""The link through which a recursion keeps a parameter inside its range."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.special import softplus

# A link's argument beyond this leaves the parameter within 0.1% of the end of its range.
STUCK = 7.0
# Beyond this one it is within 2e-8 of the end, and soon rounds to it.
_ROUNDS = 18.0


@dataclass(frozen=True)
class Link:
    """The map from the real line onto a parameter's range.

    It is logistic between two ends, and the identity with none. The distance from a single end is
    the exponential, or if ``gentle`` the softplus.
    """

    parameter: Parameter
    lower: float
    upper: float
    gentle: bool

    @classmethod
    def of(cls, kernel: Kernel, position: int, gentle: bool) -> "Link":
        """A family that also reaches the opposite sign of dependence keeps to its own sign.

        A range with no upper end ends where a search of the constant copula stops.
        """
        parameter = kernel.parameters[position]
        lower = max(parameter.lower, parameter.null) if kernel.two_sided else parameter.lower
        is_capped = np.isinf(parameter.upper) and parameter.transform is None
        return cls(parameter, lower, parameter.search[1] if is_capped else parameter.upper, gentle)

    @property
    def is_logistic(self) -> bool:
        """Whether the range has two ends."""
        return bool(np.isfinite(self.upper - self.lower))

    @property
    def reaches_upper(self) -> bool:
        """Whether the upper end belongs to the family, and so is not perfect dependence."""
        return self.parameter.ends[1] == "]"

    @property
    def side(self) -> float:
        """1 if the range has a lower end, -1 if it has only an upper end, and 0 with neither."""
        if np.isfinite(self.lower):
            return 1.0
        return -1.0 if np.isfinite(self.upper) else 0.0

    @property
    def _end(self) -> float:
        return self.lower if self.side > 0 else self.upper

    def __call__(self, f: Real) -> Array:
        if self.is_logistic:
            with np.errstate(over="ignore"):  # over twice as fast as SciPy's expit
                return self.lower + (self.upper - self.lower) / (1.0 + np.exp(-f))
        side = self.side
        return self._end + side * (softplus if self.gentle else np.exp)(side * f) if side else f

    def short_of_open_ends(self, f: Real) -> Array:
        """``f``, but never so far out that its value rounds to an end that the family lacks."""
        if not self.is_logistic:
            return f
        lowest = -_ROUNDS if self.parameter.ends[0] == "(" and self.lower else -np.inf
        return np.clip(f, lowest, np.inf if self.reaches_upper else _ROUNDS)

    def slope(self, f: Real) -> Array:
        """The derivative."""
        if self.is_logistic:
            odds = np.exp(-np.abs(f))
            return (self.upper - self.lower) * odds / (1.0 + odds) ** 2
        side = self.side
        return (special.expit if self.gentle else np.exp)(side * f) if side else np.ones_like(f)

    def inverse(self, value: Real) -> Real:
        """The argument that gives ``value``, which must be inside the range."""
        if self.is_logistic:
            return np.log((value - self.lower) / (self.upper - value))
        if not (side := self.side):
            return value
        gap = side * (value - self._end)
        return side * (gap + np.log(-np.expm1(-gap)) if self.gentle else np.log(gap))

    def coordinate(self, value: Real) -> Array:
        """The kernel's coordinate for a value of the parameter."""
        transform = self.parameter.transform
        return value if transform is None else transform.to_coordinate(value, None)

    def coordinate_slope(self, value: Array) -> Array:
        """The derivative of :meth:`coordinate`: the transform's own formula, or a complex step."""
        transform, value = self.parameter.transform, np.maximum(value, 1e-200)
        if transform is None:
            return np.ones_like(value)
        if transform.slope is not None:
            return transform.slope(value)
        return self.coordinate(value * (1.0 + 1e-30j)).imag / (1e-30 * value)

    def limits(self, coordinate: Array, half_width: Array) -> Array:
        """An interval for the kernel's ``coordinate`` that is symmetric in the link's argument.

        To first order it reaches ``half_width`` to either side. The limits are along a last axis.
        """
        transform = self.parameter.transform
        value = coordinate if transform is None else transform.to_parameter(coordinate, None)
        with np.errstate(all="ignore"):  # a value may have rounded to the end of its range
            f = np.clip(self.inverse(value), -700.0, 700.0)
            reach = np.nan_to_num(half_width / (self.coordinate_slope(value) * self.slope(f)))
            ends = np.stack([f - reach, f + np.minimum(reach, 30.0 + np.abs(f))], axis=-1)
            return self.coordinate(self(ends))

    @property
    def stuck_beyond(self) -> tuple[float, float]:
        """The arguments below and above which the parameter is at an end of its range."""
        low, high = np.where(np.isfinite([self.lower, self.upper]), STUCK, np.inf)
        return -low, high

    def stuck(self, f: Array) -> float:
        """The share of the arguments that leave the parameter at an end."""
        low, high = self.stuck_beyond
        return np.count_nonzero((f < low) | (f > high)) / f.size
