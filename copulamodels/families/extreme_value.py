"""The extreme-value families: Galambos, Hüsler-Reiss and Tawn.

With ``x = -log(u)`` and ``y = -log(v)`` such a copula is ``exp(-l(x, y))``, where ``l`` is
homogeneous of degree one. So ``l = x * l_x + y * l_y``, and its derivatives give every formula.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import (
    AT_LEAST_ONE,
    AT_LEAST_ZERO,
    INFINITE_INFORMATION,
)
from copulamodels.families.family import Family, ThetaFamily, frozen_value
from copulamodels.families.kernel import Kernel, diagonal_corners, if_finite, rough_tau
from copulamodels.numerics.quadrature import piecewise_rule, unit_rule
from copulamodels.numerics.special import (
    LOG2,
    log1mexp_exp,
    log_add,
    log_softplus,
    logit_from_log,
    softplus,
)

# The Tawn density has a ridge that can pass through any one point, so its likelihood grows without
# bound in theta. A search stays in this range.
_TAWN_THETA = (1.0, 100.0)
_PSI1 = Parameter("psi1", 0.0, 1.0, "[]", (0.0, 1.0), null=1.0, null_model="as in a Gumbel copula")


class _ExtremeValue(Kernel):
    @abstractmethod
    def log_slopes(self, logs: Array, theta: Array) -> tuple[Array, Array, Array]:
        """The logs of ``l_x``, ``l_y`` and ``-l_xy``, from the ``logs`` of ``x`` and ``y``."""

    @abstractmethod
    def changes(self, logs: Array, theta: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        """The derivatives of :meth:`log_slopes`, each with a row for each coordinate."""

    @if_finite
    def scored(self, points: Points, theta: Array) -> tuple[Array, Array]:
        in_x, in_y, mixed = self.log_slopes(points.log_log_u, theta)
        d_x, d_y, d_mixed = self.changes(points.log_log_u, theta, in_x, in_y)
        ratios, last = points.log_u * np.expm1([in_x, in_y]), log_add(in_x + in_y, mixed)
        pulls = ratios + points.log_u + np.exp(in_x + in_y - last)
        scores = pulls[0] * d_x + pulls[1] * d_y + np.exp(mixed - last) * d_mixed
        return ratios.sum(axis=0) + last, scores

    def bend(self, theta: Array) -> Real:
        """The share ``y / (x + y)`` near which ``l`` bends sharply under strong dependence."""
        return 0.5

    def logpdf(self, points: Points, theta: Array) -> Array:
        in_x, in_y, mixed = self.log_slopes(points.log_log_u, theta)
        log_ratio = points.log_u[0] * np.expm1(in_x) + points.log_u[1] * np.expm1(in_y)
        return log_ratio + log_add(in_x + in_y, mixed)

    def cdf(self, points: Points, theta: Array) -> Array:
        in_x, in_y, _ = self.log_slopes(points.log_log_u, theta)
        return np.exp(points.log_u[0] * np.exp(in_x) + points.log_u[1] * np.exp(in_y))

    def log_conditional(self, points: Points, theta: Array) -> Array:
        in_x, in_y, _ = self.log_slopes(points.log_log_u, theta)
        return points.log_u[0] * np.expm1(in_x) + points.log_u[1] * np.exp(in_y) + in_x

    def _along_the_simplex(self, theta: Array, step: float = 0.05) -> tuple[Array, ...]:
        """A rule over ``x + y = 1``: its ``y`` and weights, and there ``l``, ``l_x * l_y`` and
        ``-l_xy``. Each has a column for each row of ``theta``."""
        rows = theta.reshape(-1, theta.shape[-1])
        edges = np.array(np.broadcast_arrays(np.zeros(len(rows)), self.bend(rows), 1.0))
        y, weights = piecewise_rule(edges, step)
        y = np.clip(y, 1e-300, 1.0 - 1e-16)
        in_x, in_y, mixed = np.exp(self.log_slopes(np.log([1.0 - y, y]), rows))
        return y, weights, (1.0 - y) * in_x + y * in_y, in_x * in_y, mixed

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        # A conditional quantile can nearly stand still, so the rule is over y / (x + y) and C.
        y, across, pickands, product, mixed = self._along_the_simplex(theta, step)
        logits, along = unit_rule(step)
        radius = softplus(-logits) / pickands
        weights = across * along * (product * radius + mixed) / pickands
        kept = weights > 1e-17
        log_u = -np.array([radius * (1.0 - y), radius * y])[:, kept]
        return Points(logit_from_log(np.minimum(log_u, -1e-300))), weights[kept]

    def kendall_tau(self, theta: Array) -> Array:
        _, weights, pickands, product, _ = self._along_the_simplex(theta)
        return (weights * (1.0 - product / pickands**2)).sum(axis=0).reshape(theta.shape[:-1])

    def spearman_rho(self, theta: Array) -> Array:
        _, weights, pickands, _, _ = self._along_the_simplex(theta)
        terms = weights * (12.0 / (1.0 + pickands) ** 2 - 3.0)
        return terms.sum(axis=0).reshape(theta.shape[:-1])

    def corners(self, theta: Array) -> Array:
        in_x, in_y, _ = self.log_slopes(np.zeros((2, *theta.shape[:-1])), theta)
        return diagonal_corners(0.0, 0.0 - np.expm1(in_x) - np.expm1(in_y))


def _to_odds(scale: float, power: int, theta: Any, _: Any) -> Any:
    with np.errstate(all="ignore"):
        exponent = -scale * np.where(np.real(theta) > 1e-100, theta, 1e-100) ** -power
        return np.exp(exponent) / -np.expm1(exponent)


def _from_odds(scale: float, power: int, odds: Any, _: Any) -> Any:
    with np.errstate(all="ignore"):
        return (scale / (np.log(1.0 + odds) - np.log(odds))) ** (1.0 / power)


class _FlatAtZero(_ExtremeValue):
    """A family whose dependence near ``theta = 0`` is of the size ``exp(-scale / theta**power)``.

    The likelihood is then flat in ``theta``, so a search and a test use the odds of that size.
    """

    scale: float
    power: int

    @property
    def parameters(self) -> Sequence[Parameter]:
        shape = self.scale, self.power
        transform = Transform(partial(_to_odds, *shape), partial(_from_odds, *shape))
        return [replace(AT_LEAST_ZERO, transform=transform)]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return "at theta = 0 the score has infinite variance" if free[0] and not theta[0] else None

    def value(self, theta: Array) -> Array:
        """The parameter, kept far enough from zero for its reciprocal."""
        return np.maximum(_from_odds(self.scale, self.power, theta[..., 0], None), 1e-30)

    @abstractmethod
    def in_value(self, gap: Array, value: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        """:meth:`changes` in the parameter itself, where ``gap`` is ``log(x / y)``."""

    def changes(self, logs: Array, theta: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        value, odds = self.value(theta), theta[..., 0]
        slope = value ** (1 + self.power) / (self.power * self.scale * odds * (1.0 + odds))
        return [(slope * d)[None] for d in self.in_value(logs[0] - logs[1], value, in_x, in_y)]


class _GalambosKernel(_FlatAtZero):
    name, scale, power = "Galambos", LOG2, 1

    def starts(self, points: Points) -> list[Array]:
        return [self.coordinates([1.0 / (1.0 - max(rough_tau(points), 0.02)) - 0.72])]

    def log_slopes(self, logs: Array, theta: Array) -> tuple[Array, Array, Array]:
        (log_x, log_y), value = logs, self.value(theta)
        gap, order = value * (log_x - log_y), 1.0 + 1.0 / value
        in_x, in_y = (log1mexp_exp(np.log(order) + log_softplus(side)) for side in (gap, -gap))
        return in_x, in_y, np.log1p(value) - order * softplus(gap) - softplus(-gap) - log_y

    def in_value(self, gap: Array, value: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        gaps, order = np.array([gap, -gap]), 1.0 + 1.0 / value
        sums = softplus(value * gaps)
        shares = -np.expm1(-sums) * gaps
        of_exponents = order * shares - sums / value**2
        d_x, d_y = of_exponents * np.exp(-order * sums - [in_x, in_y])
        return d_x, d_y, 1.0 / (1.0 + value) - of_exponents[0] - shares[1]


class _HuslerReissKernel(_FlatAtZero):
    name, scale, power = "Hüsler-Reiss", 0.5, 2

    def starts(self, points: Points) -> list[Array]:
        return [self.coordinates([1.15 / (1.0 - max(rough_tau(points), 0.02)) - 0.65])]

    def log_slopes(self, logs: Array, theta: Array) -> tuple[Array, Array, Array]:
        (log_x, log_y), value = logs, self.value(theta)
        a, b = (1.0 / value + 0.5 * value * side for side in (log_x - log_y, log_y - log_x))
        mixed = np.log(0.5 * value / np.sqrt(2.0 * np.pi)) - 0.5 * a * a - log_y
        return special.log_ndtr(a), special.log_ndtr(b), mixed

    def in_value(self, gap: Array, value: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        halves = 0.5 * np.array([gap, -gap])
        limits, moves = 1.0 / value + value * halves, halves - 1.0 / value**2
        d_x, d_y = moves * np.exp(-0.5 * limits**2 - [in_x, in_y]) / np.sqrt(2.0 * np.pi)
        return d_x, d_y, 1.0 / value - limits[0] * moves[0]


class _TawnKernel(_ExtremeValue):
    name = "Tawn"
    is_loose_at_independence = True
    parameters = (_PSI1, replace(_PSI1, symbol="psi2"), replace(AT_LEAST_ONE, search=_TAWN_THETA))

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        return self, np.array([1, 0, 2] if columns[0] else [0, 1, 2])

    def starts(self, points: Points) -> list[Array]:
        tau = max(rough_tau(points), 0.02)
        theta, low = min(1.0 / (1.0 - tau), 20.0), 0.25 + 0.7 * tau
        return [
            np.array(start)
            for start in ((0.95, 0.95, theta), (low, 0.95, 1.3 * theta), (0.95, low, 1.3 * theta))
        ]

    def irregularity(self, theta: Array, free: Array) -> str | None:
        return INFINITE_INFORMATION if free[2] and theta[2] == 1.0 else None

    def bend(self, theta: Array) -> Real:
        return (theta[..., 0] + 1e-300) / (theta[..., 0] + theta[..., 1] + 2e-300)

    def log_slopes(self, logs: Array, theta: Array) -> tuple[Array, Array, Array]:
        shares, power = np.moveaxis(theta[..., :2], -1, 0), theta[..., 2]
        with np.errstate(divide="ignore"):
            log_shares, log_rests = np.log(np.maximum(shares, 1e-300)), np.log1p(-shares)
            log_excess = np.log(power - 1.0)
        gap = power * (log_shares[0] + logs[0] - log_shares[1] - logs[1])
        of_x = log_shares[0] - (1.0 - 1.0 / power) * softplus(-gap)
        of_y = log_shares[1] - (1.0 - 1.0 / power) * softplus(gap)
        mixed = log_excess + of_x - softplus(gap) - logs[1]
        return log_add(log_rests[0], of_x), log_add(log_rests[1], of_y), mixed

    def changes(self, logs: Array, theta: Array, in_x: Array, in_y: Array) -> Sequence[Array]:
        # l_x is 1 - psi1 + psi1 p**(1 - 1 / theta), where the logit of p is theta times the gap.
        first, second, power = np.moveaxis(theta, -1, 0)
        gap, order = np.log(first / second) + logs[0] - logs[1], 1.0 - 1.0 / power
        log_p, log_q = -softplus(np.array([-power * gap, power * gap]))
        d_gap = np.array(np.broadcast_arrays(power / first, -power / second, gap))
        of_x, of_y = order * np.exp(log_q) * d_gap, -order * np.exp(log_p) * d_gap
        of_x[0] += 1.0 / first
        of_y[1] += 1.0 / second
        of_x[2] += log_p / power**2
        of_y[2] += log_q / power**2
        d_x = of_x * first * np.exp(order * log_p - in_x)
        d_y = of_y * second * np.exp(order * log_q - in_y)
        d_mixed = of_x - np.exp(log_p) * d_gap
        d_x[0] -= np.exp(-in_x)
        d_y[1] -= np.exp(-in_y)
        d_mixed[2] += 1.0 / (power - 1.0)
        return d_x, d_y, d_mixed


class Galambos(ThetaFamily):
    """The Galambos copula, for two series, with upper tail dependence ``2**(-1 / theta)``.

    With ``x = -log(u)`` and ``y = -log(v)``, ``C(u, v)`` is
    ``u * v * exp((x**-theta + y**-theta)**(-1 / theta))``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 0, which is independence.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.Galambos(1.0).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.000 0.500
    """

    _bivariate_only = True

    def _unrotated(self, k: int) -> Kernel:
        return _GalambosKernel(k)


class HuslerReiss(ThetaFamily):
    """The Hüsler-Reiss copula, for two series, with upper tail dependence ``2 Phi(-1 / theta)``.

    With ``x = -log(u)``, ``y = -log(v)`` and ``d = theta * log(x / y) / 2``, ``C(u, v)`` is
    ``exp(-x * Phi(1 / theta + d) - y * Phi(1 / theta - d))``. ``Phi`` is the standard normal
    distribution function.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 0, which is independence.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.HuslerReiss(1.0).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.000 0.317
    """

    _bivariate_only = True

    def _unrotated(self, k: int) -> Kernel:
        return _HuslerReissKernel(k)


class Tawn(Family):
    """Tawn's asymmetric Gumbel copula, for two series. The order of the series matters.

    With ``x = -log(u)`` and ``y = -log(v)``, and as in pyvinecopulib::

        -log(C(u, v)) = (1 - psi1) * x + (1 - psi2) * y
                        + ((psi1 * x)**theta + (psi2 * y)**theta)**(1 / theta)

    VineCopula's type 1 is ``Tawn(psi2=1)``, and its type 2 is ``Tawn(psi1=1)``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    psi1, psi2 : float or array_like, optional
        From 0 to 1, for the first and the second series. Both at 1 give the Gumbel copula.
    theta : float or array_like, optional
        At least 1, which is independence. A fit stops at 100, with a warning.
    k_dim : int, optional
        The number of series, which can only be two.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> copula = cm.families.Tawn(psi1=0.4, psi2=1.0, theta=3.0)
    >>> copula.cdf([[0.3, 0.7], [0.7, 0.3]]).round(3)
    array([0.283, 0.242])
    """

    _arguments = ("psi1", "psi2", "theta")
    _bivariate_only = True
    psi1: Real
    psi2: Real
    theta: Real

    def __init__(
        self,
        psi1: ArrayLike | None = None,
        psi2: ArrayLike | None = None,
        theta: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
    ) -> None:
        each = zip(self._arguments, (psi1, psi2, theta), strict=True)
        self._set(k_dim, rotation, **{name: frozen_value(name, value) for name, value in each})

    def _unrotated(self, k: int) -> Kernel:
        return _TawnKernel(k)
