"""The link through which a recursion keeps a parameter inside its range."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from copulamodels._typing import Array, Real
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.parameter import Parameter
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
            with np.errstate(over="ignore"):  # over twice as fast as SciPy's expit
                return self.lower + (self.upper - self.lower) / (1.0 + np.exp(-f))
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

    def inverse(self, value: Real) -> Real:
        """The argument that gives ``value``, which must be inside the range."""
        above = value - self.lower
        if np.isfinite(self.upper):
            return np.log(above / (self.upper - value))
        if np.isfinite(self.lower):
            return above + np.log(-np.expm1(-above)) if self.gentle else np.log(above)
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

    def limits(self, coordinate: Array, half_width: Array) -> Array:
        """An interval for the kernel's ``coordinate`` that is symmetric in the link's argument.

        To first order it reaches ``half_width`` to either side. The limits are along a last axis.
        """
        link = self.parameter.link
        value = coordinate if link is None else link.to_parameter(coordinate, None)
        with np.errstate(all="ignore"):  # a value may have rounded to the end of its range
            f = np.clip(self.inverse(value), -700.0, 700.0)
            reach = np.nan_to_num(half_width / (self.coordinate_slope(value) * self.slope(f)))
            return self.coordinate(
                self(np.stack([f - reach, f + np.minimum(reach, 30.0 + np.abs(f))], axis=-1))
            )

    def stuck(self, f: Array) -> float:
        """The share of the arguments that leave the parameter at an end."""
        low, high = np.isfinite(self.lower) & (f < -_STUCK), np.isfinite(self.upper) & (f > _STUCK)
        return float((low | high).mean())
