"""A constant copula on a short stretch of dates, for rolling estimates."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.memo import remember_last
from copulamodels.core.points import Points
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.kernel import Kernel
from copulamodels.optimize.maximize import Limits, maximize
from copulamodels.optimize.objective import Objective


class _Movable(Objective):
    """The likelihood in the coordinates that a recursion could move."""

    def __init__(self, kernel: Kernel, theta: Array, points: Points) -> None:
        self._kernel, self._theta, self._points = kernel, theta, points
        self.free = np.isin(np.arange(theta.size), kernel.movable)

    def filled(self, x: Array) -> Array:
        theta = self._theta.copy()
        theta[self.free] = x
        return theta

    @remember_last
    def _derivatives(self, x: Array) -> Derivatives:
        return self._kernel.derivatives(self._points, self.filled(x), self.free)

    def value(self, x: Array) -> float:
        return float(self._derivatives(x).logpdf.sum())

    def gradient(self, x: Array) -> Array:
        return self._derivatives(x).gradient

    def scores(self, x: Array) -> Array:
        return self._derivatives(x).scores


def local_estimate(kernel: Kernel, theta: Array, points: Points) -> Array | None:
    """``theta`` with its movable coordinates fitted to ``points``; None if the search fails."""
    objective = _Movable(kernel, theta, points)
    region = kernel.region.restrict(objective.free, theta)
    top = maximize(objective, kernel.starts(points)[0][objective.free], region, Limits(200))
    return None if top.failure else objective.filled(top.x)
