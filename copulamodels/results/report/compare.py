"""The user's table of several fits to one sample."""

from collections.abc import Hashable

import pandas as pd

from copulamodels.diagnostics.comparison import comparison_table
from copulamodels.results.results import Fits, labelled


def compare(
    results: Fits, *, baseline: Hashable | None = None, maxlags: int | None = None
) -> pd.DataFrame:
    """Compare fits to one sample by likelihood, AIC and BIC, and test each against a baseline.

    Nested models get the likelihood ratio test. Other models get Rivers and Vuong's two-sided z
    test: the difference in log-likelihood over its Newey-West standard error, which is positive
    where the row fits better than the baseline.

    Parameters
    ----------
    results : list or dict of CopulaResults, or what select_copula returns
        The fits. A dict's keys name the rows. Columns are matched by name, and results from
        different samples are refused.
    baseline : label or int, optional
        The row, or its position, that the other rows are tested against. By default the fit with
        the lowest AIC.
    maxlags : int, optional
        The lags of the Newey-West variance. The default for T dates is
        ``floor(4 (T / 100)**(2 / 9))``.

    Returns
    -------
    DataFrame
        A row for each fit. The columns are ``llf``, ``llf_copula``, ``df_model``, ``aic`` and
        ``bic``, and then ``test``, ``statistic``, ``pvalue`` and ``note``. Where neither test is
        valid, ``test`` is "none" and ``note`` says why.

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
    return comparison_table(labelled(results, "results"), baseline, maxlags)
