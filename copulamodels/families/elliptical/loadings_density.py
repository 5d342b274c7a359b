"""The Gaussian or t density under a market factor and a factor for each group, in closed form.

A series of group ``g`` is ``(m Z + sqrt(phi) Z_g + e) / sqrt(c)``, with ``c = 1 + m**2 + phi``.
Woodbury's identity, once for the groups' factors and once for the market's, leaves only each
group's count ``n``, sum ``s`` and sum of squares. With ``a = 1 / (1 + n phi)``:

    H = 1 + sum(n m**2 a)        b = sum(m a sqrt(c) s)
    log|R| = log(H) - sum(n log(c) + log(a))
    x' R^-1 x = sum(c (squares - phi a s**2)) - b**2 / H
"""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled_with


def group_parts(loadings: Array, n: Array, s: Array, squares: Array) -> Array:
    """What each group adds: to ``log|R| + x' R^-1 x`` directly, to ``H``, and to ``b``."""
    m, phi = loadings
    c, a = 1.0 + m * m + phi, 1.0 / (1.0 + n * phi)
    direct = c * (squares - phi * a * s * s) - n * np.log(c) - np.log(a)
    return np.array([direct, n * m * m * a, m * np.sqrt(c) * a * s])


def date_terms(
    loadings: Array, n: Array, s: Array, squares: Array, unit: float, eta: float, out: Array
) -> tuple[float, float]:
    """``H`` and ``x' R^-1 x`` on one date. ``loadings`` has the rows ``m`` and ``phi``.

    ``out`` gets three rows: the scores of ``m`` and ``phi``, and what ``R^-1 x`` lacks of ``c x``.
    ``unit`` is one, unless the quantiles were scaled down, and then the square of that scale.
    """
    m, phi = loadings[0], loadings[1]
    big_h, b, square, size = 1.0, 0.0, 0.0, 0.0
    for g in range(n.size):
        c, a = 1.0 + m[g] * m[g] + phi[g], 1.0 / (1.0 + n[g] * phi[g])
        big_h += n[g] * m[g] * m[g] * a
        b += m[g] * a * np.sqrt(c) * s[g]
        square += c * (squares[g] - phi[g] * a * s[g] * s[g])
        size += n[g]
    market = b / big_h
    square -= b * market
    delta = (1.0 + size * eta) / (unit + eta * square)
    for g in range(n.size):
        c, a = 1.0 + m[g] * m[g] + phi[g], 1.0 / (1.0 + n[g] * phi[g])
        root = np.sqrt(c)
        residual = a * (root * s[g] - n[g] * m[g] * market)
        common = m[g] * market + phi[g] * residual
        in_c = squares[g] - s[g] * common / root
        out[0, g] = n[g] * m[g] * (1.0 / c - a / big_h) + delta * (market * residual - m[g] * in_c)
        of_determinant = n[g] * (1.0 / c - a + n[g] * (m[g] * a) ** 2 / big_h)
        out[1, g] = 0.5 * (of_determinant + delta * (residual * residual - in_c))
        out[2, g] = root * common
    return big_h, square


@compiled_with(date_terms)
def _each_date(
    loadings: Array, n: Array, s: Array, squares: Array, tails: Array, totals: Array, out: Array
) -> None:
    for t in range(len(n)):
        totals[0, t], totals[1, t] = date_terms(
            loadings[t], n[t], s[t], squares[t], tails[0, t], tails[1, t], out[t]
        )


def all_terms(loadings: Array, sums: tuple[Array, ...], tails: Array) -> tuple[Array, Array, Array]:
    """By date: half of ``log|R|``, ``x' R^-1 x``, and the ``out`` of :func:`date_terms`.

    ``loadings`` has the shape ``(2, groups)``, perhaps after an axis for the dates. ``tails`` has
    the rows ``unit`` and ``eta``.
    """
    counts, (m, phi) = sums[0], np.moveaxis(loadings, -2, 0)
    totals, out = np.empty((2, len(counts))), np.empty((len(counts), 3, counts.shape[1]))
    by_date = np.array(np.broadcast_to(loadings, (len(counts), 2, counts.shape[1])), order="C")
    _each_date(by_date, counts, sums[1], sums[2], tails, totals, out)
    with np.errstate(invalid="ignore"):
        logs = (np.log1p(counts * phi) - counts * np.log1p(m * m + phi)).sum(axis=1)
        return 0.5 * (np.log(totals[0]) + logs), totals[1], out
