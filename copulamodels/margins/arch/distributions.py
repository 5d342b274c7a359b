"""The distributions of arch's innovations, with both tails kept exact.

``arch`` returns probabilities, which round to 1 from about eight standard deviations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from arch.univariate import GeneralizedError, Normal, SkewStudent, StudentsT
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.core.chart import RECIPROCAL, Transform
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.margins.distribution import (
    NORMAL_TAILS,
    Distribution,
    degrees_of_freedom,
    integrated_log_tail,
)
from copulamodels.numerics import student
from copulamodels.numerics.special import LOG2, logit_from_tail
from copulamodels.numerics.tables import tabulated


def _normal(z: Array, shape: Array) -> Array:
    return student.logit_cdf(z, 0.0)


def _t(z: Array, shape: Array) -> Array:
    return student.logit_cdf(z * np.sqrt(shape[0] / (shape[0] - 2.0)), 1.0 / shape[0])


def _skewed_t(z: Array, shape: Array) -> Array:
    """Hansen's distribution: a t stretched by ``1 - skew`` left of its mode, ``1 + skew`` right."""
    nu, skew = shape
    unit = np.sqrt(nu / (nu - 2.0))
    a = 4.0 * skew * unit * np.exp(student.log_density_constant(1.0 / nu)) * (nu - 2) / (nu - 1)
    shifted = np.sqrt(1.0 + 3.0 * skew**2 - a**2) * z + a
    side = np.where(shifted > 0, 1.0 + skew, 1.0 - skew)
    log_tail = np.log(side) + student.log_tail(unit * shifted / side, 1.0 / nu)
    return logit_from_tail(log_tail, shifted > 0)


def _generalized_error(z: Array, shape: Array) -> Array:
    a = 1.0 / shape[0]
    x = (np.abs(z) * np.exp(0.5 * (special.gammaln(3.0 * a) - special.gammaln(a)))) ** shape[0]
    far = np.maximum(x, 600.0)  # beyond this the incomplete gamma function underflows
    series = (a - 1.0) / far * (1.0 + (a - 2.0) / far * (1.0 + (a - 3.0) / far))
    asymptote = (a - 1.0) * np.log(far) - far - special.gammaln(a) + np.log1p(series)
    log_tails = np.where(x > 600.0, asymptote, np.log(special.gammaincc(a, np.minimum(x, 600.0))))
    return logit_from_tail(log_tails - LOG2, z > 0)


def _t_slopes(z: Array, shape: Array) -> tuple[Array, Array]:
    nu, square = shape[0], z * z
    weight = (nu + 1.0) / (nu - 2.0 + square)
    constant = special.digamma((nu + 1.0) / 2) - special.digamma(nu / 2)
    in_nu = constant + (weight * square - 1.0) / (nu - 2.0) - np.log1p(square / (nu - 2.0))
    return -weight * z, 0.5 * in_nu[None]


def _skewed_t_slopes(z: Array, shape: Array) -> tuple[Array, Array]:
    """Hansen's density is ``b`` times the t's at ``(b z + a) / (1 +- skew)``."""
    nu, skew = shape
    a_in_skew = (
        4.0 * np.exp(student.log_density_constant(1.0 / nu)) * np.sqrt(nu * (nu - 2)) / (nu - 1)
    )
    a = skew * a_in_skew
    b = np.sqrt(1.0 + 3.0 * skew**2 - a**2)
    digammas = special.digamma((nu + 1.0) / 2) - special.digamma(nu / 2)
    a_slopes = np.array([a * (0.5 * digammas + 0.5 / (nu - 2) - 1.0 / (nu - 1)), a_in_skew])
    b_slopes = (np.array([0.0, 3.0 * skew]) - a * a_slopes) / b
    sign = np.sign(b * z + a)
    side = 1.0 + sign * skew
    inner = (b * z + a) / side
    in_inner, in_nu = _t_slopes(inner, shape)
    in_inner /= side
    in_shape = in_inner * (b_slopes[:, None] * z + a_slopes[:, None]) + b_slopes[:, None] / b
    in_shape[0] += in_nu[0]
    in_shape[1] -= in_inner * inner * sign
    return b * in_inner, in_shape


def _generalized_error_slopes(z: Array, shape: Array) -> tuple[Array, Array] | None:
    """The density is proportional to ``exp(-|z / s|**nu)``. Below nu = 1 it has a cusp at zero."""
    nu, a = shape[0], 1.0 / shape[0]
    if nu <= 1.0:
        return None
    log_s = 0.5 * (special.gammaln(a) - special.gammaln(3.0 * a))
    log_s_slope = 0.5 * a * a * (3.0 * special.digamma(3.0 * a) - special.digamma(a))
    size = np.maximum(np.abs(z), 1e-300)
    log_ratio = np.log(size) - log_s
    power = np.exp(nu * log_ratio)
    in_nu = a + a * a * special.digamma(a) - log_s_slope - power * (log_ratio - nu * log_s_slope)
    return -nu * np.sign(z) * power / size, in_nu[None]


_SLOPES: dict[type, Callable[[Array, Array], tuple[Array, Array] | None]] = {
    Normal: lambda z, _: (-z, np.empty((0, z.size))),
    StudentsT: _t_slopes,
    SkewStudent: _skewed_t_slopes,
    GeneralizedError: _generalized_error_slopes,
}
_EXACT: dict[type, Callable[[Array, Array], Array]] = {
    Normal: _normal,
    StudentsT: _t,
    SkewStudent: _skewed_t,
    GeneralizedError: _generalized_error,
}


def _quantiles(logits: Array, kind: type, *shape: float) -> Array:
    return ArchDistribution(kind()).from_logits(np.array(shape), logits)


class ArchDistribution(Distribution):
    """One of arch's distributions, ``dist``, or a user's subclass of its base."""

    def __init__(self, dist: Any) -> None:
        self.dist = dist

    @property
    def parameters(self) -> list[Parameter]:
        """The shapes. The t is normal at infinite degrees of freedom, and the GED at 2."""
        records = [Parameter(symbol, role=Role.SHAPE) for symbol in self.dist.parameter_names()]
        if type(self.dist) in (StudentsT, SkewStudent):
            records[0] = degrees_of_freedom(records[0].symbol)
        elif type(self.dist) is GeneralizedError:
            records[0] = Parameter(
                records[0].symbol, null=2.0, role=Role.SHAPE, null_model=NORMAL_TAILS
            )
        return records

    def coordinates(self, innovations: Array) -> tuple[list[Transform | None], Region]:
        """The transforms and region of the shape parameters."""
        dist = self.dist
        transforms: list[Transform | None] = [None] * dist.num_params
        bounds = list(dist.bounds(innovations))
        if type(dist) not in _EXACT:
            box, (matrix, offset) = Region.box(bounds), dist.constraints()
            rows = np.reshape(matrix, (len(offset), len(transforms))).astype(float)
            return transforms, Region(box.lower, box.upper, rows, np.asarray(offset, dtype=float))
        if type(dist) in (StudentsT, SkewStudent):  # nearly quadratic in 1 / nu, and flat in nu
            transforms[0], bounds[0] = RECIPROCAL, (1.0 / bounds[0][1], 1.0 / bounds[0][0])
        if type(dist) is SkewStudent:  # at the very ends one side has no width
            bounds[1] = (-1.0 + 1e-6, 1.0 - 1e-6)
        return transforms, Region.box(bounds)

    def logpdf(self, shape: Array, innovations: Array) -> Array:
        flat = self.loglikeobs(shape, innovations.ravel(), np.ones(innovations.size))
        return flat.reshape(innovations.shape)

    def loglikeobs(self, shape: Array, residuals: Array, variance: Array) -> Array:
        return self.dist.loglikelihood(shape, residuals, variance, True)

    def slopes(self, shape: Array, innovations: Array) -> tuple[Array, Array] | None:
        known = _SLOPES.get(type(self.dist))
        return None if known is None else known(innovations, shape)

    def to_logits(self, shape: Array, innovations: Array) -> Array:
        if type(self.dist) in _EXACT:
            return _EXACT[type(self.dist)](innovations, shape)
        u = np.asarray(self.dist.cdf(innovations, shape))
        upper, tail = u > 0.5, np.minimum(u, 1.0 - u)
        lost = tail < 1e-7
        log_tail = np.log(np.where(lost, 1.0, tail))
        if lost.any():
            log_tail[lost] = integrated_log_tail(
                lambda x: self.logpdf(shape, x), innovations[lost], upper[lost], (-np.inf, np.inf)
            )
        return logit_from_tail(log_tail, upper)

    def from_logits(self, shape: Array, logits: Array) -> Array:
        return np.reshape(self.dist.ppf(special.expit(logits).ravel(), shape), logits.shape)

    def draws(self, shape: Array, logits: Array) -> Array:
        if type(self.dist) not in _EXACT:  # its quantile function may not be smooth
            return self.from_logits(shape, logits)
        return tabulated(_quantiles, logits, type(self.dist), *shape.tolist())

    def moments(self, shape: Array) -> tuple[float, float]:
        return 0.0, 1.0
