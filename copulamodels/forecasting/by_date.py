"""Measures of one or two series on each date, given the dates before it."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import quoted
from copulamodels.data.checks import common_rows
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import row_flags
from copulamodels.diagnostics.dependence_path import Path
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.kernel import Kernel
from copulamodels.families.rotation import rotate
from copulamodels.forecasting.closed import is_live
from copulamodels.forecasting.conditional import (
    REACH,
    SMOOTH_STEP,
    STAIRCASE_STEP,
    ConditionalLaw,
    Distress,
    Rule,
    SimulatedLaw,
)
from copulamodels.forecasting.risk import Units
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.interpolation import to_tolerance

# Takes the law of the series at risk in each state of distress, and gives a measure.
Formula = Callable[[Callable[[Distress], ConditionalLaw | SimulatedLaw]], Rule]
# Takes logits and a row of the panel, and gives the innovations at those levels on that row.
Quantiles = Callable[[Array, int], Array]


def read_span(index: pd.Index, start: Any, end: Any) -> slice:
    """The rows from ``start`` to ``end``, both included. Beside dates, an integer is a position."""
    limits = []
    for argument, given, side in (("start", start, 0), ("end", end, 1)):
        if given is None:
            limits.append(side * len(index))
        elif isinstance(given, Integral) and (is_dated(index) or index.dtype.kind not in "iuf"):
            limits.append(int(given) + len(index) * (int(given) < 0) + side)
        else:
            given = given.isoformat() if type(given) is datetime.date and is_dated(index) else given
            try:
                limits.append(index.slice_locs(given, given)[side])
                is_later = index.slice_locs(given, given)[0] >= len(index)
            except (KeyError, TypeError, ValueError):
                raise ValueError(
                    f"{argument} must be a label of the data, not {given!r}."
                ) from None
            limits[-1] += is_later
    if max(limits) > len(index):
        raise ValueError(
            f"The data end at {show(index[-1])}. For later dates, use append() once they are "
            "observed, or forecast()."
        )
    if not 0 <= limits[0] < limits[1]:
        raise ValueError(f"No date of the data lies from start={start!r} to end={end!r}.")
    return slice(*limits)


def rows_of(fitted: FittedModel, columns: Any, span: slice) -> Array:
    """The rows of ``span`` that have all these series, and on which the model joins them."""
    structure = fitted.structure
    row_sets = [structure.marginals[j].rows for j in columns]
    if len(row_sets) > 1 and structure.copula.varies:
        row_sets.append(structure.overlap)
    rows = common_rows(row_sets)
    rows = rows[(rows >= span.start) & (rows < span.stop)]
    if not rows.size:
        raise ValueError(
            f"The fit has no date from {show(structure.index[span.start])} to "
            f"{show(structure.index[span.stop - 1])} with all of "
            f"{quoted(structure.columns[j] for j in columns)}."
        )
    return rows


def rows_with_any(fitted: FittedModel, columns: Array, span: slice) -> tuple[Array, Array]:
    """The rows of ``span`` on which all these series are live and some have a term, with flags by
    series for those that do."""
    structure = fitted.structure
    observed = row_flags([structure.marginals[j].rows for j in columns], len(structure.index))
    rows = np.flatnonzero(is_live(observed).all(axis=0) & observed.any(axis=0))
    stop = min(span.stop, structure.overlap[-1] + 1) if structure.copula.varies else span.stop
    rows = rows[(rows >= span.start) & (rows < stop)]
    return rows, observed[:, rows]


def by_regime(margin: FittedMargin, rows: Array) -> list[Array]:
    """The positions among ``rows`` of each of the margin's regimes."""
    regimes = margin.marginal.regimes.which(rows)
    return [np.flatnonzero(regimes == regime) for regime in np.unique(regimes)]


def filtered(margin: FittedMargin, rows: Array) -> Array:
    """The margin's location and scale on these rows; on one that it lacks, its latest."""
    places = np.searchsorted(margin.marginal.rows, rows, side="right") - 1
    return np.array(margin.location_scale())[:, places]


def predictive_moments(margin: FittedMargin) -> Array:
    """The mean and the variance on each of the margin's rows."""
    rows, (location, scale) = margin.marginal.rows, margin.location_scale()
    out = np.empty((2, rows.size))
    for dates in by_regime(margin, rows):
        out[:, dates] = np.reshape(margin.draw_moments(rows[dates[0]]), (2, 1))
    return np.array([location + scale * out[0], scale**2 * out[1]])


def quadrature_step(margin: FittedMargin) -> float:
    """The step that suits the margin's quantile function."""
    return STAIRCASE_STEP if margin.marginal.is_empirical else SMOOTH_STEP


@dataclass(frozen=True)
class RiskMeasure:
    """A measure of the series ``column`` on ``rows``: the ``rule``'s sum over its quantiles.

    ``which`` is each row's row of the rule. The sum is of simple returns if the ``units`` say how
    to get them, and is multiplied by ``factor``, which is negative for the loss of a long position.
    """

    column: int
    rows: Array
    rule: Rule
    which: Array
    factor: float = 1.0
    units: Units = field(default_factory=Units)

    def values(self, margin: FittedMargin, quantiles: Quantiles | None = None) -> Array:
        """The measure by row under this margin, or with other ``quantiles`` of its innovations."""
        (location, scale), out = filtered(margin, self.rows), np.empty(self.rows.size)
        logits, weights = np.clip(self.rule.logits, -REACH, REACH), self.rule.weights
        for dates in by_regime(margin, self.rows):
            z, which = (quantiles or margin.draws)(logits, self.rows[dates[0]]), self.which[dates]
            if self.units.are_logs:
                with np.errstate(over="ignore", invalid="ignore"):
                    logs = location[dates, None] + scale[dates, None] * z[which]
                    out[dates] = (weights[which] * self.units.simple(logs)).sum(axis=1)
            else:
                total, mean = weights.sum(axis=1), np.einsum("rm,rm->r", weights, z)
                out[dates] = location[dates] * total[which] + scale[dates] * mean[which]
        return self.factor * out

    def check_finite(self, margin: FittedMargin) -> None:
        """Raise if the far end of a tail decides a mean."""
        logits, weights = self.rule
        if not self.rule.is_mean:
            return
        edge = 0.8 * REACH
        low, middle, high = (
            np.abs(replace(self, rule=Rule(logits, weights * part)).values(margin)).max()
            for part in (logits < -edge, np.abs(logits) <= edge, logits > edge)
        )
        if not low + high < 2e-3 * (middle + abs(self.factor) * margin.marginal.values.std()):
            raise ValueError(
                f"The tail of {margin.marginal.column.name!r} is so heavy that this mean is "
                "infinite, or nearly so. Use a quantile, such as the value at risk."
            )


class PairMeasure:
    """A ``formula`` for the series ``at_risk`` when ``given`` is in ``distress``, on each date.

    ``draws`` is the number and the seed of the draws that serve a copula without formulas.
    """

    def __init__(
        self,
        fitted: FittedModel,
        pair: tuple[int, int],
        formula: Formula,
        distress: Distress,
        span: slice,
        draws: tuple[int, int],
    ) -> None:
        self.at_risk, self.given = pair
        self._formula, self._distress, self._draws = formula, distress, draws
        self.rows = rows_of(fitted, pair, span)
        self.margin = fitted.likelihood.fitted_margins(fitted.x)[self.at_risk]
        self._fitted, self._whole = fitted, fitted.likelihood.copula.kernel
        # Each row's place in the overlap, which is all the same to a constant copula.
        self.positions = np.searchsorted(fitted.structure.overlap, self.rows)
        self.positions *= fitted.structure.copula.varies

    @cached_property
    def path(self) -> Path | None:
        """The pair's copula by date; None if it can only be simulated."""
        columns = np.sort([self.at_risk, self.given])
        return Path(self._fitted, columns) if self._whole.subset(columns)[0].has_pairs else None

    @cached_property
    def _copula(self) -> tuple[Kernel, Array, Array]:
        """The kernel of (given, at risk), its parameters' places, and each row's ``theta``."""
        if self.path is None:
            kernel, sources = self._whole.subset(np.array([self.given, self.at_risk]))
            thetas = self._fitted.likelihood.copula_path(self._fitted.x, sources)
            sources, thetas = np.arange(sources.size), np.atleast_2d(thetas)[self.positions]
        else:
            order = [0, 1] if self.given < self.at_risk else [1, 0]
            kernel, sources = self.path.pair.subset(np.array(order))
            thetas = self.path.thetas[self.path.row_of_date[self.positions], 0]
        return rotate(kernel, 180 * self._distress.is_upper), sources, thetas

    @property
    def thetas(self) -> Array:
        """The pair's parameters on each of :attr:`rows`."""
        return self._copula[2]

    def _stacked_rule(self, thetas: Array) -> Array:
        kernel, sources, _ = self._copula
        law: Callable[[Distress], ConditionalLaw | SimulatedLaw]
        if self.path is None:
            law = partial(SimulatedLaw, kernel, thetas, n=self._draws[0], seed=self._draws[1])
        else:
            step = quadrature_step(self.margin)
            law = partial(ConditionalLaw, kernel, thetas[:, sources], step=step)
        return np.hstack(self._formula(law))

    def at(self, thetas: Array) -> RiskMeasure:
        """The measure, if the pair had these parameters on its :attr:`rows`."""
        distinct, which = np.unique(thetas, axis=0, return_inverse=True)
        rule = Rule(*np.hsplit(to_tolerance(self._stacked_rule, distinct, 1e-9), 2))
        if self._distress.is_upper:
            return RiskMeasure(self.at_risk, self.rows, rule.reflected(), which.ravel())
        return RiskMeasure(self.at_risk, self.rows, rule, which.ravel(), -1.0)
