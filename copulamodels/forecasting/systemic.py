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


def _within(losses: Array, distress: Distress) -> Array:
    first, last = _ranks_in(distress)
    return losses[round(first * losses.size) : round(last * losses.size)]


def measured_in_distress(
    pair: Array, groups: Array, statistic: Statistic, distress: Distress, level: float
) -> Simulated:
    """A statistic of the tail of probability ``level`` in ``distress``.

    ``pair`` has the simulated values of the series at risk, and of the series in distress. In the
    upper tail the statistic is of gains. Paths that cross the two edges of an "at" window make its
    error about 15% too large.
    """
    first, last = _ranks_in(distress)
    check_enough(groups.size, level, last - first)
    losses, of_given = pair if distress.is_upper else -pair
    order = np.argsort(-of_given)
    losses = losses[order]
    return jackknifed(lambda kept: statistic(partial(_within, losses[kept])), groups[order])


def tail_quantile(losses: Array, level: float) -> float:
    """The loss that is passed with probability ``level``."""
    return tail_values(losses, level)[0]


def tail_mean(losses: Array, level: float) -> float:
    """The mean loss beyond that."""
    return tail_values(losses, level)[1]
