"""What a search may ask of the function that it maximises, and two views of such a function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from copulamodels.common.aliases import Array
from copulamodels.core.chart import Chart
from copulamodels.optimize.scoring import MatrixBlock

# A recursion is unstable if it multiplies a disturbance by more than this. Patton's factor is up to
# 13 on exchange rates, and 50 or more at its spurious maxima on data from a constant copula.
UNSTABLE = 30.0
# Beyond this factor, the likelihood has narrow ridges.
NARROW = 100.0
# Beyond this factor a ridge is a knife edge, where the path balances between two levels.
KNIFE_EDGE = 1e4
# Beyond this factor, the last digit of a coefficient moves the path, and there is no top to find.
BEYOND_ROUNDING = 1e12


class Ridge(ABC):
    """Coordinates around one point, in which a narrow and bent ridge is wide and straight.

    They are the objective's own, except at the positions ``replaced``, which have no bounds.
    """

    replaced: list[int]
    # The point in the ridge's coordinates, and their derivatives in the objective's own.
    coordinates: Array
    jacobian: Array

    @abstractmethod
    def at(self, x: Array) -> "Ridge":
        """The same coordinates around another point."""

    @abstractmethod
    def regained(self, trial: Array) -> Array | None:
        """The point that has the coordinates which :attr:`jacobian` predicts for ``trial``.

        It differs from ``trial`` only where :attr:`replaced`, and is None if it is hard to find.
        """


class Objective:
    """A sum of per-date terms. Outside its domain the value is ``-inf`` or NaN."""

    # The correlation matrices among the coordinates.
    matrices: Sequence[MatrixBlock] = ()
    # Whether trying a step costs more than taking a fresh curvature.
    has_costly_trials = False
    # The steps for which a search keeps a curvature, even if those steps have to be cut short.
    steps_to_learn = 70
    # Whether the slope across a constraint can dwarf every other, as where a persistence is one.
    has_steep_edges = False
    # A search ends at this squared distance from the top, in standard errors.
    close_enough = 1e-13

    def value(self, x: Array) -> float:
        """The sum."""
        raise NotImplementedError

    def trial(self, x: Array, gain: float) -> float:
        """The sum at a step that a search only tries, to a small part of the ``gain`` it promises.

        It may be ``-inf`` if it is hard to find.
        """
        return self.value(x)

    def at_start(self, x: Array) -> float:
        """The sum at the start of a search, which may be as rough as a trial's."""
        return self.value(x)

    def gradient(self, x: Array) -> Array:
        """Its gradient."""
        raise NotImplementedError

    def scores(self, x: Array) -> Array:
        """The gradient of each term, of shape ``(p, n)``."""
        raise NotImplementedError

    def some_scores(self, x: Array, which: Array) -> Array:
        """The rows ``which`` of :meth:`scores`."""
        return self.scores(x)[which]

    def rough_scores(self, x: Array) -> Array:
        """Scores that are only good enough to guide a search, if those cost less."""
        return self.scores(x)

    def for_curvature(self) -> "Objective | None":
        """If the scores say little of the curvature: a like objective, to be differenced for it."""
        return None

    def log_amplification(self, x: Array) -> float:
        """The log of the most by which a recursion behind the terms multiplies a disturbance."""
        return 0.0

    def ridge(self, x: Array) -> Ridge | None:
        """If ``x`` lies on a ridge that is too narrow for straight steps, that ridge."""
        return None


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

    def _inward(self, y: Array) -> Array:
        params = self._chart.params(y)
        params[np.flatnonzero(self._chart.free)[self._own]] = y[self._own]
        return self._chart.all_coordinates(params)[self._chart.free]

    def value(self, x: Array) -> float:
        return self._inner.value(self._inward(x))

    def gradient(self, x: Array) -> Array:
        return self.scores(x).sum(axis=1)

    def scores(self, x: Array) -> Array:
        return approx_fprime_cs(x, self._inward, 1e-40).T @ self._inner.scores(self._inward(x))
