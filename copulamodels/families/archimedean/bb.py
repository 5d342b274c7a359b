"""Joe's two-parameter families BB1, BB6 and BB8. BB7 is the Joe-Clayton family."""

from abc import abstractmethod
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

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
from copulamodels.families.kernel import Kernel, diagonal_corners, if_finite, rough_tau
from copulamodels.numerics.special import log1mexp_exp, log_add, log_softplus, logit, softplus

_GUMBEL, _JOE = "the Gumbel copula", "the Joe copula"
_AT_ONE = "at delta = 1 the score has infinite variance"
# As theta grows and delta falls, BB8 tends to the Frank copula. A search stops here.
_BB8_THETA, _BB8_DELTA = 50.0, 1e-4
# Below this theta, BB1's scores cancel more than differences do.
_BB1_LEAST = 1e-6


def _half_of_tau(points: Points) -> float:
    """``1 / (1 - tau)`` for each of two factors that together give the sample's tau."""
    return (1.0 - max(rough_tau(points), 0.02)) ** -0.5


class _Inner(NamedTuple):
    """Of an inner generator's inverse ``psi`` at ``s``: the log of ``|psi'|`` and the ratio
    ``s psi'' / |psi'|``, with their derivatives in theta, and the ratio's in ``log s``."""

    log_slope: Array
    log_slope_in_theta: Array
    ratio: Array
    ratio_in_theta: Array
    ratio_in_log: Array


class _OuterPower(PairArchimedean):
    """The generator of a one-parameter family, to the power ``delta``."""

    special_cases = MappingProxyType({"Gumbel": {"theta": "delta"}})

    @abstractmethod
    def inner_generator(self, points: Points, theta: Real) -> tuple[Array, Array]:
        """:meth:`generator` at ``delta = 1``."""

    @abstractmethod
    def inner_log_derivative(self, order: int, log_t: Array, theta: Real) -> Array:
        """:meth:`log_derivative` at ``delta = 1``."""

    @abstractmethod
    def inner_changes(self, points: Points, theta: Real, log_phi: Array) -> tuple[Array, Array]:
        """The derivatives of :meth:`inner_generator` in theta."""

    @abstractmethod
    def inner_inverse(self, log_s: Array, theta: Real) -> _Inner:
        """What the scores need of the inverse of that generator."""

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return _AT_ONE if free[1] and theta[1] == 1.0 else None

    @if_finite
    def scored(self, points: Points, theta: Array) -> tuple[Array, Array]:
        inner, delta = theta[..., 0], theta[..., 1]
        logs, slopes = self.inner_generator(points, inner)
        d_logs, d_slopes = self.inner_changes(points, inner, logs)
        log_s, total = log_add(*delta * logs) / delta, logs.sum(axis=0)
        shares, psi = np.exp(delta * (logs - log_s)), self.inner_inverse(log_s, inner)
        last = delta - 1.0 + psi.ratio
        density = psi.log_slope + np.log(last) + (1.0 - 2.0 * delta) * log_s
        pull = psi.ratio_in_log / last - psi.ratio + 1.0 - 2.0 * delta
        in_theta = ((pull * shares + delta - 1.0) * d_logs + d_slopes).sum(axis=0)
        in_theta += psi.log_slope_in_theta + psi.ratio_in_theta / last
        in_delta = pull * (shares * (logs - log_s)).sum(axis=0) / delta - 2.0 * log_s
        density += (delta - 1.0) * total + slopes.sum(axis=0)
        return density, np.array([in_theta, in_delta + total + 1.0 / last])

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


class _BB1Kernel(_OuterPower):
    """Clayton's generator is divided by ``theta``, so that it has a limit at zero."""

    name = "BB1"
    closed_forms = ("kendall_tau",)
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

    def inner_changes(self, points: Points, theta: Real, log_phi: Array) -> tuple[Array, Array]:
        x = -points.log_u
        divisor = np.where(theta > _BB1_LEAST, theta, np.nan)
        return (x * np.exp(theta * x - log_phi) - 1.0) / divisor, x

    def inner_inverse(self, log_s: Array, theta: Real) -> _Inner:
        log_sum = softplus(np.log(theta) + log_s)
        share, order = -np.expm1(-log_sum), 1.0 + 1.0 / theta
        ratio = order * share
        in_theta = ratio * (1.0 / (1.0 + theta) - share / theta)
        return _Inner(
            -order * log_sum,
            (log_sum / theta - ratio) / theta,
            ratio,
            in_theta,
            ratio * (1.0 - share),
        )

    def kendall_tau(self, theta: Array) -> Array:
        return 1.0 - 2.0 / (theta[..., 1] * (theta[..., 0] + 2.0))

    def corners(self, theta: Array) -> Array:
        lower = np.exp2(-1.0 / away_from_zero(theta.prod(axis=-1)))
        return diagonal_corners(lower, 2.0 - np.exp2(1.0 / theta[..., 1]))


class _BB6Kernel(_OuterPower):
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

    def inner_changes(self, points: Points, theta: Real, log_phi: Array) -> tuple[Array, Array]:
        scaled = points.log_v * np.exp(np.exp(log_phi))
        return scaled * np.exp(theta * points.log_v - log_phi), 1.0 / theta + scaled

    def inner_inverse(self, log_s: Array, theta: Real) -> _Inner:
        alpha, s, log_h = 1.0 / theta, np.exp(log_s), log1mexp_exp(log_s)
        odds = np.exp(log_s - s - log_h)  # s / (exp(s) - 1)
        log_slope, rest = np.log(alpha) + (alpha - 1.0) * log_h - s, (theta - 1.0) * alpha * odds
        return _Inner(
            log_slope,
            -alpha * (1.0 + alpha * log_h),
            s + rest,
            alpha**2 * odds,
            s + rest * (1.0 - s - odds),
        )

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(0.0, 2.0 - np.exp2(1.0 / theta.prod(axis=-1)))


class _BB8Kernel(PairArchimedean):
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

    @if_finite
    def scored(self, points: Points, theta: Array) -> tuple[Array, Array]:
        # With P(u) = (1 - delta u)**theta, h is 1 - (1 - P(u)) (1 - P(v)) / (1 - P(1)).
        power, delta = theta[..., 0], theta[..., 1]
        bases, log_end = 1.0 - delta + delta * points.v, np.log1p(-delta)
        logs, scale = np.log(bases), -np.expm1(power * log_end)
        each, shares = np.exp(power * logs), points.u / bases
        whole = each[1] * (1.0 - each[0]) - each[0] * np.expm1(power * (log_end - logs[0]))
        h, weights = whole / scale, each * (1.0 - each[::-1]) / whole
        log_h, last, total = np.log(np.where(h > 1e-290, h, 0.0)), power - 1.0 + h, logs.sum(axis=0)
        pull = 1.0 / power - 2.0 + h / last
        end = (1.0 - delta) ** (power - 1.0) * ((1.0 + pull) / scale - pull / whole)
        through_end = end * special.xlogy(1.0 - delta, 1.0 - delta)
        in_power = pull * (weights * logs).sum(axis=0) + through_end
        in_power += 1.0 / last + total - log_h / power**2
        in_delta = 1.0 / delta - ((power * pull * weights + power - 1.0) * shares).sum(axis=0)
        density = np.log(delta * last / scale) + (1.0 / power - 2.0) * log_h + (power - 1.0) * total
        return density, np.array([in_power, in_delta - power * end])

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
        return _BB1Kernel(k)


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
        return _BB6Kernel(k)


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
        return _BB8Kernel(k)
