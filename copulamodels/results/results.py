"""The result of fitting a copula model."""

import os
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._options import choose, count, probability
from copulamodels._typing import Array, Seed
from copulamodels.diagnostics import dependence
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation import methods
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import SCHEMES, Sampler, automatic_block_length
from copulamodels.results.bootstrap import BootstrapResults
from copulamodels.results.core import Estimates


def _refitted_params(fit: methods.Fit, structure: Structure) -> Array:
    likelihood, x = methods.refit(structure, fit)
    return likelihood.params(x)


class CopulaResults(Estimates):
    """What :meth:`CopulaModel.fit` returns. Its members follow statsmodels' names.

    Attributes
    ----------
    model : CopulaModel
        The model that was fitted.
    """

    def _estimator(self, member: str) -> str:
        if self.method is None or not self.df_model:
            raise ValueError(f"{member} needs estimated parameters. Use fit() in place of fix().")
        return self.method

    @cached_property
    def _influence(self) -> Array:
        return methods.influence(self._likelihood, self._estimator("This"), self._x)

    def _copula_cov(self) -> Array:
        """The covariance of the copula's free coordinates."""
        own = self._likelihood.own
        cov = self._fit.cov[np.ix_(self._free, self._free)][own, own]
        known = np.ix_(*[~np.isnan(cov.diagonal())] * 2)
        slopes = self._likelihood.coordinates_jacobian(self._fit.params)[own, own][known]
        cov[known] = slopes @ cov[known] @ slopes.T
        return cov

    def _constant_theta(self, member: str) -> Array:
        return self._likelihood.copula.chart.filled(self._x[self._likelihood.own])

    def dependence(self, alpha: float = 0.05) -> pd.DataFrame:
        """Kendall's tau, Spearman's rho and both tail coefficients of the fitted copula.

        The errors are by the delta method from ``cov_params()``, and the intervals are normal,
        of level ``1 - alpha``. Where the pairs differ, the rows are by pair and then by measure.
        A measure that moves with a parameter on its boundary has NaN for its error.
        """
        stage, theta = self._likelihood.copula, self._constant_theta("dependence")
        estimate = dependence.measures(stage.kernel, theta)
        error = dependence.standard_errors(
            stage.kernel, theta, stage.chart.free, self._copula_cov()
        )
        if self.method is None:
            error[:] = np.nan
        half = special.ndtri(probability("alpha", alpha) / 2.0) * error
        index = dependence.measure_index(stage.kernel, self.model.endog_names)
        bounds = np.column_stack([estimate + half, estimate - half])
        return dependence.table(estimate, error, bounds, index)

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
        if block_length is not None:
            if kind != "stationary":
                raise ValueError("block_length has no effect unless kind is 'stationary'.")
            block_length = count("block_length", block_length, 1)
        elif kind == "stationary":
            block_length = automatic_block_length(self._influence)
        sampler = Sampler(self._likelihood, self._x, block_length or 1)
        task = Replication(sampler, kind, partial(_refitted_params, self._fit))
        return BootstrapResults(
            self, kind, *replicate(task, reps, rng, n_jobs, progress), block_length
        )

    def compare_lr_test(self, restricted: "CopulaResults") -> HypothesisTest:
        """The likelihood ratio test of a ``restricted`` model that is nested in this one.

        The outcome unpacks as ``statistic, pvalue, df``. A null on the boundary, such as the
        Gaussian copula within the t, gets the mixture of chi-squares that applies there.
        """
        if not isinstance(restricted, CopulaResults):
            raise TypeError(f"restricted must be the result of a fit; got {restricted!r}.")
        method = methods.METHODS[self._estimator("compare_lr_test")]
        if not method.maximises or restricted.method not in (None, self.method):
            raise ValueError(
                "compare_lr_test needs two fits by the same likelihood method, not "
                f"{self.method!r} and {restricted.method!r}."
            )
        staged = not method.joint and any(
            stage.region.size or stage.marginal.ties for stage in self._likelihood.margins
        )
        return likelihood_ratio(
            (self._likelihood, self._x), (restricted._likelihood, restricted._x), staged
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to ``path``, for ``cm.load``.

        The file holds no pickle. A file already there is replaced only once the new one is whole.
        """
        from copulamodels.storage.archive import save  # storage builds models, so it sits above

        save(self, path)
