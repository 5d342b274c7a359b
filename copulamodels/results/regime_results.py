"""The regimes of a fit with Markov switching."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulamodels.diagnostics.dependence import coordinates_of
from copulamodels.estimation.fitted_model import FittedModel, NotAvailableError
from copulamodels.numerics.variances import delta_variances
from copulamodels.results.report.tables import Table, number


@dataclass(frozen=True, repr=False, eq=False)
class RegimeResults:
    """The regimes of a fit with ``MarkovSwitching`` dynamics, as ``res.regimes`` gives them.

    The regimes are numbered from 1, as in the parameters' names. Each table of probabilities by
    date has a row for each date that the copula uses, and a column for each regime.

    Attributes
    ----------
    smoothed : DataFrame
        Each regime's probability given the whole sample.
    filtered : DataFrame
        Each regime's probability given the data up to and including the row's date.
    predicted : DataFrame
        Each regime's probability given the data before the row's date.
    transition : DataFrame
        The probability ``p[i,j]`` of going from the row's regime i to the column's regime j.
    expected_durations : Series
        The mean number of dates that a regime lasts, ``1 / (1 - p[i,i])``.

    Examples
    --------
    The correlation of this sample rises from 0.1 to 0.8 half way.

    >>> import numpy as np
    >>> import copulamodels as cm
    >>> weak = cm.families.Gaussian(0.1).rvs(300, rng=0)
    >>> strong = cm.families.Gaussian(0.8).rvs(300, rng=1)
    >>> u, switching = np.vstack([weak, strong]), cm.dynamics.MarkovSwitching()
    >>> res = cm.CopulaModel(u, cm.families.Gaussian(), "uniform", dynamics=switching).fit()
    >>> res.regimes.smoothed.iloc[[100, 500]].idxmax(axis=1).tolist()
    [1, 2]
    """

    smoothed: pd.DataFrame
    filtered: pd.DataFrame
    predicted: pd.DataFrame
    transition: pd.DataFrame
    expected_durations: pd.Series

    def __repr__(self) -> str:
        return f"<RegimeResults on {len(self.smoothed)} dates>\n{self.transition}"


def regimes_of(fitted: FittedModel) -> RegimeResults:
    """The probabilities and durations of the regimes of a fit with Markov switching."""
    if (run := fitted.likelihood.markov_filter(fitted.x)) is None:
        raise NotAvailableError("Only a model with dynamics=MarkovSwitching() has regimes.")
    labels = pd.RangeIndex(1, len(run.transition) + 1, name="regime")
    smoothed, filtered, predicted = (
        pd.DataFrame(np.minimum(shares.T, 1.0), fitted.dates, labels)
        for shares in (run.smoothed, run.filtered, run.predicted)
    )
    transition = pd.DataFrame(run.transition.copy(), labels.rename("from"), labels.rename("to"))
    stay = pd.Series(run.transition.diagonal(), labels, name="expected_duration")
    return RegimeResults(smoothed, filtered, predicted, transition, 1.0 / (1.0 - stay))


def regime_table(fitted: FittedModel) -> list[Table]:
    """For a summary: each regime's tau, share of the dates and duration, if there are regimes."""
    likelihood = fitted.likelihood
    if (run := likelihood.markov_filter(fitted.x)) is None:
        return []
    regimes, (rows, columns) = regimes_of(fitted), run.recursion.cells
    stays = coordinates_of(likelihood, np.flatnonzero(rows == columns))[:, None]
    durations = regimes.expected_durations.to_numpy()
    with np.errstate(invalid="ignore"):
        variances = delta_variances(durations[:, None] ** 2, stays, fitted.coordinates_cov)
    errors = np.sqrt(np.where(variances > 0, variances, np.nan))
    each = zip(regimes.smoothed, run.taus, regimes.smoothed.mean(), durations, errors, strict=True)
    heading = ["Regime", "kendall_tau", "share of dates", "expected duration", "std err"]
    return [Table([heading, *([str(i), *map(number, row)] for i, *row in each)], "lrrrr")]
