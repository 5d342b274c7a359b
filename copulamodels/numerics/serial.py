"""Serial dependence in the rows of a table."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array


def autocorrelations(values: Array, least: float, level: float) -> Array:
    """Each row's first autocorrelation, where it is at ``least`` so large and significant at this
    ``level`` over all the rows; elsewhere zero. NaN is skipped.

    If a row is sorted, the columns are not in time order, and every entry is zero.
    """
    out = np.zeros(len(values))
    for j, row in enumerate(values):
        row = row[~np.isnan(row)]
        if (np.diff(row) >= 0).all() or (np.diff(row) <= 0).all():
            return np.zeros(len(values))
        row = row - row.mean()
        found = row[1:] @ row[:-1] / (row @ row)
        critical = -special.ndtri(level / (2 * len(values))) / np.sqrt(row.size)
        out[j] = found if abs(found) > max(least, critical) else 0.0
    return out
