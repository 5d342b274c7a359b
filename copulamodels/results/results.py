"""The result of fitting a copula model: labels and documentation over the functions below it."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from copulamodels._options import count, probability
from copulamodels._typing import Array, Seed
from copulamodels.diagnostics import curves, uniformity
from copulamodels.diagnostics.asymmetry import asymmetry
from copulamodels.diagnostics.averages import correlation_path
from copulamodels.diagnostics.constancy import constancy_test
from copulamodels.diagnostics.dependence_table import dependence_table
from copulamodels.diagnostics.efficiency import efficiency
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.diagnostics.goodness_of_fit import fit_test
from copulamodels.diagnostics.hits import hit_tests
from copulamodels.diagnostics.implied import implied_correlation
from copulamodels.diagnostics.likelihood_ratio import likelihood_ratio
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.overidentification import j_test
from copulamodels.diagnostics.paths import Path, chosen_columns
from copulamodels.diagnostics.regime_test import regime_test
from copulamodels.diagnostics.time_variation import time_variation
from copulamodels.estimation.fitted import FittedModel
from copulamodels.families._family import Family
from copulamodels.forecasting import later
from copulamodels.forecasting.origin import forecast
from copulamodels.inference.intervals import parameter_intervals
from copulamodels.inference.nulls import z_tests
from copulamodels.likelihood.specification import Specification
from copulamodels.plotting.canvas import Style
from copulamodels.resampling.bootstrap import bootstrap
from copulamodels.resampling.scale import warn_of_scale
from copulamodels.resampling.simulation import simulate
from copulamodels.results import contrasts, members, plots
from copulamodels.results.bootstrap import BootstrapResults
from copulamodels.results.forecast import ForecastResults
from copulamodels.results.margin import MarginResults
from copulamodels.results.prediction import PredictionResults
from copulamodels.results.regimes import RegimeResults
from copulamodels.results.selection import Selection
from copulamodels.results.summary import summarize
from copulamodels.results.tables import worded
from copulamodels.storage import archive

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
    """What :meth:`CopulaModel.fit` returns. Its members follow statsmodels' names.

    Attributes
    ----------
    model : CopulaModel
        The model that was fitted.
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
        """The standard errors. One is NaN if it is fixed, or for a reason given in ``notes``."""
        return members.by_parameter(self._fitted, np.sqrt(self._fitted.fit.cov.diagonal()), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate's distance from its null, in standard errors.

        The null is zero, except where zero means nothing. For a copula's ``theta`` it is
        independence. For a copula's ``nu`` it is the Gaussian copula, and the distance is in 1/nu.
        """
        return members.by_parameter(self._fitted, z_tests(self._fitted)[0], "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """The normal p-values of :attr:`tvalues`: one-sided if the null is the edge of the range
        of a copula's ``theta`` or ``nu``, and otherwise two-sided."""
        return members.by_parameter(self._fitted, z_tests(self._fitted)[1], "pvalues")

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Intervals of level ``1 - alpha``, in columns ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
            One minus the level.
        method : {"wald", "profile"}, optional
            "wald" gives the estimate plus and minus a multiple of ``bse``. "profile" gives the
            values that a likelihood ratio test, scaled for the margins' error, does not reject.
            By default "profile" serves for Patton's recursion, for a copula's ``nu`` and tail
            coefficients, for Pareto tails, and for an estimate at or near a bound. Any other
            interval is normal, and ends where the parameter's range does. :meth:`summary` says
            which is which.
        """
        limits = parameter_intervals(self._fitted, probability("alpha", alpha), method).limits
        return pd.DataFrame(limits, self._fitted.names.copy(), ["lower", "upper"])

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        names = list(self._fitted.names)
        return pd.DataFrame(self._fitted.fit.cov, index=names, columns=names, copy=True)

    @property
    def llf(self) -> float:
        """The log-likelihood: the margins' on their own dates plus the copula's on the overlap."""
        return self._fitted.llf

    @property
    def llf_copula(self) -> float:
        """The copula's log-likelihood; after ``method="composite"``, the sum over its pairs."""
        return self._fitted.llf_copula

    @property
    def llf_margins(self) -> pd.Series:
        """Each margin's log-likelihood."""
        return members.by_column(self._fitted, self._fitted.margin_llfs, "llf")

    @property
    def nobs(self) -> int:
        """The number of dates in the overlap: those on which the copula has a term."""
        return self._fitted.structure.overlap.size

    @property
    def nobs_margins(self) -> pd.Series:
        """The number of terms in each margin's likelihood."""
        return members.by_column(
            self._fitted, [m.rows.size for m in self._fitted.structure.marginals], "nobs"
        )

    @property
    def nobs_pairs(self) -> pd.DataFrame:
        """The dates that the copula used for each pair, with each series' own on the diagonal."""
        return members.pair_counts(self._fitted)

    @property
    def df_model(self) -> int:
        """The number of estimated parameters; after ``fix``, of all of them, as in ``arch``.

        Long-run correlations and loadings that a recursion targets count, though they are not in
        ``params``.
        """
        return self._fitted.df_model

    @property
    def df_resid(self) -> int:
        """``nobs - df_model``. No test uses it: they all refer to the normal or the chi-square."""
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
        """Each column's fitted margin."""
        return members.margins(self._fitted)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The conditional means on the dates of the data, NaN where there is none."""
        return members.on_calendar(self._fitted, "conditional_mean")

    @property
    def resid(self) -> pd.DataFrame:
        """The data less :attr:`fittedvalues`."""
        return members.on_calendar(self._fitted, "resid")

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The conditional standard deviations on the dates of the data, NaN where there is none."""
        return members.on_calendar(self._fitted, "conditional_volatility")

    @property
    def std_resid(self) -> pd.DataFrame:
        """The standardized residuals on the dates of the data, NaN where there is none."""
        return members.on_calendar(self._fitted, "std_resid")

    @property
    def pit(self) -> pd.DataFrame:
        """The probability integral transforms on the dates of the data, NaN where there is none."""
        return members.on_calendar(self._fitted, "pit")

    @property
    def copula(self) -> Family:
        """The family with its fitted values: a distribution ready to use.

        A parameter that moves or breaks has one value for each date of the overlap.
        """
        return members.fitted_family(self._fitted)

    @property
    def copula_params(self) -> pd.DataFrame:
        """The family's parameters on each date of the overlap."""
        return members.copula_params(self._fitted)

    @property
    def regimes(self) -> RegimeResults:
        """Under ``MarkovSwitching``: the regimes' probabilities by date, and their durations."""
        return RegimeResults.of(self._fitted)

    @property
    def local_maxima(self) -> pd.DataFrame:
        """The estimate and each other maximum that the search met, with its ``llf``, best first.

        A row without ``llf`` can be given to ``fit`` as ``start_params``.
        """
        return members.local_maxima(self._fitted)

    def efficiency(self) -> pd.DataFrame:
        """The multi-stage estimator on all the data against the one-stage one on the overlap.

        This is Proposition 1 of Patton (2006), with the fitted model taken as true. The asymptotic
        variances come from about 100,000 simulated dates, and are good to a few percent.

        Returns
        -------
        DataFrame
            By parameter. ``ratio`` is the variance of ``"msmle"`` over that of ``"1smle"``, so the
            stages win where it is below one. ``share`` is the overlap's part of the dates of a
            margin. For a margin's parameter the stages win once ``share`` is below ``threshold``:
            the variance of ``"1smle"`` over that of ``"msmle"`` when both have only the overlap.
        """
        return efficiency(self._fitted)

    @property
    def moments(self) -> pd.DataFrame:
        """The ``sample`` moments of a method of moments, their ``std_err``, and the ``fitted``."""
        return members.moments(self._fitted)

    @property
    def objective(self) -> float:
        """Q: the weighted square of the gap between those moments."""
        return self._fitted.match("objective").objective

    def summary(
        self, alpha: float = 0.05, *, full: bool = False, title: str | None = None
    ) -> Summary:
        """The fit in tables, with intervals of level ``1 - alpha``.

        Print it, or export it with ``as_latex()``, ``as_html()`` or ``as_csv()``. A model with
        over 200 parameters or 30 series shows each kind of parameter by its range, unless ``full``
        is true. ``title`` replaces the first line.
        """
        title = "Copula Model Results" if title is None else str(title)
        return summarize(self._fitted, probability("alpha", alpha), full, title)

    # Dependence.

    def dependence(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Kendall's tau, Spearman's rho and both tail coefficients of the fitted copula.

        The errors are by the delta method from ``cov_params()``, and are NaN for a measure that
        moves with a parameter on its boundary. The intervals, of level ``1 - alpha``, are those of
        :meth:`conf_int` carried through each measure, so they stay within its range.
        ``method="wald"`` gives symmetric ones from the errors. Where the pairs differ, the rows are
        by pair and then by measure.
        """
        return dependence_table(self._fitted, probability("alpha", alpha), method)

    def dependence_path(
        self,
        alpha: float = 0.05,
        *,
        measures: Sequence[str] | None = None,
        series: Sequence[Hashable] | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """The copula's parameters and dependence measures on each date, with pointwise bands.

        The columns are by pair where the pairs differ, then by measure, and then ``estimate``,
        ``std_err``, ``lower`` and ``upper``: ``res.dependence_path()["rho"]``. The errors are by
        the delta method, from all the parameters and DCC's target. ``measures`` picks some names,
        and ``series`` the pairs among two or more columns. The bands stay within each measure's
        range; ``method="wald"`` gives symmetric ones from the errors.
        """
        return Path(self._fitted, chosen_columns(self._fitted, series)).table(
            measures, probability("alpha", alpha), method
        )

    def correlation_path(self, groups: Any = None) -> pd.DataFrame:
        """The mean ``rho`` of a Gaussian or t copula on each date: of all pairs, and within groups.

        The first column, ``all``, averages the pairs whose two series have begun and have not
        ended. Each further column does so within one group of two or more series. ``groups`` is a
        list, a dict or a Series, and by default the model's own. No date's matrix is kept.
        """
        return correlation_path(self._fitted, groups)

    def implied_correlation(
        self, *, series: Sequence[Hashable] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The conditional linear correlation that the margins and the copula imply together.

        By date of the overlap: a Series for two series, and otherwise a column for each pair.
        It differs from ``rho`` unless the margins are those of the copula's own distribution.
        ``series`` picks the pairs among two or more columns.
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
        copula = FittedCopula.of(self._fitted, series)
        return curves.quantile_dependence(copula, quantiles, alpha, reps, rng, n_jobs, progress)

    # Tests.

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """A z test of each linear restriction.

        ``r_matrix`` is text such as ``"yen.nu = euro.nu, copula.rho = 0"``, a matrix ``R`` for
        ``R params = 0``, or a pair ``(R, q)``.
        """
        return contrasts.t_test(self._fitted, r_matrix)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """The chi-square test of linear restrictions, written as for :meth:`t_test`.

        ``scalar`` is accepted as in statsmodels; the statistic is always a number. A sandwich
        covariance has a rank below the number of dates, and more restrictions are refused.
        """
        return contrasts.wald_test(self._fitted, r_matrix)

    def compare_lr_test(self, restricted: "CopulaResults") -> HypothesisTest:
        """The likelihood ratio test of a ``restricted`` model that is nested in this one.

        The outcome unpacks as ``statistic, pvalue, df``. A null on the boundary, such as the
        Gaussian copula within the t, gets the mixture of chi-squares that applies there, or on
        ranks a parametric bootstrap. After fits in stages the p-value allows for the margins'
        error, and ``details["unadjusted_pvalue"]`` does not.
        """
        return likelihood_ratio(self._fitted, _fit_of(restricted, "restricted"))

    def test_overid(self) -> HypothesisTest:
        """The J test that the copula has all the moments of a method of moments."""
        return j_test(self._fitted)

    def test_margins(self, lags: int = 20, *, centred: bool = True) -> pd.DataFrame:
        """Tests that each margin's transforms are independent and uniform (Patton's Table III).

        ``moment_1`` to ``moment_4`` are LM tests: that power of a series' centred transforms is
        regressed on ``lags`` lags of the same power of every series, on the overlap. ``ks`` is
        Kolmogorov-Smirnov's on all the series' dates, and is conservative after estimation. Under
        a partial overlap each series is tested on its own dates, and ``note`` says how.
        ``centred=False`` takes powers of the transforms themselves. The even powers then mostly
        repeat the first, and so see less of a wrong variance.

        Four tests use all of a series' dates. ``ljung_box`` and ``ljung_box_squared`` are of the
        standardized residuals and of their squares; the first loses a degree of freedom for each
        ARMA coefficient. ``arch_lm`` is Engle's test of those residuals, and ``anderson_darling``
        tests uniformity with more weight on the tails than ``ks``.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``note``, by series and test.
        """
        return uniformity.margin_tests(self._fitted, lags, centred)

    def test_copula(self, lags: int = 20, *, centred: bool = True) -> pd.DataFrame:
        """The tests of :meth:`test_margins` on the conditional transforms (Patton's Table V).

        Each date gives the first series' transform, the second's given the first, and so on. In
        that sequence all are independent and uniform if the model is right. Two series are
        tested in both orders, and more in the order of the columns.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``note``, by order and test.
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
        """Patton's tests that each region is hit as often as the model says, and unpredictably.

        Parameters
        ----------
        series : label or pair of labels, optional
            One column for its margin, or two for their copula. By default, every pair's copula.
        regions : list or dict, optional
            Each is ``(low, high)`` for a margin and ``((u_low, u_high), (v_low, v_high))`` for a
            copula, or a list of such parts. The defaults are Patton's five and seven.
        windows : sequence of int, optional
            The regressors count a region's hits over these numbers of earlier dates. The default
            is ``(1, 5, 22)``, or none if there are ``regressors``.
        regressors : table or Series, optional
            Your own, matched by date. They must be known before their date, so lag them
            yourself. A constant is always included.

        Returns
        -------
        DataFrame
            A row for each region and one for the ``"joint"`` multinomial test, with ``hits``,
            ``expected``, the likelihood ratio ``statistic``, ``df``, ``pvalue`` and ``note``. With
            no hits or perfect separation there is no p-value, and the note says so.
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
        """The test that the copula fits, by a parametric bootstrap that repeats the whole fit.

        Parameters
        ----------
        statistic : {"cvm", "ks"}
            Cramér-von Mises or Kolmogorov-Smirnov. The outcome's ``details`` have both.
        reps : int
            The number of bootstraps.
        transform : {"empirical", "rosenblatt"}, optional
            The empirical copula is compared with the model's, or the Rosenblatt transform's with
            independence. The default is the first, except for a copula that differs by date, and
            one of three or more series whose distribution function is slow, such as the t.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.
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
        """Rémillard's test that the copula is constant, against a change at an unknown date.

        It reads only the margins' transforms on the dates that have every series, so the family
        plays no part.
        ``details["date"]`` is the estimated first date of the new copula.

        Parameters
        ----------
        reps : int
            The number of multiplier draws.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.
        """
        return constancy_test(self._fitted, reps, rng, n_jobs, progress)

    def test_time_variation(self, statistic: str = "score") -> HypothesisTest:
        """The test that the copula is constant: that alpha is zero, with beta held at zero.

        A model without dynamics is tested against ``Patton()``, or ``DCC()`` for more than two
        series. Under ``GAS`` and ``DCC`` the test sees one date back, and can miss slow movement.

        Parameters
        ----------
        statistic : {"score", "lr", "wald"}
            The score test needs only the constant copula. The likelihood ratio and Patton's Wald
            test fit the recursion, and the Wald test rejects too often when dependence is weak.
            Each allows for the margins' error.
        """
        return time_variation(self._fitted, statistic)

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
        those that lack one.

        Parameters
        ----------
        reps : int
            The number of samples.
        rng, n_jobs, progress : optional
            As for :meth:`bootstrap`.
        """
        return regime_test(self._fitted, reps, rng, n_jobs, progress)

    def test_asymmetry(self) -> HypothesisTest:
        """The test that upper and lower tail dependence are equal, on average if they move."""
        return asymmetry(self._fitted)

    # Figures. Each takes and returns matplotlib axes.

    def plot_spans(
        self, *, ax: "Axes | None" = None, color: Any = None, label: str | None = None
    ) -> "Axes":
        """The dates on which each margin has a term in this fit, and their overlap.

        ``color`` and ``label`` are those of the margins' bars.
        """
        return plots.spans(self._fitted.structure, ax, Style(color, label))

    def plot_contours(
        self,
        series: _Series = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """The copula's density on standard normal margins, over the data's normal scores.

        ``series`` is the pair, which is needed if there are more than two. A copula that differs
        by date is averaged over the dates. ``color`` and ``label`` are those of the contours.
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
        """The data's quantile dependence against the fitted copula's (Oh and Patton's Figure 1).

        Parameters
        ----------
        models : list or dict of CopulaResults, optional
            The fits to draw, in place of this one alone. A dict's keys name them.
        series, quantiles, alpha, reps, rng, n_jobs, progress : optional
            As for :meth:`quantile_dependence`.
        ax, color, label : optional
            The axes to draw on, the colour of the models' lines, and one model's legend entry.
        """
        fits = labelled([self] if models is None else models, "models")
        return plots.quantile_dependence(
            self._fitted,
            fits,
            series,
            quantiles,
            alpha,
            reps,
            rng,
            n_jobs,
            progress,
            ax,
            Style(color, label),
        )

    def plot_path(
        self,
        measure: str | None = None,
        series: _Series = None,
        *,
        window: int | str | None = "auto",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """A measure of dependence by date, with a band and a rolling estimate.

        These are Patton's Figures 4 to 6.

        Parameters
        ----------
        measure : str, optional
            One of :meth:`dependence_path`, such as "rho" or "tail_lower", or "correlation" for
            :meth:`implied_correlation`, which has no band. By default "rho" where the family has
            one, and otherwise "kendall_tau".
        series : pair of labels, optional
            Needed if there are more than two.
        window : int, "auto" or None
            The dates in the rolling estimate, or None for none. "auto" is twice the square root of
            the pair's dates, rounded to a multiple of five. A correlation is that of the sample,
            and any other measure is that of the constant copula fitted to the window.
        alpha : float
            The band has level ``1 - alpha``.
        ax, color, label : optional
            The axes to draw on, and the colour and legend entry of the model's path.
        """
        return plots.path(self._fitted, measure, series, window, alpha, ax, Style(color, label))

    def plot_correlation(
        self,
        groups: Any = None,
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """The lines of :meth:`correlation_path`. ``color`` and ``label`` are those of all pairs."""
        return plots.correlation(self._fitted, groups, ax, Style(color, label))

    def plot_regimes(
        self,
        kind: str = "smoothed",
        *,
        ax: "Axes | None" = None,
        color: Any = None,
        label: str | None = None,
    ) -> "Axes":
        """The ``"smoothed"``, ``"filtered"`` or ``"predicted"`` probabilities of :attr:`regimes`.

        They are stacked in tints of ``color``, and ``label`` is the title.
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
        """A vine's ``trees``, numbered from 1; by default the first three. It returns their axes.

        Each edge shows its family, rotation and Kendall's tau. Its line is thicker for a stronger
        tau, and dashed for a negative one.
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
        """The regions of :meth:`test_hits`, each with its hits, those expected and its p-value.

        A region that is rejected at level ``alpha`` is filled with ``color``. ``label`` replaces
        the model's name in the title.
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
        """A histogram and two correlograms of each series' transforms, and of the copula's.

        The copula's row is the transform of the last series given the others. ``series`` picks
        some columns; for a pair, the copula's row is that pair's. ``axes`` has three columns and
        a row for each, and is returned. ``color`` and ``label`` are those of the bars.
        """
        return plots.diagnostics(self._fitted, series, lags, axes, Style(color, label))

    # New samples and later dates.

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
        sample = simulate(self._fitted, nobs, regressors, np.random.default_rng(rng))
        warn_of_scale(self._fitted.likelihood, [list(sample.to_numpy().T)])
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
        draws = bootstrap(self._fitted, kind, reps, block_length, rng, n_jobs, progress)
        return BootstrapResults(self._fitted, draws)

    def get_prediction(
        self, start: Any = None, end: Any = None, n_paths: int = 50_000, rng: Seed = None
    ) -> PredictionResults:
        """Each date's distribution given the dates before it, for measures of risk by date.

        The estimates come from the whole fitted sample. On rows added by :meth:`append` the
        prediction is therefore strictly out of sample.

        Parameters
        ----------
        start, end : label or int, optional
            The first and the last date, both included. Beside dates, an integer is a position.
        n_paths : int
            The draws behind a portfolio's measures. Those of one or two series need none.
        rng : int or Generator, optional
            The seed of those draws.
        """
        return PredictionResults(self._fitted, start, end, n_paths, rng)

    def predict(self, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Each series' mean given the dates before: the ``mean`` of :meth:`get_prediction`."""
        return self.get_prediction(start, end).mean

    def forecast(
        self,
        horizon: int = 1,
        n_paths: int = 100_000,
        *,
        regressors: Any = None,
        given: Mapping[Any, float] | None = None,
        estimation_error: bool = False,
        rng: Seed = None,
    ) -> ForecastResults:
        """Simulated paths of the next dates, along which every filter moves.

        Parameters
        ----------
        horizon : int
            The number of dates after the last. A series that lacks up to ten of the last dates is
            first stepped through them, given the other series. One that lacks more is left out.
        n_paths : int
            The number of paths. They take ``8 * n_paths * horizon`` bytes for each series.
        regressors : table, dict by name, or dict of these by series, optional
            The values of ``x`` and ``vol_x`` under their own names, with a row for each date.
        given : dict, optional
            A stress scenario, such as ``{"oil": -10}``. These series have these returns on the
            first date, and the others are drawn from the copula given that.
        estimation_error : bool
            Whether the paths also carry the error of the estimates. They are then shared among 200
            sets of parameters, which are drawn from the estimates' normal distribution.
        rng : int or Generator, optional
            The seed.
        """
        horizon, n_paths = count("horizon", horizon, 1), count("n_paths", n_paths, 2)
        generator = np.random.default_rng(rng)
        options = regressors, given, bool(estimation_error)
        return ForecastResults(forecast(self._fitted, horizon, n_paths, *options, generator))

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
        longer = (later.refitted if refit else later.appended)(self._fitted, new_data, regressors)
        return CopulaResults(self.model._of(longer.specification), longer)

    def log_score(self, new_data: Any, *, part: str = "joint", regressors: Any = None) -> pd.Series:
        """The log predictive density of each row of ``new_data``, given the rows before it.

        The parameters are held, as by :meth:`append`. ``part="copula"`` gives the copula's term
        alone, on the dates of the overlap; empirical margins have no other.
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
        """The test that ``other`` has the same expected :meth:`log_score` on ``new_data``.

        The statistic is normal, with a Newey-West variance of ``maxlags`` lags, and is positive
        where this model does better. The models may be nested.
        """
        both = self._fitted, _fit_of(other, "other")
        return later.accuracy_on(both, new_data, regressors, part, maxlags)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the specification, data, estimates and covariance to ``path``, for ``cm.load``.

        The file holds no pickle. A file already there is replaced only once the new one is whole.
        """
        archive.save(self._fitted, path)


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
