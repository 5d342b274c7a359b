"""The estimates of a fit and their inference, as statsmodels names them."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

from copulamodels._options import probability
from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.overidentification import j_test
from copulamodels.estimation.methods import Fit, influence
from copulamodels.estimation.search import Note
from copulamodels.families._family import Family
from copulamodels.likelihood.joint import Likelihood
from copulamodels.moments.match import Match
from copulamodels.results import contrasts
from copulamodels.results.margin import MarginResults
from copulamodels.results.summary import summarize

if TYPE_CHECKING:
    from copulamodels.model import CopulaModel


class _NotAvailableError(ValueError, AttributeError):
    """A member that this estimator lacks. As an AttributeError, ``summary_col`` leaves it blank."""


class Estimates:
    """The members of :class:`CopulaResults` that read a fit and compute nothing new."""

    def __init__(self, model: "CopulaModel", fit: Fit) -> None:
        self.model, self._fit = model, fit
        self._names = model._structure.names

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("model", "_fit", "_names")}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r}; print(res.summary()) shows them>"

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._fit.likelihood(self.model._structure)

    @cached_property
    def _x(self) -> Array:
        return self._likelihood.coordinates(self._fit.params)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(np.array(self._names, dtype=object), dtype=object, copy=False)

    @property
    def _free(self) -> Array:
        return np.array([name not in self._fit.fixed for name in self._names], dtype=bool)

    def _estimator(self, member: str) -> str:
        if self.method is None or not self._free.any():
            raise ValueError(f"{member} needs estimated parameters. Use fit() in place of fix().")
        self._own_sample(member)
        return self.method

    def _own_sample(self, member: str) -> None:
        if self._fit.sample_end is not None:
            raise ValueError(
                f"{member} needs estimates from this very sample, and rows have been appended "
                "since. Use the earlier result, or append(new_data, refit=True)."
            )

    @cached_property
    def _influence(self) -> Array:
        return influence(self._likelihood, self._estimator("This"), self._x)

    @cached_property
    def _fitted(self) -> FittedCopula:
        return FittedCopula.of(self._likelihood, self._x)

    def _by_parameter(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), index=self._index.copy(), name=name, copy=False)

    def _by_column(self, values: list[Any], name: str) -> pd.Series:
        return pd.Series(values, index=list(self.model._panel.labels), name=name)

    @property
    def method(self) -> str | None:
        """The estimator, or None for the result of ``fix``."""
        return self._fit.method

    @property
    def cov_type(self) -> str | None:
        """The kind of covariance, or None for the result of ``fix``."""
        return self._fit.cov_type

    @property
    def converged(self) -> bool:
        """Whether every search met its stopping rule. ``notes`` has any doubt about the point."""
        return self._fit.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings and remarks that the summary repeats."""
        found, end = [*self.model._notes, *self._fit.notes], self._fit.sample_end
        if end is not None:
            text = f"The parameters date from {show(self.model._panel.index[end - 1])}. The later "
            found.append(Note(text + "rows were appended, and count in the log-likelihoods."))
        return tuple(f"{'Warning' if note.category else 'Note'}: {note.text}" for note in found)

    @property
    def params(self) -> pd.Series:
        """The estimates, in the units of the data."""
        return self._by_parameter(self._fit.params, "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors. One is NaN if it is fixed, or for a reason given in ``notes``."""
        return self._by_parameter(np.sqrt(self._fit.cov.diagonal()), "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values for the null that a parameter is zero."""
        return self._by_parameter(2.0 * special.ndtr(-np.abs(self.tvalues.to_numpy())), "pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals of level ``1 - alpha``, in columns ``lower`` and ``upper``."""
        half = -special.ndtri(probability("alpha", alpha) / 2.0) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(self._fit.cov, index=self._names, columns=self._names, copy=True)

    def _needs_likelihood(self) -> None:
        if self._fit.match is not None:
            raise _NotAvailableError(
                f"method={self.method!r} matches moments, so llf, aic, bic and their kin mean "
                "nothing. Use objective and test_overid(), or fit with method='msmle'."
            )

    @cached_property
    def _margin_llfs(self) -> list[float]:
        return [stage.value(own) for stage, _, own in self._likelihood.each_margin(self._x)]

    @property
    def llf(self) -> float:
        """The log-likelihood: the margins' on their own dates plus the copula's on the overlap."""
        return sum(self._margin_llfs) + self.llf_copula

    @property
    def llf_copula(self) -> float:
        """The copula's log-likelihood."""
        self._needs_likelihood()
        return self._likelihood.given_margins(self._x).value(self._x[self._likelihood.own])

    @property
    def llf_margins(self) -> pd.Series:
        """Each margin's log-likelihood."""
        return self._by_column(self._margin_llfs, "llf")

    def _match(self, member: str) -> Match:
        if self._fit.match is None:
            raise _NotAvailableError(f"{member} belongs to a fit by method='smm' or 'gmm'.")
        return self._fit.match

    @property
    def moments(self) -> pd.DataFrame:
        """The ``sample`` moments of a method of moments, their ``std_err``, and the ``fitted``."""
        match = self._match("moments")
        errors = np.sqrt(match.spread.diagonal() / match.nobs)
        table = {"sample": match.sample, "std_err": errors, "fitted": match.fitted}
        return pd.DataFrame(table, index=match.names, copy=True)

    @property
    def objective(self) -> float:
        """Q: the weighted square of the gap between those moments."""
        return self._match("objective").objective

    def test_overid(self) -> HypothesisTest:
        """The J test that the copula has all the moments of a method of moments."""
        held = self._likelihood.copula.region.on_bounds(self._x[self._likelihood.own])
        return j_test(self._match("test_overid()"), held)

    @property
    def nobs(self) -> int:
        """The number of dates in the overlap."""
        return self._likelihood.overlap.size

    @property
    def nobs_margins(self) -> pd.Series:
        """The number of terms in each margin's likelihood."""
        return self._by_column([stage.places.size for stage in self._likelihood.margins], "nobs")

    @property
    def df_model(self) -> int:
        """The number of estimated parameters; after ``fix``, of all of them, as in ``arch``.

        DCC's long-run correlations count, though they are not in ``params``.
        """
        named = len(self._names) - (len(self._fit.fixed) if self.method else 0)
        return named + self._likelihood.structure.targets

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 df_model - 2 llf``."""
        return 2.0 * self.df_model - 2.0 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``log(nobs) df_model - 2 llf``."""
        return float(np.log(self.nobs)) * self.df_model - 2.0 * self.llf

    @property
    def margins(self) -> dict[Hashable, MarginResults]:
        """Each column's fitted margin."""
        return {label: self._margin(j) for j, label in enumerate(self.model._panel.labels)}

    def _margin(self, j: int) -> MarginResults:
        structure = self._likelihood.structure
        stage, _, own = self._likelihood.each_margin(self._x)[j]
        marginal, params = stage.marginal, stage.chart.params(own)
        short = {n: marginal.names[i] for n, (part, i) in structure.places.items() if part == j}
        index, label = structure.index[marginal.rows], self.model._panel.labels[j]
        mean, spread = marginal.moments(params)
        residuals, pit = marginal.values - mean, special.expit(marginal.logits(params, slice(None)))
        paths = (mean, spread, residuals, residuals / spread, pit)
        return MarginResults(
            marginal.label,
            self.params[list(short)].rename(short),
            self.bse[list(short)].rename(short),
            self._margin_llfs[j],
            marginal.rows.size,
            *(pd.Series(path, index=index, name=label) for path in paths),
        )

    def _on_calendar(self, member: str) -> pd.DataFrame:
        panel = self.model._panel
        values = np.full(panel.values.shape, np.nan)
        for j, stage in enumerate(self._likelihood.margins):
            values[j, stage.marginal.rows] = getattr(self._margin(j), member)
        return panel.frame(values)

    @property
    def std_resid(self) -> pd.DataFrame:
        """The standardized residuals on the dates of the data, NaN where there is none."""
        return self._on_calendar("std_resid")

    @property
    def pit(self) -> pd.DataFrame:
        """The probability integral transforms on the dates of the data, NaN where there is none."""
        return self._on_calendar("pit")

    def _copula_values(self) -> list[Any]:
        """Each of the family's parameters: a number, or an array if it differs by date."""
        likelihood, stage = self._likelihood, self._likelihood.copula
        own = self._x[likelihood.own]
        if not stage.part.varies:
            return stage.chart.params(own).tolist()
        path = stage.kernel.values(stage.path(own, likelihood.points(self._x)))
        return [float(column[0]) if (column == column[0]).all() else column for column in path.T]

    @property
    def _dates(self) -> pd.Index:
        structure = self._likelihood.structure
        return structure.index[structure.overlap]

    @property
    def copula(self) -> Family:
        """The family with its fitted values: a distribution ready to use.

        A parameter that moves or breaks has one value for each date of the overlap.
        """
        return self.model.copula._with_values(iter(self._copula_values()), len(self.model.margins))

    @property
    def copula_params(self) -> pd.DataFrame:
        """The family's parameters on each date of the overlap."""
        names = self._likelihood.copula.kernel.names(self.model.endog_names)
        return pd.DataFrame(dict(zip(names, self._copula_values(), strict=True)), index=self._dates)

    @property
    def local_maxima(self) -> pd.DataFrame:
        """The estimate and each other maximum that the search met, with its ``llf``, best first.

        A row without ``llf`` can be given to ``fit`` as ``start_params``.
        """
        self._needs_likelihood()
        likelihood, rows = self._likelihood, [self._fit.params, *self._fit.others]
        table = pd.DataFrame(rows, columns=self._names)
        table.insert(0, "llf", [likelihood.value(likelihood.coordinates(row)) for row in rows])
        return table

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """A z test of each linear restriction.

        ``r_matrix`` is text such as ``"yen.nu = euro.nu, copula.rho = 0"``, a matrix ``R`` for
        ``R params = 0``, or a pair ``(R, q)``.
        """
        return contrasts.t_test(r_matrix, self.params, self._fit.cov)

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """The chi-square test of linear restrictions, written as for :meth:`t_test`.

        ``scalar`` is accepted as in statsmodels; the statistic is always a number.
        """
        return contrasts.wald_test(r_matrix, self.params, self._fit.cov)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit in tables, with intervals of level ``1 - alpha``.

        Print it, or export it with ``as_latex()``, ``as_html()`` or ``as_csv()``.
        """
        return summarize(self, alpha)


Fits = Sequence[Estimates] | Mapping[Any, Estimates]


def labelled(results: Fits, argument: str) -> dict[Hashable, Any]:
    """The results by name. Those of a list are named by their copulas and by what else differs."""
    fits = list(results.values()) if isinstance(results, Mapping) else results
    if not isinstance(fits, Sequence) or not all(isinstance(r, Estimates) for r in fits):
        raise TypeError(f"{argument} must be a list or a dict of the results of fit().")
    if isinstance(results, Mapping):
        return dict(results)
    features = [
        [
            res.model._structure.copula.label,
            " / ".join(dict.fromkeys(m.label for m in res.model._structure.marginals)),
            ", ".join(f"break at {show(date)}" for date in res.model.breaks),
            ", ".join(f"{name} held" for name in res._fit.fixed) if res.method else "",
            res.method or "fixed",
        ]
        for res in fits
    ]
    shown = [not i or len(set(own)) > 1 for i, own in enumerate(zip(*features, strict=True))]
    names = ["; ".join(filter(None, itertools.compress(own, shown))) for own in features]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": res
        for number, (name, res) in enumerate(zip(names, fits, strict=True), start=1)
    }
