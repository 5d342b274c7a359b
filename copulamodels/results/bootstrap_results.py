"""The result of a bootstrap."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn
from copulamodels.common.options import choose, probability
from copulamodels.diagnostics.dependence import ConstantDependence, labelled_measures
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import InferenceWarning, StandardErrorWarning
from copulamodels.resampling.bootstrap import Refits
from copulamodels.resampling.percentiles import bca, percentile, skewness
from copulamodels.results.members import by_parameter
from copulamodels.results.report.estimates import interval_headings
from copulamodels.results.report.tables import ModelSummary, Table, number


class BootstrapResults:
    """A bootstrap's estimates, with the standard errors and intervals that they give.

    :meth:`CopulaResults.bootstrap` returns this object. A *draw* is the vector of estimates from
    one replication.

    Attributes
    ----------
    kind : str
        The scheme: "parametric", "nonparametric" or "stationary".
    reps : int
        The number of replications asked for.
    n_failed : int
        How many refits failed. They are left out of everything here.
    failures : dict
        The number of failed refits, by reason.
    block_length : int or None
        The mean length of a stationary block.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(300, rng=0)
    >>> res = cm.CopulaModel(u, cm.families.Clayton(), "uniform").fit()
    >>> boot = res.bootstrap(reps=40, rng=0)
    >>> boot.draws.shape
    (40, 1)
    >>> boot.conf_int().columns.tolist()
    ['lower', 'upper']
    """

    def __init__(self, fitted: FittedModel, draws: Refits) -> None:
        self.kind, self.failures, self.block_length = draws.kind, draws.failures, draws.block_length
        self.n_failed = sum(draws.failures.values())
        self.reps = len(draws.estimates) + self.n_failed
        self._fitted, self._numbers = fitted, list(draws.estimates)
        self._draws = np.array(list(draws.estimates.values()))

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self.kind}, {self.reps} replications, {self.n_failed} failed>"

    @property
    def params(self) -> pd.Series:
        """The estimates from the data."""
        return by_parameter(self._fitted, self._fitted.fit.params, "params")

    @property
    def draws(self) -> pd.DataFrame:
        """The estimates of each replication that succeeded."""
        index = pd.Index(self._numbers, name="replication")
        return pd.DataFrame(self._draws, index=index, columns=self.params.index, copy=True)

    def _cov(self) -> Array:
        finite, free = np.isfinite(self._draws).all(axis=0), self._fitted.free
        if (free & ~finite).any():
            warn(
                f"No standard error for {', '.join(self.params.index[free & ~finite])}: some "
                "replications ended at infinity. conf_int() is not affected.",
                StandardErrorWarning,
            )
        return np.atleast_2d(np.cov(np.where(finite & free, self._draws, np.nan), rowvar=False))

    def cov_params(self) -> pd.DataFrame:
        """The sample covariance matrix of the draws.

        Returns
        -------
        DataFrame
            A row and a column for each parameter. A parameter that is held fixed, or that has an
            infinite draw, has NaN.
        """
        return pd.DataFrame(self._cov(), index=self.params.index, columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        """The bootstrap standard errors: the standard deviation of the draws."""
        return pd.Series(np.sqrt(self._cov().diagonal()), index=self.params.index, name="bse")

    def _interval(
        self, draws: Array, estimate: Array, terms: Callable[[], Array], alpha: float, method: str
    ) -> Array:
        method = choose("method", method, ("percentile", "bca"))
        if (len(draws) + 1) * probability("alpha", alpha) < 2.0 - 1e-9:
            warn(
                f"{len(draws)} replications are too few for alpha={alpha:g}, so the interval is "
                f"too short. Use at least {int(np.ceil(2 / alpha))}, and better 1000.",
                InferenceWarning,
            )
        if method == "percentile":
            out = percentile(draws, alpha)
        else:
            with np.errstate(invalid="ignore"):
                out = bca(draws, estimate, skewness(terms(), self.block_length or 1), alpha)
        if np.isnan(out).any():
            warn(
                "A BCa interval is NaN: the draws lie all or nearly all on one side of the "
                "estimate. Use more replications, or method='percentile'.",
                InferenceWarning,
            )
        return out

    def _params_terms(self) -> Array:
        fitted = self._fitted
        out = np.zeros((fitted.free.size, fitted.influence.shape[1]))
        out[fitted.free] = fitted.likelihood.params_jacobian(fitted.x).finite() @ fitted.influence
        return out

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """The bootstrap confidence intervals of the parameters.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {"percentile", "bca"}
            The quantiles of the draws, or Efron's bias-corrected and accelerated interval.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by parameter. A parameter that is held fixed has NaN.
        """
        estimate = self.params.to_numpy()
        bounds = self._interval(self._draws, estimate, self._params_terms, alpha, method)
        bounds[~self._fitted.free] = np.nan
        return pd.DataFrame(bounds, index=self.params.index, columns=["lower", "upper"])

    @cached_property
    def _measure_draws(self) -> Array:
        measures, likelihood = ConstantDependence(self._fitted), self._fitted.likelihood
        return np.array([measures.at(likelihood.coordinates(draw)) for draw in self._draws])

    def dependence(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """The copula's measures of dependence, with bootstrap standard errors and intervals.

        The measures are Kendall's tau, Spearman's rho and both tail dependence coefficients, as in
        :meth:`CopulaResults.dependence`. The copula must be constant over time.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {"percentile", "bca"}
            The quantiles of the draws, or Efron's bias-corrected and accelerated interval.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, by measure. If the pairs of series
            differ, the rows are by pair and then by measure.
        """
        measures, draws = ConstantDependence(self._fitted), self._measure_draws
        estimate = measures.at(self._fitted.x)
        bounds = self._interval(draws, estimate, measures.influence, alpha, method)
        return labelled_measures(
            self._fitted, np.column_stack([estimate, draws.std(axis=0, ddof=1), bounds])
        )

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """The estimates with the bootstrap's errors and intervals, and any failures.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        method : {"percentile", "bca"}
            The quantiles of the draws, or Efron's bias-corrected and accelerated interval.

        Returns
        -------
        Summary
            A statsmodels summary, to print.
        """
        bounds = self.conf_int(alpha, method)
        rows = [["", "coef", "std err", *interval_headings(alpha)]]
        table = np.column_stack([self.params, self.bse, bounds])
        rows += [[n, *map(number, row)] for n, row in zip(self.params.index, table, strict=True)]
        blocks = f", blocks of {self.block_length}" if self.block_length else ""
        header = [
            ["Bootstrap:", self.kind + blocks, "Replications:", str(self.reps)],
            ["Intervals:", method, "Failed refits:", str(self.n_failed)],
        ]
        tables = [Table(header, "lrlr", False, "Bootstrap Results"), Table(rows, "lrrrr")]
        summary = ModelSummary(tables)
        if self.failures:
            summary.add_extra_txt([f"Failed {n} times: {why}." for why, n in self.failures.items()])
        return summary
