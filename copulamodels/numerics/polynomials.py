"""Smooth functions of one number, as a polynomial on each of some adjoining pieces."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled

NODES = 14


def nodes_between(edges: Array) -> Array:
    """Chebyshev nodes, with a row for each piece. A row has both of its piece's ends."""
    return edges[:-1, None] + 0.5 * np.diff(edges)[:, None] * (1.0 + chebyshev.chebpts2(NODES))


@cache
def differentiation() -> Array:
    """The matrix from values at the nodes of a piece of width one to the derivatives there."""
    unit = chebyshev.chebpts2(NODES)
    slopes = chebyshev.chebval(unit, chebyshev.chebder(np.eye(NODES), scl=2.0)).T
    return slopes @ np.linalg.inv(chebyshev.chebvander(unit, NODES - 1))


@cache
def _to_last_terms() -> Array:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(NODES), NODES - 1))[-2:].T


def roughness(values: Array) -> Array:
    """For each piece, the last two Chebyshev terms of its ``values``, relative to their size."""
    return np.abs(values @ _to_last_terms()).sum(axis=1) / (1.0 + np.abs(values).min(axis=1))


def halved(nodes: Array, which: Array) -> Array:
    """The ``nodes``, with the pieces that are flagged in ``which`` cut in two."""
    out, firsts = nodes.repeat(1 + which, axis=0), np.flatnonzero(which) + np.arange(which.sum())
    out[firsts] = 0.5 * (nodes[which] + nodes[which, :1])
    out[firsts + 1] = 0.5 * (nodes[which] + nodes[which, -1:])
    return out


@compiled
def _look_up(edges: Array, coefficients: Array, x: Array, pieces: Array, out: Array) -> None:
    """The last row of ``out`` holds each offset until that row's turn comes."""
    last = len(out) - 1
    for i in range(x.size):
        piece, size = 0, edges.size - 1
        while size > 1:
            half = size >> 1
            piece += half * (x[i] >= edges[piece + half])
            size -= half
        offset = 2.0 * (x[i] - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1.0
        pieces[i], out[last, i] = piece, offset if abs(offset) < 1.000001 else np.nan
    for row in range(len(out)):
        for i in range(x.size):
            c, offset = coefficients[row, pieces[i]], out[last, i]
            square, odd, even = offset * offset, 0.0, 0.0
            for power in range(0, NODES, 2):
                odd, even = odd * square + c[power], even * square + c[power + 1]
            out[row, i] = odd * offset + even


class Polynomials:
    """Functions with the ``values``, ``(functions, pieces, NODES)``, at the rising ``nodes``."""

    def __init__(self, nodes: Array, values: Array) -> None:
        self._edges = np.append(nodes[:, 0], nodes[-1, -1])
        unit = 2.0 * (nodes - nodes[:, :1]) / np.diff(self._edges)[:, None] - 1.0
        powers = np.vander(unit.ravel(), NODES).reshape(*unit.shape, NODES)
        # Centring each piece keeps the rounding of the solve off the constant term.
        level = values[..., NODES // 2, None]
        solved = np.linalg.solve(powers, (values - level).transpose(1, 2, 0))
        self._coefficients = np.ascontiguousarray(solved.transpose(2, 0, 1))
        self._coefficients[..., -1:] += level

    def __call__(self, x: Array, which: slice = slice(None)) -> Array:
        """The functions ``which`` at ``x``, along a new first axis; NaN beyond the pieces."""
        coefficients = self._coefficients[which]
        out, pieces = np.empty((len(coefficients), x.size)), np.empty(x.size, dtype=np.uint32)
        _look_up(self._edges, coefficients, np.ravel(x).copy(), pieces, out)
        return out.reshape(len(out), *x.shape)
