"""Sums of outer products, read only through their blocks, so that no date's matrix is formed.

The series are sorted by group. A matrix times a vector *by group* has the shape ``(groups, k, n)``:
its entry ``[h, i, t]`` sums over the columns of group ``h`` alone.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array

# The dates that are handled together, by matrix products.
_STRETCH = 64


class SortedGroups:
    """``members`` has each series' group, in rising order. Some of the ``count`` may be empty."""

    def __init__(self, members: Array, count: int) -> None:
        edges = np.searchsorted(members, np.arange(count + 1))
        self.members, self.slices = members, [slice(start, stop) for start, stop in pairwise(edges)]

    def sums(self, values: Array) -> Array:
        """The sums of ``values`` of shape ``(k, n)`` within each group."""
        return np.array([values[rows].sum(axis=0) for rows in self.slices])

    def times(self, matrix: Array, vectors: Array) -> Array:
        """One ``matrix`` times each date's vector, by group."""
        out = np.empty((len(self.slices), *vectors.shape))
        for found, columns in zip(out, self.slices, strict=True):
            np.matmul(matrix[:, columns], vectors[columns], out=found)
        return out

    def weighed(self, by_group: Array, weights: Array) -> Array:
        """A product by group, summed over the groups with each date's ``weights``."""
        out, by_date = np.empty(by_group.shape[1:]), np.ascontiguousarray(weights.T)
        for group, rows in enumerate(self.slices):
            np.einsum("hit,ht->it", by_group[:, rows], by_date[:, group], out=out[rows])
        return out

    def block_sums(self, by_group: Array, vectors: Array) -> Array:
        """``v' M v`` within each block, of shape ``(n, groups, groups)``, from ``M v`` by group."""
        sums = [np.einsum("hit,it->ht", by_group[:, rows], vectors[rows]) for rows in self.slices]
        return np.transpose(sums)


class Outer(NamedTuple):
    """The matrices ``vectors[i, t] vectors[j, t] weights[t, g(i), g(j)]``, without their diagonal.

    ``vectors`` is ``(k, n)``, and the symmetric ``weights`` are ``(n, groups, groups)``.
    """

    groups: SortedGroups
    vectors: Array
    weights: Array

    def _weighted(self, group: int, dates: slice = slice(None)) -> Array:
        return self.vectors[:, dates] * self.weights[dates, :, group].T[self.groups.members]

    def matrices(self) -> Array:
        """The matrices themselves along a last axis, diagonal included. They suit a few dates."""
        members = self.groups.members
        return self.vectors[:, None] * self.vectors * self.weights.T[members][:, members]

    def total(self, shares: Array) -> Array:
        """The sum of all the matrices, each times its date's share."""
        shared = self._replace(weights=self.weights * shares[:, None, None])
        out = np.hstack(
            [
                shared._weighted(group) @ self.vectors[columns].T
                for group, columns in enumerate(self.groups.slices)
            ]
        )
        np.fill_diagonal(out, 0.0)
        return out

    def smoothed(self, decay: Array, probe: Array, left: Array | None = None) -> Array:
        """``M[t] probe[:, t]`` by group, where ``M[t]`` is made of the matrices before ``t``.

        ``M[0]`` is zero, and ``M[t + 1]`` is ``decay[t] M[t]`` plus the matrix of date ``t``.
        ``left``, if given, replaces the vectors of those matrices' rows.
        """
        (k, n), rows = probe.shape, self if left is None else self._replace(vectors=left)
        out, matrix = np.empty((len(self.groups.slices), k, n)), np.zeros((k, k))
        for start in range(0, n, _STRETCH):
            dates = slice(start, start + _STRETCH)
            logs = np.append(0.0, np.cumsum(np.log(decay[dates])))
            # The weights in M, on these dates and the next: of its first value, and of each date.
            kept, reach = np.exp(logs), np.triu(np.exp(np.minimum(logs - logs[1:, None], 0.0)), 1)
            for group, columns in enumerate(self.groups.slices):
                weighted = rows._weighted(group, dates)
                vectors, own = self.vectors[columns, dates].copy(), probe[columns, dates].copy()
                found = matrix[columns].T @ (own * kept[:-1])
                found += weighted @ (vectors.T @ own * reach[:, :-1])
                found[columns] -= (weighted[columns] * vectors) @ reach[:, :-1] * own
                out[group, :, dates] = found
                matrix[columns] *= kept[-1]
                matrix[columns] += (vectors * reach[:, -1]) @ weighted.T
            np.fill_diagonal(matrix, 0.0)
        return out
