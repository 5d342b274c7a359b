"""Azzalini and Capitanio's skewed t distribution, whose skew is ``delta``.

``X = sqrt(W) (delta |Z0| + sqrt(1 - delta**2) Z)``, and ``rho = delta**2 + (1 - delta**2) P``. The
skewing factor is twice a t distribution function.
"""

from functools import cached_property

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.families.elliptical.formulas import log_kernel
from copulamodels.families.skewed.kind import Forms, Kind, gamma_shape
from copulamodels.numerics import student
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.special import LOG2, log1mexp


class Azzalini(Kind):
    """The factor is at ``w``, and ``t`` is ``2 arcsinh(w)``."""

    title, most_skew, has_degenerate_tails = "Skewed t", (1.0, 0.999), False

    def __init__(self, forms: Forms, eta: Real, skew: Real) -> None:
        super().__init__(forms, eta, skew)
        self._rest = 1.0 - skew * skew * forms.ones  # positive just where P is positive definite
        with np.errstate(invalid="ignore", divide="ignore"):
            self._unit = np.sqrt(self.power / (self.spread * self._rest))
        self._w = skew * forms.cross * self._unit
        self.t = 2.0 * np.arcsinh(self._w)

    @staticmethod
    def factor(t: Array, eta: Real, slope: bool = False) -> Array:
        w = np.sinh(0.5 * t)
        tail = student.log_tail(w, eta)
        log_cdf = np.where(w < 0, tail, log1mexp(tail))
        if not slope:
            return LOG2 + log_cdf
        log_pdf = student.log_density_constant(eta) - 0.5 * (1.0 + eta) * log_kernel(w * w, eta)
        ratio = np.exp(np.minimum(log_pdf - log_cdf, 700.0))
        # So far out that difference is all rounding, and the tail falls as the density does.
        return 0.5 * np.cosh(0.5 * t) * np.where(log_cdf < -1e7, -w / (1.0 + eta * w * w), ratio)

    @staticmethod
    def reach(t: Array) -> Array:
        return np.sinh(0.5 * t) ** 2

    @cached_property
    def value(self) -> Array:
        return self.of_t + self.skewing

    @cached_property
    def _in_w(self) -> Array:
        return 2.0 * self.skewing_in_t / np.sqrt(1.0 + self._w * self._w)

    @cached_property
    def in_forms(self) -> tuple[Array, Array, Array]:
        half, skew = 0.5 * self._in_w * self._w, self.skew
        in_square = -(0.5 * self.power + half * self.eta) / self.spread
        return in_square, self._in_w * skew * self._unit, half * (skew * skew / self._rest)

    @cached_property
    def in_shapes(self) -> tuple[Array, Array]:
        square, cross, _, size = self.forms
        in_eta = self.of_t_in_eta + self.skewing_in_eta
        in_eta += 0.5 * self._in_w * self._w * (size / self.power - square / self.spread)
        return in_eta, self._in_w * cross * self._unit / self._rest

    @staticmethod
    def floor(skew: Real) -> Real:
        return skew * skew

    @staticmethod
    def start(least_variance: float) -> float:
        return (0.4 * least_variance) ** 0.5

    @staticmethod
    def axis(skew: float) -> tuple[float, float, float]:
        return skew, 0.0, (1.0 - skew * skew) ** 0.5

    @staticmethod
    def mixing(w: Array, half_normal: Array, skew: Real) -> tuple[Array, Array]:
        root = np.sqrt(w)
        return skew * half_normal * root, np.sqrt(1.0 - skew * skew) * root

    def mixing_given(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        # Given the point, sqrt(W) Z0 is t above zero. Given both, W is inverse gamma.
        g = special.ndtri_exp(self.skewing - LOG2 - rng.standard_exponential(n))
        t = g * np.exp(student.StretchTable(g)(self.eta / self.power))
        shape = gamma_shape(self.eta)
        w = shape * self.spread * (1.0 + self.eta * t * t / self.power)
        w /= rng.standard_gamma(shape + 0.5 * (self.forms.size + 1), n)
        common = (self._w - t) * np.sqrt(self._rest * self.spread / self.power)
        return self.mixing(w, common / np.sqrt(w), self.skew)

    @staticmethod
    def moments(eta: Real, skew: Real) -> tuple[Real, Real, Real]:
        return 0.0 * skew, np.where(np.real(eta) < 0.5, 1.0 - 2.0 * eta, np.nan), skew * skew

    @staticmethod
    def kendall_tau(inner: Array, eta: float, skew: float) -> Array:
        # The gap between two draws' shifts depends on the ratio of their W, and on the angle and
        # the radius of their two Z0. The integral over the radius is elementary.
        (logits, weights), shape = unit_rule(0.15), gamma_shape(eta)
        share = special.betaincinv(shape, shape, 0.5 * special.expit(logits))[:, None]
        # The angles are counted to either side of the one at which the gap is zero.
        (nodes, of_angles), part = special.roots_legendre(24), np.arcsin(np.sqrt(share))
        spans = np.array([part, 0.5 * np.pi - part])
        squares = (skew * np.sin(0.5 * spans * (1.0 + nodes))) ** 2
        sizes = np.sqrt(squares / (1.0 - skew**2 + squares)).ravel()
        weights = (spans / np.pi * np.outer(weights, of_angles)).ravel() * sizes
        gains = [weights @ np.arctan(sizes * k) for k in np.sqrt((1.0 - inner) / (1.0 + inner))]
        return 2.0 / np.pi * (np.arcsin(inner[:, 0]) + 2.0 * np.array(gains))
