"""The Clayton family."""

from collections.abc import Sequence

import numpy as np

from copulamodels._typing import Array, Real
from copulamodels.families._archimedean import away_from_zero, log1p_scaled
from copulamodels.families._family import ThetaFamily
from copulamodels.families._kernel import Kernel, Parameter, diagonal_corners, rough_tau
from copulamodels.numerics.points import Points
from copulamodels.numerics.special import logit_from_log


def _depth(points: Points, theta: Real) -> Array:
    """``-log C``, which is infinite outside the support of a negative ``theta``."""
    a = points.remember("descending", lambda: -np.sort(points.log_u, axis=0))
    # With the largest term factored out nothing overflows, and expm1 keeps a small theta exact.
    with np.errstate(divide="ignore", over="ignore"):
        rest = (np.exp(theta * (a[1:] - a[0])) * -np.expm1(-theta * a[1:])).sum(axis=0)
        return a[0] + np.log1p(np.maximum(rest, -1.0)) / theta


class ClaytonKernel(Kernel):
    name = "Clayton"

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.two_sided = k == 2

    @property
    def parameters(self) -> Sequence[Parameter]:
        if self.k == 2:
            return [Parameter("theta", -1.0, np.inf, "()", (-1.0 + 1e-6, np.inf))]
        return [Parameter("theta", 0.0, np.inf, "[)", (0.0, np.inf))]

    def starts(self, points: Points) -> list[Array]:
        # A negative start could leave a point outside the support.
        tau = max(rough_tau(points), 0.005)
        return [np.array([2.0 * tau / (1.0 - tau)])]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        if not free[0] or theta[0] > -1.0 / 3.0:
            return None
        return "from theta = -1/3 down, the edge of the Clayton copula's support decides the fit"

    def logpdf(self, points: Points, theta: Array) -> Array:
        t, k = away_from_zero(theta[..., 0]), points.k
        depth = _depth(points, t)
        constant = sum(np.log1p(j * t) for j in range(1, k))
        total = points.remember("sum_log_u", lambda: points.log_u.sum(axis=0))
        with np.errstate(invalid="ignore"):
            out = constant - (1.0 + t) * total - (1.0 + k * t) * depth
        out[np.isinf(depth)] = -np.inf
        return out

    def cdf(self, points: Points, theta: Array) -> Array:
        return np.exp(-_depth(points, away_from_zero(theta[..., 0])))

    def log_conditional(self, points: Points, theta: Array) -> Array:
        t, given = away_from_zero(theta[..., 0]), points.k - 1
        a = -points.log_u[-1]
        with np.errstate(over="ignore"):
            step = log1p_scaled(-np.expm1(-t * a), t * (a - _depth(points.head(given), t))) / t
        return -(1.0 + given * t) * step

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        t = away_from_zero(theta[..., 0])
        out, depth = points.logits.copy(), -points.log_u[0]
        for j in range(1, points.k):
            step = -points.log_u[j] / (1.0 + j * t)
            a = log1p_scaled(np.sign(t) * -np.expm1(-np.abs(t) * step), _exponent(t, depth, step))
            out[j] = logit_from_log(-a / t)
            depth = depth + step
        return out

    def kendall_tau(self, theta: Array) -> Array:
        return theta[..., 0] / (theta[..., 0] + 2.0)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(np.exp2(-1.0 / np.maximum(theta[..., 0], 1e-100)), 0.0)


def _exponent(theta: Real, depth: Array, step: Array) -> Array:
    """What is left of ``expm1(theta step) exp(theta depth)`` beside a factor within (-1, 1)."""
    return theta * depth + np.maximum(theta, 0.0) * step


class Clayton(ThetaFamily):
    """The Clayton copula, in any dimension, with lower tail dependence ``2**(-1 / theta)``.

    Parameters
    ----------
    theta : float or array_like, optional
        Zero is independence. Two series may have any value above -1; more need at least 0.
        A negative value puts no probability near the lower corner.
    k_dim, rotation : int, optional
        See :class:`Family`.
    """

    def _unrotated(self, k: int) -> Kernel:
        return ClaytonKernel(k)
