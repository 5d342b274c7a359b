"""Measures of one or two series on each date, given the dates before it."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.messages import quoted
from copulamodels.data.checks import common_rows
from copulamodels.data.dates import is_dated, show
from copulamodels.data.panel import row_flags
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.measures import PairMap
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
from copulamodels.forecasting.risk import Units, check_enough
from copulamodels.forecasting.systemic import CoMeasure
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.correlation import pair_number
from copulamodels.numerics.interpolation import to_tolerance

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


def in_each_segment(margin: FittedMargin, rows: Array) -> list[Array]:
    """The positions among ``rows`` of each of the margin's segments."""
    segments = margin.marginal.segments.which(rows)
    return [np.flatnonzero(segments == segment) for segment in np.unique(segments)]


def filtered(margin: FittedMargin, rows: Array) -> Array:
    """The margin's location and scale on these rows; on one that it lacks, its latest."""
    places = np.searchsorted(margin.marginal.rows, rows, side="right") - 1
    return np.array(margin.location_scale())[:, places]


def predictive_moments(margin: FittedMargin) -> Array:
    """The mean and the variance on each of the margin's rows."""
    rows, (location, scale) = margin.marginal.rows, margin.location_scale()
    out = np.empty((2, rows.size))
    for dates in in_each_segment(margin, rows):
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
        for dates in in_each_segment(margin, self.rows):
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
        logits, weights = self.rule.logits, self.rule.weights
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
    """A ``measure`` of the series ``at_risk`` when ``given`` is in distress, on each of ``rows``.

    ``draws`` is the number and the seed of the draws that serve a copula without formulas.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        x: Array,
        pair: tuple[int, int],
        measure: CoMeasure,
        rows: Array,
        draws: tuple[int, int],
    ) -> None:
        self.at_risk, self.given = pair
        self._measure, self._distress, self._draws = measure, measure.distress, draws
        self.rows, self.margin = rows, likelihood.fitted_margins(x)[self.at_risk]
        # Each row's place in the overlap, which is all the same to a constant copula.
        self.positions = np.searchsorted(likelihood.structure.overlap, self.rows)
        self.positions *= likelihood.structure.copula.varies
        whole, order = likelihood.copula.kernel, np.array([self.given, self.at_risk])
        self.has_formulas = whole.subset(np.sort(order))[0].has_pairs
        if self.has_formulas:
            to_pair = PairMap.of(whole, np.array([pair_number(*pair, whole.k)]))
            kernel, self._sources = to_pair.kernel.subset(np.argsort(np.argsort(order)))
            sources, self.region = to_pair.sources, to_pair.kernel.region
        else:
            check_enough(draws[0], measure.level, measure.distress.probability)
            kernel, sources = whole.subset(order)
            self._sources = np.arange(sources.size)
        dates, back = np.unique(self.positions, return_inverse=True)
        entries = likelihood.copula_path(x, sources, dates)
        entries = np.broadcast_to(entries, (dates.size, *sources.shape))
        # The pair's parameters on each of the rows.
        self.thetas = (to_pair.thetas(entries)[:, 0] if self.has_formulas else entries)[back]
        self._kernel = rotate(kernel, self._distress.rotation)

    def _stacked_rule(self, thetas: Array) -> Array:
        kernel, sources = self._kernel, self._sources
        law: Callable[[Distress], ConditionalLaw | SimulatedLaw]
        if not self.has_formulas:
            law = partial(SimulatedLaw, kernel, thetas, n=self._draws[0], seed=self._draws[1])
        else:
            step = quadrature_step(self.margin)
            law = partial(ConditionalLaw, kernel, thetas[:, sources], step=step)
        rule = self._measure.of(law)
        return np.hstack([rule.logits, rule.weights])

    def at(self, thetas: Array) -> RiskMeasure:
        """The measure, if the pair had these parameters on its :attr:`rows`."""
        distinct, which = np.unique(thetas, axis=0, return_inverse=True)
        rule = Rule(*np.hsplit(to_tolerance(self._stacked_rule, distinct, 1e-9), 2))
        if self._distress.is_upper:
            return RiskMeasure(self.at_risk, self.rows, rule.reflected(), which.ravel())
        return RiskMeasure(self.at_risk, self.rows, rule, which.ravel(), -1.0)
