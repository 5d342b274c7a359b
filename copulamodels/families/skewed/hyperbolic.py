"""The generalized hyperbolic skewed t distribution, whose skew is ``gamma``.

``X = gamma W + sqrt(W) Z``, and ``rho`` is ``P`` itself. The skewing factor is ``exp(gamma cross)``
times a Bessel function. In the heavy tail their logs nearly cancel, so the formulas take the
Bessel function's ``decay`` out, and subtract it in a form that keeps its digits.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.families.skewed.kind import Forms, Kind, gamma_quantiles, gamma_shape
from copulamodels.numerics import bessel
from copulamodels.numerics.quadrature import unit_rule

# Below this log of its argument, the Bessel factor is one to every digit.
_LEAST_T = -25.0
# A margin with no skew is tabulated at this one, which changes no quantile that data can have.
_LEAST_SKEW = 1e-20


class Hyperbolic(Kind):
    """``q`` and ``h`` are those of ``numerics.bessel``, and ``t`` is half the log of ``q``."""

    title, most_skew, has_degenerate_tails = "Hyperbolic skewed t", (np.inf, 5.0), True
    least_nu_of_shocks = 4.1

    def __init__(self, forms: Forms, eta: Real, skew: Real) -> None:
        super().__init__(forms, eta, skew)
        square, cross, ones, _ = forms
        h, per_skew = 2.0 * eta / self.power, ones * self.spread / self.power
        self._q = skew * skew * per_skew
        self._root = np.sqrt(1.0 + 2.0 * h * self._q)
        self.t = 0.5 * np.log(np.maximum(self._q, math.exp(2.0 * _LEAST_T - 1.0)))
        # The decay, and gamma cross less the decay, each over gamma.
        self._decay, across = 2.0 * skew * per_skew / (1.0 + self._root), ones * square - cross**2
        # That is a sum of squares, of which only rounding is left at equal quantiles far out.
        self._across = np.where(across > 1e-14 * cross**2, across, 0.0)
        excess = cross - skew * (ones + eta * self._across) / self.power
        excess /= 1.0 + 0.5 * h * np.abs(skew * (self._decay + cross))
        self._excess = np.where(skew * cross > 0, excess, cross - self._decay)

    @staticmethod
    def factor(t: Array, eta: Real, slope: bool = False) -> Array:
        found = bessel.log_factor(np.exp(2.0 * np.maximum(t, _LEAST_T)), 2.0 * eta, slope)
        return np.where(t < _LEAST_T, 0.0, found)

    @staticmethod
    def reach(t: Array) -> Array:
        return np.exp(2.0 * t)

    @cached_property
    def value(self) -> Array:
        return self.of_t + self.skew * self._excess + self.skewing

    @cached_property
    def in_forms(self) -> tuple[Array, Array, Array]:
        in_log_q = 0.5 * self.skewing_in_t - self._q / self._root
        in_square = (in_log_q * self.eta - 0.5 * self.power) / self.spread
        return in_square, self.skew + np.zeros(in_square.shape), in_log_q / self.forms.ones

    @cached_property
    def in_shapes(self) -> tuple[Array, Array]:
        (square, cross, ones, size), skew = self.forms, self.skew
        of_decay = self._across - ones * size + self._excess * (cross + self._decay)
        in_eta = self.of_t_in_eta + self.skewing_in_eta
        in_eta -= skew * skew * of_decay / (self._root * self.power**2)
        in_eta += 0.5 * self.skewing_in_t * (square / self.spread - size / self.power)
        through_t = self.skewing_in_t / np.where(skew == 0, np.inf, skew)
        return in_eta, self._excess - self._decay / self._root + through_t

    @staticmethod
    def floor(skew: Real) -> Real:
        return 0.0 * skew

    @staticmethod
    def start(least_variance: float) -> float:
        return 0.2 * least_variance**0.5

    @staticmethod
    def axis(skew: float) -> tuple[float, float, float]:
        return math.copysign(max(abs(skew), _LEAST_SKEW), skew), skew, 1.0

    @staticmethod
    def mixing(w: Array, half_normal: Array, skew: Real) -> tuple[Array, Array]:
        return skew * w, np.sqrt(w)

    def mixing_given(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        # 1 / W is generalized inverse Gaussian, of an order that SciPy's sampler cannot take. Its
        # log has a concave log-density, which therefore lies below a Laplace one about the mode.
        shape, decay = gamma_shape(self.eta), self.skew * self._decay
        v = shape + 0.5 * self.forms.size
        mode, width = v + 0.5 * decay, 1.0 / np.sqrt(v + decay)

        def log_density(logs: Array) -> Array:
            return v * logs - mode * np.expm1(logs) - 0.5 * decay * np.expm1(-logs)

        fall, drawn = -log_density(-width), np.full(n, np.nan)
        while (is_open := np.isnan(drawn) & np.isfinite(fall)).any():
            trial = rng.laplace(size=n)
            logs = trial * width / fall
            is_taken = log_density(logs) + rng.standard_exponential(n) > fall - np.abs(trial)
            drawn = np.where(is_open & is_taken, logs, drawn)
        return self.mixing(shape * self.spread / (mode * np.exp(drawn)), drawn, self.skew)

    @staticmethod
    def moments(eta: Real, skew: Real) -> tuple[Real, Real, Real]:
        exists = np.real(eta) < np.where(np.real(skew) == 0, 0.5, 0.25)
        eta = np.where(exists, eta, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            odds = np.where(skew == 0, 0.0, 2.0 * eta * skew**2 / ((1 - 2 * eta) * (1 - 4 * eta)))
            return skew / (1.0 - 2.0 * eta), (1.0 - 2.0 * eta) / (1.0 + odds), odds / (1.0 + odds)

    @staticmethod
    def kendall_tau(inner: Array, eta: float, skew: float) -> Array:
        # The gap between two draws' shifts depends on the sum and the ratio of their 1 / W.
        (logits, weights), shape = unit_rule(0.15), gamma_shape(eta)
        share = special.betaincinv(shape, shape, 0.5 * special.expit(logits))[:, None]
        total = gamma_quantiles(2.0 * shape, logits)
        gaps = skew * (1.0 - 2.0 * share) * np.sqrt(shape / (total * share * (1.0 - share)))
        weights = np.outer(weights, weights)
        gaps, weights = gaps[weights > 1e-14], weights[weights > 1e-14]
        slopes = np.sqrt((1.0 - inner) / (1.0 + inner))
        return np.array([1.0 - 8.0 * weights @ special.owens_t(gaps, k) for k in slopes])
