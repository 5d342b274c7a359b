"""Joe's two-parameter families BB1, BB6 and BB8. BB7 is the Joe-Clayton family."""

from abc import abstractmethod
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import (
    AT_LEAST_ONE,
    PairArchimedean,
    away_from_zero,
)
from copulamodels.families.archimedean.joe import joe_generator, joe_log_derivative
from copulamodels.families.family import Family, frozen_value
from copulamodels.families.kernel import Kernel, diagonal_corners, rough_tau
from copulamodels.numerics.special import log1mexp_exp, log_add, log_softplus, logit, softplus

_GUMBEL, _JOE = "the Gumbel copula", "the Joe copula"
_AT_ONE = "at delta = 1 the score has infinite variance"
# As theta grows and delta falls, BB8 tends to the Frank copula. A search stops here.
_BB8_THETA, _BB8_DELTA = 50.0, 1e-4


def _half_of_tau(points: Points) -> float:
    """``1 / (1 - tau)`` for each of two factors that together give the sample's tau."""
    return (1.0 - max(rough_tau(points), 0.02)) ** -0.5


class _OuterPower(PairArchimedean):
    """The generator of a one-parameter family, to the power ``delta``."""

    special_cases = MappingProxyType({"Gumbel": {"theta": "delta"}})

    @abstractmethod
    def inner_generator(self, points: Points, theta: Real) -> tuple[Array, Array]:
        """:meth:`generator` at ``delta = 1``."""

    @abstractmethod
    def inner_log_derivative(self, order: int, log_t: Array, theta: Real) -> Array:
        """:meth:`log_derivative` at ``delta = 1``."""

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _AT_ONE if free[1] and theta[1] == 1.0 else None

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        (log_phi, log_slope), delta = self.inner_generator(points, theta[..., 0]), theta[..., 1]
        return delta * log_phi, np.log(delta) + (delta - 1.0) * log_phi + log_slope

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        inner, delta = theta[..., 0], theta[..., 1]
        log_s = log_t / delta
        if order == 0:
            return self.inner_log_derivative(0, log_s, inner)
        out = self.inner_log_derivative(1, log_s, inner)
        if order == 2:
            with np.errstate(divide="ignore"):
                first = out + np.log(delta - 1.0)
            out = log_add(first, self.inner_log_derivative(2, log_s, inner) + log_s)
        return out + log_s - order * (np.log(delta) + log_t)


class BB1Kernel(_OuterPower):
    """Clayton's generator is divided by ``theta``, so that it has a limit at zero."""

    name = "BB1"
    parameters = (
        Parameter("theta", 0.0, np.inf, "[)", (0.0, np.inf), null_model=_GUMBEL),
        replace(AT_LEAST_ONE, symbol="delta", null_model="the Clayton copula"),
    )

    def starts(self, points: Points) -> list[Array]:
        factor = _half_of_tau(points)
        return [np.array([2.0 * (factor - 1.0), factor])]

    def inner_generator(self, points: Points, theta: Real) -> tuple[Array, Array]:
        power = -theta * points.log_u
        return points.log_log_u + power + np.log(special.exprel(-power)), power - points.log_u

    def inner_log_derivative(self, order: int, log_t: Array, theta: Real) -> Array:
        theta = away_from_zero(theta)
        log_sum = softplus(np.log(theta) + log_t)
        return (order == 2) * np.log1p(theta) - (1.0 / theta + order) * log_sum

    def kendall_tau(self, theta: Array) -> Array:
        return 1.0 - 2.0 / (theta[..., 1] * (theta[..., 0] + 2.0))

    def corners(self, theta: Array) -> Array:
        lower = np.exp2(-1.0 / away_from_zero(theta.prod(axis=-1)))
        return diagonal_corners(lower, 2.0 - np.exp2(1.0 / theta[..., 1]))


class BB6Kernel(_OuterPower):
    name = "BB6"
    parameters = (
        replace(AT_LEAST_ONE, null_model=_GUMBEL),
        replace(AT_LEAST_ONE, symbol="delta", null_model=_JOE),
    )

    def starts(self, points: Points) -> list[Array]:
        factor = _half_of_tau(points)
        return [np.array([1.0 + 1.8 * (factor - 1.0), factor])]

    def inner_generator(self, points: Points, theta: Real) -> tuple[Array, Array]:
        return joe_generator(points, theta - 1.0)

    def inner_log_derivative(self, order: int, log_t: Array, theta: Real) -> Array:
        return joe_log_derivative(order, log_t, theta - 1.0)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(0.0, 2.0 - np.exp2(1.0 / theta.prod(axis=-1)))


class BB8Kernel(PairArchimedean):
    """Joe's generator of ``delta * u``, less its value at ``u = 1``."""

    name = "BB8"
    is_loose_at_independence = True
    parameters = (
        replace(AT_LEAST_ONE, search=(1.0, _BB8_THETA)),
        Parameter("delta", 0.0, 1.0, "(]", (_BB8_DELTA, 1.0), null=1.0, null_model=_JOE),
    )

    def starts(self, points: Points) -> list[Array]:
        tau = max(rough_tau(points), 0.02)
        odds = tau / (1.0 - tau)
        return [
            np.array([min(1.0 + slope * odds, _BB8_THETA), delta])
            for slope, delta in ((5.0, 0.7), (2.2, 0.97))
        ]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _AT_ONE if free.any() and theta[1] == 1.0 and (free[1] or theta[0] == 1.0) else None

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        power, delta = theta[..., 0], theta[..., 1]
        with np.errstate(divide="ignore"):
            log_delta, log_rest = np.log(delta), np.log1p(-delta)
        log_left = log_add(log_rest, log_delta + points.log_v)  # of 1 - delta * u
        scaled = Points(log_delta + points.log_u - log_left)
        log_joe, log_slope = joe_generator(scaled, power - 1.0)
        # The difference of the two generators, in a form that does not cancel next to u = 1.
        log_gap = log1mexp_exp(np.log(power) + log_softplus(log_delta + points.log_v - log_rest))
        log_phi = log_softplus(power * scaled.log_v + log_gap + np.exp(log_joe))
        return log_phi, log_delta + log_slope

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        excess, delta = theta[..., 0] - 1.0, theta[..., 1]
        with np.errstate(invalid="ignore"):  # the slope, which is not used, may be 0 * inf
            at_one = joe_generator(Points(logit(np.atleast_2d(delta))), excess)[0][0]
        return joe_log_derivative(order, log_add(log_t, at_one), excess) - np.log(delta)

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(0.0, (2.0 - np.exp2(1.0 / theta[..., 0])) * (theta[..., 1] == 1.0))


class _BBFamily(Family):
    _arguments = ("theta", "delta")
    _bivariate_only = True
    theta: Real
    delta: Real

    def __init__(
        self,
        theta: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
    ) -> None:
        values = {"theta": frozen_value("theta", theta), "delta": frozen_value("delta", delta)}
        self._set(k_dim, rotation, **values)


class BB1(_BBFamily):
    """The Clayton-Gumbel copula, for two series, with dependence in both tails.

    The copula is Archimedean, so ``g(C(u, v)) = g(u) + g(v)``. The generator is
    ``g(u) = (u**-theta - 1)**delta``. The lower tail dependence is ``2**(-1 / (theta * delta))``,
    and the upper is ``2 - 2**(1 / delta)``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 0, which gives the Gumbel copula.
    delta : float or array_like, optional
        At least 1, which gives the Clayton copula.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> from copulamodels.families import BB1
    >>> BB1(2.0, 2.0).kendall_tau()
    0.75
    """

    def _unrotated(self, k: int) -> Kernel:
        return BB1Kernel(k)


class BB6(_BBFamily):
    """The Joe-Gumbel copula, for two series.

    The copula is Archimedean, so ``g(C(u, v)) = g(u) + g(v)``. The generator is
    ``g(u) = (-log(1 - (1 - u)**theta))**delta``. The upper tail dependence is
    ``2 - 2**(1 / (theta * delta))``, and there is none in the lower tail.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 1, which gives the Gumbel copula.
    delta : float or array_like, optional
        At least 1, which gives the Joe copula.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.BB6(2.0, 1.5).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.000 0.740
    """

    def _unrotated(self, k: int) -> Kernel:
        return BB6Kernel(k)


class BB8(_BBFamily):
    """The Joe-Frank copula, for two series. It has tail dependence only at ``delta=1``.

    The copula is Archimedean, so ``g(C(u, v)) = g(u) + g(v)``. The generator is::

        g(u) = -log((1 - (1 - delta * u)**theta) / (1 - (1 - delta)**theta))

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 1, which is independence. As ``theta`` grows with ``theta * delta`` held, the
        copula tends to Frank's. A fit stops at 50, with a warning.
    delta : float or array_like, optional
        Above 0 and at most 1, which gives the Joe copula.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> round(cm.families.BB8(3.0, 0.8).kendall_tau(), 3)
    0.347
    """

    def _unrotated(self, k: int) -> Kernel:
        return BB8Kernel(k)
