"""Moments of a ragged sample: each pair is ranked and measured on the dates that it shares."""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.data.checks import MIN_DATES
from copulamodels.exceptions import DataError
from copulamodels.families.kernel import Kernel
from copulamodels.moments.sample import PairMoments
from copulamodels.moments.spec import Moments
from copulamodels.numerics import ranks
from copulamodels.numerics.compiled import compiled_with
from copulamodels.numerics.correlation import pairs


def tie_groups(points: Points) -> Array:
    """Each value's place among the distinct values of its series, and -1 where it is absent."""
    out = np.full(points.logits.shape, -1)
    for row, logits, observed in zip(out, points.logits, points.terms.observed, strict=True):
        row[observed] = ranks.Ordering(logits[observed]).group
    return out


def _rank_beside(groups: Array, partner: Array, table: Array, out: Array) -> int:
    """Fill ``out`` with scaled ranks among the dates that both series have, and count those."""
    count = 0
    for group in range(table.size):
        table[group] = 0.0
    for t in range(groups.size):
        if groups[t] >= 0 and partner[t] >= 0:
            table[groups[t]] += 1.0
            count += 1
    below = 0.0
    for group in range(table.size):
        size = table[group]
        table[group] = (below + 0.5 * (size + 1.0)) / (count + 1.0)
        below += size
    for t in range(groups.size):
        out[t] = table[groups[t]] if groups[t] >= 0 and partner[t] >= 0 else np.nan
    return count


@compiled_with(_rank_beside)
def _measure_pairs(
    groups: Array,
    first: Array,
    second: Array,
    levels: Array,
    counts: Array,
    work: Array,
    out: Array,
) -> None:
    """Spearman's rho and each quantile dependence, in the rows of ``out``, for each pair.

    ``work`` has a row for each series' ranks on all its own dates, and three spare rows.
    """
    k, n = groups.shape
    for i in range(k):
        counts[i] = _rank_beside(groups[i], groups[i], work[k], work[i])
    for pair in range(first.size):
        i, j, shared = first[pair], second[pair], 0
        for t in range(n):
            shared += (groups[i, t] >= 0) & (groups[j, t] >= 0)
        u, v = work[i], work[j]
        if shared < counts[i]:
            u = work[k + 1]
            _rank_beside(groups[i], groups[j], work[k], u)
        if shared < counts[j]:
            v = work[k + 2]
            _rank_beside(groups[j], groups[i], work[k], v)
        product, u_square, v_square = 0.0, 0.0, 0.0
        for t in range(n):
            if groups[i, t] >= 0 and groups[j, t] >= 0:
                product += (u[t] - 0.5) * (v[t] - 0.5)
                u_square += (u[t] - 0.5) ** 2
                v_square += (v[t] - 0.5) ** 2
        out[0, pair] = product / np.sqrt(u_square * v_square)
        for m in range(levels.size):
            q, hits = levels[m], 0
            for t in range(n):  # a comparison with NaN is false
                hits += (u[t] > q) & (v[t] > q) if q > 0.5 else (u[t] <= q) & (v[t] <= q)
            out[m + 1, pair] = hits / (shared * min(q, 1.0 - q))


def pair_measures(groups: Array, first: Array, second: Array, levels: Sequence[float]) -> Array:
    """Spearman's rho, and then quantile dependence at each level, with a column for each pair."""
    (k, n), out = groups.shape, np.empty((len(levels) + 1, first.size))
    arrays = np.array(groups, order="C"), first.copy(), second.copy(), np.array(levels, dtype=float)
    _measure_pairs(*arrays, np.empty(k, dtype=int), np.empty((k + 3, n)), out)
    return out


def _kendall_tau(both: Array) -> float:
    return ranks.kendall_tau(*map(ranks.Ordering, both[:, (both >= 0).all(axis=0)]))[0]


class _RaggedMoments(PairMoments):
    """A class of pairs has the mean of their measures, weighted by their counts of dates.

    A pair with under :attr:`fewest` dates has no weight. The copula's moments get the same weights,
    unless it is ``exchangeable`` and so makes them irrelevant.
    """

    def __init__(
        self, spec: Moments, columns: Sequence[str], terms: Terms, exchangeable: bool
    ) -> None:
        super().__init__(spec, columns)
        self._exchangeable, (first, second) = exchangeable, pairs(terms.k)
        rarest = min((min(q, 1.0 - q) for q in spec.quantiles), default=0.5)
        self.fewest = max(MIN_DATES, int(np.ceil(2.0 / rarest - 1e-9)))
        counts = terms.pair_counts[first, second]
        self._weights = counts * (counts >= self.fewest)
        self.left_out = int((self._weights == 0).sum())
        empty = np.bincount(self._class_of_pair, self._weights)[self._class_of_pair] == 0
        if empty.any():
            found = [
                f"{columns[first[p]]!r} and {columns[second[p]]!r} share {counts[p]}"
                for p in np.flatnonzero(empty)
            ]
            raise DataError(
                f"These moments need a pair to share {self.fewest} dates, but "
                f"{listed(found, 6, '; ')}."
            )

    def of_sample(self, groups: Array, dates: Array) -> Array:
        used, drawn = np.flatnonzero(self._weights), groups[:, dates]
        first, second = (side[used] for side in pairs(len(groups)))
        spearman, *quantiles = pair_measures(drawn, first, second, self._spec.quantiles)
        kendall = (_kendall_tau(drawn[[i, j]]) for i, j in zip(first, second, strict=True))
        found = [
            list(kendall) if name == "kendall_tau" else spearman for name in self._spec.measures
        ]
        by_pair = np.zeros((len(found) + len(quantiles), self._weights.size))
        by_pair[:, used] = [*found, *quantiles]
        return np.concatenate([self._averaged(row) for row in by_pair])

    def __call__(self, u: Array) -> Array:
        if self._exchangeable:
            return super().__call__(u)
        n, upper = u.shape[1], pairs(len(u))
        rows = [
            self._kendall(u) if name == "kendall_tau" else self._averaged(np.corrcoef(u)[upper])
            for name in self._spec.measures
        ]
        for q in self._levels:
            hits = ((u > q) == (q > 0.5)).astype(np.float32)
            both = (hits @ hits.T)[upper].astype(float)
            rows.append(self._averaged(both / (n * min(q, 1.0 - q))))
        return np.concatenate(rows)


class MatchedMoments(_RaggedMoments):
    """:class:`_RaggedMoments`, with the copula measured in the tails that the sample's ranks have.

    Of a pair's n ranks, only floor(q (n + 1)) lie below the level q: 2 of 58 at the level 0.05.
    Against the copula at q itself the sample would fall short, by an amount that does not shrink
    as more short pairs are averaged. So each class of pairs has the copula's probability at the
    share of its ranks that lie in the tail, interpolated between the least and the greatest share.
    """

    def __init__(
        self, spec: Moments, columns: Sequence[str], terms: Terms, exchangeable: bool
    ) -> None:
        super().__init__(spec, columns, terms, exchangeable)
        n, self._levels = np.maximum(self._weights, 1), []
        self._mixes: list[Array] = []  # for each quantile: by class, the weights of its levels
        for q in spec.quantiles:
            below = np.floor(q * (n + 1) + 1e-9) / n
            shares = np.minimum(self._averaged(1.0 - below if q > 0.5 else below), 0.5)
            ends = np.unique([shares.min(), shares.max()])
            mix = np.array([np.interp(shares, ends, unit) for unit in np.eye(ends.size)])
            self._mixes.append(mix * ends[:, None] / min(q, 1.0 - q))
            self._levels += (1.0 - ends if q > 0.5 else ends).tolist()

    def centre(self, sample: Array, draws: Array) -> Array:
        return draws.mean(axis=0)  # on short pairs ties shift the tails, which is no variance

    def remarks(self) -> list[str]:
        text = f"The moments leave out {self.left_out} pairs that share under {self.fewest} dates."
        return [text] if self.left_out else []

    def _mixed(self, values: Array) -> Array:
        rows = iter(values.reshape(-1, self.n_classes))
        measures = [next(rows) for _ in self._spec.measures]
        tails = [sum(weights * next(rows) for weights in mix) for mix in self._mixes]
        return np.concatenate([*measures, *tails])

    def __call__(self, u: Array) -> Array:
        return self._mixed(super().__call__(u))

    def exact(self, kernel: Kernel, theta: Array) -> Array:
        return self._mixed(super().exact(kernel, theta))


def pair_moments(
    spec: Moments,
    columns: Sequence[str],
    terms: Terms,
    exchangeable: bool,
    if_ragged: type[_RaggedMoments] = _RaggedMoments,
) -> PairMoments:
    """The moments ``spec`` for a sample with these ``terms``."""
    if terms.is_complete:
        return PairMoments(spec, columns)
    return if_ragged(spec, columns, terms, exchangeable)
