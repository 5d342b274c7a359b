"""Student's t distribution in ``eta = 1 / nu``, from the normal limit to the farthest tail."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.numerics import differences
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.special import LOG2, log_gamma_ratio, logit_from_tail

_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
# Fisher's expansion of x / g in powers of eta: each term is a polynomial in g**2 over a divisor.
_EXPANSION = (
    ((1, 1), 4),
    ((5, 16, 3), 96),
    ((3, 19, 17, -15), 384),
    ((79, 776, 1482, -1920, -945), 92160),
    ((27, 339, 930, -1782, -765, 17955), 368640),
)
# The first omitted term is below 1e-15 while eta * (1 + g**2) is below this.
_EXPANSION_LIMIT = 5e-3
# Below this log-probability SciPy's t functions lose accuracy and then underflow.
_DEEP_TAIL = -200.0


def log_density_constant(eta: Real) -> Array:
    """The log-density at zero."""
    return log_gamma_ratio(2.0 * eta, 0.5) - _LOG_ROOT_2PI


def _deep_tail(log_x: Array, eta: Array) -> tuple[Array, Array]:
    """``log P(T < -x)`` and its derivative in ``log x``, for ``x`` far in the tail.

    The tail over the density is a hypergeometric series in ``-1 / (eta x**2)``. Its terms
    fall at least as fast as ``(2k - 1)!! / x**(2k)``, so a dozen are exact here.
    """
    inverse_square = np.exp(-2.0 * log_x)
    term, total = np.ones_like(log_x), np.ones_like(log_x)
    for k in range(1, 13):
        term = term * -(2 * k - 1) * inverse_square / (1.0 + 2 * k * eta)
        total += term
    log_kernel = np.logaddexp(0.0, np.log(eta) + 2.0 * log_x)
    log_ratio = log_kernel - log_x + np.log(total)
    log_density = log_density_constant(eta) - 0.5 * (1.0 + 1.0 / eta) * log_kernel
    return log_density + log_ratio, -np.exp(log_x - log_ratio)


def log_tail(x: Array, eta: Real) -> Array:
    """``log P(T > |x|)``."""
    size = np.abs(x)
    if not np.any(eta):
        return special.log_ndtr(-size)
    eta = np.maximum(eta, 1e-100)
    with np.errstate(divide="ignore"):
        out = np.log(special.stdtr(1.0 / eta, -size))
    deep = (out < _DEEP_TAIL) & np.isfinite(size)
    if deep.any():
        size, eta = np.broadcast_arrays(size, eta)
        out[deep] = _deep_tail(np.log(size[deep]), eta[deep])[0]
    return out


def logit_cdf(x: Array, eta: Real) -> Array:
    """The logit of ``P(T < x)``."""
    return logit_from_tail(log_tail(x, eta), x > 0)


def _stretch_by_expansion(g: Array, eta: Array) -> Array:
    total = np.zeros_like(g)
    for coefficients, divisor in reversed(_EXPANSION):
        total = eta * (total + np.polyval(coefficients, g * g) / divisor)
    return np.log1p(total)


def _stretch_in_centre(g: Array, eta: Array) -> Array:
    # Inverts P(|T| < x), which keeps its relative precision as g goes to zero.
    g = np.maximum(g, 1e-9)
    share = special.betaincinv(0.5, 0.5 / eta, special.erf(g / np.sqrt(2.0)))
    return 0.5 * np.log(share / ((1.0 - share) * eta * g * g))


def _stretch_in_body(g: Array, eta: Array) -> Array:
    # Inverts P(|T| > x) for whichever of eta x**2 / (1 + eta x**2) and its complement is smaller.
    tails = 2.0 * special.ndtr(-g)
    rest = special.betaincinv(0.5 / eta, 0.5, tails)
    share = 1.0 - rest
    small = rest > 0.5
    share[small] = special.betainccinv(0.5, 0.5 / eta[small], tails[small])
    return 0.5 * np.log(share / (rest * eta * g * g))


def _stretch_in_tail(g: Array, eta: Array) -> Array:
    target = special.log_ndtr(-g)
    growth = eta * g * g
    log_x = 0.5 * (growth + np.log(-np.expm1(-growth)) - np.log(eta))
    for _ in range(6):  # Newton's method, on a function that is close to linear
        value, slope = _deep_tail(log_x, eta)
        log_x -= (value - target) / slope
    return log_x - np.log(g)


def log_stretch(g: Array, eta: Real) -> Array:
    """``log(x / g)``, where ``x`` is the t quantile at the probability of normal quantile ``g``.

    Unlike ``x`` itself this never overflows, and it is smooth in ``g`` and through ``eta = 0``.
    """
    g, eta = np.broadcast_arrays(np.abs(g), np.asarray(eta, dtype=float))
    out = np.empty(g.shape)
    log_tails = LOG2 + special.log_ndtr(-g)
    expansion = eta * (1.0 + g * g) < _EXPANSION_LIMIT
    tail = ~expansion & ((log_tails < _DEEP_TAIL) | (eta * log_tails < -20.0))
    centre = ~expansion & (g * np.maximum(eta, 1.0) < 0.5)
    body = ~(expansion | tail | centre)
    for where, formula in (
        (expansion, _stretch_by_expansion),
        (tail, _stretch_in_tail),
        (centre, _stretch_in_centre),
        (body, _stretch_in_body),
    ):
        if where.any():
            out[where] = formula(g[where], eta[where])
    return out


def log_stretch_slope(g: Array, eta: Real) -> Array:
    """The derivative of :func:`log_stretch` in ``eta``."""
    # The step keeps a negative eta inside the range of Fisher's expansion.
    return differences.slope(lambda at: log_stretch(g, at), eta, 3e-5 * (eta + 1.0 / (1.0 + g * g)))


_PIECE = 0.25
_DEGREE = 9
_TABLE_END = 8.5
_TABLE_MIN_ETA, _TABLE_MAX_ETA = 2.0**-9, 1.0
_ETA_NODES = 18
# With this many points a loop is four times as fast as NumPy, and worth loading.
_MANY_POINTS = 2000
_FEW_POINTS = 200


@cache
def _piece_rule() -> tuple[Array, Array]:
    """Chebyshev nodes on (-1, 1), and the matrix from values there to monomial coefficients."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    return nodes, np.linalg.inv(np.vander(nodes))


def _in_pieces(exact: Callable[[Array, Real], Array], eta: float) -> Array:
    """The monomial coefficients of ``exact`` in each piece of ``g``, with the pieces last."""
    nodes, solve = _piece_rule()
    values = exact(_PIECE * (np.arange(_TABLE_END / _PIECE) + 0.5 * (1.0 + nodes[:, None])), eta)
    # Centring each piece keeps the rounding of the solve off the constant term.
    level = values.mean(axis=0)
    coefficients = solve @ (values - level)
    coefficients[-1] += level
    return coefficients


@cache
def _octave(exponent: int) -> tuple[Array, Array]:
    """Chebyshev series of the pieces' coefficients, and of their slopes, in ``eta`` over an octave.

    The octave ends at ``2**exponent``. A search stays in one or two, so each new ``eta`` then costs
    one small product.
    """
    nodes = chebyshev.chebpts1(_ETA_NODES)
    values = np.array([_in_pieces(log_stretch, np.ldexp(0.75 + x / 4, exponent)) for x in nodes])
    level = values.mean(axis=0)
    series = np.tensordot(chebyshev.chebvander(nodes, _ETA_NODES - 1), values - level, (0, 0))
    series *= 2.0 / _ETA_NODES
    series[0] = level
    return series, chebyshev.chebder(series, scl=np.ldexp(4.0, -exponent))


def _coefficients(eta: float, slope: bool) -> Array:
    """The pieces' coefficients for :func:`log_stretch`, or for its ``slope`` in ``eta``."""
    if eta < _TABLE_MIN_ETA:
        return _in_pieces(log_stretch_slope if slope else log_stretch, eta)
    fraction, exponent = math.frexp(eta)
    series = _octave(exponent)[slope]
    basis = np.cos(math.acos(4.0 * fraction - 3.0) * np.arange(len(series)))
    return np.einsum("c,cdp->dp", basis, series)


@compiled
def _horner(coefficients: Array, pieces: Array, offsets: Array, out: Array) -> None:
    for i in range(out.size):
        row, total = coefficients[pieces[i]], 0.0
        for power in range(_DEGREE + 1):
            total = total * offsets[i] + row[power]
        out[i] = total


class StretchTable:
    """:func:`log_stretch` at many fixed normal quantiles, for one ``eta`` after another.

    The exact function is interpolated in the quantile and in ``eta`` by piecewise
    polynomials, with an error below 1e-13. Quantiles beyond the table, very heavy tails and an
    ``eta`` for each row go to the exact function.
    """

    def __init__(self, g: Array) -> None:
        self._g = g
        size = np.abs(g)
        self._beyond = np.nonzero(size >= _TABLE_END)
        size[self._beyond] = 0.0
        position = size / _PIECE
        self._piece = position.astype(np.intp)
        self._offset = 2.0 * (position - self._piece) - 1.0

    def __call__(self, eta: Real, slope: bool = False) -> Array:
        """The stretch, or its derivative in ``eta``."""
        exact = log_stretch_slope if slope else log_stretch
        if np.ndim(eta) or eta >= _TABLE_MAX_ETA or self._g.size <= _FEW_POINTS:
            return exact(self._g, eta)
        coefficients = _coefficients(float(eta), slope)
        if self._g.size > _MANY_POINTS:
            out = np.empty(self._g.shape)
            _horner(coefficients.T.copy(), self._piece.ravel(), self._offset.ravel(), out.ravel())
        else:
            out = coefficients[0].take(self._piece)
            for row in coefficients[1:]:
                out *= self._offset
                out += row.take(self._piece)
        if self._beyond[0].size:
            out[self._beyond] = exact(self._g[self._beyond], eta)
        return out
