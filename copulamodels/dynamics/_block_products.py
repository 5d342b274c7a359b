"""Sums of outer products, read only through their blocks, so that no date's matrix is formed.

The series are sorted by group. A :class:`Source` stands for the matrices
``u[i, t] u[j, t] weights[t, g(i), g(j)]``. Every result leaves out the diagonal.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from copulamodels._typing import Array
from copulamodels.numerics.recursions import linear_recursion

# The dates that are handled together, by matrix products.
_STRETCH = 64


class Source(NamedTuple):
    """``vectors`` is ``(k, n)``, and the symmetric ``weights`` are ``(n, groups, groups)``."""

    vectors: Array
    weights: Array

    def reversed(self) -> "Source":
        """The same from the last date to the first."""
        return Source(self.vectors[:, ::-1], self.weights[::-1])


class BlockAlgebra:
    """For series whose groups, in rising order, are ``members``.

    A matrix times a vector *by group* has the shape ``(groups, k, n)``: its entry ``[h, i, t]``
    sums over the columns of group ``h`` alone.
    """

    def __init__(self, members: Array) -> None:
        edges = np.searchsorted(members, np.arange(members[-1] + 2))
        self.members, self._starts = members, edges[:-1]
        self._groups = [slice(start, stop) for start, stop in pairwise(edges)]

    def _weighted(self, source: Source, group: int, dates: slice = slice(None)) -> Array:
        return source.vectors[:, dates] * source.weights[dates, :, group].T[self.members]

    def total(self, sources: Sequence[Source], shares: Array) -> Array:
        """The sum of all the matrices, each times its date's share."""
        out = np.zeros((self.members.size,) * 2)
        for source in sources:
            for group, columns in enumerate(self._groups):
                out[:, columns] += (
                    self._weighted(source, group) @ (source.vectors[columns] * shares).T
                )
        np.fill_diagonal(out, 0.0)
        return out

    def times(self, matrix: Array, vectors: Array) -> Array:
        """One ``matrix`` times each date's vector, by group."""
        return np.array([matrix[:, columns] @ vectors[columns] for columns in self._groups])

    def weighed(self, by_group: Array, weights: Array) -> Array:
        """A product by group, summed over the groups with each date's ``weights``."""
        return sum(each * weights[:, :, h].T[self.members] for h, each in enumerate(by_group))  # type: ignore[return-value]

    def block_sums(self, by_group: Array, vectors: Array) -> Array:
        """``v' M v`` within each block, of shape ``(n, groups, groups)``, from ``M v`` by group."""
        return np.add.reduceat(by_group * vectors, self._starts, axis=1).T

    def smoothed(self, sources: Sequence[Source], decay: Array, probes: Sequence[Array]) -> Array:
        """``M[t]`` times each probe's vector of date ``t``, by group.

        ``M[t]`` is ``decay[t] M[t - 1]`` plus the sources' matrices of date ``t``.
        """
        k, n = probes[0].shape
        out, matrix = np.empty((len(probes), len(self._groups), k, n)), np.zeros((k, k))
        for start in range(0, n, _STRETCH):
            dates = slice(start, start + _STRETCH)
            logs = np.cumsum(np.log(decay[dates]))
            reach = np.tile(
                np.triu(np.exp(np.minimum(logs - logs[:, None], 0.0))), (len(sources), 1)
            )
            vectors = np.hstack([source.vectors[:, dates] for source in sources])
            for group, columns in enumerate(self._groups):
                weighted = np.hstack([self._weighted(source, group, dates) for source in sources])
                for found, probe in zip(out, probes, strict=True):
                    own = probe[columns, dates]
                    found[group, :, dates] = matrix[:, columns] @ (own * np.exp(logs))
                    found[group, :, dates] += weighted @ (vectors[columns].T @ own * reach)
                matrix[:, columns] *= np.exp(logs[-1])
                matrix[:, columns] += (weighted * reach[:, -1]) @ vectors[columns].T
        squares = sum(s.vectors**2 * s.weights.diagonal(0, 1, 2).T[self.members] for s in sources)
        diagonal = linear_recursion(decay[None], squares)  # type: ignore[arg-type]
        out[:, self.members, np.arange(k)] -= diagonal * np.array(probes)
        return out
