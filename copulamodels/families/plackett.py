"""The Plackett family."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import LOG
from copulamodels.core.parameter import INDEPENDENCE, Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.frank import reflected_where
from copulamodels.families.family import ThetaFamily
from copulamodels.families.kernel import Kernel, diagonal_corners, rough_tau
from copulamodels.numerics.special import softplus

_ODDS = Parameter("theta", 0.0, np.inf, "()", (-50.0, 50.0), LOG, null=1.0, null_model=INDEPENDENCE)


def _reflected_terms(points: Points, log_theta: Real) -> tuple[Real, Array, Array]:
    """``theta - 1``, ``u + v - 2 u v`` and the discriminant, reflected so that none is negative."""
    points, excess = reflected_where(points, log_theta < 0), np.expm1(np.abs(log_theta))
    left, right = points.u[0] * points.v[1], points.v[0] * points.u[1]
    discord = left + right
    return excess, discord, 1.0 + excess * (2.0 * discord + excess * (left - right) ** 2)


class _PlackettKernel(Kernel):
    """``theta`` here is the log of the odds ratio."""

    name = "Plackett"
    direction = 0
    radial = True
    parameters = (_ODDS,)

    def starts(self, points: Points) -> list[Array]:
        return [np.array([4.5 * np.arctanh(rough_tau(points))])]

    def logpdf(self, points: Points, theta: Array) -> Array:
        excess, discord, discriminant = _reflected_terms(points, theta[..., 0])
        return np.abs(theta[..., 0]) + np.log1p(excess * discord) - 1.5 * np.log(discriminant)

    def cdf(self, points: Points, theta: Array) -> Array:
        log_theta, (u, v) = theta[..., 0], points.u
        root = np.sqrt(_reflected_terms(points, log_theta)[2]) * np.exp(np.minimum(log_theta, 0.0))
        linear = points.v.min(axis=0) - points.u.min(axis=0) + np.exp(log_theta) * (u + v)
        with np.errstate(divide="ignore", invalid="ignore"):  # each root where it does not cancel
            return np.where(
                linear >= 0,
                2.0 * np.exp(log_theta) * u * v / (linear + root),
                (linear - root) / (2.0 * np.expm1(log_theta)),
            )

    def log_conditional(self, points: Points, theta: Array) -> Array:
        root, (u, v), (u_, v_) = np.exp(0.5 * theta[..., 0]), points.u, points.v
        lead = v_ * (u_ / root + u * root) - v * (u_ * root + u / root)
        with np.errstate(over="ignore"):
            scaled = 0.5 * lead * np.exp(-0.5 * (points.log_u[1] + points.log_v[1]))
        return -softplus(2.0 * np.arcsinh(scaled))

    def spearman_rho(self, theta: Array) -> Array:
        x = theta[..., 0]
        small = np.abs(x) < 0.05  # where the closed form cancels
        far = np.where(small, 1.0, x)
        tanh = np.tanh(0.5 * far)
        closed = 1.0 / tanh - 2.0 * far * special.expit(far) / (tanh * np.expm1(far))
        return np.where(small, x * (1 / 3 - x * x * (1 / 90 - x * x / 2520)), closed)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(np.zeros(theta.shape[:-1]), 0.0)


class Plackett(ThetaFamily):
    """The Plackett copula, for two series. It has no tail dependence.

    ``C = C(u, v)`` solves ``theta = C * (1 - u - v + C) / ((u - C) * (v - C))``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        The odds ratio of every two-by-two table: 1 is independence, and a value between 0
        and 1 is negative dependence.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> round(cm.families.Plackett(4.0).spearman_rho(), 3)
    0.434
    """

    _bivariate_only = True

    def _unrotated(self, k: int) -> Kernel:
        return _PlackettKernel(k)
