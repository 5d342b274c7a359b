"""The user's table of several fits to one sample."""

from collections.abc import Hashable

import pandas as pd

from copulamodels.diagnostics.comparison import comparison_table
from copulamodels.results.results import Fits, labelled


def compare(
    results: Fits, *, baseline: Hashable | None = None, maxlags: int | None = None
) -> pd.DataFrame:
    """Likelihoods and information criteria of fits to one sample, each tested against a baseline.

    Parameters
    ----------
    results : list or dict of CopulaResults, or what select_copula returns
        A dict's keys name the rows. Columns are matched by name, and results from different
        samples are refused.
    baseline : label or int, optional
        The row, or its position, that the others are tested against. By default the lowest AIC.
    maxlags : int, optional
        The lags of the Newey-West variance. The default is ``floor(4 (T / 100)**(2 / 9))``.

    Returns
    -------
    DataFrame
        ``llf``, ``llf_copula``, ``df_model``, ``aic`` and ``bic``, and then ``test``,
        ``statistic``, ``pvalue`` and ``note``. Nested models get the likelihood ratio test.
        The others get Rivers and Vuong's two-sided z test, which is positive where the row fits
        better than the baseline.
    """
    return comparison_table(labelled(results, "results"), baseline, maxlags)
