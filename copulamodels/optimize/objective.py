"""What a search may ask of the function that it maximises, and two views of such a function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from copulamodels.common.aliases import Array
from copulamodels.core.chart import Chart
from copulamodels.optimize.scoring import MatrixBlock


class Objective:
    """A sum of per-date terms, as a pure function of the coordinates ``x``.

    Outside its domain the value is ``-inf`` or NaN.
    """

    # The correlation matrices among the coordinates.
    matrices: Sequence[MatrixBlock] = ()

    def value(self, x: Array) -> float:
        """The sum."""
        raise NotImplementedError

    def gradient(self, x: Array) -> Array:
        """Its gradient."""
        raise NotImplementedError

    def scores(self, x: Array) -> Array:
        """The gradient of each term, of shape ``(p, n)``."""
        raise NotImplementedError

    def some_scores(self, x: Array, which: Array) -> Array:
        """The rows ``which`` of :meth:`scores`."""
        return self.scores(x)[which]

    def is_stable(self, x: Array) -> bool:
        """Whether any recursion behind the terms is neither explosive nor stuck at a bound."""
        return True

    def rejection(self, x: Array) -> str | None:
        """Why a maximum at ``x`` is no estimate, if it is none."""
        return None

    def for_curvature(self) -> "Objective | None":
        """If the scores say little of the curvature: a like objective, to be differenced for it."""
        return None

    def evaluate(self, x: Array, warm_start: Any = None, gain: float = 0.0) -> "Evaluation":
        """The objective at ``x``, for a search.

        An objective that is found by iteration may begin from the ``warm_start`` of an earlier
        evaluation, and may stop once it can tell a ``gain`` in its value. Given both, it may
        answer ``-inf`` for a point that is hard to reach, and the search takes a shorter step.
        """
        return Evaluation(self, x)


class Evaluation:
    """An objective at the point ``x``. Each member is computed when it is first asked for."""

    warm_start: Any = None

    def __init__(self, objective: Objective, x: Array) -> None:
        self.objective, self.x = objective, x

    @cached_property
    def value(self) -> float:
        return self.objective.value(self.x)

    @cached_property
    def gradient(self) -> Array:
        return self.objective.gradient(self.x)

    @cached_property
    def is_stable(self) -> bool:
        return self.objective.is_stable(self.x)

    def scores(self, which: Array) -> Array:
        """The scores in the coordinates ``which``."""
        return self.objective.some_scores(self.x, which)


class _HeldEvaluation(Evaluation):
    def __init__(self, objective: Objective, x: Array, whole: Evaluation, free: Array) -> None:
        super().__init__(objective, x)
        self._whole, self._free = whole, free
        self.value, self.warm_start = whole.value, whole.warm_start

    @cached_property
    def gradient(self) -> Array:
        return self._whole.gradient[self._free]

    def scores(self, which: Array) -> Array:
        return self._whole.scores(self._free[which])


class Held(Objective):
    """``whole`` as a function of the ``free`` coordinates. The others stay as in ``x``."""

    def __init__(self, whole: Objective, x: Array, free: Array) -> None:
        self._whole, self._x, self._free = whole, x, np.flatnonzero(free)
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

    def evaluate(self, x: Array, warm_start: Any = None, gain: float = 0.0) -> Evaluation:
        whole = self._whole.evaluate(self.filled(x), warm_start, gain)
        return _HeldEvaluation(self, x, whole, self._free)

    def gradient(self, x: Array) -> Array:
        return self._whole.gradient(self.filled(x))[self._free]

    def scores(self, x: Array) -> Array:
        return self._whole.some_scores(self.filled(x), self._free)

    def for_curvature(self) -> Objective | None:
        alike = self._whole.for_curvature()
        return alike and Held(alike, self._x, np.isin(np.arange(self._x.size), self._free))

    def some_scores(self, x: Array, which: Array) -> Array:
        return self._whole.some_scores(self.filled(x), self._free[which])


class Disentangled(Objective):
    """``inner``, with each entangled coordinate of ``chart`` replaced by its parameter.

    EGARCH's omega, for one, is searched as a level that also depends on beta. Holding that level
    would not hold omega.
    """

    def __init__(self, inner: Objective, chart: Chart) -> None:
        self._inner, self._chart, self._own = inner, chart, chart.entangled
        lower, upper = chart.region.lower, chart.region.upper
        self.region = replace(
            chart.region,
            lower=np.where(self._own, np.where(lower >= 0, 0.0, -np.inf), lower),
            upper=np.where(self._own, np.inf, upper),
        )

    def outward(self, x: Array) -> Array:
        """These coordinates, from those of the chart."""
        return np.where(self._own, self._chart.params(x)[self._chart.free], x)

    def inward(self, y: Array) -> Array:
        """The inverse of :meth:`outward`."""
        with np.errstate(all="ignore"):  # nu may be infinite
            params = self._chart.params(y)
            params[np.flatnonzero(self._chart.free)[self._own]] = y[self._own]
            return np.where(self._own, self._chart.all_coordinates(params)[self._chart.free], y)

    def value(self, x: Array) -> float:
        return self.evaluate(x).value

    def gradient(self, x: Array) -> Array:
        return self.evaluate(x).gradient

    def scores(self, x: Array) -> Array:
        return self.evaluate(x).scores(np.arange(x.size))

    def evaluate(self, x: Array, warm_start: Any = None, gain: float = 0.0) -> Evaluation:
        return _ChainedEvaluation(self, x, self._inner.evaluate(self.inward(x), warm_start, gain))


class _ChainedEvaluation(Evaluation):
    def __init__(self, objective: Disentangled, x: Array, inner: Evaluation) -> None:
        super().__init__(objective, x)
        self._inward, self._inner = objective.inward, inner
        self.value, self.warm_start = inner.value, inner.warm_start

    @cached_property
    def _slopes(self) -> Array:
        return np.atleast_2d(approx_fprime_cs(self.x, self._inward, 1e-40)).T

    @cached_property
    def gradient(self) -> Array:
        return self._slopes @ self._inner.gradient

    @cached_property
    def is_stable(self) -> bool:
        return self._inner.is_stable

    def scores(self, which: Array) -> Array:
        return self._slopes[which] @ self._inner.scores(np.arange(self.x.size))
