"""One margin's terms of the likelihood, as functions of its free coordinates."""

from collections.abc import Callable, Mapping

import numpy as np

from copulamodels._typing import Array
from copulamodels.likelihood.memo import remember_last
from copulamodels.margins.base import Marginal
from copulamodels.numerics.chart import Chart
from copulamodels.numerics.derivatives import curvature_steps, gradient_steps, jacobian
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.ranks import Ordering


class MarginStage:
    """``places`` are the margin's dates in the likelihood's calendar, and ``shared`` the
    positions among them of the overlap."""

    def __init__(
        self, marginal: Marginal, fixed: Mapping[int, float], places: Array, shared: Array | slice
    ) -> None:
        self.marginal, self.places, self.shared = marginal, places, shared
        self.chart = Chart(*marginal.coordinates(), {**marginal.given, **fixed})
        self.region = self.chart.region
        self.known_start: Array | None = None
        self.label = f"the margin of {marginal.column.name!r}"

    def start(self) -> Array:
        """The estimate of an earlier fit to the same data, or the margin's own start values."""
        known = self.known_start
        return self.chart.start(self.marginal.start() if known is None else known)

    def restarts(self, x: Array) -> list[Array]:
        """Other coordinates, from which a search may reach another maximum than ``x``."""
        return [self.chart.start(own) for own in self.marginal.restarts(self.chart.params(x))]

    def _jacobian(self, f: Callable[[Array], Array], x: Array) -> Array:
        def at(moved: Array) -> Array:
            return f(self.chart.params(moved))

        return jacobian(at, x, gradient_steps(x), self.region.lower, self.region.upper)

    @remember_last
    def loglikeobs(self, x: Array) -> Array:
        """The term of each of the margin's dates."""
        return self.marginal.loglikeobs(self.chart.params(x))

    def value(self, x: Array) -> float:
        """The log-likelihood."""
        return float(self.loglikeobs(x).sum())

    @remember_last
    def scores(self, x: Array) -> Array:
        """The derivatives of the terms, of shape ``(p, n)``."""
        return self._jacobian(self.marginal.loglikeobs, x)

    def gradient(self, x: Array) -> Array:
        """The summed scores."""
        return self.scores(x).sum(axis=1)

    def irregularity(self, x: Array) -> str | None:
        """Why the estimates are not asymptotically normal, if they are not."""
        return self.marginal.irregularity(self.chart.params(x), self.chart.free) if x.size else None

    def hessian_steps(self, x: Array) -> tuple[Array, bool]:
        """Steps for differencing the gradient, and whether a kink made some of them wide.

        EGARCH, TARCH and the GED have a kink wherever a residual is zero, and the maximum often
        sits on one. A narrow difference there measures the kink, and gives a standard error near
        zero. The curvature that governs the estimate is that over a standard error or so.
        """
        scores, value = self.scores(x), self.value(x)
        steps, wide = curvature_steps(x, scores), 1.0 / np.sqrt((scores**2).sum(axis=1))
        location = np.flatnonzero(np.isin(np.flatnonzero(self.chart.free), self.marginal.location))

        def bend(i: int, step: float) -> float:
            move = step * (np.arange(x.size) == i)
            return (self.value(x + move) + self.value(x - move) - 2.0 * value) / step**2

        room = np.minimum(x - self.region.lower, self.region.upper - x)
        location = location[room[location] > wide[location]]
        kinked = any(abs(bend(i, steps[i]) / bend(i, wide[i]) - 1.0) > 0.25 for i in location)
        if kinked:
            steps[location] = wide[location]
        return steps, kinked

    @remember_last
    def logits(self, x: Array) -> Array:
        """The logits of the uniforms on the overlap."""
        return self.marginal.logits(self.chart.params(x), self.shared)

    @remember_last
    def logit_slopes(self, x: Array) -> Array:
        """Their derivatives, of shape ``(p, n)``.

        For ranks these are zero: to first order, the error in a filter's parameters does not
        reach the ranks of its residuals (Chen and Fan, 2006).
        """
        if self.marginal.ties is not None or not x.size:
            return np.zeros((x.size, self.logits(x).size))
        near = self.marginal.logits_near(self.chart.params(x), self.shared, self.logits(x))
        return self._jacobian(near, x)

    @remember_last
    def _ranking(self, x: Array) -> tuple[Ordering, Array]:
        ordering = Ordering(self.marginal.innovations(self.chart.params(x)))
        return ordering, 2.0 + 2.0 * np.cosh(self.logits(x))  # the slope of the logit in u

    @remember_last
    def ordering(self, x: Array) -> Ordering:
        """The order of the uniforms on the overlap."""
        logits, marginal = self.logits(x), self.marginal
        if marginal.ties is not None and marginal.known is None and logits.size == self.places.size:
            return self._ranking(x)[0]
        return Ordering(logits)

    def rank_influence(self, x: Array, in_logits: Array) -> Array:
        """How each of the margin's dates moves, through the ranks, a sum with these derivatives."""
        ordering, slopes = self._ranking(x)
        return ordering.influence(in_logits * slopes, self.shared)

    def information(self, x: Array) -> Array:
        """The sum over dates of the expected outer product of the score, given the past."""
        logits, weights = unit_rule(0.05)
        kept = np.abs(logits) < 27.0
        out = np.zeros((x.size, x.size))
        for some in np.array_split(np.flatnonzero(kept), 8) if x.size else []:
            values = self.marginal.hypothetical(self.chart.params(x), logits[some])
            scores = self._jacobian(lambda params, at=values: self.marginal.logpdf(params, at), x)  # type: ignore[misc]
            out += np.einsum("m,pmn,qmn->pq", weights[some], scores, scores, optimize=True)
        return out
