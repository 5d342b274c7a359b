"""The user's table of several fits to one sample, or of several backtests."""

from collections.abc import Hashable
from typing import cast

import pandas as pd

from copulamodels.diagnostics.comparison import comparison_table
from copulamodels.results.report.backtest_table import Backtests, backtest_table, named_backtests
from copulamodels.results.results import Fits, labelled


def compare(
    results: Fits | Backtests,
    *,
    baseline: Hashable | None = None,
    maxlags: int | None = None,
    loss: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Compare fits to one sample by likelihood, AIC and BIC, and test each against a baseline.

    Nested models get the likelihood ratio test. Other models get Rivers and Vuong's two-sided z
    test: the difference in log-likelihood over its Newey-West standard error, which is positive
    where the row fits better than the baseline.

    Backtests on the same dates are compared by their hits and mean losses, and by Diebold and
    Mariano's test against the baseline.

    Parameters
    ----------
    results : list or dict of CopulaResults or BacktestResults, or what select_copula returns
        The fits. A dict's keys name the rows. Columns are matched by name, and results from
        different samples are refused.
    baseline : label or int, optional
        The row, or its position, that the other rows are tested against. By default the fit with
        the lowest AIC, or the backtest with the lowest mean loss.
    maxlags : int, optional
        The lags of the Newey-West variance. The default for T dates is
        ``floor(4 (T / 100)**(2 / 9))``.
    loss : {"log", "quantile", "fz", "variance"}, optional
        For backtests: the loss that is tested; see :meth:`BacktestResults.losses`. By default "fz",
        or "variance" if the portfolios differ.
    level : float, optional
        For backtests: one of their levels, by default the first backtest's first.

    Returns
    -------
    DataFrame
        A row for each fit. The columns are ``llf``, ``llf_copula``, ``df_model``, ``aic`` and
        ``bic``, and then ``test``, ``statistic``, ``pvalue`` and ``note``. Where neither test is
        valid, ``test`` is "none" and ``note`` says why. For backtests the columns are ``nobs``,
        ``hits``, ``rate``, the p-values ``coverage`` and ``independence``, the ``variance`` of the
        returns, the mean ``loss``, and the test's ``statistic`` and ``pvalue``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.StudentT(0.5, 4.0).rvs(1000, rng=0)
    >>> families = {
    ...     "t": cm.families.StudentT(),
    ...     "normal": cm.families.Gaussian(),
    ...     "Clayton": cm.families.Clayton(),
    ... }
    >>> fits = {name: cm.CopulaModel(u, f, "uniform").fit() for name, f in families.items()}
    >>> cm.compare(fits)["test"].to_dict()
    {'t': 'baseline', 'normal': 'likelihood ratio', 'Clayton': 'Rivers-Vuong'}
    """
    if backtests := named_backtests(results):
        return backtest_table(backtests, baseline, maxlags, loss, level)
    if loss is not None or level is not None:
        raise ValueError("loss and level have no effect unless the results are backtests.")
    return comparison_table(labelled(cast(Fits, results), "results"), baseline, maxlags)
