"""The model class: it checks its arguments, calls an estimator and hands over the result."""

import inspect
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.labels import label_text
from copulamodels.common.messages import about_series, listed, warn_of
from copulamodels.common.options import choose
from copulamodels.dynamics import Dynamics
from copulamodels.estimation.arguments import read_estimator, read_method
from copulamodels.estimation.fit import Estimator, Fit, evaluate
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.pilot import anchored
from copulamodels.estimation.search import start_values
from copulamodels.exceptions import DataError
from copulamodels.families import Family
from copulamodels.likelihood import inputs
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.specification import SingleSeries, Specification
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.arch.arch_margin import DEFAULT_MARGIN
from copulamodels.margins.arch.from_arch import from_arch
from copulamodels.margins.base import Margin
from copulamodels.moments.spec import Moments
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.spans import spans
from copulamodels.results import members
from copulamodels.results.backtest_results import BacktestResults
from copulamodels.results.margin import MarginResults
from copulamodels.results.report.headings import Heading
from copulamodels.results.results import CopulaResults
from copulamodels.storage import archive, backtests, container

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CopulaModel:
    """Two or more time series, each with its own margin, joined by a copula.

    A margin is the model of a single series: its distribution ``F_i``, with density ``f_i``, given
    the past. The margin turns each observation into a uniform, ``u[i,t] = F_i(y[i,t] | past)``. The
    copula, with density ``c``, is the joint distribution of a date's uniforms. The log-likelihood
    of ``k`` series is::

        sum_i sum_t log f_i(y[i,t] | past) + sum_t log c(u[1,t], ..., u[k,t] | past)

    Each margin's sum runs over the dates of its own series. The copula's sum runs over the overlap,
    which by default is the dates that have every series.

    Parameters
    ----------
    endog : DataFrame, array, or dict or list of Series
        A row for each date and a column for each series, with NaN where a series is not observed.
        Series may start late, end early and have their own holidays. The data are copied.
    copula : Family
        The copula, such as ``cm.families.StudentT()``. Parameters given to the family, as in
        ``StudentT(nu=5)``, are held at their values.
    margins : ArchMargin, IIDMargin, EmpiricalMargin, str, or a dict of these by column
        By default a constant mean with GARCH(1,1) variance and normal innovations. ``"empirical"``
        ranks the data, and ``"uniform"`` takes the data as uniforms already.
    dynamics : Dynamics, optional
        How the copula moves, such as ``cm.dynamics.Patton()``, a recursion for the copula's
        parameters, or ``cm.dynamics.MarkovSwitching()``.
    breaks : dict, optional
        ``{"1999-01-01": ["yen.nu", "copula.rho"]}`` gives the listed parameters a second value from
        that date on, named as in ``yen.nu@1999-01-01``. ``"copula"`` names all of the copula's
        parameters.
    overlap : {"complete", "partial"}
        The dates that the copula uses. "complete" takes the dates that have every series. With
        "partial", each date that has two or more series adds the copula of the series observed.

    References
    ----------
    Patton (2006), Journal of Applied Econometrics 21, 147-173.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> model = cm.CopulaModel(returns, cm.families.StudentT(), cm.ArchMargin(dist="t"))
    >>> res = model.fit()
    >>> res.nobs
    5011
    >>> print(f"{res.params['copula.rho']:.2f}")
    0.17
    """

    def __init__(
        self,
        endog: Any,
        copula: Family,
        margins: Margin | str | Mapping[Any, Margin | str] = DEFAULT_MARGIN,
        *,
        dynamics: Dynamics | None = None,
        breaks: Mapping[Any, Sequence[str]] | None = None,
        overlap: str = "complete",
    ) -> None:
        self._specification = Specification(endog, copula, margins, dynamics, breaks, overlap)
        warn_of(self._specification.notes)

    @classmethod
    def _of(cls, specification: Specification) -> Self:
        """The model of arguments that have been read, and warned of, already."""
        model = cls.__new__(cls)
        model._specification = specification
        return model

    @property
    def _structure(self) -> Structure:
        return self._specification.structure

    @classmethod
    def from_arch(
        cls,
        models: Sequence[Any] | Mapping[Any, Any],
        copula: Family,
        *,
        dynamics: Dynamics | None = None,
        breaks: Mapping[Any, Sequence[str]] | None = None,
        overlap: str = "complete",
    ) -> Self:
        """Build a model whose data and margins come from ``arch`` models.

        Parameters
        ----------
        models : list or dict of arch models, or of their fitted results
            A dict's keys name the series; in a list, each series keeps its own name. A fitted
            result gives its specification, its sample and its ``backcast``. :meth:`fit` estimates
            that margin again, and ends at a likelihood no lower than the result's. A warning names
            any option that is not carried over.
        copula : Family
            The copula, such as ``cm.families.StudentT()``.
        dynamics : Dynamics, optional
            How the copula moves, such as ``cm.dynamics.Patton()``.
        breaks : dict, optional
            By date, the names of the parameters that take a new value from that date on.
        overlap : {"complete", "partial"}
            Whether the copula uses the dates that have every series, or all dates with two or more.

        Returns
        -------
        CopulaModel
            The model, not yet fitted.
        """
        if not isinstance(models, Sequence | Mapping):
            raise TypeError("models must be a list or a dict of arch models, one for each series.")
        items = models.items() if isinstance(models, Mapping) else enumerate(models)
        series, margins, notes = {}, {}, []
        for key, source in items:
            data, margin, remarks = from_arch(source, f"models[{key!r}]")
            if not isinstance(models, Mapping):
                key = f"y{key + 1}" if data.name is None else data.name
            if key in series:
                raise DataError(f"Two series are named {key!r}. Pass a dict of models by name.")
            series[key], margins[key] = data, margin
            notes += [(note, label_text(key)) for note in remarks]
        model = cls(series, copula, margins, dynamics=dynamics, breaks=breaks, overlap=overlap)
        model._specification.notes += (notes_by_cause := tuple(about_series(notes)))
        warn_of(notes_by_cause)
        return model

    def __repr__(self) -> str:
        return f"CopulaModel({listed(self.endog_names)}; {self._structure.copula.label})"

    @property
    def endog(self) -> pd.DataFrame:
        """The data as they were read: in time order, without rows that have no value."""
        return self._specification.panel.frame()

    @property
    def copula(self) -> Family:
        """The copula family as it was given, with any groups in the order of the columns."""
        return self._specification.copula

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """Each column's margin, as it was given."""
        return dict(self._specification.margins)

    @property
    def dynamics(self) -> Dynamics | None:
        """The copula's dynamics as they were given, or None."""
        return self._structure.copula.dynamics

    @property
    def breaks(self) -> dict[Any, list[str]]:
        """The parameters that take a new value, by date."""
        return {label: list(names) for label, names in self._specification.breaks.items()}

    @property
    def overlap(self) -> str:
        """The dates that the copula uses: "complete" (every series) or "partial" (two or more)."""
        return self._specification.overlap

    @property
    def endog_names(self) -> list[str]:
        """The names of the series. As text, the list is the model's heading in ``summary_col``."""
        return Heading(self._specification.panel.names, self._structure.copula.label)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters: each margin's, and then the copula's."""
        return self._structure.names

    @property
    def exog_names(self) -> list[str]:
        """``param_names``, under the name that statsmodels' ``summary_col`` looks for."""
        return self.param_names

    @property
    def start_params(self) -> pd.Series:
        """The start values. A fit computes the copula's again once the margins are estimated."""
        likelihood = Likelihood(anchored(self._structure), {})
        values = likelihood.params(start_values(likelihood))
        return pd.Series(values, index=self.param_names, name="start_params", dtype=float)

    def plot_spans(
        self, *, ax: "Axes | None" = None, color: Any = None, label: str | None = None
    ) -> "Axes":
        """Plot the dates on which each series is observed, and the dates that the series share.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the series' bars.
        label : str, optional
            The legend entry of the series' bars.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        rows = [marginal.column.rows for marginal in self._structure.marginals]
        return spans(
            self.endog_names,
            rows,
            self._structure.observed_together,
            self._specification.panel.index,
            ax,
            Style(color, label),
        )

    def _at(self, params: Any) -> tuple[Likelihood, Array, Array]:
        # The slack lets a user's own numerical derivative step over a margin's bound.
        if reason := self._structure.without_likelihood:
            raise ValueError(reason)
        likelihood = Likelihood(anchored(self._structure), {})
        values = inputs.all_values(likelihood.structure, params, slack=1e-3)
        return likelihood, likelihood.coordinates(values), values

    def _on_all_dates(self, likelihood: Likelihood, terms: Array) -> Array:
        out = np.zeros((len(self._specification.panel.index), *terms.shape[1:]))
        out[likelihood.calendar] = terms
        return out

    def loglike(self, params: Any) -> float:
        """The joint log-likelihood of all the data, which ``method="fiml"`` maximises.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        float
            The sum of the margins' and the copula's log-likelihoods.
        """
        likelihood, x, _ = self._at(params)
        return likelihood.value(x)

    def loglikeobs(self, params: Any) -> Array:
        """Each date's term of the joint log-likelihood.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        ndarray
            A value for each row of ``endog``. The values sum to :meth:`loglike`.
        """
        likelihood, x, _ = self._at(params)
        return self._on_all_dates(likelihood, likelihood.loglikeobs(x))

    def score(self, params: Any) -> Array:
        """The gradient of the joint log-likelihood.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        ndarray
            A derivative for each parameter, in the order of ``param_names``.
        """
        likelihood, x, values = self._at(params)
        return likelihood.coordinates_jacobian(values).T @ likelihood.gradient(x)

    def score_obs(self, params: Any) -> Array:
        """The gradient of each date's term of the joint log-likelihood.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        ndarray
            A row for each row of ``endog``, and a column for each parameter.
        """
        likelihood, x, values = self._at(params)
        scores = (likelihood.coordinates_jacobian(values).T @ likelihood.scores(x)).T
        return self._on_all_dates(likelihood, scores)

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the joint log-likelihood.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        ndarray
            A row and a column for each parameter, in the order of ``param_names``.
        """
        likelihood, _, values = self._at(params)
        return likelihood.hessian_in_params(values)

    def fit(
        self,
        method: str = "msmle",
        cov_type: str = "robust",
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        maxiter: int = 500,
        disp: bool | str = False,
        moments: Moments | Callable[[Array], Any] | None = None,
        weights: Any = None,
        n_sim: int | None = None,
        reps: int | None = None,
        step: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        pairs: str | Sequence[Sequence[Hashable]] = "all",
    ) -> CopulaResults[Self]:
        """Estimate the model. Neither the model nor the user's objects change.

        The overlap, below, is the set of dates that the copula uses.

        Parameters
        ----------
        method : str
            The estimator.

            - "msmle", multi-stage maximum likelihood, fits each margin on all its own data, and
              then the copula on the overlap.
            - "1smle", one-stage maximum likelihood, cuts every series to the overlap's first and
              last date, and fits all parameters at once.
            - "fiml", full-information maximum likelihood, fits all parameters at once on all data.
            - "onestep" takes one Newton step from "msmle" towards "fiml".
            - "composite" is "msmle" with the copula's likelihood replaced by a sum over pairs of
              series. It is for constant copulas and DCC.
            - "itau" and "irho" fit the margins, and then invert Kendall's tau or Spearman's rho.
            - "smm" and "gmm" match several rank moments to simulated or to exact moments.
            - "stepwise" fits the margins, and then a vine's edges one by one.
        cov_type : {"robust", "hac", "oim", "eim"}
            "robust" is the sandwich, with the estimation error of every earlier stage. "hac" also
            allows for serial correlation in the scores. "oim" and "eim" invert the observed and the
            expected information stage by stage, and so take the margins as known.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "hac". The default for T dates is
            ``floor(4 (T / 100)**(2 / 9))``.
        start_params : array, dict or Series, optional
            Start values: for all parameters in order, or for some by name.
        maxiter : int
            The most iterations of each search.
        disp : bool or str
            Accepted as in statsmodels and ``arch``. A fit prints nothing but its progress.
        moments : Moments or callable, optional
            For "smm" and "gmm": the moments to match, by default ``cm.Moments()``. A function takes
            the scaled ranks, of shape ``(n, k)`` for n dates and k series, and returns the moments.
        weights : "identity", "efficient" or matrix, optional
            The weight matrix of the moments; the identity by default.
        n_sim : int, optional
            For "smm": the number of simulated dates, by default 25 times the sample's.
        reps : int, optional
            The number of bootstraps for the moments' covariance; 1000 by default.
        step : float, optional
            For "smm": the step of the moments' numerical derivative; 0.1 by default.
        rng : int or Generator, optional
            The seed of the moments' bootstraps and of the simulation.
        n_jobs : int, optional
            The number of workers that share out the margins and the moments' bootstraps, or -1 for
            all cores. The estimates are the same for any number.
        progress : bool, optional
            Whether to show progress on standard error. By default, progress is shown for a step
            that takes over three seconds.
        pairs : "all", "adjacent" or list of pairs of columns
            For "composite": the pairs in the sum. "adjacent" pairs each column with the next.

        Returns
        -------
        CopulaResults
            The estimates, with their covariance, tests and forecasts.

        References
        ----------
        Patton (2006), Journal of Applied Econometrics 21, 147-173.

        Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
        Models", Journal of the American Statistical Association.
        """
        return self._fit(locals() | {"constraints": {}})

    def fit_constrained(
        self,
        constraints: Mapping[str, float],
        method: str = "msmle",
        cov_type: str = "robust",
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        maxiter: int = 500,
        disp: bool | str = False,
        moments: Moments | Callable[[Array], Any] | None = None,
        weights: Any = None,
        n_sim: int | None = None,
        reps: int | None = None,
        step: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        pairs: str | Sequence[Sequence[Hashable]] = "all",
    ) -> CopulaResults[Self]:
        """Estimate the model with some parameters held at given values.

        :meth:`fit` describes the arguments after ``constraints`` in full.

        Parameters
        ----------
        constraints : dict
            The values to hold, by name, such as ``{"copula.nu": 5}``.
        method : str
            The estimator. The default fits the margins first, and then the copula.
        cov_type : {"robust", "hac", "oim", "eim"}
            The estimator of the covariance.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "hac".
        start_params : array, dict or Series, optional
            Start values: for all parameters in order, or for some by name.
        maxiter : int
            The most iterations of each search.
        disp : bool or str
            Accepted as in statsmodels and ``arch``, and has no effect.
        moments : Moments or callable, optional
            For "smm" and "gmm": the moments to match.
        weights : "identity", "efficient" or matrix, optional
            The weight matrix of the moments.
        n_sim : int, optional
            For "smm": the number of simulated dates.
        reps : int, optional
            The number of bootstraps for the moments' covariance.
        step : float, optional
            For "smm": the step of the moments' numerical derivative.
        rng : int or Generator, optional
            The seed of the moments' bootstraps and of the simulation.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show progress on standard error.
        pairs : "all", "adjacent" or list of pairs of columns
            For "composite": the pairs in the sum.

        Returns
        -------
        CopulaResults
            The held parameters stay in ``params``, with no standard error.
        """
        return self._fit(locals())

    def _estimator_by_keywords(self, keywords: Mapping[str, Any], rng: Seed) -> Estimator:
        """The estimator of ``fit_constrained(**keywords)``, whose constraints are optional."""
        signature = inspect.signature(self.fit_constrained)
        named = {choose("keyword", key, signature.parameters): v for key, v in keywords.items()}
        bound = signature.bind(**{"constraints": {}, **named})
        bound.apply_defaults()
        given = bound.arguments | {"progress": False, "n_jobs": None}  # the study has its own
        if METHODS[read_method(given["method"])].options and given["rng"] is None:
            given["rng"] = rng
        return read_estimator(self._structure, given)

    def _results(self, fit: Fit) -> CopulaResults[Self]:
        return CopulaResults(self, FittedModel(self._specification, fit))

    def _fit(self, arguments: Mapping[str, Any]) -> CopulaResults[Self]:
        fit = read_estimator(self._structure, arguments)(self._structure)
        warn_of(fit.notes)
        return self._results(fit)

    def fix(self, params: Any) -> CopulaResults[Self]:
        """Evaluate the model at given parameters, with nothing estimated.

        Parameters
        ----------
        params : array_like, dict or Series
            Every parameter's value, in the order of ``param_names`` or by name.

        Returns
        -------
        CopulaResults
            The result at ``params``, which has no standard errors.
        """
        sample = anchored(self._structure)
        fit = evaluate(sample, inputs.all_values(sample, params))
        warn_of(fit.notes)
        return self._results(fit)


def results_of(fitted: FittedModel) -> CopulaResults[CopulaModel]:
    """The user's result for a fit that was not made by a model of theirs."""
    return CopulaResults(CopulaModel._of(fitted.specification), fitted)


def _fit_alone(margin: Margin, series: Any, arguments: Mapping[str, Any]) -> MarginResults:
    """What :meth:`Margin.fit` does."""
    model = CopulaModel._of(SingleSeries(series, margin))
    warn_of(model._specification.notes)
    if isinstance(start := arguments["start_params"], Mapping | pd.Series):
        named = {f"{model.endog_names[0]}.{name}": value for name, value in start.items()}
        arguments = {**arguments, "start_params": named}
    return members.margin(model.fit(**arguments)._fitted, 0)


Margin._fit_alone = _fit_alone


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result or a backtest that its ``save`` method wrote. Nothing is fitted again.

    Parameters
    ----------
    path : str or path-like
        The file to read.

    Returns
    -------
    CopulaResults or BacktestResults
        The object that was saved.

    Raises
    ------
    copulamodels.exceptions.FormatError
        If the file is damaged, is not a saved result or backtest, or comes from a newer version.

    Examples
    --------
    >>> import tempfile
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(500, rng=0)
    >>> res = cm.CopulaModel(u, cm.families.Clayton(), "uniform").fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/clayton.fit")
    ...     loaded = cm.load(f"{folder}/clayton.fit")
    >>> loaded.params.equals(res.params)
    True
    """
    found = container.read([archive.RESULT, backtests.BACKTEST], path)
    return results_of(found) if isinstance(found, FittedModel) else BacktestResults(found)
