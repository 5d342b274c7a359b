"""The Joe-Clayton family and its symmetrized form, both set by their two tail coefficients."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import (
    PairArchimedean,
    away_from_zero,
    below_diagonal,
)
from copulamodels.families.archimedean.joe import joe_generator, joe_log_derivative
from copulamodels.families.archimedean.joe_clayton_density import (
    excess_of,
    plain,
    symmetrized,
    within_reach,
)
from copulamodels.families.family import Family, frozen_value
from copulamodels.families.kernel import (
    NEAR_ZERO,
    Kernel,
    Simulator,
    diagonal_corners,
    rough_tau,
    row_by_row,
)
from copulamodels.families.mixture.blend import Blend, Component
from copulamodels.families.rotation import rotate
from copulamodels.numerics.special import LOG2, log_add, log_softplus, softplus


def _gamma_from_tau(tau: Any, _: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -LOG2 / np.log(tau)


def _gamma_slope(tau: Array) -> Array:
    with np.errstate(divide="ignore"):
        return LOG2 / (tau * np.log(tau) ** 2)


def _tau_from_gamma(gamma: Any, _: Any = None) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.exp(np.divide(-LOG2, gamma + 0.0))


# The likelihood is smooth in Clayton's exponent, but has an infinite slope in tau at zero.
_AS_GAMMA = Transform(_gamma_from_tau, _tau_from_gamma, slope=_gamma_slope)
_UPPER = Parameter("tau_upper", 0.0, 1.0, "[)", (0.0, 1.0 - 1e-8), is_skewed=True)
_UPPER_AS_GAMMA = Parameter("tau_upper", 0.0, 1.0, "[)", (0.0, np.inf), _AS_GAMMA, is_skewed=True)
_LOWER_AS_GAMMA = Parameter("tau_lower", 0.0, 1.0, "[)", (0.0, np.inf), _AS_GAMMA, is_skewed=True)
_NO_TAIL = "at a tail coefficient of zero the score has infinite variance"


def _exponents(theta: Array) -> tuple[Real, Real]:
    """``kappa - 1`` and ``gamma``."""
    return excess_of(theta[..., 0]), away_from_zero(theta[..., 1])


class _ByTails(Kernel):
    """A kernel whose parameters are its upper and its lower tail coefficient."""

    def starts(self, points: Points) -> list[Array]:
        tail = float(np.clip(rough_tau(points), 0.05, 0.95))
        return [self.coordinates([tail, tail])]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _NO_TAIL if (theta[free] == 0).any() else None


class _JoeClaytonKernel(_ByTails, PairArchimedean):
    """Clayton's generator of Joe's. ``theta`` is ``tau_upper`` and Clayton's exponent."""

    name = "Joe-Clayton"
    parameters = (_UPPER, _LOWER_AS_GAMMA)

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
        logs = within_reach(points)
        if logs is None or theta[..., 1].min() < NEAR_ZERO:
            return None
        density, *scores = plain(logs[0], logs[1], theta[..., 0], theta[..., 1])
        return density, np.stack(scores)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(_tau_from_gamma(theta[..., 1]), theta[..., 0])


class _SymmetrizedKernel(_ByTails, Blend):
    """``theta`` is Clayton's exponent for the upper tail, and for the lower."""

    name = "Symmetrized Joe-Clayton"
    parameters = (_UPPER_AS_GAMMA, _LOWER_AS_GAMMA)
    _plain = _JoeClaytonKernel(2)
    _survival = rotate(_plain, 180)

    def parts(self, theta: Array) -> list[Component]:
        upper, lower = theta[..., 0], theta[..., 1]
        # The tails change places in the survival half, so that each keeps its coefficient.
        return [
            Component(0.5, self._plain, np.stack([_tau_from_gamma(upper), lower], axis=-1)),
            Component(0.5, self._survival, np.stack([_tau_from_gamma(lower), upper], axis=-1)),
        ]

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        is_reflected = rng.random(n) < 0.5
        sizes = np.bincount(is_reflected, minlength=2)
        halves = [self._plain.simulator(int(size), rng) for size in sizes]

        def simulate(theta: Array) -> Array:
            out, (original, reflected) = np.empty((2, n)), self.parts(theta)
            out[:, ~is_reflected] = halves[0](original.theta)
            out[:, is_reflected] = -halves[1](reflected.theta)
            return out

        return simulate

    @row_by_row
    def kendall_tau(self, theta: Array) -> float:
        # It is 1 - 4 times the integral of dC/du dC/dv, which is symmetric about the diagonal.
        # Strong dependence in both tails needs a finer rule for an error below 1e-7.
        step = (0.18, 0.12, 0.05)[np.searchsorted([4.0, 40.0], theta.prod())]
        half, weights = below_diagonal(step)
        swapped = Points(half.logits[::-1])
        logs = self.log_conditional(half, theta) + self.log_conditional(swapped, theta)
        return float(1.0 - 8.0 * weights @ np.exp(logs))

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        original, reflected = within_reach(points), within_reach(points.flipped((True, True)))
        if original is None or reflected is None or theta.min() < NEAR_ZERO:
            return None
        density, *scores = symmetrized(original, reflected, theta[..., 0], theta[..., 1])
        return density, np.stack(scores)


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

    The family is written in terms of its tail dependence coefficients, which set ``kappa`` and
    ``gamma`` in::

        C(u, v) = 1 - (1 - (g(u) + g(v) - 1)**(-1 / gamma))**(1 / kappa)
        g(u) = (1 - (1 - u)**kappa)**-gamma

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    tau_upper, tau_lower : float or array_like, optional
        The upper and lower tail dependence coefficients, in [0, 1). BB7's parameters are
        ``kappa = 1 / log2(2 - tau_upper)`` and ``gamma = -1 / log2(tau_lower)``.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    References
    ----------
    Patton (June 2001), "Modelling Time-Varying Exchange Rate Dependence using the Conditional
    Copula", slides.

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.JoeClayton(tau_upper=0.4, tau_lower=0.2).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.200 0.400
    """

    def _unrotated(self, k: int) -> Kernel:
        return _JoeClaytonKernel(k)


class SymmetrizedJoeClayton(_TailFamily):
    """Patton's average of the Joe-Clayton copula and its survival copula, for two series.

    With ``J`` the Joe-Clayton copula::

        C(u, v) = (J(u, v; tau_upper, tau_lower)
                   + J(1 - u, 1 - v; tau_lower, tau_upper) + u + v - 1) / 2

    Unlike :class:`JoeClayton`, this copula is radially symmetric when the two coefficients are
    equal.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    tau_upper, tau_lower : float or array_like, optional
        The upper and lower tail dependence coefficients, in [0, 1).
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.SymmetrizedJoeClayton(0.4, 0.2).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.200 0.400
    """

    def _unrotated(self, k: int) -> Kernel:
        return _SymmetrizedKernel(k)

    def _rotations(self, is_negative: bool) -> list[Self]:
        rotations = super()._rotations(is_negative)
        # With both parameters free, a half turn only swaps them.
        return rotations[:1] if self == type(self)() else rotations
