"""The result of fitting a copula model."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels._options import choose, count
from copulamodels._typing import Array, Seed
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation import methods
from copulamodels.exceptions import DataError, EstimationError
from copulamodels.forecasting.paths import check_common_end, simulate_paths
from copulamodels.forecasting.scores import Scores, accuracy_test
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import SCHEMES, Sampler, automatic_block_length
from copulamodels.resampling.simulation import new_sample
from copulamodels.results.bootstrap import BootstrapResults
from copulamodels.results.forecast import ForecastResults
from copulamodels.results.plots import Plots


def _refitted_params(fit: methods.Fit, structure: Structure) -> Array:
    likelihood, x = methods.refit(structure, fit)
    return likelihood.params(x)


class CopulaResults(Plots):
    """What :meth:`CopulaModel.fit` returns. Its members follow statsmodels' names.

    Attributes
    ----------
    model : CopulaModel
        The model that was fitted.
    """

    def simulate(
        self, nobs: int | None = None, *, regressors: Any = None, rng: Seed = None
    ) -> pd.DataFrame:
        """A sample from the fitted model, in the units of the data.

        Parameters
        ----------
        nobs : int, optional
            The length of a new, complete sample with numbered rows. It follows a run-in of 500
            dates, and has the parameters after the last break. Without ``nobs`` the sample has
            the dates, gaps, regressors and breaks of the data that were fitted.
        regressors : table, or dict of tables by series, optional
            With ``nobs``, the values of ``x`` and ``vol_x`` under their own names.
        rng : int or Generator, optional
            The seed.
        """
        likelihood, panel, generator = (
            self._likelihood,
            self.model._panel,
            np.random.default_rng(rng),
        )
        if nobs is not None:
            values = new_sample(likelihood, self._x, count("nobs", nobs, 1), regressors, generator)
            return pd.DataFrame(values.T, columns=list(panel.labels))
        if regressors is not None:
            raise ValueError("regressors has no effect without nobs: the data's own are used.")
        values, series = (
            np.full(panel.values.shape, np.nan),
            Sampler(likelihood, self._x).parametric(generator),
        )
        for row, marginal, drawn in zip(
            values, likelihood.structure.marginals, series, strict=True
        ):
            row[marginal.column.rows] = drawn
        return panel.frame(values)

    def bootstrap(
        self,
        kind: str = "parametric",
        reps: int = 1000,
        *,
        block_length: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat this estimator, margins included, on new samples with the same missing dates.

        Parameters
        ----------
        kind : {"parametric", "nonparametric", "stationary"}
            Innovations are drawn from the fitted model; or resampled by date; or resampled in
            blocks of random length, for data whose dependence over time the margins leave in.
            They then pass through the fitted filters.
        reps : int
            The number of replications.
        block_length : int, optional
            The mean length of a stationary block. By default, Politis and White's choice.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores, on joblib's current back end.
        progress : bool, optional
            Whether to show a bar. By default one appears on long runs.
        """
        self._estimator("bootstrap")
        kind, reps = choose("kind", kind, SCHEMES), count("reps", reps, 2)
        if kind != "parametric" and self.model.dynamics is not None:
            raise ValueError(
                f"A {kind} bootstrap reorders the dates, which would destroy the copula's "
                "dynamics. Use kind='parametric'."
            )
        if block_length is not None:
            if kind != "stationary":
                raise ValueError("block_length has no effect unless kind is 'stationary'.")
            block_length = count("block_length", block_length, 1)
        elif kind == "stationary":
            block_length = automatic_block_length(self._influence)
        sampler = Sampler(self._likelihood, self._x, block_length)
        task = Replication(sampler, kind, partial(_refitted_params, self._fit))
        return BootstrapResults(
            self, kind, *replicate(task, reps, rng, n_jobs, progress), block_length
        )

    def forecast(
        self,
        horizon: int = 1,
        n_paths: int = 100_000,
        *,
        regressors: Any = None,
        rng: Seed = None,
    ) -> ForecastResults:
        """Simulated paths of the next dates, along which every filter moves.

        Parameters
        ----------
        horizon : int
            The number of dates after the last, on which every series must be observed.
        n_paths : int
            The number of paths. They take ``8 * n_paths * horizon`` bytes for each series.
        regressors : table, dict by name, or dict of these by series, optional
            The values of ``x`` and ``vol_x`` under their own names, with a row for each date.
        rng : int or Generator, optional
            The seed.
        """
        horizon, n_paths = count("horizon", horizon, 1), count("n_paths", n_paths, 2)
        check_common_end(self.model._structure)
        panel, generator = self.model._panel, np.random.default_rng(rng)
        found = simulate_paths(self._likelihood, self._x, horizon, n_paths, regressors, generator)
        names = self._likelihood.copula.kernel.names(panel.names)
        return ForecastResults(found, panel.labels, names, panel.index[-1])

    def _appended(self, new_data: Any, regressors: Any) -> "CopulaResults":
        model = self.model._extended(new_data, regressors)
        out = CopulaResults(model, self._fit.carried_on(self.model._structure))
        for stage, _, own in out._likelihood.each_margin(out._x):
            for row in stage.marginal.rows[~np.isfinite(stage.loglikeobs(own))]:
                raise DataError(
                    f"The value at {show(model._panel.index[row])} is impossible under "
                    f"{stage.label}. Correct it, or use refit=True."
                )
        if not np.isfinite(out._fitted.theta).all():
            raise EstimationError("The copula's recursion does not stay finite on the new rows.")
        return out

    def append(
        self, new_data: Any, refit: bool = False, *, regressors: Any = None
    ) -> "CopulaResults":
        """The result on the data followed by ``new_data``. This one does not change.

        Parameters
        ----------
        new_data : table
            Later rows with the same columns, and NaN where a series is not observed.
        refit : bool
            By default the filters run on with the estimates and their covariance held, and
            nothing about a date depends on later ones. With True, the fit is repeated on all
            the data from the default start values.
        regressors : table, or dict of tables by series, optional
            The values of ``x`` and ``vol_x`` on the new dates, under their own names.
        """
        if not refit:
            return self._appended(new_data, regressors)
        if self.method is None:
            raise ValueError("refit repeats a fit, and this result is from fix().")
        estimator = methods.Estimator.of(self._fit, self._names)
        return self.model._extended(new_data, regressors)._fit(estimator)

    def _scores(self, new_data: Any, regressors: Any) -> Scores:
        longer = self._appended(new_data, regressors)
        rows = np.arange(len(self.model._panel.index), len(longer.model._panel.index))
        return Scores.of(longer._likelihood, longer._x, rows)

    def log_score(self, new_data: Any, *, part: str = "joint", regressors: Any = None) -> pd.Series:
        """The log predictive density of each row of ``new_data``, given the rows before it.

        The parameters are held, as by :meth:`append`. ``part="copula"`` gives the copula's term
        alone, on the dates with every series; empirical margins have no other.
        """
        return self._scores(new_data, regressors).series(part)

    def compare_accuracy(
        self,
        other: "CopulaResults",
        new_data: Any,
        *,
        part: str = "joint",
        maxlags: int | None = None,
        regressors: Any = None,
    ) -> HypothesisTest:
        """The test that ``other`` has the same expected :meth:`log_score` on ``new_data``.

        The statistic is normal, with a Newey-West variance of ``maxlags`` lags, and is positive
        where this model does better. The models may be nested.
        """
        if not isinstance(other, CopulaResults):
            raise TypeError(f"other must be the result of a fit; got {other!r}.")
        both = self, other
        needs = [any(m.regressor_names for m in r.model._structure.marginals) for r in both]
        first, second = (
            res._scores(new_data, regressors if needed or not any(needs) else None)
            for res, needed in zip(both, needs, strict=True)
        )
        return accuracy_test(first, second, part, maxlags)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to ``path``, for ``cm.load``.

        The file holds no pickle. A file already there is replaced only once the new one is whole.
        """
        from copulamodels.storage.archive import save  # storage builds models, so it sits above

        save(self, path)
