"""Tables of the dependence in any data."""

from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.messages import listed, warn
from copulamodels.common.options import probability
from copulamodels.core.points import Points
from copulamodels.data import quality
from copulamodels.data.checks import (
    MIN_DATES,
    check_overlap,
    check_several_series,
    check_values_vary,
    common_rows,
)
from copulamodels.data.panel import Column, read_panel
from copulamodels.exceptions import DataWarning
from copulamodels.moments.ragged import pair_measures, tie_groups
from copulamodels.numerics.correlation import pairs


def sample_dependence(
    data: Any, tail: float = 0.01, asymmetry: float = 0.10
) -> dict[str, pd.DataFrame]:
    """Correlations, tail dependence and asymmetry of each pair, on the dates that the pair shares.

    These are the four measures of Oh and Patton's Table 5. Two rest on quantile dependence. For
    scaled ranks ``u`` and ``v``, quantile dependence ``L(q)`` is ``P(u <= q, v <= q) / q`` for
    ``q <= 0.5``, and ``P(u > q, v > q) / (1 - q)`` otherwise.

    Parameters
    ----------
    data : table, or dict or list of Series
        A column for each series, in any form that ``CopulaModel`` takes, such as a result's
        ``std_resid``.
    tail : float
        The level of the ``"tail"`` table, below one half.
    asymmetry : float
        The level of the ``"asymmetry"`` table, below one half.

    Returns
    -------
    dict of DataFrame
        Four symmetric tables with a row and a column for each series, and NaN on the diagonal.
        ``"linear"`` and ``"spearman_rho"`` are correlations. ``"tail"`` is
        ``(L(tail) + L(1 - tail)) / 2``. ``"asymmetry"`` is ``L(1 - asymmetry) - L(asymmetry)``,
        which is negative where crashes are shared more than booms.

        A pair that shares under 20 dates has NaN. Quantile dependence at level q is also NaN if the
        pair shares n dates and n q < 2. Both cases give a warning.

    References
    ----------
    Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
    Models", Journal of the American Statistical Association.

    Examples
    --------
    >>> import copulamodels as cm
    >>> tables = cm.sample_dependence(cm.log_returns(cm.datasets.stock_indices()))
    >>> {name: round(float(table.loc["sp500", "nasdaq"]), 2) for name, table in tables.items()}
    {'linear': 0.89, 'spearman_rho': 0.89, 'tail': 0.53, 'asymmetry': -0.02}
    """
    if max(probability("tail", tail), probability("asymmetry", asymmetry)) >= 0.5:
        raise ValueError("tail and asymmetry must be below one half.")
    panel = read_panel(data)
    check_several_series(panel)
    check_values_vary(panel)
    k, points = len(panel.labels), Points.masked(panel.values, ~np.isnan(panel.values))
    columns, (first, second) = [Column.of(panel, j) for j in range(k)], pairs(k)
    counts = points.terms.pair_counts[first, second]
    if counts.max() < MIN_DATES:
        rows = [columns[side[counts.argmax()]] for side in (first, second)]
        shared = common_rows([column.rows for column in rows])
        check_overlap([c.name for c in rows], [c.rows for c in rows], shared, panel.index, False)
    doubts = quality.LEVELS.warnings(columns, panel.index)
    doubts += quality.TIES.warnings(columns, panel.index)
    if (apart := counts < MIN_DATES).any():
        found = [
            f"{panel.names[i]!r} and {panel.names[j]!r}"
            for i, j in zip(first[apart], second[apart], strict=True)
        ]
        doubts.append(f"A pair with under {MIN_DATES} dates has NaN: {listed(found, 8, '; ')}.")
    first, second, counts = first[~apart], second[~apart], counts[~apart]
    levels = (tail, 1 - tail, asymmetry, 1 - asymmetry)
    rho, *tails, lower, upper = pair_measures(tie_groups(points), first, second, levels)
    linear = panel.frame().corr().to_numpy()[first, second]
    values = np.array([linear, rho, np.mean(tails, axis=0), upper - lower])
    out = np.full((4, k, k), np.nan)
    for row, level in zip(values[2:], (tail, asymmetry), strict=True):
        row[level * counts < 2] = np.nan
        if (level * counts < 2).any():
            doubts.append(f"A pair with under {2 / level:.0f} dates has NaN at level {level:g}.")
    out[:, first, second] = out[:, second, first] = values
    for text in dict.fromkeys(doubts):
        warn(text, DataWarning)
    labels, names = list(panel.labels), ("linear", "spearman_rho", "tail", "asymmetry")
    return {n: pd.DataFrame(t, labels, labels) for n, t in zip(names, out, strict=True)}
