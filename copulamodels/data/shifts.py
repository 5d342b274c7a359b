"""A series whose dates are off by one row, as a time zone or another label of the week leaves it.

The dates themselves then look sound, and only the values show the fault.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels.data.dates import is_dated
from copulamodels.data.panel import Column

# The correlation across neighbouring rows must pass this, this many times the correlation within a
# row, and this many standard errors.
_STRONG, _TIMES, _ERRORS = 0.3, 3.0, 5.0


def shift_warnings(columns: Sequence[Column], index: pd.Index) -> list[str]:
    """A warning if a series moves with the next row of another, far more than with the same row."""
    if not is_dated(index):
        return []
    scores, observed = np.zeros((2, len(columns), len(index)))
    for j, column in enumerate(columns):
        centred = column.values - np.median(column.values)
        bounded = np.tanh(centred / (3.0 * np.abs(centred).mean()))
        scores[j, column.rows] = (bounded - bounded.mean()) / bounded.std()
        observed[j, column.rows] = 1.0
    counts = np.maximum(observed[:, :-1] @ observed[:, 1:].T, 1.0)
    ahead = scores[:, :-1] @ scores[:, 1:].T / counts
    within = scores @ scores.T / np.maximum(observed @ observed.T, 1.0)
    least = np.maximum(np.maximum(_STRONG, _TIMES * np.abs(within)), _ERRORS / np.sqrt(counts))
    shifted = np.abs(ahead) > least
    if not shifted.any():
        return []
    i, j = divmod(int(np.argmax(np.abs(ahead) * shifted)), len(columns))
    early, late = columns[i].name, columns[j].name
    more = f", and {shifted.sum() - 1} more pairs are alike" if shifted.sum() > 1 else ""
    return [
        f"Column {early!r} has a correlation of {ahead[i, j]:.2f} with the next row of {late!r}, "
        f"and of {within[i, j]:.2f} with the same row{more}. "
        f"A time zone or another way to label a period may have put {early!r} one row early; "
        f"data[{early!r}].shift(1) moves it back. If its market closes later in the day instead, "
        "daily returns understate the dependence, and weekly ones do not."
    ]
