"""The result of fitting a copula model: labels and documentation over the functions below it."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.options import count, probability
from copulamodels.diagnostics import uniformity
from copulamodels.diagnostics.asymmetry import asymmetry
from copulamodels.diagnostics.averages import correlation_path
from copulamodels.diagnostics.break_test import break_test
from copulamodels.diagnostics.causality import causality_test
from copulamodels.diagnostics.constancy import constancy_test
from copulamodels.diagnostics.curves import QuantileDependence, TailCurve
from copulamodels.diagnostics.dependence_path import Path, chosen_columns
from copulamodels.diagnostics.dependence_table import dependence_table
from copulamodels.diagnostics.efficiency import efficiency
from copulamodels.diagnostics.exceedance import Exceedances
from copulamodels.diagnostics.fitted_copula import FittedCopula
from copulamodels.diagnostics.goodness_of_fit import fit_test
from copulamodels.diagnostics.hits import hit_tests
from copulamodels.diagnostics.implied import implied_correlation
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.overidentification import j_test
from copulamodels.diagnostics.regime_test import regime_test
from copulamodels.diagnostics.time_variation import time_variation
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.family import Family
from copulamodels.forecasting import applied, later
from copulamodels.forecasting.ahead import forecast
from copulamodels.forecasting.log_scores import accuracy_test
from copulamodels.inference import contrasts
from copulamodels.inference.intervals import parameter_intervals
from copulamodels.inference.nulls import z_tests
from copulamodels.likelihood.specification import Specification
from copulamodels.plotting import canvas, dependence_plots
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.spans import spans
from copulamodels.resampling.bootstrap import bootstrap
from copulamodels.resampling.drift import warn_of_scale
from copulamodels.resampling.simulation import simulate
from copulamodels.results import members, plots
from copulamodels.results.bootstrap_results import BootstrapResults
from copulamodels.results.forecast import ForecastResults
from copulamodels.results.margin import MarginResults
from copulamodels.results.prediction import PredictionResults
from copulamodels.results.regime_results import RegimeResults, regimes_of
from copulamodels.results.report.summary import summarize
from copulamodels.results.report.tables import worded
from copulamodels.results.selection import Selection
from copulamodels.storage import archive, container

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Series = Hashable | Sequence[Hashable] | None
Fits = Sequence["CopulaResults"] | Mapping[Any, "CopulaResults"] | Selection


class _Model(Protocol):
    """All that a result needs of ``CopulaModel``, which is in the room above."""

    @classmethod
    def _of(cls, specification: Specification) -> Self: ...


ModelT = TypeVar("ModelT", bound=_Model)


class CopulaResults(Generic[ModelT]):
    """A fitted copula model, as :meth:`CopulaModel.fit` returns it.

    The members follow statsmodels' names. A margin is the model of a single series. The uniforms,
    or probability integral transforms, are each margin's distribution function at the data,
    ``F(y[t] | past)``. The overlap is the set of dates on which the copula joins the uniforms: by
    default, the dates that have every series.

    Attributes
    ----------
    model : CopulaModel
        The model that was fitted.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> res = cm.CopulaModel(returns, cm.families.StudentT(), cm.ArchMargin(dist="t")).fit()
    >>> res.nobs, res.nobs_margins.to_dict()
    (5011, {'oil': 8320, 'sp500': 5030})
    >>> res.dependence()["estimate"].round(2).to_dict()
    {'kendall_tau': 0.11, 'spearman_rho': 0.16, 'tail_lower': 0.02, 'tail_upper': 0.02}
    """

    def __init__(self, model: ModelT, fitted: FittedModel) -> None:
        self.model, self._fitted = model, fitted

    def __repr__(self) -> str:
        return f"<CopulaResults of {self.model!r}; print(res.summary()) shows them>"

    # The estimates.

    @property
    def method(self) -> str | None:
        """The estimator, or None for the result of ``fix``."""
        return self._fitted.fit.method

    @property
    def cov_type(self) -> str | None:
        """The kind of covariance, or None for the result of ``fix``."""
        return self._fitted.fit.cov_type

    @property
    def converged(self) -> bool:
        """Whether every search ended at a checked maximum. If not, ``notes`` says why."""
        return self._fitted.fit.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings and remarks that the summary repeats."""
        return tuple(map(worded, self._fitted.notes))

    @property
    def params(self) -> pd.Series:
        """The estimates, in the units of the data."""
        return members.by_parameter(self._fitted, self._fitted.fit.params, "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors: NaN for a fixed parameter, or for a reason given in ``notes``."""
        return members.by_parameter(self._fitted, self._fitted.fit.errors, "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate's distance from its null, in standard errors.

        The null is zero, except where zero means nothing. For a copula's ``theta`` the null is
        independence. For a copula's ``nu`` the null is the Gaussian copula, and the distance is in
        1/nu.
        """
        return members.by_parameter(self._fitted, z_tests(self._fitted)[0], "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The normal p-values of :attr:`tvalues`.

        A p-value is one-sided if the null is the edge of the range of a copula's ``theta`` or
        ``nu``, and otherwise two-sided.
        """
        return members.by_parameter(self._fitted, z_tests(self._fitted)[1], "pvalues")

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"wald", "profile"}, optional
            "wald" gives the estimate plus and minus a multiple of ``bse``. "profile" gives the
            values that a likelihood ratio test, scaled for the margins' estimation error, does not
            reject. By default "profile" serves for Patton's recursion, for a copula's ``nu`` and
            tail coefficients, for Pareto tails, and for an estimate at or near a bound. Any other
            interval is normal, and is cut at the ends of the parameter's range. :meth:`summary`
            says which parameter has which kind.

        Returns
        -------
        DataFrame
            A row for each parameter, with the columns ``lower`` and ``upper``.
        """
        limits = parameter_intervals(self._fitted, probability("alpha", alpha), method).limits
        return pd.DataFrame(limits, self._fitted.names.copy(), ["lower", "upper"])

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        names = list(self._fitted.names)
        return pd.DataFrame(self._fitted.fit.cov, index=names, columns=names, copy=True)

    @property
    def llf(self) -> float:
        """The log-likelihood: each margin's on its own dates plus the copula's on shared dates."""
        return self._fitted.llf

    @property
    def llf_copula(self) -> float:
        """The copula's log-likelihood; after ``method="composite"``, the sum over its pairs."""
        return self._fitted.llf_copula

    @property
    def llf_margins(self) -> pd.Series:
        """Each margin's log-likelihood."""
        return pd.Series(self._fitted.margin_llfs, list(self._fitted.panel.labels), name="llf")

    @property
    def nobs(self) -> int:
        """The number of dates in the overlap, on which the copula's likelihood has a term."""
        return self._fitted.structure.overlap.size

    @property
    def nobs_margins(self) -> pd.Series:
        """The number of terms in each margin's likelihood."""
        sizes = [marginal.rows.size for marginal in self._fitted.structure.marginals]
        return pd.Series(sizes, list(self._fitted.panel.labels), name="nobs")

    @property
    def nobs_pairs(self) -> pd.DataFrame:
        """The number of dates that the copula used for each pair; on the diagonal, each series."""
        labels = list(self._fitted.panel.labels)
        return pd.DataFrame(self._fitted.structure.terms.pair_counts, labels, labels, copy=True)

    @property
    def df_model(self) -> int:
        """The number of estimated parameters; after ``fix``, of all parameters, as in ``arch``.

        Long-run correlations and loadings that a recursion targets count, though they are not in
        ``params``.
        """
        return self._fitted.df_model

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``. No test uses this number: none refers to a t or F distribution."""
        return self.nobs - self.df_model

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 df_model - 2 llf``."""
        return self._fitted.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``log(nobs) df_model - 2 llf``."""
        return self._fitted.bic

    @property
    def margins(self) -> dict[Hashable, MarginResults]:
        """Each series' fitted margin, as a dict of :class:`MarginResults` by column."""
        labels = self._fitted.panel.labels
        return {label: members.margin(self._fitted, j) for j, label in enumerate(labels)}

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The conditional means on the dates of the data, NaN where there is none."""
        return members.on_data_index(self._fitted, "conditional_mean")

    @property
    def resid(self) -> pd.DataFrame:
        """The data less :attr:`fittedvalues`."""
        return members.on_data_index(self._fitted, "resid")

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The conditional standard deviations on the dates of the data, NaN where there is none."""
        return members.on_data_index(self._fitted, "conditional_volatility")

    @property
    def std_resid(self) -> pd.DataFrame:
        """The standardized residuals on the dates of the data, NaN where there is none."""
        return members.on_data_index(self._fitted, "std_resid")

    @property
    def pit(self) -> pd.DataFrame:
        """The uniforms ``F(y[t] | past)``, or probability integral transforms, by date and series.

        The rows are the dates of the data, with NaN where a series has no uniform.
        """
        return members.on_data_index(self._fitted, "pit")

    @property
    def copula(self) -> Family:
        """The family with its fitted values: a distribution ready to use.

        A parameter that moves or breaks has one value for each date that the copula uses.
        """
        return members.fitted_family(self._fitted)

    @property
    def copula_params(self) -> pd.DataFrame:
        """The family's parameters, with a row for each date that the copula uses."""
        return members.copula_params(self._fitted)

    @property
    def regimes(self) -> RegimeResults:
        """Under ``MarkovSwitching``: the regimes' probabilities by date, and their durations."""
        return regimes_of(self._fitted)

    @property
    def cointegrating_vectors(self) -> pd.DataFrame:
        """Under ``ErrorCorrection``: the relations among the log prices, with a column for each."""
        return members.cointegrating_vectors(self._fitted)

    @property
    def local_maxima(self) -> pd.DataFrame:
        """The estimate and each other maximum that the search met, as rows.

        The first row is the estimate, and the others follow from the highest down. One is higher
        than the estimate only if its recursion is explosive or stuck at a bound. The columns are
        ``llf`` and the parameters. Drop ``llf`` from a row to give it to ``fit`` as
        ``start_params``.
        """
        return members.local_maxima(self._fitted)

    def efficiency(self) -> pd.DataFrame:
        """Compare the multi-stage estimator on all the data with the one-stage on the overlap.

        The overlap is the set of dates that the copula uses. The comparison is Proposition 1 of
        Patton (2006), with the fitted model taken as true. The asymptotic variances come from about
        100,000 simulated dates, and are good to a few percent.

        Returns
        -------
        DataFrame
            A row for each parameter. ``ratio`` is the variance of ``"msmle"`` over the variance of
            ``"1smle"``, so the multi-stage estimator wins where ``ratio`` is below one. ``share``
            is the overlap's part of a margin's dates. For a margin's parameter the multi-stage
            estimator wins once ``share`` is below ``threshold``, which is the variance of
            ``"1smle"`` over the variance of ``"msmle"`` when both have only the overlap.

        References
        ----------
        Patton (2006), Journal of Applied Econometrics 21, 147-173.
        """
        return efficiency(self._fitted)

    @property
    def moments(self) -> pd.DataFrame:
        """After "smm" or "gmm": each moment's ``sample`` value, ``std_err`` and ``fitted``."""
        return members.moments(self._fitted)

    @property
    def objective(self) -> float:
        """After "smm" or "gmm": ``Q = g' W g``, for sample less fitted moments g and weights W."""
        return self._fitted.match("objective").objective

    def summary(
        self, alpha: float = 0.05, *, full: bool = False, title: str | None = None
    ) -> Summary:
        """The estimates and the fit, in tables.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        full : bool
            Whether to list every parameter of a large model. By default a model with over 200
            parameters or 30 series shows each kind of parameter by its range.
        title : str, optional
            Text that replaces the first line.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print the summary, or export it with ``as_latex()``, ``as_html()`` or ``as_csv()``.
        """
        title = "Copula Model Results" if title is None else str(title)
        return summarize(self._fitted, probability("alpha", alpha), full, title)

    # Dependence.

    def dependence(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """The fitted copula's Kendall's tau, Spearman's rho and both tail coefficients.

        For a copula ``C``, lower tail dependence is the limit of ``C(q, q) / q`` as q falls to 0.
        Upper tail dependence is the limit of ``(1 - 2 q + C(q, q)) / (1 - q)`` as q rises to 1. The
        standard errors are by the delta method from ``cov_params()``, and are NaN for a measure
        that moves with a parameter on its boundary. For a copula that differs by date, use
        :meth:`dependence_path`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"wald"}, optional
            By default the intervals of :meth:`conf_int` are carried through each measure, and so
            stay within the measure's range. "wald" gives symmetric intervals from the standard
            errors.

        Returns
        -------
        DataFrame
            The rows are ``kendall_tau``, ``spearman_rho``, ``tail_lower`` and ``tail_upper``; where
            the pairs of series differ, by pair and then by measure. The columns are ``estimate``,
            ``std_err``, ``lower`` and ``upper``.
        """
        return dependence_table(self._fitted, probability("alpha", alpha), method)

    def dependence_path(
        self,
        alpha: float | None = 0.05,
        *,
        measures: Sequence[str] | None = None,
        series: Sequence[Hashable] | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The copula's parameters and dependence measures on each date, with pointwise bands.

        The standard errors are by the delta method, from all the parameters and DCC's target.

        Parameters
        ----------
        alpha : float or None
            One minus the level of the bands. None gives the ``estimate`` alone.
        measures : sequence of str, optional
            Some of the family's parameters, such as "rho", and of "kendall_tau", "spearman_rho",
            "tail_lower" and "tail_upper". By default all.
        series : sequence of labels, optional
            Two or more columns, whose pairs are shown. By default all columns.
        method : {"wald"}, optional
            By default the bands stay within each measure's range. "wald" gives symmetric bands from
            the standard errors.

        Returns
        -------
        DataFrame
            A row for each date that the copula uses. The columns are by pair where the pairs
            differ, then by measure, and then ``estimate``, ``std_err``, ``lower`` and ``upper``.
            ``res.dependence_path()["rho"]`` picks a measure.
        """
        path = Path(self._fitted, chosen_columns(self._fitted, series))
        return path.table(measures, None if alpha is None else probability("alpha", alpha), method)

    def correlation_path(self, groups: Any = None) -> pd.DataFrame:
        """The mean ``rho`` of a Gaussian or t copula on each date: of all pairs, and within groups.

        A date's mean is over the pairs whose two series have begun and have not ended. No date's
        correlation matrix is kept in memory.

        Parameters
        ----------
        groups : list, dict or Series, optional
            Each series' group, in the order of the columns or by column. By default the model's own
            groups.

        Returns
        -------
        DataFrame
            A row for each date that the copula uses. The column ``all`` averages all pairs. Each
            further column averages the pairs within a group of two or more series.
        """
        return correlation_path(self._fitted, groups)

    def implied_correlation(
        self, *, series: Sequence[Hashable] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The conditional linear correlation that the margins and the copula imply together.

        This correlation of the series differs from the copula's ``rho``, unless the margins have
        the copula's own distribution, as normal margins do under a Gaussian copula.

        Parameters
        ----------
        series : sequence of labels, optional
            Two or more columns, whose pairs are shown. By default all columns.

        Returns
        -------
        Series or DataFrame
            A row for each date that the copula uses: a Series for two series, and otherwise a
            column for each pair.
        """
        return implied_correlation(self._fitted, chosen_columns(self._fitted, series))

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

        Let ``u`` and ``v`` be two series' probability integral transforms. Quantile dependence at
        level ``q`` is ``P(u <= q, v <= q) / q`` for ``q <= 0.5``, and ``P(u > q, v > q) / (1 - q)``
        otherwise.

        Parameters
        ----------
        quantiles : array_like, optional
            The levels ``q``. By default from 0.025 to 0.975, in steps of 0.025.
        series : pair of labels, optional
            Two columns. By default the figures are averages over all pairs.
        alpha : float
            One minus the level of the band.
        reps : int
            The number of bootstraps of the dates.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        DataFrame
            A row for each quantile. The columns are the data's value ``sample``, its band ``lower``
            and ``upper``, and the copula's value ``fitted``.
        """
        copula = FittedCopula.of(self._fitted, series)
        return TailCurve(
            QuantileDependence, copula, quantiles, alpha, reps, rng, n_jobs, progress
        ).table

    def exceedance_correlation(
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
        """The data's exceedance correlations with a bootstrap band, beside the fitted copula's.

        At level ``q <= 0.5`` this is the correlation of two series on the dates when both are below
        their ``q``-quantile, and otherwise on those when both are above it. The series are the
        normal scores of the standardized residuals' ranks, so the margins' shapes play no part. A
        pair needs ten such dates. The copula's curve is simulated, with an error near 0.01.

        Parameters
        ----------
        quantiles : array_like, optional
            The levels ``q``. By default from 0.025 to 0.975, in steps of 0.025.
        series : pair of labels, optional
            Two columns. By default the figures are averages over all pairs.
        alpha : float
            One minus the level of the band.
        reps : int
            The number of bootstraps of the dates.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        DataFrame
            A row for each quantile. The columns are the data's value ``sample``, its band ``lower``
            and ``upper``, and the copula's value ``fitted``.
        """
        copula = FittedCopula.of(self._fitted, series)
        return TailCurve(Exceedances, copula, quantiles, alpha, reps, rng, n_jobs, progress).table

    # Tests.

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test each of some linear restrictions on the parameters, by a z test.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"yen.nu = euro.nu, copula.rho = 0"``, a matrix ``R`` for
            ``R params = 0``, or a pair ``(R, q)`` for ``R params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Each restriction's ``effect``, standard error ``sd``, ``statistic`` and ``pvalue``.
        """
        return contrasts.t_test(self._fitted, r_matrix)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """Test linear restrictions on the parameters jointly, by a chi-square test.

        With the estimates ``b`` and their covariance ``V``, the statistic is
        ``(R b - q)' inv(R V R') (R b - q)``. A sandwich covariance has a rank below the number of
        dates, and more restrictions than that rank are refused.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"yen.nu = euro.nu, copula.rho = 0"``, a matrix ``R`` for
            ``R params = 0``, or a pair ``(R, q)`` for ``R params = q``.
        scalar : bool
            Accepted as in statsmodels; the statistic is always a number.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The ``statistic`` and its ``pvalue``.
        """
        return contrasts.wald_test(self._fitted, r_matrix)

    def compare_lr_test(self, restricted: "CopulaResults") -> HypothesisTest:
        """The likelihood ratio test of a restricted model that is nested in this model.

        A null on the boundary, such as the Gaussian copula within the t, gets the mixture of
        chi-squares that applies there, or with empirical margins a parametric bootstrap. After fits
        in stages the p-value allows for the margins' estimation error.

        Parameters
        ----------
        restricted : CopulaResults
            The fit of the smaller model to the same sample.

        Returns
        -------
        HypothesisTest
            The outcome, which unpacks as ``statistic, pvalue, df``. After fits in stages,
            ``details["unadjusted_pvalue"]`` takes the margins as known.
        """
        return likelihood_ratio(self._fitted, _fit_of(restricted, "restricted"))

    def test_overid(self) -> HypothesisTest:
        """After "smm" or "gmm": the J test that the copula matches all the moments.

        For T dates and S simulated dates the statistic is ``objective / (1 / T + 1 / S)``; under
        "gmm" there is no term in S. With efficient weights the statistic is chi-square, and with
        other weights its distribution is simulated.

        Returns
        -------
        HypothesisTest
            The outcome. ``details["critical_values"]`` are at the 10%, 5% and 1% levels.

        References
        ----------
        Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
        Models", Journal of the American Statistical Association.
        """
        return j_test(self._fitted)

    def test_margins(self, lags: int = 20, *, centred: bool = True) -> pd.DataFrame:
        """Test that each margin's uniforms are independent and uniform (Patton's Table III).

        The uniforms are the probability integral transforms, :attr:`pit`. ``moment_1`` to
        ``moment_4`` are LM tests: that power of a series' centred uniforms is regressed on lags of
        the same power of every series, on the dates that the copula uses. Under
        ``overlap="partial"`` each series is tested on its own dates, and ``note`` says how.

        Five more tests use all of a series' dates. ``ks`` is Kolmogorov-Smirnov's test of
        uniformity, and is conservative after estimation. ``anderson_darling`` tests uniformity with
        more weight on the tails. ``ljung_box`` and ``ljung_box_squared`` test the standardized
        residuals and their squares; ``ljung_box`` loses a degree of freedom for each ARMA
        coefficient. ``arch_lm`` is Engle's test of the standardized residuals.

        Parameters
        ----------
        lags : int
            The number of lags in the regressions and the Ljung-Box tests.
        centred : bool
            False takes powers of the uniforms without subtracting their mean. The even powers then
            mostly repeat the first, and so have less power against a wrong variance.

        Returns
        -------
        DataFrame
            A row for each series and test, with ``statistic``, ``df``, ``pvalue`` and ``note``.

        References
        ----------
        Patton (2006), Journal of Applied Econometrics 21, 147-173.
        """
        return uniformity.margin_tests(self._fitted, lags, centred)

    def test_copula(self, lags: int = 20, *, centred: bool = True) -> pd.DataFrame:
        """Test that the copula's conditional transforms are independent and uniform.

        This is Patton's Table V. Each date gives the first series' probability integral transform
        ``u1``, then the second's given the first, ``C(u2 | u1)``, and so on. If the model is right,
        all values in that sequence are independent and uniform. The sequence gets the LM tests
        ``moment_1`` to ``moment_4``, which regress each power on its own lags, and
        Kolmogorov-Smirnov's ``ks``. Two series are tested in both orders, and more series in the
        order of the columns.

        Parameters
        ----------
        lags : int
            The number of lags in the regressions.
        centred : bool
            Whether the transforms' mean is subtracted before powers are taken.

        Returns
        -------
        DataFrame
            A row for each order and test, with ``statistic``, ``df``, ``pvalue`` and ``note``.

        References
        ----------
        Patton (2006), Journal of Applied Econometrics 21, 147-173.
        """
        return uniformity.copula_tests(self._fitted, lags, centred)

    def test_hits(
        self,
        series: Hashable | Sequence[Hashable] | None = None,
        *,
        regions: Any = None,
        windows: Sequence[int] | None = None,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Test that each region is hit as often as the model says, and unpredictably.

        In these tests of Patton's, a hit is a date whose probability integral transforms fall in a
        region. The hits get a logistic regression whose offset is the model's log odds of a hit. If
        the model is right, all the coefficients are zero.

        Parameters
        ----------
        series : label or pair of labels, optional
            One column to test its margin, or two to test their copula. By default, every pair's
            copula.
        regions : list or dict, optional
            Each region is ``(low, high)`` for a margin and ``((u_low, u_high), (v_low, v_high))``
            for a copula, or a list of such parts. The defaults are Patton's five regions for a
            margin and seven for a copula.
        windows : sequence of int, optional
            The regressors count a region's hits over these numbers of earlier dates. The default is
            ``(1, 5, 22)``, or no windows if there are ``regressors``.
        regressors : table or Series, optional
            Your own regressors, matched by date. Each value must be known before its date, so lag
            the regressors yourself. A constant is always included.

        Returns
        -------
        DataFrame
            A row for each region and a row for the ``"joint"`` multinomial test, with ``hits``,
            ``expected``, the likelihood ratio ``statistic``, ``df``, ``pvalue`` and ``note``. With
            no hits or perfect separation there is no p-value, and the note says so.

        References
        ----------
        Patton (2001), "Modelling Time-Varying Exchange Rate Dependence using the Conditional
        Copula", slides, University of California, San Diego.
        """
        return hit_tests(self._fitted, series, regions, windows, regressors)

    def test_gof(
        self,
        statistic: str = "cvm",
        reps: int = 1000,
        *,
        transform: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test that the copula fits, by a parametric bootstrap that repeats the whole fit.

        An empirical distribution function is compared with the model's at each of n dates.

        Parameters
        ----------
        statistic : {"cvm", "ks"}
            Cramér-von Mises, the sum of the squared gaps; or Kolmogorov-Smirnov, ``sqrt(n)`` times
            the largest absolute gap.
        reps : int
            The number of bootstraps.
        transform : {"empirical", "rosenblatt"}, optional
            "empirical" compares the empirical copula with the model's copula. "rosenblatt" compares
            the empirical copula of the Rosenblatt transform with independence. The default is
            "rosenblatt" for a copula that differs by date, and for a copula of three or more series
            whose distribution function is slow, such as the t. Otherwise the default is
            "empirical".
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        HypothesisTest
            The outcome for ``statistic``. Its ``details`` have both statistics.
        """
        return fit_test(self._fitted, statistic, reps, transform, rng, n_jobs, progress)

    def test_constancy(
        self,
        reps: int = 1000,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test that the copula is constant, against a change at an unknown date (Rémillard's test).

        The statistic is the largest scaled gap between the empirical copulas before and after a
        date. The test reads only the margins' probability integral transforms, on the dates that
        have every series, so the copula family plays no part.

        Parameters
        ----------
        reps : int
            The number of multiplier draws behind the p-value.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        HypothesisTest
            The outcome. ``details["date"]`` is the estimated first date of the new copula, and
            ``details["path"]`` has the gap for a change at each date.
        """
        return constancy_test(self._fitted, reps, rng, n_jobs, progress)

    def test_break(
        self, params: str | Sequence[str] | None = None, trim: float = 0.15
    ) -> HypothesisTest:
        """Test that some parameters are constant, against one break at an unknown date.

        The statistic is the largest score statistic over the dates (Andrews 1993), so nothing is
        fitted again. It allows for the margins' error, and its p-value for the search over the
        dates. If the parameters have known breaks, the test is of one more.

        Parameters
        ----------
        params : str or list of str, optional
            The names of the parameters, of a margin or of the copula. By default all the copula's.
        trim : float
            The least share of the dates on either side of the break.

        Returns
        -------
        HypothesisTest
            The outcome. ``details["date"]`` is the first date of the new regime where the statistic
            is largest, and ``details["path"]`` has the statistic by date.
        """
        return break_test(self._fitted, params, trim)

    def test_time_variation(self, statistic: str = "score") -> HypothesisTest:
        """Test that the copula is constant, against a recursion that moves its parameters.

        The null is that the recursion's alpha is zero. Beta is held at zero throughout. A model
        without dynamics is tested against ``Patton()``, or ``DCC()`` for more than two series.
        Under ``GAS`` and ``DCC`` the test sees one date back, and can miss slow movement.

        Parameters
        ----------
        statistic : {"score", "lr", "wald"}
            The score test needs only the constant copula. The likelihood ratio and Patton's Wald
            test fit the recursion, and the Wald test rejects too often when dependence is weak. All
            three allow for the margins' estimation error.

        Returns
        -------
        HypothesisTest
            The statistic, its degrees of freedom and its p-value.
        """
        return time_variation(self._fitted, statistic)

    def test_causality(
        self,
        caused: Hashable | Sequence[Hashable],
        causing: Hashable | Sequence[Hashable],
        level: float | None = None,
    ) -> HypothesisTest:
        """Test that the past of ``causing`` does not predict ``caused`` (Granger causality).

        In the mean, this is the Wald test, with the fit's covariance, that every coefficient which
        carries ``causing`` into the mean of ``caused`` is zero. Those are the coefficients of
        :class:`Lags`, and of any :class:`ErrorCorrection` that has the price of ``causing``.

        In a tail, it tests that the hits of ``causing`` do not predict the later hits of
        ``caused``. A hit is a value beyond the series' conditional quantile under the fitted model,
        so the test finds what the margins leave unexplained. It needs no ``Lags``.

        Parameters
        ----------
        caused : label or list of labels
            The series that may be predicted.
        causing : label or list of labels
            The series that may predict. A group of ``Lags`` stands for its members.
        level : float, optional
            The quantile beyond which the tail lies: 0.05 for the lower 5%, and 0.95 for the upper
            5%. By default the test is in the mean.

        Returns
        -------
        HypothesisTest
            The statistic and its p-value. ``details`` has the ``params`` that were tested, or the
            ``correlations`` of the hits by lag.

        References
        ----------
        Hong, Liu and Wang (2009), "Granger causality in risk and detection of extreme risk
        spillover between financial markets", Journal of Econometrics.
        """
        return causality_test(self._fitted, caused, causing, level)

    def test_regimes(
        self,
        reps: int = 500,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Under ``MarkovSwitching``: the likelihood ratio test that one regime fewer is enough.

        The ratio is not chi-square, so both models are fitted again, margins included, to samples
        from the smaller model. If the regimes' families differ, the smaller model is the best of
        the models that leave out one regime.

        Parameters
        ----------
        reps : int
            The number of samples.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        HypothesisTest
            The likelihood ratio and its bootstrap p-value.
        """
        return regime_test(self._fitted, reps, rng, n_jobs, progress)

    def test_asymmetry(self) -> HypothesisTest:
        """Test that upper and lower tail dependence are equal, on average if they move.

        The copula needs two tail coefficients that are estimated separately, as in
        ``SymmetrizedJoeClayton``, or it must be ``SkewedT``.

        Returns
        -------
        HypothesisTest
            The two-sided z test of upper less lower tail dependence. ``details`` has that
            ``difference`` and its ``std_err``. For ``SkewedT`` it is the test of a ``skew`` of
            zero, by the signed root of the likelihood ratio.
        """
        return asymmetry(self._fitted)

    # Figures. Each takes and returns matplotlib axes.

    def plot_spans(
        self, *, ax: "Axes | None" = None, color: Any = None, label: str | None = None
    ) -> "Axes":
        """Plot the dates that each margin uses in this fit, and the dates that the copula uses.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the margins' bars.
        label : str, optional
            The legend entry of the margins' bars.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        structure, style = self._fitted.structure, Style(color, label)
        rows = [marginal.rows for marginal in structure.marginals]
        return spans(structure.columns, rows, structure.overlap, structure.index, ax, style)

    def plot_contours(
        self,
        series: _Series = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the copula's density on standard normal margins, over a scatter of the data.

        The scatter shows the normal quantiles of the probability integral transforms. A copula that
        differs by date is averaged over the dates.

        Parameters
        ----------
        series : pair of labels, optional
            The two columns to draw. Needed if the model has more than two series.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the contours.
        label : str, optional
            The legend entry of the contours.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.contours(self._fitted, series, ax, Style(color, label))

    def plot_quantile_dependence(
        self,
        models: Fits | None = None,
        *,
        series: Sequence[Hashable] | None = None,
        quantiles: ArrayLike | None = None,
        alpha: float = 0.05,
        reps: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the data's :meth:`quantile_dependence` against the fitted copula's.

        This is Oh and Patton's Figure 1.

        Parameters
        ----------
        models : list or dict of CopulaResults, optional
            The fits to draw, in place of this fit alone. A dict's keys name the fits.
        series : pair of labels, optional
            Two columns. By default the lines are averages over all pairs.
        quantiles : array_like, optional
            The levels. By default from 0.025 to 0.975, in steps of 0.025.
        alpha : float
            One minus the level of the band around the data's line.
        reps : int
            The number of bootstraps of the dates.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the models' lines.
        label : str, optional
            The legend entry, if a single model is drawn.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        Oh and Patton (2013), "Simulated Method of Moments Estimation for Copula-Based Multivariate
        Models", Journal of the American Statistical Association.
        """
        fits = labelled([self] if models is None else models, "models")
        options = quantiles, alpha, reps, rng, n_jobs, progress
        return plots.tail_curve(
            QuantileDependence, self._fitted, fits, series, options, ax, Style(color, label)
        )

    def plot_exceedance_correlation(
        self,
        models: Fits | None = None,
        *,
        series: Sequence[Hashable] | None = None,
        quantiles: ArrayLike | None = None,
        alpha: float = 0.05,
        reps: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the data's :meth:`exceedance_correlation` against the fitted copula's.

        The two halves differ if the series fall together more closely than they rise together.

        Parameters
        ----------
        models : list or dict of CopulaResults, optional
            The fits to draw, in place of this fit alone. A dict's keys name the fits.
        series : pair of labels, optional
            Two columns. By default the lines are averages over all pairs.
        quantiles : array_like, optional
            The levels. By default from 0.025 to 0.975, in steps of 0.025.
        alpha : float
            One minus the level of the band around the data's line.
        reps : int
            The number of bootstraps of the dates.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the models' lines.
        label : str, optional
            The legend entry, if a single model is drawn.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        Longin and Solnik (2001), Journal of Finance 56, 649-676.
        """
        fits = labelled([self] if models is None else models, "models")
        options = quantiles, alpha, reps, rng, n_jobs, progress
        return plots.tail_curve(
            Exceedances, self._fitted, fits, series, options, ax, Style(color, label)
        )

    def plot_path(
        self,
        measure: str | None = None,
        series: _Series = None,
        *,
        window: int | str | None = "auto",
        alpha: float = 0.05,
        long_run: bool | None = None,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot a measure of dependence by date, with a band and a rolling estimate.

        These are Figures 4 to 6 of Patton (2006).

        Parameters
        ----------
        measure : str, optional
            A measure of :meth:`dependence_path`, such as "rho" or "tail_lower", or "correlation"
            for :meth:`implied_correlation`, which has no band. By default "rho" where the family
            has that parameter, and otherwise "kendall_tau".
        series : pair of labels, optional
            The two columns to draw. Needed if the model has more than two series.
        window : int, "auto" or None
            The number of dates in the rolling estimate, or None for no rolling estimate. "auto" is
            twice the square root of the number of the pair's dates, rounded to a multiple of five.
            A rolling correlation is the sample's. Any other measure comes from the constant copula
            fitted to the window.
        alpha : float
            One minus the level of the band.
        long_run : bool, optional
            Whether to draw the level at which the recursion would settle if the covariates stayed
            as on each date. By default it is drawn for a recursion with covariates.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the model's path.
        label : str, optional
            The legend entry of the model's path.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        References
        ----------
        Patton (2006), Journal of Applied Econometrics 21, 147-173.
        """
        return plots.path(
            self._fitted, measure, series, window, alpha, long_run, ax, Style(color, label)
        )

    def plot_correlation(
        self,
        groups: Any = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the copula's mean correlation by date, as :meth:`correlation_path` gives it.

        Parameters
        ----------
        groups : list, dict or Series, optional
            Each series' group, in the order of the columns or by column. By default the model's own
            groups.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour of the line for all pairs.
        label : str, optional
            The legend entry of the line for all pairs.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        canvas.pyplot()
        title, style = members.copula_in_words(self._fitted.structure.copula), Style(color, label)
        return dependence_plots.averages(self.correlation_path(groups), title, ax, style)

    def plot_regimes(
        self,
        kind: str = "smoothed",
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Under ``MarkovSwitching``: plot the regimes' probabilities by date, stacked.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            The probabilities given the whole sample, the data up to each date, or the data before
            each date.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour whose tints fill the regimes.
        label : str, optional
            The title.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.regimes(self._fitted, kind, ax, Style(color, label))

    def plot_trees(
        self,
        trees: int | Sequence[int] | None = None,
        *,
        axes: Any = None,
        color: Any = None,
        label: str | None = None,
    ) -> Array:
        """Plot the trees of a vine copula.

        Each edge shows its family, rotation and Kendall's tau. An edge's line is thicker for a
        stronger tau, and dashed for a negative tau.

        Parameters
        ----------
        trees : int or sequence of int, optional
            The trees to draw, numbered from 1. By default the first three.
        axes : array of matplotlib.axes.Axes, optional
            The axes to draw on, one for each tree. By default a new figure is made.
        color : color, optional
            The colour of the edges.
        label : str, optional
            Text that goes before each tree's number in its title.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes of the trees.
        """
        return plots.trees(self._fitted, trees, axes, Style(color, label))

    def plot_hits(
        self,
        series: _Series = None,
        *,
        regions: Any = None,
        windows: Sequence[int] | None = None,
        regressors: Any = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """Plot the regions of :meth:`test_hits`, with their hits, expected hits and p-values.

        Parameters
        ----------
        series : label or pair of labels, optional
            One column for its margin, or two for their copula. By default the copula, if the model
            has only two series.
        regions : list or dict, optional
            The regions, written as for :meth:`test_hits`. By default Patton's.
        windows : sequence of int, optional
            The numbers of earlier dates over which the regressors count a region's hits.
        regressors : table or Series, optional
            Your own regressors, matched by date and already lagged.
        alpha : float
            The level at which a region is rejected.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        color : color, optional
            The colour that fills a rejected region.
        label : str, optional
            Text that replaces the model's name in the title.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.hits(
            self._fitted, series, regions, windows, regressors, alpha, ax, Style(color, label)
        )

    def plot_diagnostics(
        self,
        series: _Series = None,
        *,
        lags: int = 20,
        axes: Any = None,
        color: Any = None,
        label: str | None = None,
    ) -> Array:
        """Plot a histogram and two correlograms of each series' uniforms, and of the copula's.

        The uniforms are the probability integral transforms, :attr:`pit`. The correlograms are of
        the uniforms and of their centred squares. The copula's row shows the transform of the last
        series given the other series.

        Parameters
        ----------
        series : label or sequence of labels, optional
            The columns to draw. For a pair, the copula's row is that pair's; any other choice has
            no row for the copula. Needed if the model has more than eight series.
        lags : int
            The number of lags in the correlograms.
        axes : array of matplotlib.axes.Axes, optional
            The axes to draw on: three columns, and a row for each series and for the copula. By
            default a new figure is made.
        color : color, optional
            The colour of the bars.
        label : str, optional
            The legend entry of the bars.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            The axes, in three columns.
        """
        return plots.diagnostics(self._fitted, series, lags, axes, Style(color, label))

    # New samples and later dates.

    def simulate(
        self, nobs: int | None = None, *, regressors: Any = None, rng: Seed = None
    ) -> pd.DataFrame:
        """Draw a sample from the fitted model.

        Parameters
        ----------
        nobs : int, optional
            The length of a new, complete sample with numbered rows. That sample follows a run-in of
            500 dates, and has the parameters after the last break. Without ``nobs`` the sample has
            the dates, gaps, regressors and breaks of the data that were fitted.
        regressors : table, or dict of tables by series, optional
            With ``nobs``, the values of the margins' and the copula's regressors, under their own
            names.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            A row for each date and a column for each series, in the units of the data.
        """
        sample, _ = simulate(self._fitted, nobs, regressors, np.random.default_rng(rng))
        warn_of_scale(self._fitted.likelihood, self._fitted.x, [list(sample.to_numpy().T)])
        return sample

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
            "parametric" draws the innovations from the fitted model, and "nonparametric" resamples
            them by date. "stationary" resamples them in blocks of random length, for data whose
            dependence over time the margins leave in. The innovations then pass through the fitted
            mean and variance equations.
        reps : int
            The number of replications.
        block_length : int, optional
            The mean length of a stationary block. By default, Politis and White's choice.
        rng : int or Generator, optional
            The seed. The draws are the same for any ``n_jobs``.
        n_jobs : int, optional
            The number of workers, or -1 for all cores, on joblib's current back end.
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears on long runs.

        Returns
        -------
        BootstrapResults
            The replications' estimates, with the standard errors and intervals that they give.
        """
        draws = bootstrap(self._fitted, kind, reps, block_length, rng, n_jobs, progress)
        return BootstrapResults(self._fitted, draws)

    def get_prediction(
        self, start: Any = None, end: Any = None, n_paths: int = 50_000, rng: Seed = None
    ) -> PredictionResults:
        """Each date's distribution given the earlier dates, for measures of risk by date.

        The estimates come from the whole fitted sample. On rows added by :meth:`append` the
        prediction is therefore strictly out of sample.

        Parameters
        ----------
        start, end : label or int, optional
            The first and the last date, both included. If the index has dates, an integer is a
            position.
        n_paths : int
            The number of draws behind a portfolio's measures. Measures of one or two series need no
            draws.
        rng : int or Generator, optional
            The seed of the draws.

        Returns
        -------
        PredictionResults
            Means, variances, quantiles and measures of risk, by date.
        """
        return PredictionResults(self._fitted, start, end, n_paths, rng)

    def predict(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Each series' mean given the earlier dates: the ``mean`` of :meth:`get_prediction`.

        Parameters
        ----------
        start, end : label or int, optional
            The first and the last date, both included. If the index has dates, an integer is a
            position.

        Returns
        -------
        DataFrame
            A row for each date and a column for each series.
        """
        return self.get_prediction(start, end).mean

    def forecast(
        self,
        horizon: int = 1,
        n_paths: int = 100_000,
        *,
        regressors: Any = None,
        given: Any = None,
        start: Any = None,
        estimation_error: bool = False,
        rng: Seed = None,
    ) -> ForecastResults:
        """Simulate paths of the series over the dates after the sample.

        Along each path the margins' means and variances and the copula's dynamics keep moving.

        Parameters
        ----------
        horizon : int
            The number of dates after the last. A series that lacks up to ten of the last dates is
            first stepped through the missing dates, given the other series. A series that lacks
            more is left out.
        n_paths : int
            The number of paths. The paths take ``8 * n_paths * horizon`` bytes for each series.
        regressors : table, dict by name, or dict of these by series, optional
            The values of the margins' and the copula's regressors, under their own names, with a
            row for each date. A :class:`Midas` term stays at its last known value, unless its
            series is given here, with dates.
        given : dict or table, optional
            A stress scenario. With ``{"oil": -10}``, oil has that return on the first date. A table
            has a row for each of the first dates, with NaN for a return that is free. On each date
            the other series are drawn given that date's held returns and their path so far. If the
            table begins on one of the dates forecast from ``start``, its rows keep their dates.
        start : label or int, optional
            A date of the data to forecast first, from the means, volatilities and copula that the
            dates before it give. The estimates are still those of the whole fit.
        estimation_error : bool
            Whether the paths also carry the error of the estimates. The paths are then shared among
            200 sets of parameters, which are drawn from the estimates' normal distribution.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        ForecastResults
            The paths, with their means, variances, quantiles and measures of risk.
        """
        horizon, n_paths = count("horizon", horizon, 1), count("n_paths", n_paths, 2)
        generator = np.random.default_rng(rng)
        options = regressors, given, start, bool(estimation_error)
        return ForecastResults(forecast(self._fitted, horizon, n_paths, *options, generator))

    def append(
        self, new_data: Any, refit: bool = False, *, regressors: Any = None
    ) -> "CopulaResults":
        """Extend the result to later data, as a new result. This result does not change.

        Parameters
        ----------
        new_data : table
            Later rows with the same columns, and NaN where a series is not observed.
        refit : bool
            By default the margins and the copula run on with the estimates and their covariance
            held, and nothing about a date depends on later dates. With True, the fit is repeated on
            all the data from the default start values.
        regressors : table, or dict of tables by series, optional
            The values of the margins' and the copula's regressors on the new dates, and any later
            values of a :class:`Midas` series, under their own names.

        Returns
        -------
        CopulaResults
            The result on the data followed by ``new_data``.
        """
        longer = (later.refitted if refit else later.appended)(self._fitted, new_data, regressors)
        return CopulaResults(self.model._of(longer.specification), longer)

    def apply(self, data: Any, refit: bool = False, *, regressors: Any = None) -> "CopulaResults":
        """Apply the result to revised data, or to other columns, as a new result.

        Parameters
        ----------
        data : table
            The data in place of the model's. The columns are matched by name and keep the model's
            order. Some may be left out.
        refit : bool
            By default the estimates, their covariance and intervals, and the *targets* are kept:
            DCC's long-run matrix, an empirical margin's sample, and the like. With True, the fit is
            repeated from the last estimates, and a new column gets the margin that the others have.
        regressors : table, or dict of tables by series, optional
            As in :meth:`append`, for any dates after the model's last.

        Returns
        -------
        CopulaResults
            The result on ``data``.
        """
        other = (applied.refitted_on if refit else applied.applied)(self._fitted, data, regressors)
        return CopulaResults(self.model._of(other.specification), other)

    def log_score(self, new_data: Any, *, part: str = "joint", regressors: Any = None) -> pd.Series:
        """The log predictive density of each row of ``new_data``, given the earlier rows.

        The parameters are held at their estimates, as by :meth:`append`.

        Parameters
        ----------
        new_data : table
            Later rows with the same columns, and NaN where a series is not observed.
        part : {"joint", "copula"}
            "joint" scores the margins and the copula together. "copula" scores the copula alone, on
            the dates that the copula uses. Empirical margins have no density, and so need "copula".
        regressors : table, or dict of tables by series, optional
            The values of the margins' and the copula's regressors on the new dates, and any later
            values of a :class:`Midas` series, under their own names.

        Returns
        -------
        Series
            The log score by date. Higher is better.
        """
        return later.scores_on(self._fitted, new_data, regressors).series(part)

    def compare_accuracy(
        self,
        other: "CopulaResults",
        new_data: Any,
        *,
        part: str = "joint",
        maxlags: int | None = None,
        regressors: Any = None,
    ) -> HypothesisTest:
        """Test that two models have the same expected :meth:`log_score` on later data.

        The statistic is the mean difference in log scores over its Newey-West standard error, as in
        Diebold and Mariano's test, and is referred to the normal. The models may be nested.

        Parameters
        ----------
        other : CopulaResults
            The rival fit.
        new_data : table
            Later rows with the same columns, and NaN where a series is not observed.
        part : {"joint", "copula"}
            "joint" scores the margins and the copula together. "copula" scores the copula alone, on
            the dates that the copula uses. Empirical margins have no density, and so need "copula".
        maxlags : int, optional
            The lags of the Newey-West variance. The default for T new dates is
            ``floor(4 (T / 100)**(2 / 9))``.
        regressors : table, or dict of tables by series, optional
            The values of the margins' and the copula's regressors on the new dates, and any later
            values of a :class:`Midas` series, under their own names.

        Returns
        -------
        HypothesisTest
            The two-sided test, whose statistic is positive where this model does better.
            ``details`` has the mean ``difference`` and its ``std_err``.
        """
        fits = [self._fitted, _fit_of(other, "other")]
        ours, theirs = later.scores_of_each(fits, new_data, regressors)
        return accuracy_test(ours, theirs, part, maxlags)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to a file, for ``cm.load``.

        The file holds no pickle.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced only once the new file is complete.
        """
        container.save(archive.RESULT, self._fitted, path)


def _fit_of(results: object, argument: str) -> FittedModel:
    if not isinstance(results, CopulaResults):
        raise TypeError(f"{argument} must be the result of a fit; got {results!r}.")
    return results._fitted


def labelled(results: Fits, argument: str) -> dict[Hashable, FittedModel]:
    """The fits by name. Those of a list are named by their copulas and by what else differs."""
    results = results.results if isinstance(results, Selection) else results
    each = list(results.values()) if isinstance(results, Mapping) else results
    if not isinstance(each, Sequence) or not all(isinstance(res, CopulaResults) for res in each):
        raise TypeError(f"{argument} must be a list or a dict of the results of fit().")
    fits = [res._fitted for res in each]
    labels = results if isinstance(results, Mapping) else members.default_labels(fits)
    return dict(zip(labels, fits, strict=True))
