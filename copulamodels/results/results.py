"""The result of fitting a copula model."""

import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels._options import choose, count
from copulamodels._typing import Array, Seed
from copulamodels.estimation import methods
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import SCHEMES, Sampler, automatic_block_length
from copulamodels.resampling.simulation import new_sample
from copulamodels.results.bootstrap import BootstrapResults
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to ``path``, for ``cm.load``.

        The file holds no pickle. A file already there is replaced only once the new one is whole.
        """
        from copulamodels.storage.archive import save  # storage builds models, so it sits above

        save(self, path)
