"""The Frank family."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import (
    AT_LEAST_ZERO,
    Archimedean,
    away_from_zero,
    log_polynomial,
)
from copulamodels.families.family import ThetaFamily
from copulamodels.families.kernel import NEAR_ZERO, Kernel, diagonal_corners, rough_tau
from copulamodels.numerics.special import log1mexp, log1mexp_exp, log_add, log_softplus, softplus


def _log_odds(points: Points, theta: Real) -> Array:
    """``log((exp(theta u) - 1) / (1 - exp(-theta (1 - u))))`` for positive ``theta``."""
    shares = special.exprel(-theta * points.u) / special.exprel(-theta * points.v)
    return points.logits + theta * points.u + np.log(shares)


def reflected_where(points: Points, negative: Real) -> Points:
    """The points with the second coordinate reflected in the rows that ``negative`` flags."""
    if np.ndim(negative) == 0:
        return points.flipped((False, True)) if negative else points
    return Points(np.stack([points.logits[0], np.where(negative, -1.0, 1.0) * points.logits[1]]))


def _bivariate(points: Points, theta: Array) -> tuple[Array, Array]:
    """The log-density and its score."""
    points, t = reflected_where(points, theta[..., 0] < 0), away_from_zero(np.abs(theta[..., 0]))
    high = points.remember("high", lambda: np.maximum(*points.u))
    rest, gap = points.remember("gaps", lambda: (1.0 - high, high - np.minimum(*points.u)))
    apart = np.exp(-t * gap)
    if t.min() < 0.1:  # only a small theta needs the slow, exact function
        near, far = np.expm1(-t * high), apart * np.expm1(-t * rest)
    else:
        near, far = np.exp(-t * high) - 1.0, apart * (np.exp(-t * rest) - 1.0)
    root = near + far  # both terms have one sign, and neither exceeds one
    fall = high * (near + 1.0) + gap * far + rest * (far + apart)
    score = 2.0 * fall / root - gap + (1.0 / t - np.exp(-t) / np.expm1(-t))
    density = np.log(-t * np.expm1(-t) / (root * root)) - t * gap
    return density, (np.sign(theta[..., 0]) * score)[None]


class _FrankKernel(Archimedean):
    """The generator serves positive ``theta``. A negative one reflects the second coordinate."""

    name = "Frank"

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.radial = k == 2
        self.direction = 0 if k == 2 else 1

    @property
    def parameters(self) -> Sequence[Parameter]:
        if self.k == 2:
            return [Parameter("theta", -np.inf, np.inf, "()", (-np.inf, np.inf))]
        return [AT_LEAST_ZERO]

    def starts(self, points: Points) -> list[Array]:
        tau = rough_tau(points) if self.k == 2 else max(rough_tau(points), 0.01)
        return [np.array([tau * (9.0 - 1.95 * tau * tau) / (1.0 - tau * tau)])]

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        t = away_from_zero(theta[..., 0])
        log_slope = -points.log_u - t * points.u - np.log(special.exprel(-t * points.u))
        return log_softplus(-_log_odds(points, t)), log_slope

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        # A polylogarithm of w = (1 - exp(-theta)) exp(-t), which is a polynomial in w's odds.
        t = away_from_zero(theta[..., 0])
        log_share = log1mexp(-t)
        log_y = log_share - np.exp(log_t) - log_add(-t, log_share + log1mexp_exp(log_t))
        if order == 0:
            return log_softplus(log_y) - np.log(t)
        return log_polynomial(order, log_y, -np.log(t), lambda m, j: j, lambda m, j: j - 1)

    def logpdf(self, points: Points, theta: Array) -> Array:
        return super().logpdf(points, theta) if points.k > 2 else _bivariate(points, theta)[0]

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        exact = points.k == 2 and np.abs(theta).min() >= NEAR_ZERO
        return _bivariate(points, theta) if exact else None

    def cdf(self, points: Points, theta: Array) -> Array:
        size = away_from_zero(np.abs(theta[..., 0]))
        positive = super().cdf(points, size[..., None])
        if not (theta < 0).any():
            return positive
        terms = size * points.u + points.log_u + np.log(size * special.exprel(-size * points.u))
        negative = softplus(terms.sum(axis=0) - size - log1mexp(-size)) / size
        return np.where(theta[..., 0] < 0, negative, positive)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        if points.k > 2:
            return super().log_conditional(points, theta)
        negative, t = theta[..., 0] < 0, away_from_zero(np.abs(theta[..., 0]))
        points = reflected_where(points, negative)
        logit = _log_odds(points, t)[1] - t * points.u[0]
        return -softplus(np.where(negative, logit, -logit))

    def kendall_tau(self, theta: Array) -> Array:
        return np.sign(theta[..., 0]) * super().kendall_tau(np.abs(theta))

    def spearman_rho(self, theta: Array) -> Array:
        return np.sign(theta[..., 0]) * super().spearman_rho(np.abs(theta))

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(np.zeros(theta.shape[:-1]), 0.0)


class Frank(ThetaFamily):
    """The Frank copula, in any dimension. It has no tail dependence.

    For two series::

        C(u, v) = -log(1 + g(u) * g(v) / g(1)) / theta
        g(u) = exp(-theta * u) - 1

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        Zero is independence. Two series may have any value; more need at least 0.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> round(cm.families.Frank(5.0).kendall_tau(), 3)
    0.457
    """

    def _unrotated(self, k: int) -> Kernel:
        return _FrankKernel(k)
