"""Serial dependence in the rows of a table."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array

# A year of months, so that a seasonal pattern shows.
_LAGS = np.arange(1, 13)


def autocorrelations(values: Array, least: float, level: float) -> tuple[Array, Array]:
    """Each row's largest autocorrelation and its lag, where it is at ``least`` so large and is
    significant at this ``level`` over all the rows and lags; elsewhere zero. NaN is skipped."""
    out, lags = np.zeros(len(values)), np.zeros(len(values), dtype=int)
    shares = np.where(_LAGS == 1, 0.5, 0.5 / (_LAGS.size - 1))  # of the level
    critical = -special.ndtri(level * shares / (2 * len(values)))
    for j, row in enumerate(values):
        row = row[~np.isnan(row)] - np.nanmean(row)
        found = np.array([row[lag:] @ row[:-lag] for lag in _LAGS]) / (row @ row or 1.0)
        found *= np.abs(found) > np.maximum(least, critical / np.sqrt(row.size))
        if found.any():
            out[j], lags[j] = found[best := np.abs(found).argmax()], _LAGS[best]
    return out, lags
