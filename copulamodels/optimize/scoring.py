"""Fisher's scoring step for a correlation matrix, in the time of a few matrix products."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.correlation import pairs, to_matrix


@dataclass(frozen=True)
class MatrixBlock:
    """A correlation matrix among the coordinates of a search. Each array runs over its pairs.

    ``sources`` has the coordinate of each pair, or -1 where the pair keeps its value in ``held``.
    ``counts`` has the dates that bear on the pair. Two segments' matrices can share a coordinate,
    and ``owned`` flags the pairs whose step this block decides.
    """

    sources: Array
    held: Array
    counts: Array
    owned: Array

    @property
    def coordinates(self) -> Array:
        """The coordinates whose step this block decides."""
        return self.sources[self.owned]

    def shifted(self, offset: int) -> "MatrixBlock":
        """The block in a search that has ``offset`` further coordinates before these."""
        return replace(self, sources=np.where(self.sources < 0, -1, self.sources + offset))

    def matrix(self, x: Array) -> Array:
        """The correlation matrix at ``x``."""
        return to_matrix(np.where(self.sources < 0, self.held, x[self.sources]))

    def scoring(self, x: Array) -> Callable[[Array], Array]:
        """The inverse information at ``x``, as a function of gradients along the last axis.

        Write the matrix as ``A (I + E) A'``, with ``A`` its Cholesky factor and the longest series
        first. For Gaussian series that only start late, the entries of ``E`` are then
        uncorrelated, and each has the information ``N``: its pair's count of dates. A gradient
        ``G`` thus gives the step ``A (A' (G - D) A / N) A'``, where the diagonal matrix ``D``
        keeps the diagonal at one. For other copulas and gaps the step is approximate.
        """
        matrix = self.matrix(x)
        k, counts = len(matrix), to_matrix(self.counts.astype(float))
        longest = counts.max(axis=1)
        np.fill_diagonal(counts, longest)
        order = np.lexsort((-counts.sum(axis=1), -longest))
        factor = np.empty((k, k))  # its rows keep the order of the series
        factor[order] = np.linalg.cholesky(matrix[np.ix_(order, order)])
        variances = 1.0 / np.maximum(counts[np.ix_(order, order)], 1.0)
        products = (factor[:, None, :] * factor).reshape(-1, k)
        diagonal_response = np.einsum("pa,pa->p", products @ variances, products).reshape(k, k)
        to_multipliers = np.linalg.pinv(diagonal_response, rcond=1e-15, hermitian=True)
        first, second = (side[self.owned] for side in pairs(k))

        def step(gradients: Array) -> Array:
            square = np.zeros((*gradients.shape[:-1], k, k))
            square[..., first, second] = square[..., second, first] = gradients
            change = factor.T @ square @ factor * variances
            for _ in range(2):  # the second pass removes the rounding of a correlation next to one
                multipliers = (factor @ change * factor).sum(axis=-1) @ to_multipliers
                change -= (factor.T * multipliers[..., None, :]) @ factor * variances
            return (factor @ change @ factor.T)[..., first, second]

        return step
