"""Tables of the dependence in any data."""

from typing import Any

import numpy as np
import pandas as pd

from copulamodels._messages import listed, warn
from copulamodels._options import probability
from copulamodels.data import quality
from copulamodels.data.checks import (
    MIN_OVERLAP,
    check_overlap,
    check_several_series,
    check_values_vary,
    common_rows,
)
from copulamodels.data.panel import Column, read_panel
from copulamodels.exceptions import DataWarning
from copulamodels.moments.ragged import pair_measures, tie_groups
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.points import Points


def sample_dependence(
    data: Any, tail: float = 0.01, asymmetry: float = 0.10
) -> dict[str, pd.DataFrame]:
    """The four measures of Oh and Patton's Table 5, each pair on the dates that it shares.

    Parameters
    ----------
    data : table, or dict or list of Series
        In any form that a model takes, such as a result's ``std_resid``.
    tail, asymmetry : float
        The levels of the last two tables, below one half.

    Returns
    -------
    dict of symmetric DataFrames, with NaN on the diagonal
        ``"linear"`` and ``"spearman_rho"`` are correlations. ``"tail"`` is the mean of quantile
        dependence at ``tail`` and ``1 - tail``. ``"asymmetry"`` is that at ``1 - asymmetry`` less
        that at ``asymmetry``, so it is negative where crashes are shared more than booms.

        A pair that shares under 20 dates has NaN. So has quantile dependence at level q if the pair
        shares n dates and n q < 2. Both give a warning.
    """
    if max(probability("tail", tail), probability("asymmetry", asymmetry)) >= 0.5:
        raise ValueError("tail and asymmetry must be below one half.")
    panel = read_panel(data)
    check_several_series(panel)
    check_values_vary(panel)
    k, points = len(panel.labels), Points.masked(panel.values, ~np.isnan(panel.values))
    columns, (first, second) = [Column.of(panel, j) for j in range(k)], pairs(k)
    counts = points.terms.pair_counts[first, second]
    if counts.max() < MIN_OVERLAP:
        rows = [columns[side[counts.argmax()]] for side in (first, second)]
        shared = common_rows([column.rows for column in rows])
        check_overlap([c.name for c in rows], [c.rows for c in rows], shared, panel.index, False)
    doubts = quality.LEVELS.warnings(columns, panel.index) + quality.TIES.warnings(
        columns, panel.index
    )
    if (apart := counts < MIN_OVERLAP).any():
        found = [
            f"{panel.names[i]!r} and {panel.names[j]!r}"
            for i, j in zip(first[apart], second[apart], strict=True)
        ]
        doubts.append(f"A pair with under {MIN_OVERLAP} dates has NaN: {listed(found, 8, '; ')}.")
    first, second, counts = first[~apart], second[~apart], counts[~apart]
    levels = (tail, 1 - tail, asymmetry, 1 - asymmetry)
    rho, *tails, lower, upper = pair_measures(tie_groups(points), first, second, levels)
    linear = panel.frame().corr().to_numpy()[first, second]
    values, out = (
        np.array([linear, rho, np.mean(tails, axis=0), upper - lower]),
        np.full((4, k, k), np.nan),
    )
    for row, level in zip(values[2:], (tail, asymmetry), strict=True):
        row[level * counts < 2] = np.nan
        if (level * counts < 2).any():
            doubts.append(f"A pair with under {2 / level:.0f} dates has NaN at level {level:g}.")
    out[:, first, second] = out[:, second, first] = values
    for text in dict.fromkeys(doubts):
        warn(text, DataWarning)
    labels, names = list(panel.labels), ("linear", "spearman_rho", "tail", "asymmetry")
    return {
        n: pd.DataFrame(t, index=labels, columns=labels) for n, t in zip(names, out, strict=True)
    }
