"""Groups of series from the data, under the constant Gaussian copula with factors.

The search alternates between fitting the loadings and moving each series to its best group.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.cluster import hierarchy
from scipy.spatial import distance

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.elliptical.elliptical_kernel import rough_correlations
from copulamodels.families.elliptical.grouped import GroupSums, block_means
from copulamodels.families.elliptical.loadings_density import all_terms, group_parts
from copulamodels.families.elliptical.loadings_kernel import (
    LARGEST,
    idle_group_factors,
    rough_loadings,
)
from copulamodels.numerics import correlation

_RANDOM_STARTS, _MOST_ROUNDS = 6, 30


@dataclass(frozen=True)
class Grouping:
    """Each series' group, the loadings ``m`` and ``phi`` by group, and the log-likelihood."""

    members: Array
    loadings: Array
    llf: float

    @property
    def sizes(self) -> Array:
        """The number of series in each group."""
        return np.bincount(self.members)

    @property
    def n_loadings(self) -> int:
        """The number of estimated loadings."""
        return int(self.sizes.size + (~idle_group_factors(self.sizes)).sum())


def _in_first_order(members: Array) -> Array:
    """The same groups, numbered in the order of their first members."""
    _, first, back = np.unique(members, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[back]


def _clusters(features: Array, count: int) -> Array:
    return hierarchy.cut_tree(hierarchy.ward(distance.pdist(features)), count).ravel()


class _Sample:
    """Normal quantiles ``x``, which are zero where not ``observed``, and their correlations."""

    def __init__(self, x: Array, observed: Array, matrix: Array) -> None:
        self._x, self._observed, self._matrix = x, observed, matrix
        self._tails = np.array([np.ones(x.shape[1]), np.zeros(x.shape[1])])

    def _sums(self, members: Array) -> GroupSums:
        return GroupSums.of(self._x, self._observed, np.eye(members.max() + 1)[members])

    def fitted(self, members: Array) -> Grouping:
        """The best loadings of these groups."""
        members = _in_first_order(members)
        sums, sizes = self._sums(members), np.bincount(members)
        has_factor, total = ~idle_group_factors(sizes), sums.squares.sum()
        unit = 1.0 / np.sqrt(sums.counts.sum(axis=0))  # about each loading's standard error

        def loss(steps: Array) -> tuple[float, Array]:
            half_log_det, square, terms = all_terms(steps.reshape(2, -1) * unit, sums, self._tails)
            slopes = terms[:, :2].sum(axis=0) * unit
            return half_log_det.sum() + 0.5 * (square.sum() - total), -slopes.ravel()

        start = rough_loadings(
            block_means(self._matrix, np.eye(sizes.size)[members]), sizes, has_factor
        )
        upper = np.array([np.full(sizes.size, LARGEST), LARGEST**2 * has_factor]) / unit
        bounds = optimize.Bounds((upper * [[-1.0], [0.0]]).ravel(), upper.ravel())
        options = {"ftol": 1e-13, "gtol": 1e-4}
        top = optimize.minimize(
            loss,
            (start / unit).ravel(),
            method="L-BFGS-B",
            jac=True,
            bounds=bounds,
            options=options,
        )
        return Grouping(members, top.x.reshape(2, -1) * unit, -top.fun)

    def _reassigned(self, grouping: Grouping) -> Array:
        """Each series in turn in its best group, with the loadings held. No group is left empty."""
        members, sums = grouping.members.copy(), np.array(self._sums(grouping.members))
        for j, own in enumerate(np.stack([self._observed, self._x, self._x**2], axis=1)):
            if (members == members[j]).sum() == 1:
                continue
            sums[..., members[j]] -= own
            without = group_parts(grouping.loadings, *sums)
            changes = group_parts(grouping.loadings, *(sums + own[..., None])) - without
            big_h, b = without[1:].sum(axis=-1, keepdims=True) + changes[1:]
            members[j] = np.argmin(
                (changes[0] + np.log1p(big_h) - b * b / (1.0 + big_h)).sum(axis=0)
            )
            sums[..., members[j]] += own
        return members

    def climbed(self, members: Array) -> Grouping:
        """The grouping at which the alternation from ``members`` ends."""
        best = self.fitted(members)
        for _ in range(_MOST_ROUNDS):
            moved = self._reassigned(best)
            if (moved == best.members).all() or not (found := self.fitted(moved)).llf > best.llf:
                break
            best = found
        return best


class GroupSearch:
    """The search on these points.

    Many starts are tried on the correlation matrix alone, which is fast. The best of them is then
    finished on the dates themselves, under the exact likelihood.
    """

    def __init__(self, points: Points, rng: np.random.Generator) -> None:
        k, self._rng = points.k, rng
        pairwise = rough_correlations(points)[correlation.pairs(k)]
        matrix = correlation.to_matrix(correlation.repaired(pairwise))
        values, vectors = np.linalg.eigh(matrix)
        # These k made-up dates have the sample's correlations.
        self._moments = _Sample(
            vectors * np.sqrt(k * np.maximum(values, 0.0)), np.ones((k, k), bool), matrix
        )
        self._dates = _Sample(points.padded.normal_quantiles, points.terms.observed, matrix)
        self._features = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1]

    def _starts(self, count: int) -> Iterator[Array]:
        """Ward's clusters of the series, and the nearest of some series drawn at random."""
        for features in (self._features, self._features[:, :count]):
            yield _clusters(features, count)
        features = self._features[:, : count + 1]
        for _ in range(_RANDOM_STARTS):
            centres = self._rng.choice(len(features), count, replace=False)
            members = np.linalg.norm(features[:, None] - features[centres], axis=-1).argmin(axis=1)
            members[centres] = np.arange(count)
            yield members

    def _splits(self, fewer: Grouping) -> Iterator[Array]:
        """The groups of ``fewer``, with one of them cut in two."""
        for group in np.flatnonzero(fewer.sizes > 1):
            members, these = fewer.members.copy(), np.flatnonzero(fewer.members == group)
            halves = _clusters(self._features[these], 2)
            members[these[halves == 1]] = fewer.sizes.size
            yield members

    def best(self, count: int, fewer: Grouping | None) -> Grouping:
        """The best grouping that is found, given any with one group ``fewer``."""
        splits = [] if fewer is None else list(map(self._moments.fitted, self._splits(fewer)))
        splits.sort(key=lambda split: -split.llf)
        starts = [*self._starts(count), *(split.members for split in splits[:3])]
        distinct = np.unique([_in_first_order(members) for members in starts], axis=0)
        top = max(map(self._moments.climbed, distinct), key=lambda grouping: grouping.llf)
        found = self._dates.climbed(top.members)
        if fewer is not None and found.llf < fewer.llf:  # the correlations alone have misled
            return max(found, self._dates.climbed(splits[0].members), key=lambda g: g.llf)
        return found
