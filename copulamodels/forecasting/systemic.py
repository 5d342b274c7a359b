"""CoVaR and its kin from simulated paths, with the error of the simulation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.forecasting.conditional import Distress
from copulamodels.forecasting.risk import Simulated, check_enough, jackknifed, tail_values

# The paths are "at" a quantile if their ranks lie within this share of its tail's probability.
_NEARNESS = 0.2

# Takes the losses of the series at risk in each state of distress, and gives a measure.
Statistic = Callable[[Callable[[Distress], Array]], float]


def _ranks_in(distress: Distress) -> tuple[float, float]:
    """The shares of the paths, worst first, between which a path is in this state."""
    a = distress.probability
    width = min(_NEARNESS * a, 0.05)
    return (a - width, a + width) if distress.is_at_edge else (0.0, a)


class Scenarios:
    """The simulated values of a series at risk, and of the series whose distress is given."""

    def __init__(self, at_risk: Array, given: Array, is_upper: bool, groups: Array) -> None:
        sign = 1.0 if is_upper else -1.0
        order = np.argsort(-sign * given)
        self._sizes, self._groups = sign * at_risk[order], groups[order]

    @staticmethod
    def _within(sizes: Array, distress: Distress) -> Array:
        return sizes[slice(*(round(share * sizes.size) for share in _ranks_in(distress)))]

    def in_distress(self, distress: Distress) -> Array:
        """The losses of the series at risk on the paths in this state; in the upper tail, gains."""
        return self._within(self._sizes, distress)

    def measured(self, statistic: Statistic, distress: Distress, level: float) -> Simulated:
        """A statistic of the tail of probability ``level`` in ``distress``.

        Paths that cross the two edges of an "at" window make its error about 15% too large.
        """
        first, last = _ranks_in(distress)
        check_enough(self._sizes.size, level, last - first)
        return jackknifed(
            lambda kept: statistic(partial(self._within, self._sizes[kept])), self._groups
        )


def tail_quantile(losses: Array, level: float) -> float:
    """The loss that is passed with probability ``level``."""
    return tail_values(losses, level)[0]


def tail_mean(losses: Array, level: float) -> float:
    """The mean loss beyond that."""
    return tail_values(losses, level)[1]
