"""The variance that a process gives to a series of innovations, as a simulation needs it.

``arch``'s own ``simulate`` cannot start from a fit's first variance, and takes no breaks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.common.aliases import Array

# In these, a power of the volatility is a weighted sum of that power of the past residuals' sizes,
# with weights that may depend on each residual's sign. Each entry gives the power.
POWERS: dict[type, Callable[[Any, Array], float]] = {
    uv.FIGARCH: lambda process, _: process.power,
    uv.FIAPARCH: lambda process, params: params[-1] if np.isnan(process.delta) else process.delta,
    uv.HARCH: lambda *_: 2.0,
    uv.MIDASHyperbolic: lambda *_: 2.0,
    uv.RiskMetrics2006: lambda *_: 2.0,
}


def by_weights(
    variance_of: Callable[[Array], Array], power: float, innovations: Array, unit: float
) -> Array:
    """For one of :data:`POWERS`. The weights are its response to one shock of either sign.

    ``variance_of`` maps residuals, whose typical size is ``unit``, to their variance.
    """
    impulse, size = np.zeros(innovations.size), 1e3 * unit
    level, weights = variance_of(impulse) ** (power / 2), []
    for impulse[0] in (size, -size):
        response = (variance_of(impulse) ** (power / 2) - level)[1:] / size**power
        weights.append(np.trim_zeros(response, "b"))
    level = np.append(level, np.zeros(max(map(len, weights))))
    shocks = zip((np.abs(innovations) ** power).tolist(), (innovations < 0).tolist(), strict=True)
    for t, (shock, is_negative) in enumerate(shocks):
        row = weights[is_negative]
        level[t + 1 : t + 1 + row.size] += (level[t] * shock) * row
    return level[: innovations.size] ** (2 / power)


def by_repetition(variance_of: Callable[[Array], Array], innovations: Array, unit: float) -> Array:
    """For any process. Each variance depends on earlier residuals alone, so each pass of the filter
    settles at least one more date, and in practice all of them soon."""
    variance = np.full(innovations.size, unit**2)
    for _ in range(innovations.size + 1):
        previous, variance = variance, variance_of(np.sqrt(variance) * innovations)
        if not np.abs(variance / previous - 1.0).max() > 1e-11:
            break
    return variance
