"""The Gaussian and t copulas with one correlation for each two groups, which DECO moves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.common.groups import numbered
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.families.elliptical.elliptical_kernel import Elliptical, rough_correlations
from copulamodels.families.elliptical.gaussian_and_t import MatrixFamily
from copulamodels.families.elliptical.grouped import Grouped, GroupedDerivatives, block_means
from copulamodels.families.elliptical.precision import Inverse
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel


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


class _BlockInverse:
    """The inverse of each date's matrix, for ``counts`` series of each group. It has no root, so
    :meth:`finish_solve` does all the work."""

    def __init__(self, kernel: "Blocks", rho: Array, counts: Array, observed: Array) -> None:
        self._kernel, self._observed = kernel, observed
        self.matrix = matrix = BlockMatrix(kernel.between_groups(rho), counts)
        logs = 0.5 * (counts - 1.0) * np.log(matrix.rest) + np.log(matrix.lower.diagonal(0, 1, 2))
        self.half_log_det, self._roots = logs.sum(axis=1), np.maximum(matrix.roots, 1.0)

    def of_sums(self, sums: Array) -> tuple[Array, Array]:
        """The groups' ``sums``, each over the root of its count, and the inverse times those."""
        scaled = sums / self._roots
        return scaled, np.einsum("ngh,nh->ng", self.matrix.inverse, scaled)

    def whiten(self, x: Array) -> Array:
        return x

    def finish_solve(self, x: Array) -> Array:
        members, rest = self._kernel.members[: len(x)], self.matrix.rest
        scaled, solved = self.of_sums(x.T @ self._kernel.membership[: len(x)])
        common = ((solved - scaled / rest) / self._roots).T[members]
        return (x / np.atleast_2d(rest).T[members] + common) * self._observed

    def precision(self) -> Array:
        matrix = self.matrix
        traces = (matrix.roots**2 - 1.0) / matrix.rest + matrix.inverse.diagonal(0, 1, 2)
        totals = matrix.inverse * matrix.roots[:, None] * matrix.roots[..., None]
        return self._kernel.without_diagonal(totals[:, *self._kernel.entries], traces)

    def total_precision(self, n: int) -> Array:
        return self.precision().sum(axis=1)


class _BlocksDerivatives(GroupedDerivatives):
    _kernel: "Blocks"
    _inverse: _BlockInverse

    def _solve(self, rho: Array) -> tuple[Real, Array]:
        counts, sums, squares = self._sums
        self._inverse = inverse = _BlockInverse(self._kernel, rho, counts, self._terms.observed)
        self._white, (scaled, self._solved) = self._q.x, inverse.of_sums(sums)
        self._across = (squares - scaled**2) / inverse.matrix.rest
        return inverse.half_log_det, (self._across + scaled * self._solved).sum(axis=1)

    def _rho_scores(self) -> Array:
        # A pair's score is delta y_i y_j less its entry of R^-1, here summed over each block.
        matrix, (first, second) = self._inverse.matrix, self._kernel.entries
        sums, squares = self._solved * matrix.roots, self._across / matrix.rest + self._solved**2
        products = self._kernel.without_diagonal(sums[:, first] * sums[:, second], squares)
        return (self._delta * products - self._inverse.precision())[self._free_rho]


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

    def without_diagonal(self, totals: Array, diagonals: Array) -> Array:
        """A symmetric matrix's sum over each block's pairs, with a column for each date.

        The arguments have a row for each date: the sum of each whole block in :attr:`entries`, and
        of each group's diagonal.
        """
        first, second = self.entries
        return np.where(first == second, 0.5 * (totals - diagonals[:, first]), totals).T

    def inverse(self, rho: Array, terms: Terms) -> Inverse:
        counts = terms.observed.T @ self.membership[: terms.k]
        return _BlockInverse(self, rho, counts, terms.observed)

    def pair_sums(self, left: Array, right: Array) -> Array:
        (first, second), flags = self.entries, self.membership
        totals = ((left.mT @ flags)[..., first] * (right.mT @ flags)[..., second]).sum(axis=0)
        return self.without_diagonal(totals, (left * right).sum(axis=0).T @ flags)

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

    def normal_draws(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        matrix = BlockMatrix(self.between_groups(theta), self.sizes)
        noise = rng.standard_normal((self.k, n))
        scaled, rest = noise.T @ self.membership / matrix.roots, np.sqrt(matrix.rest)
        common = ((matrix.lower @ scaled[..., None])[..., 0] - rest * scaled) / matrix.roots
        return np.atleast_2d(rest).T[self.members] * noise + common.T[self.members]


class InBlocks(Family):
    """The ``family`` on these ``groups``. With values it is that family again."""

    family: MatrixFamily
    groups: tuple[str, ...]

    def __init__(self, family: MatrixFamily, groups: tuple[str, ...]) -> None:
        self._set(len(groups), family.rotation, family=family, groups=groups)

    def _unrotated(self, k: int) -> Kernel:
        return self.family._with_matrix(partial(Blocks, *numbered(self.groups, k)))

    def _values(self, k: int) -> list[Real]:
        shapes = [getattr(self.family, name) for name in self.family._arguments[1:]]
        return [None] * self._unrotated(k).n_rho + shapes

    def _with_values(self, values: Iterator[float], k: int) -> Any:
        kernel, found = self._unrotated(k), list(values)
        rho = kernel.correlations(np.stack(np.broadcast_arrays(*found), axis=-1))
        whole = type(self.family)(**self.family._options() | {"corr": "unstructured"})
        return whole._with_values(iter([*np.moveaxis(rho, -1, 0), *found[kernel.n_rho :]]), k)
