"""Each pair's bivariate copula, as a function of the whole copula's parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from copulamodels._typing import Array
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.correlation import pairs


@dataclass(frozen=True)
class PairMap:
    """``sources`` has a row for each pair, with the positions in ``theta`` that the pair reads.

    Those entries are the ``theta`` of the bivariate ``kernel``, unless ``derive`` turns them into
    it, as for a correlation that is a product of loadings. The derived entry comes first, and the
    last ones are copied. If all pairs are alike there is one row.
    """

    kernel: Kernel
    sources: Array
    derive: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, whole: Kernel, numbers: Array | slice = slice(None)) -> "PairMap":
        """The pairs at the places ``numbers`` in the list of all pairs."""
        numbers = slice(None) if whole.exchangeable else numbers
        if not whole.has_pairs and not isinstance(numbers, slice) and numbers.size == 1:
            margin, sources = whole.subset(np.array(pairs(whole.k))[:, numbers[0]])
            kernel, sources = margin.by_pair(sources.astype(float))
            return cls(kernel, sources.astype(int))
        if whole.derives_pairs:
            return cls(*whole.derived_pairs(numbers))
        kernel, sources = whole.by_pair(np.arange(len(whole.parameters), dtype=float))
        return cls(kernel, sources[numbers].astype(int))

    def thetas(self, entries: Array) -> Array:
        """Each pair's ``theta``, from its ``entries``, whose last two axes are those of sources."""
        return entries if self.derive is None else self.derive(entries)

    def slopes(self, entries: Array) -> Array:
        """The derivatives of :meth:`thetas`, along a new last axis over the entries."""
        moves = np.eye(entries.shape[-1])
        if self.derive is None:
            return np.broadcast_to(moves, (*entries.shape, len(moves)))
        return np.stack([self.derive(entries + 1e-30j * move).imag / 1e-30 for move in moves], -1)
