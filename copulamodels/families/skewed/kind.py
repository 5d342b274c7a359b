"""What the two kinds of skewed t distribution share.

Both are ``X = m + s Z``, where ``Z`` is normal with the correlations ``P``, and the shift ``m`` and
the scale ``s`` are random and common to all the series. So a point ``x`` enters the density only
through its :class:`Forms`. As for the t copula, ``eta`` is ``1 / nu``.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.families.elliptical.formulas import log_kernel, log_kernel_slope
from copulamodels.numerics.differences import fine_slope
from copulamodels.numerics.polynomials import NODES, Polynomials, nodes_between
from copulamodels.numerics.special import log_gamma_ratio

# A table of the skewing factor covers whole blocks of so many pieces, so that it can be used again.
_BLOCK = 4


class Forms(NamedTuple):
    """``x' inv(M) x``, ``1' inv(M) x`` and ``1' inv(M) 1``, for a matrix M of ``size`` series."""

    square: Array
    cross: Real
    ones: Real
    size: Real

    def with_values(self, values: Iterable[Array]) -> "Forms":
        """Three other forms, for as many series."""
        square, cross, ones = values
        return Forms(square, cross, ones, self.size)


@lru_cache(maxsize=256)
def _factor_table(kind: type["Kind"], eta: float, low: int, high: int) -> Polynomials:
    nodes = nodes_between(np.arange(low, high + 1.0))
    value, slope = kind.factor(nodes, eta), kind.factor(nodes, eta, slope=True)
    return Polynomials(nodes, np.array([value, slope, kind.factor_in_eta(nodes, eta, value)]))


class Kind(ABC):
    """The log-density at some ``forms``, without the term ``-log|M| / 2``, and its derivatives.

    ``M`` is the family's ``rho``. The density is that of the t distribution times a skewing
    *factor*, which is a special function of one number ``t``.
    """

    title: str
    has_degenerate_tails: bool
    t: Array
    in_all_ones = 0.0  # as for ``Lifted``
    # The least nu under DCC, which needs the quantiles' :meth:`moments`.
    least_nu_of_shocks = 1.0
    # The ends of the skew's range, and of a search.
    most_skew: tuple[float, float]

    def __init__(self, forms: Forms, eta: Real, skew: Real) -> None:
        self.forms, self.eta, self.skew = forms, eta, skew
        self.power, self.spread = 1.0 + forms.size * eta, 1.0 + eta * forms.square

    @cached_property
    def _kernel(self) -> Array:
        return log_kernel(self.forms.square, self.eta)

    def _constant(self, eta: Real) -> Array:
        return log_gamma_ratio(2.0 * eta, 0.5 * self.forms.size)

    @property
    def of_t(self) -> Array:
        """The t distribution's log-density."""
        normal = 0.5 * math.log(2.0 * math.pi) * self.forms.size
        return self._constant(self.eta) - normal - 0.5 * self.power * self._kernel

    @property
    def of_t_in_eta(self) -> Array:
        """Its derivative in ``eta``."""
        size, square = self.forms.size, self.forms.square
        of_constant = fine_slope(self._constant, self.eta, 2e-4 / max(np.max(size), 1))
        of_kernel = log_kernel_slope(square, self.eta, 0.0, self._kernel)
        return of_constant - 0.5 * (size * self._kernel + self.power * of_kernel)

    def _tabulated(self, row: int) -> Array | None:
        """A row of the factor's table at ``t``, if a table is worth making."""
        t, eta = self.t, self.eta / self.power
        if np.ndim(eta) or not t.size:
            return None
        if not np.isfinite(span := np.array([t.min(), t.max()])).all():
            return None
        ends = (_BLOCK * (span // _BLOCK + [0, 1])).astype(int).tolist()
        if t.size < 3 * NODES * (ends[1] - ends[0]):
            return None
        return _factor_table(type(self), float(eta), *ends)(t, slice(row, row + 1))[0]

    @cached_property
    def skewing(self) -> Array:
        """The log of the factor, which has ``nu + size`` degrees of freedom."""
        found = self._tabulated(0)
        return self.factor(self.t, self.eta / self.power) if found is None else found

    @cached_property
    def skewing_in_t(self) -> Array:
        """Its derivative in ``t``."""
        found = self._tabulated(1)
        return self.factor(self.t, self.eta / self.power, slope=True) if found is None else found

    @property
    def skewing_in_eta(self) -> Array:
        """Its derivative in ``eta``, with ``t`` held."""
        if (found := self._tabulated(2)) is None:
            found = self.factor_in_eta(self.t, self.eta / self.power, self.skewing)
        return found / self.power**2

    @classmethod
    def factor_in_eta(cls, t: Array, eta: Real, value: Array) -> Array:
        """The derivative of :meth:`factor`, which has this ``value``, by steps upwards."""
        step = 3e-5 * (eta + 1.0 / (1.0 + cls.reach(t)))
        near, far = cls.factor(t, eta + step), cls.factor(t, eta + 2.0 * step)
        return (4.0 * near - 3.0 * value - far) / (2.0 * step)

    @staticmethod
    @abstractmethod
    def factor(t: Array, eta: Real, slope: bool = False) -> Array:
        """The log of the factor, or its ``slope`` in ``t``. It is smooth over steps of 1."""

    @staticmethod
    @abstractmethod
    def reach(t: Array) -> Array:
        """The ``nu`` beyond which the factor at ``t`` is near its limit."""

    @cached_property
    @abstractmethod
    def value(self) -> Array:
        """The log-density."""

    @cached_property
    @abstractmethod
    def in_forms(self) -> tuple[Array, Array, Array]:
        """Its derivatives in the three forms."""

    @cached_property
    @abstractmethod
    def in_shapes(self) -> tuple[Array, Array]:
        """Its derivatives in ``eta`` and in the skew."""

    @staticmethod
    @abstractmethod
    def floor(skew: Real) -> Real:
        """The family's ``rho`` where ``P`` is zero. It is ``floor + (1 - floor) P`` in general."""

    @staticmethod
    @abstractmethod
    def start(least_variance: float) -> float:
        """A skew to start a search from, where the floor has to be below ``least_variance``."""

    @staticmethod
    @abstractmethod
    def axis(skew: float) -> tuple[float, float, float]:
        """The skew at which a margin is tabulated, and the centre and scale of its density."""

    @staticmethod
    @abstractmethod
    def mixing(w: Array, half_normal: Array, skew: Real) -> tuple[Array, Array]:
        """The shift and the scale, from ``nu`` over a chi-square, and the size of a normal."""

    @abstractmethod
    def mixing_given(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A draw of the shift and the scale, given each of the ``n`` points with these forms."""

    @staticmethod
    @abstractmethod
    def moments(eta: Real, skew: Real) -> tuple[Real, Real, Real]:
        """A centre for ``x``, one over its mean square about that, and the share of that mean
        square which is the shift's. Each is NaN where it does not exist, and takes complex
        steps."""

    @staticmethod
    @abstractmethod
    def kendall_tau(inner: Array, eta: float, skew: float) -> Array:
        """Kendall's tau at each row of ``inner``, which has a correlation in ``P``."""


def gamma_shape(eta: Real) -> Real:
    """``nu / 2``, but finite."""
    return 0.5 / np.maximum(eta, 1e-10)


def gamma_quantiles(shape: float, logits: Array) -> Array:
    """The quantiles of a gamma distribution, from the nearer tail."""
    tails = special.expit(-np.abs(logits))
    lower, upper = special.gammaincinv(shape, tails), special.gammainccinv(shape, tails)
    return np.where(logits < 0, lower, upper)
