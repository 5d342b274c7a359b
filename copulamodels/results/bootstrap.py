"""The result of a bootstrap."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from copulamodels._options import choose, probability
from copulamodels._typing import Array
from copulamodels.diagnostics import dependence
from copulamodels.exceptions import InferenceWarning, StandardErrorWarning
from copulamodels.resampling.intervals import INTERVALS, skewness
from copulamodels.results.summary import number
from copulamodels.results.tables import ModelSummary, Table

if TYPE_CHECKING:
    from copulamodels.results.results import CopulaResults


class BootstrapResults:
    """What :meth:`CopulaResults.bootstrap` returns.

    Attributes
    ----------
    kind : str
        The scheme.
    reps : int
        The number of replications asked for.
    n_failed : int
        How many refits failed. They are left out of everything here.
    failures : dict
        Their count by reason.
    block_length : int or None
        The mean length of a stationary block.
    """

    def __init__(
        self,
        results: "CopulaResults",
        kind: str,
        draws: dict[int, Array],
        failures: dict[str, int],
        block_length: int | None,
    ) -> None:
        self.kind, self.failures, self.block_length = kind, failures, block_length
        self.n_failed = sum(failures.values())
        self.reps = len(draws) + self.n_failed
        self._results, self._numbers = results, list(draws)
        self._draws = np.array(list(draws.values()))

    def __repr__(self) -> str:
        return f"<BootstrapResults: {self.kind}, {self.reps} replications, {self.n_failed} failed>"

    @property
    def params(self) -> pd.Series:
        """The estimates from the data."""
        return self._results.params

    @property
    def draws(self) -> pd.DataFrame:
        """The estimates of each replication that succeeded."""
        index = pd.Index(self._numbers, name="replication")
        return pd.DataFrame(self._draws, index=index, columns=self.params.index, copy=True)

    def _cov(self) -> Array:
        finite, free = np.isfinite(self._draws).all(axis=0), self._results._free
        if (free & ~finite).any():
            warnings.warn(
                f"No standard error for {', '.join(self.params.index[free & ~finite])}: some "
                "replications ended at infinity. conf_int() is not affected.",
                StandardErrorWarning,
                stacklevel=3,
            )
        return np.atleast_2d(np.cov(np.where(finite & free, self._draws, np.nan), rowvar=False))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the draws."""
        return pd.DataFrame(self._cov(), index=self.params.index, columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the draws."""
        return pd.Series(np.sqrt(self._cov().diagonal()), index=self.params.index, name="bse")

    def _interval(
        self, draws: Array, estimate: Array, terms: Callable[[], Array], alpha: float, method: str
    ) -> Array:
        interval = INTERVALS[choose("method", method, INTERVALS)]
        if (len(draws) + 1) * probability("alpha", alpha) < 2.0 - 1e-9:
            warnings.warn(
                f"{len(draws)} replications are too few for alpha={alpha:g}, so the interval is "
                f"too short. Use at least {int(np.ceil(2 / alpha))}, and better 1000.",
                InferenceWarning,
                stacklevel=3,
            )
        out = interval(draws, estimate, lambda: skewness(terms(), self.block_length or 1), alpha)
        if np.isnan(out).any():
            warnings.warn(
                "A BCa interval is NaN: the draws lie all or nearly all on one side of the "
                "estimate. Use more replications, or method='percentile'.",
                InferenceWarning,
                stacklevel=3,
            )
        return out

    def _params_terms(self) -> Array:
        results = self._results
        out = np.zeros((results._free.size, results._influence.shape[1]))
        slopes = results._likelihood.params_jacobian(results._x)
        out[results._free] = np.where(np.abs(slopes) < 1e50, slopes, 0.0) @ results._influence
        return out

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Intervals of level ``1 - alpha``: ``"percentile"``, or ``"bca"`` for Efron's."""
        estimate = self.params.to_numpy()
        bounds = self._interval(self._draws, estimate, self._params_terms, alpha, method)
        bounds[~self._results._free] = np.nan
        return pd.DataFrame(bounds, index=self.params.index, columns=["lower", "upper"])

    @cached_property
    def _measure_draws(self) -> Array:
        likelihood = self._results._likelihood
        stage = likelihood.copula
        thetas = (
            stage.chart.filled(likelihood.coordinates(d)[likelihood.own]) for d in self._draws
        )
        return np.array([dependence.measures(stage.kernel, theta) for theta in thetas])

    def _measure_terms(self, theta: Array) -> Array:
        likelihood = self._results._likelihood
        slopes = dependence.jacobian(likelihood.copula.kernel, theta)
        return slopes[:, likelihood.copula.chart.free] @ self._results._influence[likelihood.own]

    def dependence(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """:meth:`CopulaResults.dependence`, with the bootstrap's errors and intervals."""
        likelihood, theta = self._results._likelihood, self._results._constant_theta()
        kernel, draws = likelihood.copula.kernel, self._measure_draws
        estimate = dependence.measures(kernel, theta)
        bounds = self._interval(draws, estimate, partial(self._measure_terms, theta), alpha, method)
        index = dependence.measure_index(kernel, likelihood.structure.columns)
        return dependence.table(estimate, draws.std(axis=0, ddof=1), bounds, index)

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> Summary:
        """The estimates with the bootstrap's errors and intervals, and any failures."""
        bounds = self.conf_int(alpha, method)
        rows = [["", "coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
        table = np.column_stack([self.params, self.bse, bounds])
        rows += [[n, *map(number, row)] for n, row in zip(self.params.index, table, strict=True)]
        blocks = f", blocks of {self.block_length}" if self.block_length else ""
        header = [
            ["Bootstrap:", self.kind + blocks, "Replications:", str(self.reps)],
            ["Intervals:", method, "Failed refits:", str(self.n_failed)],
        ]
        summary = ModelSummary()
        summary.tables = [Table(header, "lrlr", False, "Bootstrap Results"), Table(rows, "lrrrr")]
        if self.failures:
            summary.add_extra_txt([f"Failed {n} times: {why}." for why, n in self.failures.items()])
        return summary
