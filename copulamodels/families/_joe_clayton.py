"""The Joe-Clayton family and its symmetrized form, both set by their two tail coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels._typing import Array, Real
from copulamodels.families._archimedean import Archimedean, away_from_zero
from copulamodels.families._blend import Blend, Part
from copulamodels.families._family import Family, frozen_value
from copulamodels.families._joe import joe_generator, joe_log_derivative
from copulamodels.families._kernel import NEAR_ZERO, Kernel, Parameter, diagonal_corners, rough_tau
from copulamodels.families._rotation import rotate
from copulamodels.numerics.chart import Link
from copulamodels.numerics.points import Points
from copulamodels.numerics.special import LOG2, ascending, log1mexp, log_add, log_softplus, softplus


def _gamma_from_tau(tau: Any, _: Any = None) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -LOG2 / np.log(tau)


def _tau_from_gamma(gamma: Any, _: Any = None) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.exp(np.divide(-LOG2, gamma + 0.0))


# The likelihood is smooth in Clayton's exponent, but has an infinite slope in tau at zero.
_AS_GAMMA = Link(_gamma_from_tau, _tau_from_gamma)
_UPPER = Parameter("tau_upper", 0.0, 1.0, "[)", (0.0, 1.0 - 1e-8))
_UPPER_AS_GAMMA = Parameter("tau_upper", 0.0, 1.0, "[)", (0.0, np.inf), _AS_GAMMA)
_LOWER_AS_GAMMA = Parameter("tau_lower", 0.0, 1.0, "[)", (0.0, np.inf), _AS_GAMMA)
_NO_TAIL = "at a tail coefficient of zero the score has infinite variance"


def _exponents(theta: Array) -> tuple[Real, Real]:
    """``kappa - 1``, kept apart from the one so that a tiny value stays exact, and ``gamma``."""
    shortfall = np.log1p(-0.5 * theta[..., 0]) / LOG2
    return -shortfall / (1.0 + shortfall) + 0.0, away_from_zero(theta[..., 1])


def _start_tail(points: Points) -> float:
    return float(np.clip(rough_tau(points), 0.05, 0.95))


class JoeClaytonKernel(Archimedean):
    """Clayton's generator of Joe's. ``theta`` is ``tau_upper`` and Clayton's exponent."""

    name = "Joe-Clayton"

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_UPPER, _LOWER_AS_GAMMA]

    def starts(self, points: Points) -> list[Array]:
        tail = _start_tail(points)
        return [self.coordinates([tail, tail])]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _NO_TAIL if (theta[free] == 0).any() else None

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        excess, gamma = _exponents(theta)
        log_inner, log_slope = joe_generator(points, excess)
        power = gamma * np.exp(log_inner)
        log_phi = np.log(gamma) + log_inner + power + np.log(special.exprel(-power))
        return log_phi, np.log(gamma) + power + log_slope

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        excess, gamma = _exponents(theta)
        log_inner = log_softplus(log_t) - np.log(gamma)
        if order == 0:
            return joe_log_derivative(0, log_inner, excess)
        first = joe_log_derivative(1, log_inner, excess)
        if order == 2:
            first = log_add(first, joe_log_derivative(2, log_inner, excess) - np.log(gamma))
        return first - np.log(gamma) - order * softplus(log_t)

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        excess, gamma = _exponents(theta)
        kappa = 1.0 + excess
        low, high = log_v = points.remember("ascending_log_v", lambda: ascending(points.log_v))
        # This route leaves logarithms, so it is for points that are not absurdly far out.
        if np.min(gamma) < NEAR_ZERO or (kappa * low).min() < -300.0 or high.max() > -1e-300:
            return None
        a = -log1mexp(kappa * log_v)
        ratio = np.exp(gamma * (a[0] - a[1]))
        share = ratio * -np.expm1(-gamma * a[0])
        depth = a[1] + np.log1p(share) / gamma
        h = -np.expm1(-depth)
        log_h, y, alpha = np.log(h), np.exp(-depth) / h, 1.0 / kappa
        last, total = 1.0 + gamma + excess * alpha * y, a[0] + a[1]
        density = np.log(kappa * last) + excess * (low + high - alpha * log_h)
        density += (1.0 + gamma) * total - (1.0 + 2.0 * gamma) * depth
        in_depth = -1.0 - 2.0 * gamma - excess * alpha * y * (1.0 + (1.0 + y) / last)
        moves = np.expm1(a) * log_v  # of a in kappa
        in_kappa = alpha + low + high + alpha**2 * (y / last - log_h)
        in_kappa += (1.0 + gamma) * moves.sum(axis=0)
        in_kappa += in_depth * (ratio * moves[0] + moves[1]) / (1.0 + share)
        deepening = ((ratio * a[0] + a[1]) / (1.0 + share) - depth) / gamma
        in_gamma = total - 2.0 * depth + 1.0 / last + in_depth * deepening
        return density, np.stack([in_kappa * kappa**2 / ((2.0 - theta[..., 0]) * LOG2), in_gamma])

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(_tau_from_gamma(theta[..., 1]), theta[..., 0])


class SymmetrizedKernel(Blend):
    """``theta`` is Clayton's exponent for the upper tail, and for the lower."""

    name = "Symmetrized Joe-Clayton"
    _plain = JoeClaytonKernel(2)
    _survival = rotate(_plain, 180)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_UPPER_AS_GAMMA, _LOWER_AS_GAMMA]

    def starts(self, points: Points) -> list[Array]:
        tail = _start_tail(points)
        return [self.coordinates([tail, tail])]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _NO_TAIL if (theta[free] == 0).any() else None

    def parts(self, theta: Array) -> list[Part]:
        upper, lower = theta[..., 0], theta[..., 1]
        # The tails change places in the survival half, so that each keeps its coefficient.
        return [
            Part(0.5, self._plain, np.stack([_tau_from_gamma(upper), lower], axis=-1)),
            Part(0.5, self._survival, np.stack([_tau_from_gamma(lower), upper], axis=-1)),
        ]

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        first, second = self.parts(theta)
        plain = self._plain.scored(points, first.theta)
        survival = self._plain.scored(points.flipped((True, True)), second.theta)
        if plain is None or survival is None:
            return None
        total = log_add(plain[0], survival[0])
        own, other = (np.exp(density - total) * scores for density, scores in (plain, survival))
        upper, lower = (LOG2 * _tau_from_gamma(g) / g**2 for g in (theta[..., 0], theta[..., 1]))
        return total - LOG2, np.stack([own[0] * upper + other[1], own[1] + other[0] * lower])


class _TailFamily(Family):
    _arguments = ("tau_upper", "tau_lower")
    _bivariate_only = True
    tau_upper: Real
    tau_lower: Real

    def __init__(
        self,
        tau_upper: ArrayLike | None = None,
        tau_lower: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
    ) -> None:
        upper, lower = frozen_value("tau_upper", tau_upper), frozen_value("tau_lower", tau_lower)
        self._set(k_dim, rotation, tau_upper=upper, tau_lower=lower)


class JoeClayton(_TailFamily):
    """The Joe-Clayton copula (Joe's BB7), for two series.

    Parameters
    ----------
    tau_upper, tau_lower : float or array_like, optional
        The upper and lower tail dependence coefficients, in [0, 1). BB7's parameters are
        ``1 / log2(2 - tau_upper)`` and ``-1 / log2(tau_lower)``.
    k_dim, rotation : int, optional
        See :class:`Family`.
    """

    def _unrotated(self, k: int) -> Kernel:
        return JoeClaytonKernel(k)


class SymmetrizedJoeClayton(_TailFamily):
    """Patton's average of the Joe-Clayton copula and its survival copula, for two series.

    Unlike :class:`JoeClayton`, it is radially symmetric when the two coefficients are equal.

    Parameters
    ----------
    tau_upper, tau_lower : float or array_like, optional
        The upper and lower tail dependence coefficients, in [0, 1).
    k_dim, rotation : int, optional
        See :class:`Family`.
    """

    def _unrotated(self, k: int) -> Kernel:
        return SymmetrizedKernel(k)
