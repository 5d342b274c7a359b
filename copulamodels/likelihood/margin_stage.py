"""One margin's terms of the likelihood, as functions of its free coordinates."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.memo import remember_last
from copulamodels.common.messages import Note, listed
from copulamodels.core.chart import Chart
from copulamodels.core.parameter import Role
from copulamodels.exceptions import BoundaryWarning, InferenceWarning
from copulamodels.likelihood.midas_starts import other_shapes
from copulamodels.likelihood.structure import Structure
from copulamodels.margins import empirical
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.differences import (
    curvature_steps,
    gradient_steps,
    jacobian,
)
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.ranks import Ordering
from copulamodels.optimize.maximize import Limits, Maximum, maximize
from copulamodels.optimize.multistart import multistart
from copulamodels.optimize.objective import Held, Objective

# How a message names one or more margins, with their names in place of the braces.
MARGIN_LABEL = "the margin of {}"
# An innovation is an outlier if it passes this size, and its square this share of the dates' count.
_OUTLIER, _OUTLIER_SHARE = 8.0, 0.08
# The usual rule for a regression, and the dates in which a shock to a daily variance dies out.
_DATES_PER_PARAMETER, _DATES_FOR_MEMORY = 10, 100


class MarginStage(Objective):
    """The margin of the series ``column``, whose dates are at ``positions`` in the calendar."""

    def __init__(
        self, structure: Structure, column: int, fixed: Mapping[int, float], positions: Array
    ) -> None:
        self.marginal, self.positions = structure.marginals[column], positions
        self._among_rows, self._in_overlap = structure.in_overlap(column)
        self._overlap_size = structure.overlap.size
        self._known_start = structure.margin_starts[column] if structure.margin_starts else None
        self.chart = Chart(*self.marginal.guide.coordinates(), {**self.marginal.given, **fixed})
        self.region = self.chart.region
        self.label = MARGIN_LABEL.format(repr(self.marginal.column.name))

    @remember_last
    def at(self, x: Array) -> FittedMargin:
        """The margin at the coordinates ``x``."""
        return empirical.at(self.marginal, self.chart.params(x))

    def start(self) -> Array:
        """The estimate of an earlier fit to the same data, or the margin's own start values."""
        known = self._known_start
        return self.chart.start(self.marginal.guide.start() if known is None else known)

    def other_persistences(self, x: Array) -> list[Array]:
        """Other coordinates, from which a search may reach another maximum than ``x``."""
        return [self.chart.start(p) for p in self.marginal.guide.restarts(self.chart.params(x))]

    def rejection(self, x: Array) -> str | None:
        if self.marginal.guide.is_spurious(self.chart.params(x), self.chart.free):
            return "it ended at an MA unit root that an AR root nearly cancels"
        return None

    def restarts(self, best: Maximum) -> list[Array]:
        """Starts for further searches, if the one that ended at ``best`` may have missed the top.

        The signs are a search that failed, an earlier estimate that is higher, and an outlier.
        A variance can take an outlier as a shock or pass over it, and has a maximum for each. An
        ARMA mean adds starts of its own.
        """
        marginal, x, starts = self.marginal, best.x, []
        failed = best.failure not in (None, self.rejection(x)) and not best.ran_out
        held = set(np.flatnonzero(~self.chart.free).tolist()) - set(marginal.given)
        is_same_search = all(marginal.parameters[i].role is Role.TAIL for i in held)
        if self._known_start is not None and is_same_search:
            return []  # the fit that gave that start has tried them
        free = list(itertools.compress(marginal.parameters, self.chart.free))
        starts += other_shapes(self, self.region, free, best)
        if marginal.earlier_estimate is not None:
            earlier = self.chart.start(marginal.earlier_estimate)
            if self.value(earlier) > best.value + 1e-6:
                starts.append(earlier)
        if marginal.filter.is_dynamic:
            squares = self.at(x).innovations ** 2
            if failed or squares.max() > max(_OUTLIER**2, _OUTLIER_SHARE * squares.size):
                others = marginal.guide.restarts(self.chart.params(x), thorough=True)
                starts += [self.chart.start(params) for params in others]
        return starts + [
            self.chart.start(p) for p in marginal.guide.further_starts(self.at(x).params)
        ]

    def _jacobian(self, f: Callable[[Array], Array], x: Array) -> Array:
        return jacobian(f, x, gradient_steps(x), self.region)

    @remember_last
    def loglikeobs(self, x: Array) -> Array:
        """The term of each of the margin's dates."""
        return self.at(x).loglikeobs()

    def value(self, x: Array) -> float:
        if not self.marginal.guide.admits(self.at(x).params, self.chart.free):
            return -np.inf
        return float(self.loglikeobs(x).sum())

    @remember_last
    def scores(self, x: Array) -> Array:
        in_params = self.at(x).scores() if x.size else None
        if in_params is None:
            return self._jacobian(lambda moved: self.at(moved).loglikeobs(), x)
        return self.chart.params_jacobian(x).T @ in_params[self.chart.free]

    def gradient(self, x: Array) -> Array:
        return self.scores(x).sum(axis=1)

    def criterion(self, x: Array) -> "MarginStage":
        """The objective whose maximum the estimate ``x`` is."""
        return self

    def equations(self, x: Array, hessian: Array) -> Array:
        """Each date's estimating equations, given the ``hessian`` of :meth:`criterion`."""
        return self.scores(x)

    def findings(self, x: Array) -> list[Note]:
        """What the margin has to say against ``x``. Each text has ``{}`` for the series' name."""
        params, region, notes = self.chart.params(x), self.chart.whole_region, []
        if not self.chart.free.all():
            slack = region.matrix @ self.chart.all_coordinates(params) - region.offset
            for row in region.matrix[slack < -1e-6]:
                names = listed(
                    [self.marginal.parameters[i].short_name for i in np.flatnonzero(row)]
                )
                text = (
                    f"The values of {names} break a constraint of {MARGIN_LABEL}, such as a "
                    "persistence of at most one."
                )
                notes.append(Note(text, BoundaryWarning))
        return notes + self._too_short() + self.marginal.guide.doubts(params, self.chart.free)

    def _too_short(self) -> list[Note]:
        free = list(itertools.compress(self.marginal.parameters, self.chart.free))
        size = sum(record.role is not Role.TAIL for record in free)
        has_memory = any(record.role is Role.PERSISTENCE for record in free)
        needed = max(_DATES_PER_PARAMETER * size, _DATES_FOR_MEMORY * has_memory)
        text = (
            f"The sample of {{}} is too short for its margin, whose {size} parameters need "
            f"{needed} dates. The estimates, and any risk that follows from them, can be far off."
        )
        is_short = self.marginal.sample_size < needed
        return [Note(text, InferenceWarning)] if is_short else []

    def search(self, start: Mapping[int, float], maxiter: int) -> Maximum:
        """The estimate from the user's ``start`` values, or from the margin's own."""
        starts = self.chart.with_values(
            [self.start()] if self.region.size else [np.empty(0)], start
        )
        restarts = [self.restarts] if self.region.size and not start else []
        tops = multistart(self.label, self, starts, self.region, Limits(maxiter), restarts)
        top = tops[0]
        if restarts and self.marginal.earlier_estimate is not None:
            earlier = self.value(self.chart.start(self.marginal.earlier_estimate))
            top = top if top.value >= earlier - 1e-6 else max(tops, key=lambda other: other.value)
        is_stuck = top.failure not in (None, self.rejection(top.x)) and not top.ran_out
        return self._on_cusp(top, maxiter) if is_stuck and self.hessian_steps(top.x)[1] else top

    def _on_cusp(self, top: Maximum, maxiter: int) -> Maximum:
        """``top``, as a maximum if its search failed only because the mean sits on a cusp.

        A power below one gives the likelihood a cusp wherever a residual is zero.
        """
        is_smooth = ~np.isin(np.flatnonzero(self.chart.free), self.marginal.guide.location())
        held, region = Held(self, top.x, is_smooth), self.region.restrict(is_smooth, top.x)
        rest = maximize(held, top.x[is_smooth], region, Limits(maxiter))
        x, steps = held.filled(rest.x), 1e-3 * np.eye(top.x.size)[~is_smooth]
        is_peak = all(self.value(x + step) < rest.value for step in (*steps, *-steps))
        return replace(top, x=x, value=rest.value, failure=rest.failure if is_peak else top.failure)

    def irregularity(self, x: Array) -> str | None:
        """Why the estimates are not asymptotically normal, if they are not."""
        guide = self.marginal.guide
        return guide.irregularity(self.chart.params(x), self.chart.free) if x.size else None

    def hessian_steps(self, x: Array) -> tuple[Array, bool]:
        """Steps for differencing the gradient, and whether a kink made some of them wide.

        EGARCH, TARCH and the GED have a kink wherever a residual is zero, and the maximum often
        sits on one. A narrow difference there measures the kink, and gives a standard error near
        zero. The curvature that governs the estimate is that over a standard error or so.
        """
        scores, value = self.scores(x), self.value(x)
        steps, wide = curvature_steps(x, scores), 1.0 / np.sqrt((scores**2).sum(axis=1))
        free = np.flatnonzero(self.chart.free)
        location = np.flatnonzero(np.isin(free, self.marginal.guide.location()))

        def bend(i: int, step: float) -> float:
            move = step * (np.arange(x.size) == i)
            above, below = self.loglikeobs(x + move).sum(), self.loglikeobs(x - move).sum()
            return (above + below - 2.0 * value) / step**2

        room = np.minimum(x - self.region.lower, self.region.upper - x)
        location = location[room[location] > wide[location]]
        kinked = any(abs(bend(i, steps[i]) / bend(i, wide[i]) - 1.0) > 0.25 for i in location)
        if kinked:
            steps[location] = wide[location]
        return steps, kinked

    def _on_overlap(self, values: Array, absent: float) -> Array:
        """``values`` for the margin's dates in the copula, with ``absent`` on its other dates."""
        if values.shape[-1] == self._overlap_size:
            return values
        out = np.full((*values.shape[:-1], self._overlap_size), absent)
        out[..., self._in_overlap] = values
        return out

    @remember_last
    def logits(self, x: Array) -> Array:
        """The logits of the uniforms on the overlap, with NaN where the series is absent."""
        return self._on_overlap(self.at(x).logits(self._among_rows), np.nan)

    @remember_last
    def logit_slopes(self, x: Array) -> Array:
        """Their derivatives, of shape ``(p, n)``, with zero where the series is absent.

        For ranks these are zero: to first order, the error in a filter's parameters does not
        reach the ranks of its residuals (Chen and Fan, 2006).
        """
        if self.marginal.is_empirical or not x.size:
            return np.zeros((x.size, self._overlap_size))
        nearby = self.at(x).logits_nearby(self._among_rows, self.logits(x)[self._in_overlap])
        return self._on_overlap(self._jacobian(lambda at: nearby(self.chart.params(at)), x), 0.0)

    @remember_last
    def _ranking(self, x: Array) -> tuple[Ordering, Array]:
        slopes = 2.0 + 2.0 * np.cosh(self.logits(x)[self._in_overlap])  # of the logit in u
        return Ordering(self.at(x).innovations), slopes

    @remember_last
    def ordering(self, x: Array) -> Ordering:
        """The order of the uniforms on the margin's dates in the copula."""
        logits, marginal = self.logits(x)[self._in_overlap], self.marginal
        ranked_alone = marginal.is_empirical and marginal.n_fitted is None
        if ranked_alone and logits.size == self.positions.size:
            return self._ranking(x)[0]
        return Ordering(logits)

    def rank_influence(self, x: Array, in_logits: Array) -> Array:
        """How each of the margin's dates moves, through the ranks, sums with these derivatives."""
        ordering, slopes = self._ranking(x)
        return ordering.influence(in_logits[..., self._in_overlap] * slopes, self._among_rows)

    def information(self, x: Array) -> Array:
        """The sum over dates of the expected outer product of the score, given the past."""
        out = np.zeros((x.size, x.size))
        if not x.size:
            return out
        logits, weights = unit_rule(0.05)
        for some in np.array_split(np.flatnonzero(np.abs(logits) < 27.0), 8):
            values = self.at(x).hypothetical(logits[some])
            scores = self._jacobian(lambda moved, at=values: self.at(moved).logpdf(at), x)  # type: ignore[misc]
            out += np.einsum("m,pmn,qmn->pq", weights[some], scores, scores, optimize=True)
        return out
