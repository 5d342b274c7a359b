"""Hedge ratios of least variance, and how well a moving hedge does against static ones."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import is_list, positions
from copulamodels.data.dates import show
from copulamodels.forecasting.log_scores import equal_loss_test


def hedged_columns(series: Hashable, hedge: Any, labels: Sequence[Hashable]) -> list[int]:
    """The place of the series that is hedged, and then of each instrument."""
    named = [series, *(hedge if is_list(hedge) else [hedge])]
    return positions(labels, named, range(2, len(labels) + 1))


def ratios(cov: Array) -> Array:
    """The slopes of the first series on the others, from covariance matrices on the last axes."""
    return np.linalg.solve(cov[..., 1:, 1:], cov[..., 1:, :1])[..., 0]


def squared_deviations(returns: pd.Series) -> pd.Series:
    """The loss whose mean is the variance."""
    return (returns - returns.mean()) ** 2


def hedging_table(returns: pd.DataFrame, moving: Array, fitted: pd.DataFrame) -> pd.DataFrame:
    """The hedges of the first column of ``returns``. OLS has the ``fitted`` returns alone."""
    (n, k), values = returns.shape, returns.to_numpy()
    if n < 20 or len(fitted) < 20:
        raise ValueError(
            f"A hedging table needs 20 dates to compare and 20 fitted dates. There are {n} from "
            f"{show(returns.index[0])} on, and {len(fitted)} fitted ones."
        )
    hedges = {"model": moving, "ols": ratios(fitted.cov().to_numpy()), "one for one": 1 / (k - 1)}
    rows, losses = {}, {}
    for name, ratio in hedges.items():
        ratio = np.broadcast_to(ratio, (n, k - 1))
        hedged = pd.Series(values[:, 0] - (ratio * values[:, 1:]).sum(axis=1))
        losses[name], names = squared_deviations(hedged), [f"ratio[{c}]" for c in returns][1:]
        rows[name] = dict(zip(names if k > 2 else ["ratio"], ratio.mean(axis=0), strict=True))
        rows[name] |= {"variance": hedged.var(), "statistic": np.nan, "pvalue": np.nan}
        if (gains := losses[name] - losses["model"]).any():
            test = equal_loss_test(gains, "squared return", None)
            rows[name] |= {"statistic": test.statistic, "pvalue": test.pvalue}
    table = pd.DataFrame(rows).T
    table.insert(k, "effectiveness", 1.0 - table["variance"] / values[:, 0].var(ddof=1))
    return table
