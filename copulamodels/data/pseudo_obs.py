"""Pseudo-observations."""

from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.options import choose
from copulamodels.data.panel import (
    as_frame,
    is_polars,
    read_panel,
    read_table,
)
from copulamodels.numerics.ranks import TIE_RULES, scaled_ranks


def pseudo_obs(data: Any, ties: str = "average") -> Any:
    """Pseudo-observations: each column's ranks, scaled to lie between zero and one.

    A value becomes ``rank / (n + 1)``, where ``n`` counts the observed values of its own column.

    Parameters
    ----------
    data : table, Series, or dict or list of Series
        A column for each series. NaN stays NaN, and the rows of a table keep their order.
    ties : {"average", "min", "max"}
        The rank that equal values share. No rule depends on the order of the rows.

    Returns
    -------
    ndarray, Series or DataFrame
        The scaled ranks: an array for an array, a Series for a Series, and otherwise a DataFrame.

    Examples
    --------
    >>> import numpy as np
    >>> import copulamodels as cm
    >>> cm.pseudo_obs(np.array([0.3, -1.2, np.nan, 2.5])).tolist()
    [0.5, 0.25, nan, 0.75]
    """
    rule = choose("ties", ties, TIE_RULES)
    several = isinstance(data, list | tuple) and any(isinstance(s, pd.Series) for s in data)
    if several or isinstance(data, dict):
        data = read_panel(data).frame()
    frame = as_frame(data, "the data")
    values = read_table(frame, frame.index)
    for row in values:
        observed = ~np.isnan(row)
        row[observed] = scaled_ranks(row[observed], rule)
    if isinstance(data, pd.Series):
        return pd.Series(values[0], index=data.index, name=data.name)
    if isinstance(data, pd.DataFrame) or is_polars(data):
        return pd.DataFrame(values.T, index=frame.index, columns=frame.columns)
    return values[0] if np.ndim(data) == 1 and len(values) == 1 else values.T
