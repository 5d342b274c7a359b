"""An objective in coordinates of which each stands for one parameter alone."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.numdiff import approx_fprime_cs

from copulamodels._typing import Array
from copulamodels.numerics.chart import Chart
from copulamodels.numerics.objective import Objective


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
