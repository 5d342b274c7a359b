"""Ranks and rank correlations, with each observation's influence on them."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled

# How far up a group of equal values its shared rank lies.
TIE_RULES = {"average": 0.5, "min": 0.0, "max": 1.0}


class Ordering:
    """The groups of equal values in a sample, in ascending order."""

    def __init__(self, values: Array) -> None:
        order = self.order = values.argsort()
        ordered = values[order]
        if (ordered[1:] > ordered[:-1]).all():  # without ties, np.unique would take twice as long
            self.group, self.sizes = np.empty_like(order), np.ones_like(order)
            self.group[order] = np.arange(order.size)
        else:
            _, groups, self.sizes = np.unique(ordered, return_inverse=True, return_counts=True)
            self.group = np.empty_like(groups)
            self.group[order] = groups

    def scaled_ranks(self, ties: str = "average") -> Array:
        """``rank / (n + 1)``."""
        ranks = np.cumsum(self.sizes) - (1.0 - TIE_RULES[ties]) * (self.sizes - 1)
        return (ranks / (self.group.size + 1.0))[self.group]

    def influence(self, slopes: Array, positions: Array | slice) -> Array:
        """How each observation moves ``sum(slopes * scaled_ranks[positions])``, centred.

        An observation raises the rank of every larger one, and of an equal one by half. Each row
        of a table of ``slopes`` gives a row of the result.
        """
        rows, out = np.atleast_2d(slopes), np.empty((*slopes.shape[:-1], self.group.size))
        groups = self.group[positions]
        for row, effect in zip(rows, np.atleast_2d(out), strict=True):
            totals = np.bincount(groups, row, self.sizes.size)
            below = np.cumsum(totals) - 0.5 * totals
            centred = (below @ self.sizes / self.group.size - below) / (self.group.size + 1.0)
            centred.take(self.group, out=effect, mode="clip")
        return out


def scaled_ranks(values: Array, ties: str = "average") -> Array:
    """``rank / (n + 1)`` of one sample."""
    return Ordering(values).scaled_ranks(ties)


def ranks_among(sample: Array, values: Array) -> Array:
    """Where other ``values`` fall among the scaled ranks of ``sample``: halfway between two."""
    ordered = np.sort(sample)
    positions = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return 0.5 * (positions + 1.0) / (sample.size + 1.0)


def _concordance(first: Array, second: Array, n_groups: int) -> Array:
    """For each point, concordant less discordant partners among those before it.

    The points come in the order of ``first``. A Fenwick tree counts the earlier ones by their
    group in ``second``. Its leaves are blocks of 16 groups, so that it stays in the cache.
    """
    tree, equal = np.zeros(n_groups // 16 + 2, np.int32), np.zeros(n_groups, np.int32)
    out = np.empty(first.size, np.int64)
    _count_partners(first, second, tree, equal, out)
    return out


@compiled
def _count_partners(first: Array, second: Array, tree: Array, equal: Array, out: Array) -> None:
    n, blocks, start = first.size, tree.size - 1, 0
    while start < n:
        stop = start
        while stop < n and first[stop] == first[start]:
            group, below = second[stop], 0
            node = group // 16
            for other in range(16 * node, group):
                below += equal[other]
            while node > 0:
                below += tree[node]
                node -= node & -node
            out[stop] = 2 * below + equal[group] - start
            stop += 1
        for position in range(start, stop):  # points tied in ``first`` enter together
            equal[second[position]] += 1
            node = second[position] // 16 + 1
            while node <= blocks:
                tree[node] += 1
                node += node & -node
        start = stop


def kendall_tau(x: Ordering, y: Ordering) -> tuple[float, Array]:
    """Kendall's tau-b in ``O(n log n)``, and terms that sum to its error to first order."""
    n, first, second = x.order.size, x.group[x.order], y.group[x.order]
    earlier, net = _concordance(first, second, y.sizes.size), np.empty_like(x.order)
    if x.sizes.size == n:  # every partner is earlier or later, and y's ranks give the two's sum
        later = (2 * np.cumsum(y.sizes) - y.sizes - n)[second] - earlier
    else:
        later = _concordance(first[::-1].copy(), second[::-1].copy(), y.sizes.size)[::-1]
    net[x.order] = earlier - later
    untied_x, untied_y = (
        n - (z.sizes if z.sizes.size == n else z.sizes[z.group]).astype(float) for z in (x, y)
    )
    shares = net / np.sqrt(untied_x.sum() * untied_y.sum())
    tau = float(shares.sum())
    return tau, 2.0 * shares - tau * (untied_x / untied_x.sum() + untied_y / untied_y.sum())


def spearman_rho(x: Ordering, y: Ordering) -> tuple[float, Array]:
    """Spearman's rho, and terms that sum to its error to first order."""
    u, v = x.scaled_ranks() - 0.5, y.scaled_ranks() - 0.5
    everywhere, scale = slice(None), np.sqrt((u @ u) * (v @ v))
    products = u * v
    terms = products - products.mean() + x.influence(v, everywhere) + y.influence(u, everywhere)
    rho, terms = float(products.sum() / scale), terms / scale
    for order, w in ((x, u), (y, v)):  # with ties, the spread of the ranks is random too
        if order.sizes.size < w.size:
            spread = w * w - (w * w).mean() + 2.0 * order.influence(w, everywhere)
            terms -= 0.5 * rho * spread / (w @ w)
    return rho, terms


# The points that are counted in one pass, which bounds the memory.
_BLOCK = 2048


def empirical_cdf(x: Array) -> Array:
    """For each column of ``x``, the share of the columns that are nowhere above it.

    The points at or below each value are a set of bits, so 64 are compared at a time.
    """
    n = x.shape[1]
    counts, orders = np.zeros(n, dtype=np.int64), np.argsort(x, axis=1)
    for start in range(0, n, _BLOCK):
        common = None
        for row, order in zip(x, orders, strict=True):
            in_block = order[(order >= start) & (order < start + _BLOCK)]
            word, bit = np.divmod(in_block - start, 64)
            sets = np.zeros((in_block.size + 1, word.max() + 1), dtype=np.uint64)
            sets[np.arange(1, in_block.size + 1), word] = np.uint64(1) << bit.astype(np.uint64)
            np.bitwise_or.accumulate(sets, axis=0, out=sets)
            sizes = np.empty(n, dtype=np.intp)
            sizes[order] = np.searchsorted(row[in_block], row[order], side="right")
            below = sets.take(sizes, axis=0)
            common = below if common is None else np.bitwise_and(common, below, out=common)
        assert common is not None
        counts += np.bitwise_count(common).sum(axis=1, dtype=np.int64)
    return counts / n
