"""The Clayton family."""

import functools
from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import AT_LEAST_ZERO, away_from_zero, log1p_scaled
from copulamodels.families.family import ThetaFamily
from copulamodels.families.kernel import NEAR_ZERO, Kernel, diagonal_corners, rough_tau
from copulamodels.numerics.special import ascending, logit_from_log


def _depth(points: Points, theta: Real) -> tuple[Array, Array]:
    """``-log C``, infinite outside the support of a negative ``theta``, and its derivative."""
    a = points.remember("depths", lambda: ascending(-points.log_u))
    gaps = points.remember("depth_gaps", lambda: a[:-1] - a[-1])
    # With the largest term factored out nothing overflows.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        ratios = np.exp(theta * gaps)
        if np.min(theta) < 0.1:  # only a small or negative theta needs the slow, exact functions
            rest = -functools.reduce(np.add, ratios * np.expm1(-theta * a[:-1]))
            whole, excess = 1.0 + rest, np.log1p(np.maximum(rest, -1.0))
        else:
            whole = functools.reduce(np.add, ratios, 1.0 - len(gaps) * np.exp(-theta * a[-1]))
            excess = np.log(whole)
        depth = a[-1] + excess * (1.0 / theta)
        mean = functools.reduce(np.add, ratios * a[:-1], a[-1]) / whole
        return depth, (mean - depth) * (1.0 / theta)


def _density_and_score(points: Points, theta: Real) -> tuple[Array, Array]:
    k, (depth, slope) = points.k, _depth(points, theta)
    total = points.remember("total_depth", lambda: -functools.reduce(np.add, points.log_u))
    with np.errstate(invalid="ignore"):
        gap = total - k * depth
        density = sum(np.log1p(j * theta) for j in range(1, k)) + theta * gap + total - depth
        score = sum(j / (1.0 + j * theta) for j in range(1, k)) + gap - (1.0 + k * theta) * slope
    if np.min(theta) < 0:
        density[np.isinf(depth)] = -np.inf
    return density, score[None]


class _ClaytonKernel(Kernel):
    closed_forms = ("kendall_tau",)
    name = "Clayton"

    def __init__(self, k: int) -> None:
        super().__init__(k)
        self.two_sided = k == 2

    @property
    def parameters(self) -> Sequence[Parameter]:
        if self.k == 2:
            return [Parameter("theta", -1.0, np.inf, "()", (-1.0 + 1e-6, np.inf))]
        return [AT_LEAST_ZERO]

    def starts(self, points: Points) -> list[Array]:
        # A negative start could leave a point outside the support.
        tau = max(rough_tau(points), 0.005)
        return [np.array([2.0 * tau / (1.0 - tau)])]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        if not free[0] or theta[0] > -1.0 / 3.0:
            return None
        return "from theta = -1/3 down, the edge of the Clayton copula's support decides the fit"

    def logpdf(self, points: Points, theta: Array) -> Array:
        return _density_and_score(points, away_from_zero(theta[..., 0]))[0]

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        exact = np.abs(theta).min() >= NEAR_ZERO
        return _density_and_score(points, theta[..., 0]) if exact else None

    def logit_slopes(self, points: Points, theta: Array) -> Array | None:
        if points.k == 2:
            return None
        t = away_from_zero(theta[..., 0])
        shares = np.exp(-t * (points.log_u + _depth(points, t)[0]))
        return points.v * ((1.0 + points.k * t) * shares - (1.0 + t))

    def cdf(self, points: Points, theta: Array) -> Array:
        return np.exp(-_depth(points, away_from_zero(theta[..., 0]))[0])

    def log_conditional(self, points: Points, theta: Array) -> Array:
        t, given = away_from_zero(theta[..., 0]), points.k - 1
        a = -points.log_u[-1]
        given_depth = _depth(points.head(given), t)[0] if given > 1 else -points.log_u[0]
        with np.errstate(over="ignore"):
            step = log1p_scaled(-np.expm1(-t * a), t * (a - given_depth)) / t
        return -(1.0 + given * t) * step

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        t = away_from_zero(theta[..., 0])
        out, depth = points.logits.copy(), -points.log_u[0]
        for j in range(1, points.k):
            step = -points.log_u[j] / (1.0 + j * t)
            # expm1(t step) exp(t depth), as a factor within (-1, 1) and an exponent.
            factor = np.sign(t) * -np.expm1(-np.abs(t) * step)
            a = log1p_scaled(factor, t * depth + np.maximum(t, 0.0) * step)
            out[j] = logit_from_log(-a / t)
            depth = depth + step
        return out

    def information(self, theta: Array, free: Array, step: float | None = None) -> Array:
        if theta[0] < -0.25:
            raise ValueError(
                "Below theta = -0.25 the Clayton copula's information comes from the very edge of "
                "its support, which quadrature cannot resolve."
            )
        return super().information(theta, free, step)

    def kendall_tau(self, theta: Array) -> Array:
        return theta[..., 0] / (theta[..., 0] + 2.0)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(np.exp2(-1.0 / np.maximum(theta[..., 0], 1e-100)), 0.0)


class Clayton(ThetaFamily):
    """The Clayton copula, in any dimension, with lower tail dependence ``2**(-1 / theta)``.

    For two series, ``C(u, v) = max(u**-theta + v**-theta - 1, 0)**(-1 / theta)``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        Zero is independence. Two series may have any value above -1; more need at least 0.
        A negative value puts no probability near the lower corner.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.Clayton(2.0).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.707 0.000

    The survival copula has its dependence in the upper tail:

    >>> lower, upper = cm.families.Clayton(2.0, rotation=180).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.000 0.707
    """

    def _unrotated(self, k: int) -> Kernel:
        return _ClaytonKernel(k)
