"""A costly smooth function of a few coordinates, at many points."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from copulamodels.common.aliases import Array

# A coordinate with no more values than this is not interpolated in.
_FEW = 12
_NODES = 2048


def once_each(function: Callable[[Array], Array], rows: Array) -> Array:
    """``function(rows)``, computed once for each distinct row. A row lies along the last axis."""
    table = rows.reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
    distinct, back = np.unique(table, axis=0, return_inverse=True)
    return function(distinct)[back.reshape(rows.shape[:-1])]


def _interpolated(function: Callable[[Array], Array], rows: Array, varying: Array) -> Array:
    count = 32 if varying.size == 1 else 10
    if len(rows) <= count**varying.size:
        return function(rows)
    warped, unit = np.arcsinh(rows[:, varying]), chebyshev.chebpts1(count)
    middle, half = (warped.max(axis=0) + warped.min(axis=0)) / 2, np.ptp(warped, axis=0) / 2
    grid = np.stack(np.meshgrid(*[unit] * varying.size, indexing="ij"), axis=-1)
    nodes = np.repeat(rows[:1], count**varying.size, axis=0)
    nodes[:, varying] = np.sinh(middle + half * grid.reshape(-1, varying.size))
    to_coefficients = np.linalg.inv(chebyshev.chebvander(unit, count - 1))
    weights = np.ones((len(rows), 1))
    for place in ((warped - middle) / np.where(half > 0, half, 1.0)).T:
        along = chebyshev.chebvander(place, count - 1) @ to_coefficients
        weights = (weights[:, :, None] * along[:, None, :]).reshape(len(rows), -1)
    return weights @ function(nodes)


def at_many(function: Callable[[Array], Array], rows: Array) -> Array:
    """``function(rows)``, by Chebyshev interpolation in the coordinates that take many values."""
    if not rows.size:
        return np.repeat(function(rows[:1]), len(rows), axis=0)
    many = np.array([np.unique(column).size > _FEW for column in rows.T])
    if not 0 < many.sum() <= 2:
        return once_each(function, rows)
    group = np.unique(np.where(many, 0.0, rows), axis=0, return_inverse=True)[1].ravel()
    members = [np.flatnonzero(group == g) for g in range(group.max() + 1)]
    found = [_interpolated(function, rows[at], np.flatnonzero(many)) for at in members]
    return np.concatenate(found)[np.argsort(np.concatenate(members))]


def to_tolerance(function: Callable[[Array], Array], rows: Array, tolerance: float) -> Array:
    """``function(rows)`` for distinct rows, by interpolation where that is within ``tolerance``.

    The interpolant is checked at some of the rows. Where it fails, they are split in two.
    """
    varying = np.flatnonzero(np.ptp(rows, axis=0))
    if varying.size != 1 or len(rows) <= 64:  # in two coordinates, the nodes are too many
        return function(rows)
    order = np.argsort(rows[:, varying[0]])
    out, probes = _interpolated(function, rows, varying), order[:: (len(rows) - 1) // 7]
    if np.abs(out[probes] - function(rows[probes])).max() < tolerance:
        return out
    for half in np.array_split(order, 2):
        out[half] = to_tolerance(function, rows[half], tolerance)
    return out


def tabulated(function: Callable[[Array], Array], x: Array) -> Array:
    """``function(x)`` for an elementwise one, by cubics between exact values if ``x`` is large.

    The nodes are evenly spaced in ``arcsinh(x)``. For a smooth function the error is near 1e-11.
    """
    warped = np.arcsinh(x) if x.size > 8 * _NODES else None
    if warped is None or not 0.0 < (high := warped.max()) - (low := warped.min()) < 20.0:
        return function(x)
    step = (high - low) / _NODES
    nodes = function(np.sinh(low + step * np.arange(-1, _NODES + 3)))
    a, b, c, d = nodes[:-3], nodes[1:-2], nodes[2:-1], nodes[3:]
    warped -= low
    warped /= step
    panel = warped.astype(np.intp)
    warped -= panel
    out = ((d - a) / 6 + (b - c) / 2).take(panel)
    for coefficients in ((a + c) / 2 - b, c - a / 3 - b / 2 - d / 6, b):
        out *= warped
        out += coefficients.take(panel)
    return out
