"""The Gaussian and t copulas with one correlation for each two groups, which DECO moves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.common.groups import numbered
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.families.elliptical.elliptical_kernel import Elliptical, rough_correlations
from copulamodels.families.elliptical.grouped import Grouped, GroupedDerivatives, block_means
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.correlation import to_matrix


class BlockMatrix:
    """The matrix with the correlations ``between`` groups, for ``counts`` series of each by date.

    Within a group, every direction across the mean has the variance ``rest = 1 - between[g, g]``.
    The groups' sums, each over the root of its count, have the covariance ``of_sums``.
    """

    def __init__(self, between: Array, counts: Array) -> None:
        self.roots, self.rest = np.sqrt(counts), 1.0 - between.diagonal(0, -2, -1)
        of_sums = between * self.roots[..., None] * self.roots[..., None, :]
        self.of_sums = of_sums + self.rest[..., None] * np.eye(counts.shape[-1])
        self.lower = np.linalg.cholesky(self.of_sums)

    @cached_property
    def inverse(self) -> Array:
        """The inverse of :attr:`of_sums`."""
        return np.linalg.inv(self.of_sums)


class _BlocksDerivatives(GroupedDerivatives):
    _kernel: "Blocks"

    def _solve(self, rho: Array) -> tuple[Real, Array]:
        counts, sums, squares = self._sums
        self._matrix = matrix = BlockMatrix(self._kernel.between_groups(rho), counts)
        self._scaled = scaled = sums / np.maximum(matrix.roots, 1.0)
        self._solved = np.einsum("ngh,nh->ng", matrix.inverse, scaled)
        self._across = (squares - scaled**2) / matrix.rest
        logs = 0.5 * (counts - 1.0) * np.log(matrix.rest) + np.log(matrix.lower.diagonal(0, 1, 2))
        return logs.sum(axis=1), (self._across + scaled * self._solved).sum(axis=1)

    @cached_property
    def _y(self) -> Array:
        roots, rest = np.maximum(self._matrix.roots, 1.0), self._matrix.rest
        common = ((self._solved - self._scaled / rest) / roots).T[self._members]
        return (self._q.x / np.atleast_2d(rest).T[self._members] + common) * self._terms.observed

    def _rho_scores(self) -> Array:
        # A pair's score is delta y_i y_j less its entry of R^-1, here summed over each block.
        matrix, delta, (first, second) = self._matrix, self._delta[:, None], self._kernel.entries
        in_sums = delta * self._solved[:, first] * self._solved[:, second]
        in_sums -= matrix.inverse[:, first, second]
        of_diagonal = delta * (self._across / matrix.rest + self._solved**2)
        of_diagonal -= (matrix.roots**2 - 1.0) / matrix.rest + matrix.inverse.diagonal(0, 1, 2)
        scores = in_sums * matrix.roots[:, first] * matrix.roots[:, second]
        scores = np.where(first == second, 0.5 * (scores - of_diagonal[:, first]), scores)
        return scores.T[self._free_rho]


class Blocks(Grouped):
    """``theta`` is the correlation of each two groups, in the order of :attr:`entries`, and then
    any ``eta``. A group of one series has none within it."""

    _derivatives_class = _BlocksDerivatives

    def __init__(self, members: Sequence[int], labels: Sequence[str] | None, heavy: bool) -> None:
        sizes = np.bincount(members)
        self.entries = np.nonzero(np.triu(np.outer(sizes, sizes) - np.diag(sizes)))
        super().__init__(members, labels, heavy, self.entries[0].size)

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return [Elliptical(2).parameters[0]] * self.n_rho + self._shapes

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        labels = self.labels or columns
        names = [(labels[g], labels[h]) for g, h in zip(*self.entries, strict=True)]
        return [replace(self.parameters[0], subscript=name) for name in names] + self._shapes

    def between_groups(self, theta: Array) -> Array:
        (first, second), out = self.entries, np.zeros((*theta.shape[:-1], *(self.sizes.size,) * 2))
        out[..., first, second] = out[..., second, first] = theta[..., : self.n_rho]
        return out

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        groups, members, labels = self._some_groups(columns)
        kernel = Blocks(members, labels, self.heavy)
        places = self.between_groups(np.arange(self.n_rho))
        return kernel, self._and_eta(places[np.ix_(groups, groups)][kernel.entries])

    def starts(self, points: Points) -> list[Array]:
        rho = block_means(rough_correlations(points), self.membership)[self.entries]
        while True:  # correlations from different dates need not fit together
            rho = 0.98 * rho
            try:
                BlockMatrix(self.between_groups(rho), self.sizes)
            except np.linalg.LinAlgError:
                continue
            return [self._with_tails(rho, points)]

    def _normal_draws(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        matrix = BlockMatrix(self.between_groups(theta), self.sizes)
        noise = rng.standard_normal((self.k, n))
        scaled, rest = noise.T @ self.membership / matrix.roots, np.sqrt(matrix.rest)
        common = ((matrix.lower @ scaled[..., None])[..., 0] - rest * scaled) / matrix.roots
        return np.atleast_2d(rest).T[self.members] * noise + common.T[self.members]


class InBlocks(Family):
    """The Gaussian or t ``family`` on these ``groups``. With values it is that family again."""

    family: Family
    groups: tuple[str, ...]

    def __init__(self, family: Family, groups: tuple[str, ...]) -> None:
        self._set(len(groups), 0, family=family, groups=groups)

    def _unrotated(self, k: int) -> Blocks:
        return Blocks(*numbered(self.groups, k), "nu" in self.family._arguments)

    def _values(self, k: int) -> list[Real]:
        shapes = [getattr(self.family, name) for name in self.family._arguments[1:]]
        return [None] * self._unrotated(k).n_rho + shapes

    def _with_values(self, values: Iterator[float], k: int) -> Any:
        kernel, found = self._unrotated(k), list(values)
        rho = kernel.split(np.stack(np.broadcast_arrays(*found[: kernel.n_rho], 0.0), axis=-1))[0]
        return type(self.family)(to_matrix(rho), *found[kernel.n_rho :])  # type: ignore[call-arg]
