"""An objective with some of its coordinates held."""

from dataclasses import replace

import numpy as np

from copulamodels._typing import Array
from copulamodels.numerics.objective import Objective
from copulamodels.numerics.scoring import MatrixBlock


class Held(Objective):
    """``whole`` as a function of the ``free`` coordinates. The others stay as in ``x``."""

    def __init__(self, whole: Objective, x: Array, free: Array) -> None:
        self._whole, self._x, self._free = whole, x, np.flatnonzero(free)
        self.has_steep_edges = whole.has_steep_edges
        blocks = (self._within(block, free) for block in whole.matrices)
        self.matrices = [block for block in blocks if block.owned.any()]

    def _within(self, block: MatrixBlock, free: Array) -> MatrixBlock:
        moving = (block.sources >= 0) & free[block.sources]
        return replace(
            block,
            sources=np.where(moving, (np.cumsum(free) - 1)[block.sources], -1),
            held=np.where(block.sources >= 0, self._x[block.sources], block.held),
            owned=block.owned & moving,
        )

    def filled(self, x: Array) -> Array:
        """All the coordinates of the whole objective."""
        out = self._x.copy()
        out[self._free] = x
        return out

    def value(self, x: Array) -> float:
        return self._whole.value(self.filled(x))

    def trial(self, x: Array, gain: float) -> float:
        return self._whole.trial(self.filled(x), gain)

    def gradient(self, x: Array) -> Array:
        return self._whole.gradient(self.filled(x))[self._free]

    def scores(self, x: Array) -> Array:
        return self._whole.some_scores(self.filled(x), self._free)

    def for_curvature(self) -> Objective | None:
        alike = self._whole.for_curvature()
        return alike and Held(alike, self._x, np.isin(np.arange(self._x.size), self._free))

    def some_scores(self, x: Array, which: Array) -> Array:
        return self._whole.some_scores(self.filled(x), self._free[which])
