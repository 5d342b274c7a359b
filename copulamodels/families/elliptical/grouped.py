"""Gaussian and t copulas in which a pair's correlation depends on the pair's groups alone."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.elliptical.density import EllipticalDerivatives
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.numerics.correlation import pairs


def block_means(matrix: Array, membership: Array) -> Array:
    """The mean correlation between each two groups, and zero within a group of one series."""
    others = 1.0 - np.eye(len(matrix))
    sums, counts = (membership.T @ values @ membership for values in (matrix * others, others))
    return sums / np.maximum(counts, 1.0)


class GroupSums(NamedTuple):
    """By date (first axis) and group: the series present, and their quantiles' sum and squares."""

    counts: Array
    sums: Array
    squares: Array

    @classmethod
    def of(cls, x: Array, observed: Array, membership: Array) -> "GroupSums":
        """From quantiles that are zero where not ``observed``, and flags by series and group."""
        return cls(observed.T @ membership, x.T @ membership, (x * x).T @ membership)


class GroupedDerivatives(EllipticalDerivatives):
    """The derivatives from each group's sums, with nothing of the size of the matrix."""

    def __init__(self, kernel: "Grouped", points: Points, theta: Array, free: Array) -> None:
        self._kernel, self._members = kernel, kernel.members[: points.k]
        super().__init__(points, theta[..., : kernel.n_rho], kernel.eta(theta), free)

    @property
    def _sums(self) -> GroupSums:
        return self._kernel.group_sums(self._points, self._q.x, self._eta)

    @cached_property
    def gradient(self) -> Array:
        return self.scores.sum(axis=1)


class Grouped(Elliptical):
    """``members`` has each series' group. ``labels`` names the groups; None takes the columns'.

    ``theta`` has ``n_rho`` entries for the correlations, and then any ``eta``.
    """

    _derivatives_class: type[GroupedDerivatives]

    def __init__(
        self, members: Sequence[int], labels: Sequence[str] | None, heavy: bool, n_rho: int
    ) -> None:
        super().__init__(len(members), heavy, equi=True)
        self.members, self.labels, self.n_rho = np.array(members), labels, n_rho
        self.sizes = np.bincount(self.members)
        self.membership = np.eye(self.sizes.size)[self.members]
        self.exchangeable = self.sizes.size == 1

    @abstractmethod
    def between_groups(self, theta: Array) -> Array:
        """The correlation of two series by their groups, along two last axes."""

    def group_sums(self, points: Points, x: Array, eta: Real) -> GroupSums:
        """The sums of the points' quantiles ``x``. They are kept until ``eta`` changes."""
        return points.remember(
            ("group_sums", self.members.tobytes()),
            lambda: GroupSums.of(x, points.terms.observed, self.membership[: points.k]),
            np.asarray(eta).tobytes(),
        )

    def _some_groups(self, columns: Array) -> tuple[Array, list[int], list[str] | None]:
        """The groups that these series have, and the ``members`` and ``labels`` among them."""
        groups, members = np.unique(self.members[columns], return_inverse=True)
        labels = [self.labels[g] for g in groups] if self.labels else None
        return groups, members.tolist(), labels

    def split(self, theta: Array) -> tuple[Array, Real]:
        first, second = (self.members[side] for side in pairs(self.k))
        return self.between_groups(theta)[..., first, second], self.eta(theta)

    def _distinct_correlations(self, theta: Array) -> Array:
        return self.between_groups(theta)[..., 0] if self.exchangeable else self.split(theta)[0]

    def scored(self, points: Points, theta: Array) -> None:
        return None

    def _derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        return self._derivatives_class(self, points, theta, free)
