"""The dependence that a fit implies, with its standard errors."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from copulamodels._options import choose, count, probability
from copulamodels._typing import Array, Seed
from copulamodels.data.panel import positions
from copulamodels.diagnostics import curves, dependence, paths
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.families._measures import MEASURES
from copulamodels.parallel import seeded_map
from copulamodels.results.core import Estimates


class Dependence(Estimates):
    """The members of :class:`CopulaResults` that measure dependence."""

    @cached_property
    def _coordinates_cov(self) -> Array:
        cov = self._fit.cov[np.ix_(self._free, self._free)]
        known = np.ix_(*[~np.isnan(cov.diagonal())] * 2)
        slopes = self._likelihood.coordinates_jacobian(self._fit.params)[known]
        cov[known] = slopes @ cov[known] @ slopes.T
        return cov

    def _constant_theta(self) -> Array:
        if self._likelihood.structure.copula.varies:
            raise ValueError(
                "dependence() describes a constant copula, and this one differs by date. Use the "
                "result's dependence_path()."
            )
        return self._likelihood.copula.chart.filled(self._x[self._likelihood.own])

    @cached_property
    def _path(self) -> paths.Path:
        return paths.Path(self._likelihood, self._x, self._coordinates_cov)

    def dependence(self, alpha: float = 0.05) -> pd.DataFrame:
        """Kendall's tau, Spearman's rho and both tail coefficients of the fitted copula.

        The errors are by the delta method from ``cov_params()``, and the intervals are normal,
        of level ``1 - alpha``. Where the pairs differ, the rows are by pair and then by measure.
        A measure that moves with a parameter on its boundary has NaN for its error.
        """
        stage, theta = self._likelihood.copula, self._constant_theta()
        estimate, own = dependence.measures(stage.kernel, theta), self._likelihood.own
        error = dependence.standard_errors(
            stage.kernel, theta, stage.chart.free, self._coordinates_cov[own, own]
        )
        if self.method is None:
            error[:] = np.nan
        half = special.ndtri(probability("alpha", alpha) / 2.0) * error
        index = dependence.measure_index(stage.kernel, self.model.endog_names)
        bounds = np.column_stack([estimate + half, estimate - half])
        return dependence.table(estimate, error, bounds, index)

    def dependence_path(
        self, alpha: float = 0.05, *, measures: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The copula's parameters and dependence measures on each date, with pointwise bands.

        The columns are by pair where the pairs differ, then by measure, and then ``estimate``,
        ``std_err``, ``lower`` and ``upper``: ``res.dependence_path()["rho"]``. The errors are by
        the delta method, from all the parameters and DCC's target. ``measures`` picks some names.
        """
        valid = [*self._path.parameters, *MEASURES]
        wanted = [measures] if isinstance(measures, str) else measures or valid
        names = [choose("measure", name, valid) for name in wanted]
        return self._path.table(names, probability("alpha", alpha), self._dates)

    def implied_correlation(self) -> pd.Series | pd.DataFrame:
        """The conditional linear correlation that the margins and the copula imply together.

        By date of the overlap: a Series for two series, and otherwise a column for each pair.
        It differs from ``rho`` unless the margins are those of the copula's own distribution.
        """
        values = paths.implied_correlations(self._likelihood, self._x)
        columns = dependence.pair_labels(self.model.endog_names)
        frame = pd.DataFrame(values, index=self._dates, columns=columns)
        return frame.iloc[:, 0] if len(columns) == 1 else frame

    def _pairs(self, series: Sequence[Hashable] | None) -> FittedCopula:
        if series is None:
            return self._fitted
        return self._fitted.pair(*positions(self.model._panel.labels, series, (2,)))

    def quantile_dependence(
        self,
        quantiles: ArrayLike | None = None,
        *,
        series: Sequence[Hashable] | None = None,
        alpha: float = 0.05,
        reps: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The data's quantile dependence with a bootstrap band, beside the fitted copula's.

        Parameters
        ----------
        quantiles : array_like, optional
            By default from 0.025 to 0.975, in steps of 0.025.
        series : pair of labels, optional
            By default the figures are averages over all pairs.
        alpha, reps : optional
            The band has level ``1 - alpha``, from ``reps`` bootstraps of the dates.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.

        Returns
        -------
        DataFrame
            ``sample``, ``lower``, ``upper`` and ``fitted``, by quantile.
        """
        alpha, reps = probability("alpha", alpha), count("reps", reps, 2)
        levels = np.arange(1, 40) / 40 if quantiles is None else np.sort(np.ravel(quantiles))
        fitted, generator = self._pairs(series), np.random.default_rng(rng)
        table = curves.sample_quantile_dependence(
            fitted,
            levels,
            alpha,
            lambda task: seeded_map(task, reps, generator, n_jobs, progress, "bootstrap"),
        )
        return table.assign(fitted=curves.model_quantile_dependence(fitted, levels, generator))
