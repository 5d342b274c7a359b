"""The empirical distribution function of a sample at its own points."""

import numpy as np

from copulamodels._typing import Array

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
