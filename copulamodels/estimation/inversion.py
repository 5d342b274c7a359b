"""Estimation by inverting Kendall's tau or Spearman's rho, pair by pair.

Where one parameter serves every pair, the estimate is the mean of the pairs' own, as in R. The
t copula's degrees of freedom then maximise the likelihood with the correlations held.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise

from copulamodels._typing import Array
from copulamodels.estimation.search import (
    Note,
    Settings,
    Solution,
    fit_margins,
    search,
    with_start_values,
)
from copulamodels.exceptions import DependenceWarning
from copulamodels.families._measures import MEASURES
from copulamodels.likelihood.copula_stage import GivenPoints
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, add_copula_scores, margin_equations
from copulamodels.numerics import correlation, ranks
from copulamodels.numerics.derivatives import gradient_steps
from copulamodels.numerics.optimize import Maximum

# No family's parameter is searched beyond this, where tau is 1 to within 1e-5.
_FARTHEST = 1e6


class _Pairs:
    """The family's measure for each pair, as a function of the coordinate that is inverted."""

    def __init__(self, likelihood: Likelihood, measure: str) -> None:
        self._stage, self._measure = likelihood.copula, MEASURES[measure]
        kernel, free = self._stage.kernel, self._stage.chart.free
        inverted = np.arange(free.size) < free.size - kernel.profiled
        self.inverted, self.profiled = (
            np.flatnonzero(inverted[free]),
            np.flatnonzero(~inverted[free]),
        )
        self.first, self.second = correlation.pairs(kernel.k)
        self._pair, _ = kernel.by_pair(np.zeros(free.size))
        self._position = 0
        if kernel.exchangeable:
            self._position = int(np.argmax(free))
        else:  # one coordinate for each pair, of which some may be fixed
            self.first, self.second = self.first[free[inverted]], self.second[free[inverted]]
        self.pooled = kernel.exchangeable
        region = self._pair.region
        self.lower = max(region.lower[self._position], -_FARTHEST)
        self.upper = min(region.upper[self._position], _FARTHEST)

    def measure(self, values: Array, own: Array) -> Array:
        """The measure at each of ``values``, with the other coordinates as in ``own``."""
        _, thetas = self._stage.kernel.by_pair(self._stage.chart.filled(own))
        theta = np.repeat(thetas[:1], values.size, axis=0)
        theta[:, self._position] = values
        return self._measure(self._pair, theta)

    def invert(self, targets: Array, own: Array) -> tuple[Array, Array]:
        """The coordinate for each target, and a mask of the targets that are out of reach."""
        ends = np.array([self.lower, self.upper])
        found = elementwise.find_root(
            lambda y, target: self.measure(np.clip(np.sinh(y), *ends), own) - target,
            tuple(np.arcsinh(ends)),
            args=(targets,),
            tolerances={"xatol": 1e-13, "fatol": 1e-15},
        )
        beyond = found.status == -1
        nearest = ends[np.argmin(np.abs(found.f_bracket), axis=0)]
        return np.where(beyond, nearest, np.clip(np.sinh(found.x), *ends)), beyond

    def slopes(self, values: Array, own: Array) -> Array:
        """The derivative of the measure in the inverted coordinate."""
        steps = 10.0 * gradient_steps(values)
        above, below = (
            np.minimum(values + steps, self.upper),
            np.maximum(values - steps, self.lower),
        )
        return (self.measure(above, own) - self.measure(below, own)) / (above - below)

    def pool(self, by_pair: Array) -> Array:
        """Values for the inverted coordinates from values for the pairs, along the first axis."""
        return by_pair.mean(axis=0, keepdims=True) if self.pooled else by_pair


class _Profile:
    """The copula's likelihood in the profiled coordinates alone."""

    def __init__(self, objective: GivenPoints, own: Array, which: Array) -> None:
        self._objective, self._own, self._which = objective, own, which

    def _filled(self, x: Array) -> Array:
        own = self._own.copy()
        own[self._which] = x
        return own

    def value(self, x: Array) -> float:
        return self._objective.value(self._filled(x))

    def gradient(self, x: Array) -> Array:
        return self._objective.gradient(self._filled(x))[self._which]

    def scores(self, x: Array) -> Array:
        return self._objective.scores(self._filled(x))[self._which]


def _repaired(values: Array, held: Array) -> tuple[Array, Note | None]:
    smallest = correlation.smallest_eigenvalue(values)
    if smallest > 1e-8:
        return values, None
    from statsmodels.stats.correlation_tools import corr_clipped

    # A matrix just inside the cone would make every likelihood absurd. The negative eigenvalue
    # shows how large the noise is, so its size is the floor.
    floor = max(-smallest, 1e-3)
    matrix = corr_clipped(correlation.to_matrix(values), threshold=floor)
    moved = np.where(held, values, matrix[correlation.pairs(len(matrix))])
    repaired = correlation.complete(moved, held) if held.any() else moved
    if repaired is None:
        raise ValueError("No positive definite matrix has the fixed correlations.")
    text = (
        f"The pairwise correlations were not positive definite (eigenvalue {smallest:.3g}) and "
        f"were repaired, which moved one by up to {np.abs(repaired - values).max():.3g}. The "
        "standard errors are those of the pairwise estimates."
    )
    return repaired, Note(text, DependenceWarning)


@dataclass(frozen=True)
class Inversion:
    """The estimator that matches ``measure`` to the sample's ``statistic``."""

    measure: str
    statistic: Callable[[ranks.Ordering, ranks.Ordering], tuple[float, Array]]

    def check(self, likelihood: Likelihood) -> None:
        """Raise unless one number for each pair can set the family's free parameters."""
        kernel, free = likelihood.copula.kernel, likelihood.copula.chart.free
        if likelihood.structure.copula.varies:
            raise ValueError(
                "A rank correlation describes a constant copula. With dynamics, or breaks in the "
                "copula, use method='msmle'."
            )
        each_pair = len(kernel.by_pair(np.zeros(free.size))[0].parameters) - kernel.profiled
        needed = free[: free.size - kernel.profiled].sum() if kernel.exchangeable else each_pair
        if needed > 1:
            raise ValueError(
                f"One rank correlation cannot identify {needed} parameters of the {kernel.name} "
                "copula. Use method='msmle', or give all but one a value."
            )

    def _sample(self, likelihood: Likelihood, x: Array, pairs: _Pairs) -> tuple[Array, Array]:
        orders = [stage.ordering(own) for stage, _, own in likelihood.each_margin(x)]
        both = zip(pairs.first, pairs.second, strict=True)
        values, terms = zip(*(self.statistic(orders[i], orders[j]) for i, j in both), strict=True)
        return np.array(values), np.array(terms)

    def _match(
        self, likelihood: Likelihood, pairs: _Pairs, targets: Array, own: Array
    ) -> list[Note]:
        """Set the inverted coordinates of ``own``."""
        stage, notes = likelihood.copula, []
        values, beyond = pairs.invert(targets, own)
        own[pairs.inverted] = pairs.pool(values)
        np.clip(own, stage.region.lower, stage.region.upper, out=own)
        if beyond.any():
            columns, first = likelihood.structure.columns, int(np.argmax(beyond))
            text = (
                f"The {stage.kernel.name} copula cannot reach the {self.measure} of "
                f"{beyond.sum()} of the pairs, such as {targets[first]:.3f} for "
                f"{columns[pairs.first[first]]!r} and {columns[pairs.second[first]]!r}. Those "
                "count as its nearest limit. Choose another family."
            )
            notes.append(Note(text, DependenceWarning))
        for group in stage.kernel.region.correlations:
            theta = stage.chart.filled(own)
            theta[group], note = _repaired(theta[group], ~stage.chart.free[group])
            own[:] = theta[stage.chart.free]
            notes += [note] if note else []
        return notes

    def solve(self, likelihood: Likelihood, settings: Settings) -> Solution:
        """The margins, the inversion, and then any profile likelihood."""
        solution, pairs = fit_margins(likelihood, settings), _Pairs(likelihood, self.measure)
        stage, objective = likelihood.copula, likelihood.given_margins(solution.x)
        given = likelihood.structure.by_part(settings.start)[-1]
        own = with_start_values(stage.chart, stage.starts(objective.points), given)[0]
        targets = self._sample(likelihood, solution.x, pairs)[0] if pairs.inverted.size else None
        notes = [] if targets is None else self._match(likelihood, pairs, targets, own)
        # Spearman's rho of the t copula moves a little with nu, so the two steps alternate.
        for turn in range(30 if pairs.profiled.size else 0):
            profile = _Profile(objective, own, pairs.profiled)
            region = stage.region.restrict(np.isin(np.arange(own.size), pairs.profiled), own)
            top = search(stage.label, profile, [own[pairs.profiled]], region, settings.maxiter)[0]
            own[pairs.profiled], before = top.x, own[pairs.inverted]
            if targets is not None:
                notes = self._match(likelihood, pairs, targets, own)
            if np.allclose(own[pairs.inverted], before, rtol=0, atol=1e-9):
                solution.record(stage.label, top)
                break
            if turn == 29:
                solution.record(stage.label, Maximum(own, 0.0, turn, "rho and nu did not settle"))
        solution.x[likelihood.own] = own
        solution.notes += notes
        return solution

    def equations(self, likelihood: Likelihood, x: Array, carried: bool) -> Stack:
        """Each inverted coordinate less its estimate, and the score of a profiled one.

        A rank correlation is the same for any increasing transforms, so the margins' error does
        not reach it to first order.
        """
        stack, pairs = margin_equations(likelihood, x), _Pairs(likelihood, self.measure)
        own, start = x[likelihood.own], likelihood.own.start
        if pairs.profiled.size:
            add_copula_scores(stack, likelihood, x, pairs.profiled, carried)
        if pairs.inverted.size:
            targets, terms = self._sample(likelihood, x, pairs)
            values = pairs.invert(targets, own)[0]
            slopes, equations = pairs.slopes(values, own), start + pairs.inverted
            stack.rows[np.ix_(equations, likelihood.overlap)] = pairs.pool(terms / slopes[:, None])
            stack.jacobian[equations, equations] = -1.0
            for i in pairs.profiled:
                moved = own + 1e-6 * (np.arange(own.size) == i)
                shift = (pairs.measure(values, moved) - pairs.measure(values, own)) / 1e-6
                stack.jacobian[equations, start + i] = -pairs.pool(shift / slopes)
            stack.symmetric = False
        return stack


KENDALL = Inversion("kendall_tau", ranks.kendall_tau)
SPEARMAN = Inversion("spearman_rho", ranks.spearman_rho)
