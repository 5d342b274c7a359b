"""A costly smooth function of a few coordinates, at many points."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev

from copulamodels.common.aliases import Array

# A coordinate with no more values than this is not interpolated in.
_FEW = 12


def once_each(function: Callable[[Array], Array], rows: Array) -> Array:
    """``function(rows)``, computed once for each distinct row. A row lies along the last axis."""
    table = rows.reshape(int(np.prod(rows.shape[:-1])), rows.shape[-1])
    distinct, back = np.unique(table, axis=0, return_inverse=True)
    return function(distinct)[back.reshape(rows.shape[:-1])]


def _interpolated(
    function: Callable[[Array], Array], rows: Array, varying: Array, tolerance: float = np.inf
) -> Array:
    """If the series' last terms pass the ``tolerance``, the nodes are made twice as dense, and then
    the rows are split in two."""
    # A positive coordinate often acts through its log, as far down as its values go.
    least = rows[:, varying].min(axis=0)
    scale = np.where(least < 0.0, 1.0, np.clip(least, 0.15, 1.0))
    warped = np.arcsinh(rows[:, varying] / scale)
    middle, half = (warped.max(axis=0) + warped.min(axis=0)) / 2, np.ptp(warped, axis=0) / 2
    for count in (32, 64) if varying.size == 1 else (11, 22):
        if len(rows) <= count**varying.size:
            return function(rows)
        unit = chebyshev.chebpts2(count)
        grid = np.stack(np.meshgrid(*[unit] * varying.size, indexing="ij"), axis=-1)
        nodes = np.repeat(rows[:1], count**varying.size, axis=0)
        places = scale * np.sinh(middle + half * grid.reshape(-1, varying.size))
        nodes[:, varying] = np.clip(places, least, rows[:, varying].max(axis=0))
        inverse = np.linalg.inv(chebyshev.chebvander(unit, count - 1))
        series = reduce(np.kron, [inverse] * varying.size) @ function(nodes)
        is_last = (np.indices(grid.shape[:-1]) == count - 1).any(axis=0).ravel()
        if not np.abs(series[is_last]).max() > tolerance:
            break
    else:
        order = np.argsort(warped[:, half.argmax()])
        halves = [
            _interpolated(function, rows[at], varying, tolerance) for at in np.array_split(order, 2)
        ]
        return np.concatenate(halves)[np.argsort(order)]
    basis = np.ones((len(rows), 1))
    for place in ((warped - middle) / np.where(half > 0, half, 1.0)).T:
        along = chebyshev.chebvander(place, count - 1)
        basis = (basis[:, :, None] * along[:, None, :]).reshape(len(rows), -1)
    return basis @ series


def at_many(function: Callable[[Array], Array], rows: Array) -> Array:
    """``function(rows)``, by Chebyshev interpolation in the coordinates that take many values.

    For a measure of dependence the error is below about 1e-5.
    """
    if not rows.size:
        return np.repeat(function(rows[:1]), len(rows), axis=0)
    many = np.array([np.unique(column).size > _FEW for column in rows.T])
    if not 0 < many.sum() <= 2:
        return once_each(function, rows)
    group = np.unique(np.where(many, 0.0, rows), axis=0, return_inverse=True)[1].ravel()
    members = [np.flatnonzero(group == g) for g in range(group.max() + 1)]
    tolerance = 5e-6 if many.sum() == 2 else 1e-7  # one coordinate's nodes cost little
    found = [_interpolated(function, rows[at], np.flatnonzero(many), tolerance) for at in members]
    return np.concatenate(found)[np.argsort(np.concatenate(members))]


def on_a_grid(function: Callable[[Array], Array], rows: Array, ends: Array, step: float) -> Array:
    """A ``function`` that is not smooth, linear between the multiples of ``step`` in the first
    coordinate. It is exact next to that coordinate's two ``ends``. No row depends on another."""
    cells, shares = np.divmod(rows[:, 0] / step, 1.0)
    nodes = np.array([rows, rows])
    inside = (cells * step > ends[0] + step) & (cells * step < ends[1] - 2.0 * step)
    nodes[:, inside, 0] = step * (cells[inside] + [[0.0], [1.0]])
    below, above = once_each(function, nodes)
    return below + shares * (above - below)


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
