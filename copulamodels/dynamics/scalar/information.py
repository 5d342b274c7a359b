"""The information of a moving parameter along its whole range, by interpolation."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate

from copulamodels.common.aliases import Array
from copulamodels.dynamics.link import Link
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.special import softplus

_DEGREE = 5
_ORDER = _DEGREE + 1
# Within this of an end, the table's corner is rounded. A maximum tends to settle on a kink, and
# has no curvature there.
_CORNER = 0.1
# A parameter can lose all effect in a corner of the table, where the score is then only rounding.
_LEAST = 1e-14


@compiled
def _locate(edges: Array, f: Array, cells: Array, offsets: Array) -> None:
    """Each argument's cell on one axis, and its offset from that cell's lower edge."""
    low, high, cell = edges[0], edges[-1], 0
    for t in range(f.size):
        near_low = max(_CORNER - abs(f[t] - low), 0.0)
        near_high = max(_CORNER - abs(f[t] - high), 0.0)
        at = min(max(f[t], low), high) + (near_low**2 - near_high**2) * (0.25 / _CORNER)
        while cell > 0 and at < edges[cell]:  # a path seldom leaves its cell
            cell -= 1
        while cell + 2 < edges.size and at >= edges[cell + 1]:
            cell += 1
        cells[t], offsets[t] = cell, at - edges[cell]


@compiled
def _evaluate(pieces: Array, cells: Array, offsets: Array, out: Array) -> None:
    """Add to ``out`` the polynomials ``pieces[a, b]`` of each cell, highest powers first.

    The innermost loop is over a run of dates in one cell, so the processor does several at once.
    """
    start, n = 0, out.shape[1]
    while start < n:
        a, b, stop = cells[0, start], cells[1, start], start + 1
        while stop < n and cells[0, stop] == a and cells[1, stop] == b:
            stop += 1
        for i in range(len(out)):
            for q in range(pieces.shape[3]):
                c = pieces[a, b, i, q]
                c0, c1, c2, c3, c4, c5 = c[0], c[1], c[2], c[3], c[4], c[5]
                for t in range(np.uint64(start), np.uint64(stop)):
                    x = offsets[0, t]
                    inner = ((((c0 * x + c1) * x + c2) * x + c3) * x + c4) * x + c5
                    out[i, t] = out[i, t] * offsets[1, t] + inner
        start = stop


class _Table:
    """Each moving coordinate's information as a function of the links' arguments ``(m, n)``.

    ``spline`` gives its log, and beyond the table it keeps its last value. The exceptions are the
    ``tails``: the information of a tail coefficient grows as ``1 / (1 - tau)**2``. The spline is
    evaluated as polynomials in a compiled loop, because SciPy takes longer than the scores do.
    """

    def __init__(self, spline: interpolate.NdBSpline, tails: Sequence[int]) -> None:
        self._tails = tails
        self._edges = np.array([np.unique(knots) for knots in spline.t])
        m, cells = len(self._edges), self._edges.shape[1] - 1
        corners = np.stack(np.meshgrid(*self._edges[:, :-1], indexing="ij"), axis=-1)
        self._pieces = np.empty((cells, cells ** (m - 1), m, _ORDER ** (m - 1), _ORDER))
        for q, p in np.ndindex(*self._pieces.shape[3:]):
            taylor = spline(corners, nu=(p, q)[:m]) / (math.factorial(p) * math.factorial(q))
            self._pieces[..., -1 - q, -1 - p] = taylor.reshape(cells, -1, m)

    def __call__(self, f: Array) -> Array:
        out, offsets = np.zeros(f.shape), np.zeros((2, f.shape[1]))
        cells = np.zeros(offsets.shape, dtype=np.intp)
        for i, edges in enumerate(self._edges):
            _locate(edges, np.ascontiguousarray(f[i]), cells[i], offsets[i])
        _evaluate(self._pieces, cells, offsets, out)
        for i in self._tails:
            if f[i].max() > self._edges[i, -1] - _CORNER:
                inside = self._edges[i, cells[i]] + offsets[i]
                out[i] += 2.0 * np.maximum(softplus(f[i]) - softplus(inside), 0.0)
        return np.exp(out)


_TABLES: dict[tuple[object, ...], _Table] = {}


def _nodes(link: Link, count: int) -> Array:
    """Arguments of the link from next to independence to a Kendall's tau above 0.9."""
    if link.is_logistic:
        return np.linspace(-6.0, 3.0 if link.parameter.is_skewed else 6.0, count)
    if link.side:
        far = 7.0 if link.parameter.null > link.lower > -np.inf else 4.5
        return np.sort(link.side * np.linspace(-7.0, far, count))
    return np.sinh(np.linspace(-5.0, 5.0, count))


def _is_tail_coefficient(link: Link) -> bool:
    """Whether the coordinate is such a coefficient itself, which is one at perfect dependence."""
    parameter = link.parameter
    is_share = (link.lower, link.upper) == (0.0, 1.0) and not link.reaches_upper
    return is_share and parameter.is_skewed and parameter.transform is None


def _build(kernel: Kernel, moving: list[int], links: Sequence[Link], theta: Array) -> _Table:
    axes = [_nodes(link, 57 if len(moving) == 1 else 10) for link in links]
    free, logs = np.isin(np.arange(theta.size), moving), []
    step = 0.15 if free.all() else 0.06  # a held tail may be far beyond the table's own range
    for node in itertools.product(*axes):
        at = theta.copy()
        at[moving] = [s.coordinate(s(f)) for s, f in zip(links, node, strict=True)]
        logs.append(np.log(np.maximum(kernel.information(at, free, step=step).diagonal(), _LEAST)))
    coefficients, knots = np.reshape(logs, (*(axis.size for axis in axes), -1)), []
    for number, axis in enumerate(axes):
        spline = interpolate.make_interp_spline(axis, coefficients, k=_DEGREE, axis=number)
        coefficients = np.moveaxis(spline.c, 0, number)
        knots.append(spline.t)
    tails = [i for i, link in enumerate(links) if _is_tail_coefficient(link)]
    return _Table(interpolate.NdBSpline(tuple(knots), coefficients, _DEGREE), tails)


def information_table(
    kernel: Kernel, moving: list[int], links: Sequence[Link], theta: Array
) -> _Table:
    """The table, which is built once in a process."""
    key = (kernel.identity, *moving, *(x for i, x in enumerate(theta.tolist()) if i not in moving))
    if key not in _TABLES:
        _TABLES[key] = _build(kernel, moving, links, theta)
    return _TABLES[key]
