"""The Bessel factor of the hyperbolic skewed t density, for any order and argument.

With ``h = 1 / v`` and ``q = z**2 / (2 v)``, the factor ``z**v K_v(z) / (2**(v - 1) Gamma(v))`` is
one at ``q = 0`` and ``exp(-q / 2)`` at ``h = 0``. SciPy's ``kve`` overflows at both.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from copulamodels.common.aliases import Array, Real
from copulamodels.numerics.special import stirling_remainder

# Debye's expansion with so many terms is exact to 1e-12 once sqrt(v**2 + z**2) passes this.
_TERMS, _FAR = 12, 20.0


@cache
def _debye() -> Array:
    """The coefficients of that expansion, by power of ``-1 / r`` and of ``(v / r)**2``."""
    term, p, out = Polynomial([1.0]), Polynomial([0.0, 1.0]), np.zeros((_TERMS + 1,) * 2)
    for k in range(_TERMS + 1):
        out[k, : k + 1] = term.coef[k::2]
        term = p**2 * (1 - p**2) * term.deriv() / 2 + ((1 - 5 * p**2) * term).integ() / 8
    return out


def decay(q: Array, h: Real) -> Array:
    """``sqrt(v**2 + z**2) - v``, by which the factor's log falls at a large ``z``."""
    return 2.0 * q / (1.0 + np.sqrt(1.0 + 2.0 * h * q))


def _far(q: Array, h: Array) -> Array:
    """:func:`log_factor` by Debye's expansion, without Stirling's remainder in ``Gamma(v)``."""
    ratio, half = np.sqrt(1.0 + 2.0 * h * q), 0.5 * h * decay(q, h)
    powers = np.vander(-h / ratio, _TERMS + 1, True) @ _debye()
    series = np.einsum("np,np->n", powers, np.vander(1.0 / (ratio * ratio), _TERMS + 1, True))
    grown = np.log1p(half.real) + (half - half.real) / (1.0 + half.real)  # exact for a complex step
    return grown / h - 0.5 * np.log(ratio) + np.log(series)


def log_factor(q: Array, h: Real, slope: bool = False) -> Array:
    """The factor's log plus :func:`decay`, or the ``slope`` of that sum in ``log z``."""
    q, h = np.broadcast_arrays(q, np.maximum(h, 1e-100))
    out, ratio = np.empty(q.shape), np.sqrt(1.0 + 2.0 * h * q)
    near = ratio < _FAR * h
    v, z = 1.0 / h[near], np.sqrt(2.0 * q[near] / h[near])
    scaled, far, h = special.kve(v, z), q[~near], h[~near]
    if slope:
        out[near] = 2.0 * q[near] / ratio[near] - z * special.kve(v - 1.0, z) / scaled
        out[~near] = _far(far * (1.0 + 2e-20j), h).imag * 1e20
        return out
    out[near] = np.log(2.0 * scaled * (0.5 * z) ** v / special.gamma(v)) - z + v * (ratio[near] - 1)
    v = 1.0 / np.maximum(h, 1.0 / _FAR)
    remainder = special.gammaln(v) - (v - 0.5) * np.log(v) + v - 0.5 * np.log(2.0 * np.pi)
    out[~near] = _far(far, h) - np.where(h * _FAR > 1.0, remainder, stirling_remainder(1.0 / h))
    return out
