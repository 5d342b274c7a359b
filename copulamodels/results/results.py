"""The result of fitting a copula model."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels._options import choose, count, probability
from copulamodels._typing import Array, Seed
from copulamodels.diagnostics import dependence, dynamics_tests, paths
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.dynamics import DCC, Patton
from copulamodels.estimation import methods
from copulamodels.exceptions import BoundaryWarning
from copulamodels.families._measures import MEASURES
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import SCHEMES, Sampler, automatic_block_length
from copulamodels.resampling.simulation import new_sample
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

    def test_time_variation(self) -> HypothesisTest:
        """Patton's test that the copula is constant: refit with beta held at zero, and test alpha.

        A model without dynamics is tested against ``Patton()``, or ``DCC()`` for more than two
        series.
        """
        method, model = self._estimator("test_time_variation"), self.model
        if model.dynamics is None:
            if model._structure.copula.varies:
                raise ValueError(
                    "This copula already changes at a break. Test each period by itself, or fit "
                    "dynamics=cm.dynamics.Patton() with the break in its omega, and test that."
                )
            try:
                model = model._with_dynamics(Patton() if len(model.margins) == 2 else DCC())
            except ValueError as reason:
                raise ValueError(
                    "test_time_variation has no recursion to test this copula against. It needs a "
                    "free parameter in a bivariate family other than a mixture or Factor, or a "
                    "Gaussian or t copula with a full correlation matrix."
                ) from reason
        roles = {
            name: name.partition("@")[0].rpartition(".")[2]
            for name, (part, _) in model._structure.places.items()
            if part == len(model.margins)
        }
        fixed = {name: self.params[name] for name in self._fit.fixed if name in model.param_names}
        fixed |= {name: 0.0 for name, role in roles.items() if role in ("beta", "gamma")}
        tested = [name for name, role in roles.items() if role == "alpha" and name not in fixed]
        if not tested:
            raise ValueError("test_time_variation has nothing to test: alpha is fixed.")
        options = (
            (method, self.cov_type) if methods.METHODS[method].maximises else ("msmle", "robust")
        )
        refit = partial(
            model.fit_constrained,
            method=options[0],
            cov_type="oim" if options[1] == "eim" else str(options[1]),
            cov_kwds=self._fit.cov_kwds,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundaryWarning)  # alpha may end at zero
            held, constant = refit(fixed), refit(fixed | dict.fromkeys(tested, 0.0))
        likelihood = held._likelihood
        one_sided = likelihood.region.lower[likelihood.names.index(tested[0])] == 0
        cov = held.cov_params().loc[tested, tested].to_numpy()
        return dynamics_tests.time_variation(
            held.params[tested].to_numpy(),
            cov,
            2.0 * (held.llf - constant.llf),
            one_sided,
            repr(model.dynamics),
        )

    def test_asymmetry(self) -> HypothesisTest:
        """The test that upper and lower tail dependence are equal, on average if they move."""
        self._estimator("test_asymmetry")
        return dynamics_tests.asymmetry(self._path, self._likelihood.structure.copula.varies)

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
        errors = None
        if not method.joint and any(
            m.region.size or m.marginal.ties for m in self._likelihood.margins
        ):
            errors = partial(methods.copula_information, self._likelihood, self._x)
        return likelihood_ratio(
            (self._likelihood, self._x), (restricted._likelihood, restricted._x), errors
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to ``path``, for ``cm.load``.

        The file holds no pickle. A file already there is replaced only once the new one is whole.
        """
        from copulamodels.storage.archive import save  # storage builds models, so it sits above

        save(self, path)
