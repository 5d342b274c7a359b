"""The part of a result that belongs to one series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels.common.aliases import Array
from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note
from copulamodels.common.options import probability
from copulamodels.data.dates import show
from copulamodels.diagnostics.residuals import residual_tests
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.intervals import parameter_intervals
from copulamodels.inference.nulls import z_tests
from copulamodels.results.report.estimates import estimates_table, margin_remarks
from copulamodels.results.report.tables import ModelSummary, Table, worded


def summary_lags(nobs: int) -> int:
    """The lags of the residuals' tests in a summary: 20, or a fifth of a short sample."""
    return max(min(20, nobs // 5), 1)


def margin_criteria(fitted: FittedModel, column: int) -> dict[str, float]:
    """One margin's ``llf``, ``df_model``, ``aic`` and ``bic``. Pareto tails count in none."""
    marginal, llf = fitted.structure.marginals[column], fitted.margin_llfs[column]
    size = int(fitted.counted[fitted.positions_by_part[column]].sum())
    deviance = -2.0 * llf if marginal.has_likelihood else np.nan
    aic, bic = (deviance + penalty * size for penalty in (2.0, float(np.log(marginal.rows.size))))
    return {"llf": llf, "df_model": size, "aic": aic, "bic": bic}


@dataclass(frozen=True, repr=False, eq=False)
class MarginResults:
    """A fitted margin: the model of a single series given its past.

    ``margin.fit(series)`` returns a ``MarginResults``, and ``CopulaResults.margins`` has one for
    each column. Results are in the units of the data, on the dates where the margin's likelihood
    has a term.

    Attributes
    ----------
    model : str
        The specification in words.
    params, bse : Series
        The estimates and their standard errors, named without the column's prefix.
    llf : float
        The margin's log-likelihood.
    nobs : int
        The number of terms in the log-likelihood.
    conditional_mean, conditional_volatility : Series
        The mean and standard deviation given the past. Without dynamics both are constant: the
        distribution's own, or the sample's where there is no distribution.
    resid : Series
        The data less the conditional mean.
    std_resid : Series
        ``resid`` divided by the conditional volatility.
    pit : Series
        The probability integral transforms ``F(y[t] | past)``: the uniforms that the copula joins.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> res = cm.ArchMargin(dist="t").fit(returns["sp500"])
    >>> res.nobs
    5030
    >>> res.params[["alpha[1]", "beta[1]"]].round(2).tolist()
    [0.1, 0.9]
    """

    model: str
    params: pd.Series
    bse: pd.Series
    llf: float
    nobs: int
    conditional_mean: pd.Series
    conditional_volatility: pd.Series
    resid: pd.Series
    std_resid: pd.Series
    pit: pd.Series
    _fitted: FittedModel
    _column: int

    def __repr__(self) -> str:
        return f"<MarginResults of {self.pit.name!r}: {self.model}; {self.nobs} observations>"

    @property
    def _at(self) -> Array:
        return self._fitted.positions_by_part[self._column]

    @property
    def converged(self) -> bool:
        """Whether every search of the fit ended at a checked maximum."""
        return self._fitted.fit.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings and remarks of the fit that this margin comes from."""
        return tuple(map(worded, self._fitted.notes))

    @property
    def fittedvalues(self) -> pd.Series:
        """``conditional_mean``, under statsmodels' name."""
        return self.conditional_mean

    @property
    def df_model(self) -> int:
        """The number of estimated parameters in ``llf``, which leaves out any Pareto tails."""
        return int(margin_criteria(self._fitted, self._column)["df_model"])

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``."""
        return self.nobs - self.df_model

    @property
    def aic(self) -> float:
        """``2 df_model - 2 llf``; NaN for a margin with no likelihood, such as plain ranks."""
        return margin_criteria(self._fitted, self._column)["aic"]

    @property
    def bic(self) -> float:
        """``log(nobs) df_model - 2 llf``; NaN for a margin with no likelihood, such as ranks."""
        return margin_criteria(self._fitted, self._column)["bic"]

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; for the t's ``nu``, that of ``1 / nu``."""
        return pd.Series(z_tests(self._fitted)[0][self._at], self.params.index, name="tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The normal p-values of :attr:`tvalues`: two-sided, but for the t's ``nu``."""
        return pd.Series(z_tests(self._fitted)[1][self._at], self.params.index, name="pvalues")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the margin's estimates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        cov = self._fitted.fit.cov[np.ix_(self._at, self._at)]
        return pd.DataFrame(cov, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the margin's parameters.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"wald", "profile"}, optional
            "wald" gives the estimate plus and minus a multiple of ``bse``. "profile" inverts a
            likelihood ratio test. The default chooses for each parameter, by the rule of
            :meth:`CopulaResults.conf_int`.

        Returns
        -------
        DataFrame
            A row for each parameter, with the columns ``lower`` and ``upper``.
        """
        found = parameter_intervals(
            self._fitted, probability("alpha", alpha), method, self._at.tolist()
        )
        return pd.DataFrame(found.limits, self.params.index, ["lower", "upper"])

    def _header(self, title: str) -> Table:
        dates, fit = self.pit.index, self._fitted.fit
        rows = [
            ["Observations:", str(self.nobs), "Log-likelihood:", f"{self.llf:.3f}"],
            ["Sample:", f"{show(dates[0])} to {show(dates[-1])}", "AIC:", f"{self.aic:.3f}"],
            ["Covariance:", fit.cov_label, "BIC:", f"{self.bic:.3f}"],
            ["Converged:", "yes" if fit.converged else "NO", "Parameters:", str(self.df_model)],
        ]
        return Table(rows, "lrlr", headed=False, title=title)

    def _tests(self) -> Table:
        lags = summary_lags(self.nobs)
        rows = [[f"Tests ({lags} lags)", "statistic", "df", "p-value", ""]]
        for name, row in residual_tests(self._fitted, self._column, lags).items():
            each = zip(row[:3], (3, 0, 3), strict=True)
            rows.append([name, *("" if np.isnan(v) else f"{v:.{d}f}" for v, d in each), row.note])
        return Table(rows, "lrrrl")

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """The margin's estimates and tests of its residuals, in tables.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        title : str, optional
            Text that replaces the first line.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print the summary, or export it with ``as_latex()``, ``as_html()`` or ``as_csv()``.
        """
        fitted, alpha = self._fitted, probability("alpha", alpha)
        table, notes = estimates_table(fitted, self._at.tolist(), alpha, prefixed=False)
        tables = [
            self._header("Margin Results" if title is None else str(title)),
            Table([["Series", "Model"], [label_text(self.pit.name), self.model]], "ll"),
            *([table] if self._at.size else []),
            self._tests(),
        ]
        remarks = margin_remarks(fitted, [self._column])
        if fitted.structure.marginals[self._column].is_empirical:
            remarks.append(
                "An empirical margin has no density. Its log-likelihood is that of its Gaussian "
                "filter, or zero."
            )
        return ModelSummary(tables, [*fitted.notes, *notes, *map(Note, remarks)])
