"""Tables of the dependence in any data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from copulamodels._options import probability
from copulamodels.data.checks import (
    check_overlap,
    check_shape,
    common_rows,
    looks_like_levels,
    many_ties,
)
from copulamodels.data.panel import Column, read_panel
from copulamodels.exceptions import DataWarning
from copulamodels.moments.sample import PairMoments
from copulamodels.moments.spec import Moments
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.ranks import scaled_ranks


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
    """
    if max(probability("tail", tail), probability("asymmetry", asymmetry)) >= 0.5:
        raise ValueError("tail and asymmetry must be below one half.")
    panel = read_panel(data)
    check_shape(panel)
    k = len(panel.labels)
    columns = [Column.of(panel, j) for j in range(k)]
    doubts = [check(column) for column in columns for check in (looks_like_levels, many_ties)]
    rows, out = [column.rows for column in columns], np.full((4, k, k), np.nan)
    at_tail, at_asymmetry = (
        PairMoments(Moments(quantiles=(q, 1 - q)), "xy") for q in (tail, asymmetry)
    )
    for i, j in zip(*pairs(k), strict=True):
        shared = common_rows([rows[i], rows[j]])
        check_overlap([panel.names[i], panel.names[j]], [rows[i], rows[j]], shared, panel.index)
        values = panel.values[[i, j]][:, shared]
        u = np.array([scaled_ranks(row) for row in values])
        (rho, *tails), (_, lower, upper) = at_tail(u), at_asymmetry(u)
        out[:, i, j] = out[:, j, i] = np.corrcoef(values)[0, 1], rho, np.mean(tails), upper - lower
        for table, level in zip(out[2:], (tail, asymmetry), strict=True):
            if level * shared.size < 2:
                table[i, j] = table[j, i] = np.nan
                doubts.append(
                    f"A pair with under {2 / level:.0f} dates has NaN at level {level:g}."
                )
    for text in filter(None, dict.fromkeys(doubts)):
        warnings.warn(text, DataWarning, stacklevel=2)
    labels, names = list(panel.labels), ("linear", "spearman_rho", "tail", "asymmetry")
    return {
        n: pd.DataFrame(t, index=labels, columns=labels) for n, t in zip(names, out, strict=True)
    }
