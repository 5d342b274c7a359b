"""A portfolio's risk by position, from the simulated loss of each position on each path."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.forecasting.risk import tail_values

MEASURES = ("shortfall", "value_at_risk", "volatility")


def contributions(losses: Array, level: float, measure: str) -> Array:
    """Euler's contributions, which add up to the ``measure`` of the summed ``losses``."""
    total = losses.sum(axis=0)
    if measure == "volatility":
        gaps = (total - total.mean()) * (np.ptp(total) > 0)
        return losses @ gaps / np.sqrt(gaps @ gaps * (total.size - 1) or np.inf)
    count, (var, shortfall) = round(level * total.size), tail_values(total, level)
    # No path lies at the value at risk, so each loss is regressed on the total over the nearest.
    edges = [total.size - count - count // 2, total.size - count, total.size - count // 2]
    order = np.argpartition(total, edges)
    near, beyond = order[edges[0] : edges[2]], order[edges[1] :]
    if measure == "value_at_risk":
        return _regressed(losses[:, near], var)
    return _regressed(losses[:, beyond], shortfall)


def _regressed(losses: Array, total: float) -> Array:
    """Each loss at a value of their ``total``, by least squares. These add up to that value."""
    means = losses.mean(axis=1)
    gaps = losses.sum(axis=0) - means.sum()
    return means + (total - means.sum()) * (losses @ gaps) / (gaps @ gaps or np.inf)


def diversification_benefit(losses: Array, level: float) -> float:
    """Where the expected shortfall lies: 0 at the sum of the positions' own, 1 at the value at
    risk."""
    var, shortfall = tail_values(losses.sum(axis=0), level)
    apart = sum(tail_values(own, level)[1] for own in losses)
    return (apart - shortfall) / (apart - var) if apart > var else np.nan
