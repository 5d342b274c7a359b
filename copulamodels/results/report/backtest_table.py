"""Several backtests side by side."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.options import choose
from copulamodels.data.dates import show
from copulamodels.results import members
from copulamodels.results.backtest_results import LOSSES, BacktestResults
from copulamodels.results.report.frames import NotedTable

Backtests = Sequence[BacktestResults] | Mapping[Any, BacktestResults]


def named_backtests(results: Any) -> dict[Hashable, BacktestResults]:
    """The user's backtests by name; empty if the results are something else."""
    each = list(results.values()) if isinstance(results, Mapping) else results
    if not isinstance(each, Sequence) or not any(isinstance(one, BacktestResults) for one in each):
        return {}
    if len(each) < 2 or not all(isinstance(one, BacktestResults) for one in each):
        raise TypeError("Give two or more backtests, and no fit among them.")
    names = members.numbered_if_repeated([one._record.title for one in each])
    return dict(zip(results if isinstance(results, Mapping) else names, each, strict=True))


def backtest_table(
    backtests: Mapping[Hashable, BacktestResults],
    baseline: Any,
    maxlags: int | None,
    loss: str | None,
    level: float | None,
) -> pd.DataFrame:
    """A row for each backtest, with the test of its ``loss`` against the ``baseline``."""
    names, (first, *others) = list(backtests), backtests.values()
    if not all(one.returns.index.equals(first.returns.index) for one in others):
        raise ValueError(
            "The backtests are not on the same dates. Give each the same data and start."
        )
    same = all(np.allclose(one.returns, first.returns, 1e-9, 0.0, True) for one in others)
    loss = ("fz" if same else "variance") if loss is None else choose("loss", loss, LOSSES)
    level = first._level(level)
    rows, of_loss = {}, level if loss in ("quantile", "fz") else None
    for name, one in backtests.items():
        hits, pvalues = one.hits[one._level(level)], one.test_coverage()["pvalue"][level]
        rows[name] = {"nobs": hits.size, "hits": hits.sum(), "rate": hits.mean()}
        rows[name] |= {test: pvalues[test] for test in ("coverage", "independence")}
        rows[name] |= {"variance": one.returns.var(), "loss": one.losses(loss, of_loss).mean()}
        rows[name] |= {"statistic": np.nan, "pvalue": np.nan}
    if baseline is None:
        baseline = min(rows, key=lambda name: rows[name]["loss"])
    elif baseline not in names:
        if not isinstance(baseline, int) or not -len(names) <= baseline < len(names):
            raise ValueError(f"baseline must be one of {names}, or a position; got {baseline!r}.")
        baseline = names[baseline]
    base = backtests[baseline]
    for name, one in backtests.items():
        if not one.losses(loss, of_loss).equals(base.losses(loss, of_loss)):
            test = one.compare_accuracy(base, loss, level=of_loss, maxlags=maxlags)
            rows[name] |= {"statistic": test.statistic, "pvalue": test.pvalue}
    dates, what = first.returns.index, "minus the log score" if loss == "log" else LOSSES[loss]
    text = (
        f"From {show(dates[0])} to {show(dates[-1])}, at the {level:g} level. coverage and "
        f"independence are the p-values of the hits. loss is the mean of {what}, and Diebold and "
        f"Mariano's statistic is positive where a row's is lower than that of {baseline!r}."
    )
    return NotedTable.of(
        pd.DataFrame(list(rows.values()), pd.Index(names, tupleize_cols=False)), [text]
    )
