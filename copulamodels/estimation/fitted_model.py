"""A model together with its fit. Tests, forecasts, bootstraps and files all start from here."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.parameter import Role
from copulamodels.covariance import sandwich
from copulamodels.covariance.inverse import invert
from copulamodels.data.dates import show
from copulamodels.estimation import findings
from copulamodels.estimation.fit import Estimator, Fit
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import DynamicsWarning, EstimationError
from copulamodels.likelihood import breakdown
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.specification import Specification
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Match
from copulamodels.numerics.differences import with_entry


class NotAvailableError(ValueError, AttributeError):
    """A member that this estimator lacks. As an AttributeError, ``summary_col`` leaves it blank."""


class FittedModel:
    """``fit`` of the model ``specification``, with what is derived from the two kept for reuse."""

    def __init__(self, specification: Specification, fit: Fit) -> None:
        self.specification, self.fit, self.panel = specification, fit, specification.panel
        # What the rooms above derive from this fit at some cost.
        self.memo: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return FittedModel, (self.specification, self.fit)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood on the estimator's own sample."""
        return self.fit.likelihood(self.specification.structure)

    def likelihood_at(self, x: Array) -> Likelihood:
        """:attr:`likelihood`, with any borrowed targets as they would be at other coordinates."""
        if self.fit.source is None:
            return self.likelihood
        source = self.fit.source.fitted
        params = with_entry(source.fit.params, self.source_places, self.likelihood.params(x))
        lent = source.likelihood.lend(source.likelihood.coordinates(params), self.structure)
        return Likelihood(lent, self.likelihood.fixed)

    @cached_property
    def estimating(self) -> Likelihood:
        """The likelihood that the estimator worked on: the full one, or its composite form."""
        return self.fit.estimating(self.likelihood)

    @property
    def structure(self) -> Structure:
        """The model on that sample."""
        return self.likelihood.structure

    @property
    def before_appending(self) -> "FittedModel":
        """The fit on the rows that its estimates come from."""
        if self.fit.source is not None:
            return self.fit.source.fitted
        return self if self.fit.sample_end is None else self._on_fitted_rows

    @property
    def source_places(self) -> Array:
        """Each parameter's place in :attr:`before_appending`, which may have more series."""
        return np.arange(self.names.size) if self.fit.source is None else self.fit.source.places

    @cached_property
    def source_coordinates(self) -> Array:
        """The same for each coordinate."""
        return (np.cumsum(self.before_appending.free) - 1)[self.source_places[self.free]]

    @property
    def last_fitted(self) -> Any:
        """The last date that the estimates have seen."""
        if self.fit.source is not None:
            return self.fit.source.fitted.last_fitted
        return self.panel.index[(self.fit.sample_end or 0) - 1]

    @cached_property
    def _on_fitted_rows(self) -> "FittedModel":
        rows = self.panel.frame().iloc[: self.fit.sample_end]
        return FittedModel(self.specification.changed(rows), replace(self.fit, sample_end=None))

    @cached_property
    def x(self) -> Array:
        """The estimate, in the coordinates of the search."""
        return self.likelihood.coordinates(self.fit.params)

    @cached_property
    def names(self) -> pd.Index:
        """The names of all the parameters."""
        return pd.Index(np.array(self.specification.structure.names, dtype=object), dtype=object)

    @property
    def values(self) -> dict[str, float]:
        """The parameters by name."""
        return dict(zip(self.names, self.fit.params.tolist(), strict=True))

    def estimator(self) -> Estimator:
        """The estimator that gave the fit, with its default start values."""
        fit, values = self.fit, self.values
        if fit.method is None or fit.cov_type is None:
            raise ValueError("refit repeats a fit, and this result is from fix().")
        matching = None if fit.match is None else fit.match.options
        settings = Settings(maxiter=fit.maxiter, matching=matching, pairs=fit.pairs)
        fixed = {name: values[name] for name in fit.fixed if name not in fit.idle}
        return Estimator(fit.method, fit.cov_type, fit.cov_kwds, fixed, settings)

    @cached_property
    def free(self) -> Array:
        """Flags the parameters that were estimated."""
        fixed = set(self.fit.fixed)
        return np.array([name not in fixed for name in self.names], dtype=bool)

    @cached_property
    def positions_by_part(self) -> list[Array]:
        """The places in ``params`` of each margin's parameters, and then of the copula's."""
        parts = np.array([record.part for record in self.structure.parameters.values()], dtype=int)
        return [np.flatnonzero(parts == part) for part in range(len(self.structure.parts))]

    @property
    def dates(self) -> pd.Index:
        """The labels of the overlap."""
        return self.structure.index[self.structure.overlap]

    @property
    def notes(self) -> list[Note]:
        """What was said of the data and of the fit."""
        found, end = [*self.specification.notes, *self.fit.notes], self.fit.sample_end
        if self.fit.source is not None:
            first = self.before_appending.panel
            text = (
                f"The estimates, their covariance and the targets are those of a fit to other "
                f"data: {len(first.names)} series from {show(first.index[0])} to "
                f"{show(self.last_fitted)}."
            )
            found.append(Note(text))
        elif end is not None:
            text = f"The parameters date from {show(self.last_fitted)}. The later "
            counted = "and count in the log-likelihoods"
            if self.fit.pairs is not None:
                counted = "and do not count in the sum over the pairs"
            found.append(Note(f"{text}rows were appended, {counted}."))
        return found + self.appended_notes

    @property
    def appended_notes(self) -> list[Note]:
        """The warnings about any appended rows."""
        end = self.fit.sample_end
        if end is None:
            return []
        return self.breakdown_notes or findings.beyond_the_tails(self.likelihood, self.x, end)

    @cached_property
    def _breakdown(self) -> breakdown.Breakdown | None:
        end = self.fit.sample_end
        return None if end is None else breakdown.first_breakdown(self.likelihood, self.x, end)

    @property
    def breakdown_notes(self) -> list[Note]:
        """A warning if a filter leaves every plausible range on the appended rows."""
        if self._breakdown is None:
            return []
        text = f"{self._breakdown.sentence(self.panel.index)} What follows from the later rows is "
        return [Note(f"{text}not valid. {breakdown.ADVICE}", DynamicsWarning)]

    def check_filters(self, stop: int | None = None) -> None:
        """Raise if a filter has broken down on the appended rows, or on those before ``stop``."""
        if self._breakdown is not None and (stop is None or self._breakdown.row < stop):
            raise EstimationError(self.breakdown_notes[0].text)

    @cached_property
    def margin_llfs(self) -> list[float]:
        """Each margin's log-likelihood."""
        return [stage.value(margin_x) for stage, _, margin_x in self.likelihood.each_margin(self.x)]

    @property
    def has_likelihood(self) -> bool:
        """Whether :attr:`llf` exists."""
        return not (self.fit.match or self.fit.pairs or self.structure.without_likelihood)

    @property
    def llf_copula(self) -> float:
        """The copula's log-likelihood; after a composite fit, its pairs' on the fitted rows."""
        if self.fit.match is not None:
            raise NotAvailableError(
                f"method={self.fit.method!r} matches moments, so llf, aic, bic and their kin mean "
                "nothing. Use objective and test_overid(), or fit with method='msmle'."
            )
        if reason := self.structure.without_likelihood:
            raise NotAvailableError(reason)
        fitted = self if self.fit.pairs is None else self.before_appending
        terms = fitted.estimating.copula_terms(fitted.x).logpdf
        return float(terms.sum() / fitted.estimating.copula.weight)

    @property
    def llf(self) -> float:
        """The log-likelihood of the whole model."""
        if self.fit.pairs is not None:
            raise NotAvailableError(
                "A composite likelihood counts each series many times, so llf, aic, bic and "
                "likelihood ratios do not apply. llf_copula is the sum over the pairs. To compare "
                "models, use log_score() or compare_accuracy() on later dates."
            )
        return sum(self.margin_llfs) + self.llf_copula

    @property
    def df_model(self) -> int:
        """The number of estimated parameters and targets; after ``fix``, of all of them."""
        return int(self.counted.sum()) + self.structure.n_targets

    @cached_property
    def counted(self) -> Array:
        """Flags the parameters of :attr:`df_model`. Pareto tails add nothing to a likelihood."""
        is_tail = [record.role is Role.TAIL for record in self.structure.parameters.values()]
        return (self.free | (self.fit.method is None)) & ~np.array(is_tail, dtype=bool)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2.0 * self.df_model - 2.0 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, on the number of the copula's dates."""
        return float(np.log(self.structure.overlap.size)) * self.df_model - 2.0 * self.llf

    @cached_property
    def coordinates_cov(self) -> Array:
        """The covariance of :attr:`x`, with NaN where there is no standard error."""
        cov = self.fit.cov[np.ix_(self.free, self.free)]
        unknown = np.isnan(cov.diagonal())
        cov[unknown] = cov[:, unknown] = 0.0
        self.likelihood.coordinates_jacobian(self.fit.params).finite().transform(cov)
        cov[unknown] = cov[:, unknown] = np.nan
        return cov

    def without_errors(self, coordinates: Array) -> list[str]:
        """The names of those of the coordinates that have no error, although on no bound."""
        likelihood = self.likelihood
        lost = np.isnan(self.coordinates_cov.diagonal()) & ~likelihood.region.on_bounds(self.x)
        return [likelihood.parameters[i].name for i in np.unique(coordinates) if lost[i]]

    @cached_property
    def joint_hessian(self) -> Array:
        """The Hessian of the joint likelihood in the coordinates."""
        return self.likelihood.hessian(self.x)[0]

    @cached_property
    def influence(self) -> Array:
        """Each date's share in the error of :attr:`x`, of shape ``(p, n)``."""
        equations = METHODS[self.estimated_by("This")].equations
        with np.errstate(all="ignore"):
            stack = equations(self.estimating, self.x, True)
        return sandwich.influence(invert(stack, self.estimating, self.x).matrix, stack.rows)

    def estimated_by(self, member: str) -> str:
        """The method, or an error that ``member`` needs estimates from this sample."""
        if self.fit.method is None or not self.free.any():
            raise ValueError(f"{member} needs estimated parameters. Use fit() in place of fix().")
        self.check_own_sample(member)
        return self.fit.method

    def check_own_sample(self, member: str) -> None:
        """Raise if rows have been appended since the fit."""
        if self.fit.source is not None:
            raise ValueError(
                f"{member} needs estimates from this very sample, and these were applied to it. "
                "Use the earlier result, or apply(data, refit=True)."
            )
        if self.fit.sample_end is not None:
            raise ValueError(
                f"{member} needs estimates from this very sample, and rows have been appended "
                "since. Use the earlier result, or append(new_data, refit=True)."
            )

    def match(self, member: str) -> Match:
        """What a method of moments matched, or an error that ``member`` needs one."""
        if self.fit.match is None:
            raise NotAvailableError(f"{member} belongs to a fit by method='smm' or 'gmm'.")
        return self.fit.match
