"""The information of a moving parameter along its whole range, by interpolation."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate

from copulamodels._typing import Array
from copulamodels.dynamics._scalar import Squash
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.compiled import compiled

_DEGREE = 5
_ORDER = _DEGREE + 1
# Within this of an end, the table's corner is rounded. A maximum tends to settle on a kink, and
# has no curvature there.
_CORNER = 0.1
# A parameter can lose all effect in a corner of the table, where the score is then only rounding.
_LEAST = 1e-14


@compiled
def _evaluate(pieces: Array, edges: Array, f: Array, out: Array) -> None:
    """``pieces[a, b]`` has the polynomials of one cell, in the offsets from its lower corner."""
    cells = edges.shape[1] - 1
    for t in range(f.shape[1]):
        a, b, x, y = 0, 0, 0.0, 0.0
        for i in range(len(f)):
            low, high = edges[i, 0], edges[i, cells]
            at, cell, step = min(max(f[i, t], low), high), 0, 32
            near_low = max(_CORNER - abs(f[i, t] - low), 0.0)
            near_high = max(_CORNER - abs(f[i, t] - high), 0.0)
            at += (near_low**2 - near_high**2) / (4.0 * _CORNER)
            while step:
                if cell + step < cells and edges[i, cell + step] <= at:
                    cell += step
                step //= 2
            if i == 0:
                a, x = cell, at - edges[i, cell]
            else:
                b, y = cell, at - edges[i, cell]
        for i in range(len(f)):
            total = 0.0
            for q in range(pieces.shape[3] - 1, -1, -1):
                inner = 0.0
                for p in range(_DEGREE, -1, -1):
                    inner = inner * x + pieces[a, b, i, q, p]
                total = total * y + inner
            out[i, t] = total


class Table:
    """Each moving coordinate's information as a function of the links' arguments ``(m, n)``.

    ``spline`` gives its log, and beyond the table it keeps its last value. The spline is evaluated
    as polynomials in a compiled loop, because SciPy takes longer than the family's scores do.
    """

    def __init__(self, spline: interpolate.NdBSpline) -> None:
        self._edges = np.array([np.unique(knots) for knots in spline.t])
        m, cells = len(self._edges), self._edges.shape[1] - 1
        corners = np.stack(np.meshgrid(*self._edges[:, :-1], indexing="ij"), axis=-1)
        self._pieces = np.empty((cells, cells ** (m - 1), m, _ORDER ** (m - 1), _ORDER))
        for q, p in np.ndindex(*self._pieces.shape[3:]):
            taylor = spline(corners, nu=(p, q)[:m]) / (math.factorial(p) * math.factorial(q))
            self._pieces[..., q, p] = taylor.reshape(cells, -1, m)

    def __call__(self, f: Array) -> Array:
        out = np.empty(f.shape)
        _evaluate(self._pieces, self._edges, np.array(f, order="C"), out)
        return np.exp(out)


_TABLES: dict[tuple[object, ...], Table] = {}


def _nodes(squash: Squash, count: int) -> Array:
    """Arguments of the link from next to independence to a Kendall's tau above 0.9."""
    if squash.is_logistic:
        return np.linspace(-6.0, 3.0 if squash.parameter.is_skewed else 6.0, count)
    if squash.end[1]:
        far = 7.0 if squash.parameter.null > squash.lower > -np.inf else 4.5
        return np.sort(squash.end[1] * np.linspace(-7.0, far, count))
    return np.sinh(np.linspace(-5.0, 5.0, count))


def _build(kernel: Kernel, moving: list[int], squashes: Sequence[Squash], theta: Array) -> Table:
    axes = [_nodes(squash, 57 if len(moving) == 1 else 10) for squash in squashes]
    free, logs = np.isin(np.arange(theta.size), moving), []
    step = 0.15 if free.all() else 0.06  # a held tail may be far beyond the table's own range
    for node in itertools.product(*axes):
        at = theta.copy()
        at[moving] = [s.coordinate(s(f)) for s, f in zip(squashes, node, strict=True)]
        logs.append(np.log(np.maximum(kernel.information(at, free, step=step).diagonal(), _LEAST)))
    coefficients, knots = np.reshape(logs, (*(axis.size for axis in axes), -1)), []
    for number, axis in enumerate(axes):
        spline = interpolate.make_interp_spline(axis, coefficients, k=_DEGREE, axis=number)
        coefficients = np.moveaxis(spline.c, 0, number)
        knots.append(spline.t)
    return Table(interpolate.NdBSpline(tuple(knots), coefficients, _DEGREE))


def information_table(
    kernel: Kernel, moving: list[int], squashes: Sequence[Squash], theta: Array
) -> Table:
    """The table, which is built once in a process."""
    key = (kernel.identity, *moving, np.delete(theta, moving).tobytes())
    if key not in _TABLES:
        _TABLES[key] = _build(kernel, moving, squashes, theta)
    return _TABLES[key]
