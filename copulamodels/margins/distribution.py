"""The distribution of a margin's innovations, and its far tails."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, special

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter, Role
from copulamodels.numerics.differences import forward_slope
from copulamodels.numerics.special import logit

NORMAL_TAILS = "normal tails"


def degrees_of_freedom(symbol: str) -> Parameter:
    """The record of a t distribution's degrees of freedom, which are tested against infinity."""
    return Parameter(symbol, null=np.inf, role=Role.DEGREES_OF_FREEDOM, null_model=NORMAL_TAILS)


class Distribution:
    """A distribution with the parameters ``shape``. This base is uniform on (0, 1)."""

    def logpdf(self, shape: Array, innovations: Array) -> Array:
        """The log-density, at an array of any shape."""
        return np.zeros(innovations.shape)

    def loglikeobs(self, shape: Array, residuals: Array, variance: Array) -> Array:
        """The log-density of a filter's residuals. Without a filter, the variance is one."""
        return self.logpdf(shape, residuals)

    def slopes(self, shape: Array, innovations: Array) -> tuple[Array, Array] | None:
        """The log-density's derivatives in the innovations and in the shape, if in closed form."""
        return None

    def to_logits(self, shape: Array, innovations: Array) -> Array:
        """The logit of the distribution function."""
        return logit(innovations)

    def from_logits(self, shape: Array, logits: Array) -> Array:
        """The inverse of :meth:`to_logits`."""
        return special.expit(logits)

    def draws(self, shape: Array, logits: Array) -> Array:
        """:meth:`from_logits` for a large array, by interpolation where that is safe."""
        return self.from_logits(shape, logits)

    def moments(self, shape: Array) -> tuple[float, float]:
        """The mean and the variance."""
        return 0.5, 1.0 / 12.0


def integrated_log_tail(
    logpdf: Callable[[Array], Array], x: Array, upper: Array, support: tuple[float, float]
) -> Array:
    """``log P(X > x)`` where ``upper``, and ``log P(X < x)`` elsewhere, by quadrature."""
    sign = np.where(upper, 1.0, -1.0)
    with np.errstate(all="ignore"):
        # Distances are in units of the length over which the density falls by a factor e.
        length = 1.0 / np.abs(forward_slope(logpdf, x, -1e-6 * sign * np.abs(x), logpdf(x)))
        length = np.where(np.isfinite(length) & (length > 0), length, 1.0)
        room = np.where(upper, support[1] - x, x - support[0]) / length

        def integrand(distance: Array, start: Array, unit: Array) -> Array:
            return np.nan_to_num(logpdf(start + unit * distance), nan=-1e300, neginf=-1e300)

        found = integrate.tanhsinh(integrand, 0.0, room, args=(x, sign * length), log=True)
    return np.real(found.integral) + np.log(length)
