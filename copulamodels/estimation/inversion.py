"""Estimation by inverting Kendall's tau or Spearman's rho, pair by pair.

Each pair is taken on the dates that it shares. If the family has one parameter for all pairs, its
estimate is the mean of the pairwise estimates, as in R, weighted by those counts of dates. The
t copula's degrees of freedom then maximise the likelihood with the correlations held.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import elementwise

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, quoted
from copulamodels.data.checks import MIN_DATES
from copulamodels.estimation.search import Settings, Solution, fit_margins
from copulamodels.exceptions import DataError, DependenceWarning
from copulamodels.families.measures import MEASURES
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, add_copula_scores, margin_equations
from copulamodels.numerics import correlation, ranks
from copulamodels.numerics.differences import (
    gradient_steps,
    jacobian,
    slope,
)
from copulamodels.optimize.maximize import Limits, Maximum
from copulamodels.optimize.multistart import multistart
from copulamodels.optimize.objective import Held

# No family's parameter is searched beyond this, where tau is 1 to within 1e-5.
_FARTHEST = 1e6
# The pairs whose per-date terms are held at one time.
_BLOCK = 1000


class _Pairs:
    """The family's measure for each pair, as a function of the coordinate that is inverted."""

    def __init__(self, likelihood: Likelihood, measure: str) -> None:
        self._stage, self._measure = likelihood.copula, MEASURES[measure]
        kernel, free = self._stage.kernel, self._stage.chart.free
        inverted = np.arange(free.size) < free.size - kernel.n_shapes
        self.inverted = np.flatnonzero(inverted[free])
        self.profiled = np.flatnonzero(~inverted[free])
        self.first, self.second = correlation.pairs(kernel.k)
        self._pair, _ = kernel.by_pair(np.zeros(free.size))
        counts = likelihood.structure.terms.pair_counts[self.first, self.second]
        self.pooled = kernel.exchangeable
        # Either one coordinate serves the pairs that meet, or each free pair has its own.
        self._position = int(np.argmax(free)) if self.pooled else 0
        used = counts >= MIN_DATES if self.pooled else free[inverted]
        if self.pooled and not used.any():
            raise DataError(f"No pair shares {MIN_DATES} dates. Use method='msmle'.")
        self.first, self.second = self.first[used], self.second[used]
        self.shares = counts[used] / counts[used].sum()
        region = self._pair.region
        self.lower = max(region.lower[self._position], -_FARTHEST)
        self.upper = min(region.upper[self._position], _FARTHEST)

    def measure(self, values: Array, copula_x: Array) -> Array:
        """The measure at each of ``values``, with the other coordinates as in ``copula_x``."""
        _, thetas = self._stage.kernel.by_pair(self._stage.chart.filled(copula_x))
        theta = np.repeat(thetas[:1], values.size, axis=0)
        theta[:, self._position] = values
        return self._measure(self._pair, theta)

    def invert(self, targets: Array, copula_x: Array) -> tuple[Array, Array]:
        """The coordinate for each target, and a mask of the targets that are out of reach."""
        ends = np.array([self.lower, self.upper])
        for bracket in filter(None, (self._pair.safe_range(self._position), tuple(ends))):
            found = elementwise.find_root(
                lambda y, target: self.measure(np.clip(np.sinh(y), *ends), copula_x) - target,
                tuple(np.arcsinh(bracket)),
                args=(targets,),
                tolerances={"xatol": 1e-13, "fatol": 1e-15},
            )
            if found.success.all():
                break
        beyond = found.status == -1
        nearest = ends[np.argmin(np.abs(found.f_bracket), axis=0)]
        return np.where(beyond, nearest, np.clip(np.sinh(found.x), *ends)), beyond

    def slopes(self, values: Array, copula_x: Array) -> Array:
        """The derivative of the measure in the inverted coordinate."""
        steps = 10.0 * gradient_steps(values)
        return slope(lambda at: self.measure(at, copula_x), values, steps, self.lower, self.upper)

    def pool(self, by_pair: Array) -> Array:
        """Values for the inverted coordinates from values for the pairs, along the first axis."""
        return (self.shares @ by_pair)[None] if self.pooled else by_pair


def definite(values: Array, held: Array) -> tuple[Array, Note | None]:
    """Pairwise correlations as a positive definite matrix, and a warning if they had to move."""
    smallest = correlation.smallest_eigenvalue(values)
    if smallest > 1e-8:
        return values, None
    moved = np.where(held, values, correlation.repaired(values))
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
        if kernel.derives_pairs:
            raise ValueError("Loadings are not found pair by pair. Use method='msmle'.")
        each_pair = len(kernel.by_pair(np.zeros(free.size))[0].parameters) - kernel.n_shapes
        needed = free[: free.size - kernel.n_shapes].sum() if kernel.exchangeable else each_pair
        if needed > 1:
            raise ValueError(
                f"One rank correlation cannot identify {needed} parameters of the {kernel.name} "
                "copula. Use method='msmle', or give all but one a value."
            )

    def _sample(
        self, likelihood: Likelihood, x: Array, pairs: _Pairs
    ) -> Iterator[tuple[float, Array]]:
        """For each pair, its statistic and each date's share in the error of that."""
        points, columns = likelihood.points(x), likelihood.structure.columns
        orders = [stage.ordering(margin_x) for stage, _, margin_x in likelihood.each_margin(x)]
        for pair in zip(pairs.first, pairs.second, strict=True):
            if points.terms.is_complete:
                yield self.statistic(orders[pair[0]], orders[pair[1]])
                continue
            shared, terms = points.terms.shared(list(pair)), np.zeros(points.n)
            both = [
                orders[j]
                if orders[j].group.size == shared.size
                else ranks.Ordering(points.logits[j, shared])
                for j in pair
            ]
            if min(order.sizes.size for order in both) == 1:
                raise DataError(
                    f"One of {quoted(columns[j] for j in pair)} is constant on the {shared.size} "
                    "dates that they share."
                )
            value, terms[shared] = self.statistic(*both)
            yield value, terms

    def _match(
        self, likelihood: Likelihood, pairs: _Pairs, targets: Array, copula_x: Array
    ) -> list[Note]:
        """Set the inverted coordinates of ``copula_x``."""
        stage, notes = likelihood.copula, []
        values, beyond = pairs.invert(targets, copula_x)
        copula_x[pairs.inverted] = pairs.pool(values)
        np.clip(copula_x, stage.region.lower, stage.region.upper, out=copula_x)
        if beyond.any():
            columns, first = likelihood.structure.columns, int(np.argmax(beyond))
            text = (
                f"The {stage.kernel.name} copula cannot reach the {self.measure} of "
                f"{beyond.sum()} of the pairs, such as {targets[first]:.3f} for "
                f"{columns[pairs.first[first]]!r} and {columns[pairs.second[first]]!r}. Those "
                "count as its nearest limit."
            )
            notes.append(Note(text, DependenceWarning))
        for group in stage.kernel.matrices:
            theta = stage.chart.filled(copula_x)
            theta[group], note = definite(theta[group], ~stage.chart.free[group])
            copula_x[:] = theta[stage.chart.free]
            notes += [note] if note else []
        return notes

    def solve(self, likelihood: Likelihood, settings: Settings) -> Solution:
        """The margins, the inversion, and then any profile likelihood."""
        solution, pairs = fit_margins(likelihood, settings), _Pairs(likelihood, self.measure)
        stage, objective = likelihood.copula, likelihood.given_margins(solution.x)
        user_start = likelihood.structure.by_part(settings.start)[-1]
        copula_x = stage.chart.with_values(stage.starts(objective.points), user_start)[0]
        targets = None
        if pairs.inverted.size:
            targets = np.array([value for value, _ in self._sample(likelihood, solution.x, pairs)])
        notes = [] if targets is None else self._match(likelihood, pairs, targets, copula_x)
        # Spearman's rho of the t copula moves a little with nu, so the two steps alternate.
        for turn in range(30 if pairs.profiled.size else 0):
            free = np.isin(np.arange(copula_x.size), pairs.profiled)
            profile, region = Held(objective, copula_x, free), stage.region.restrict(free, copula_x)
            top = multistart(
                stage.label, profile, [copula_x[pairs.profiled]], region, Limits(settings.maxiter)
            )[0]
            copula_x[pairs.profiled], before = top.x, copula_x[pairs.inverted]
            if targets is not None:
                notes = self._match(likelihood, pairs, targets, copula_x)
            if np.allclose(copula_x[pairs.inverted], before, rtol=0, atol=1e-9):
                solution.record(stage.label, top)
                break
            if turn == 29:
                solution.record(stage.label, Maximum(copula_x, 0.0, "rho and nu did not settle"))
        solution.x[likelihood.copula_slice] = copula_x
        solution.notes += notes
        return solution

    def equations(self, likelihood: Likelihood, x: Array, carried: bool) -> Stack:
        """Each inverted coordinate less its estimate, and the score of a profiled one.

        A rank correlation is the same for any increasing transforms, so the margins' error does
        not reach it to first order.
        """
        stack, pairs = margin_equations(likelihood, x), _Pairs(likelihood, self.measure)
        copula_x, start = x[likelihood.copula_slice], likelihood.copula_slice.start
        if pairs.profiled.size:
            add_copula_scores(stack, likelihood, x, pairs.profiled, carried)
        if pairs.inverted.size:
            sample, equations = self._sample(likelihood, x, pairs), start + pairs.inverted
            values, slopes = np.empty((2, pairs.first.size))
            for block in (slice(i, i + _BLOCK) for i in range(0, values.size, _BLOCK)):
                targets, terms = map(np.array, zip(*itertools.islice(sample, _BLOCK), strict=True))
                values[block] = pairs.invert(targets, copula_x)[0]
                slopes[block] = pairs.slopes(values[block], copula_x)
                if pairs.pooled:
                    stack.rows[equations[0], likelihood.overlap] += (
                        pairs.shares[block] / slopes[block] @ terms
                    )
                else:
                    stack.rows[np.ix_(equations[block], likelihood.overlap)] = (
                        terms / slopes[block, None]
                    )
            stack.jacobian[equations, equations] = -1.0
            steps, region = gradient_steps(copula_x), likelihood.copula.region
            for i in pairs.profiled.tolist():
                (shift,) = jacobian(partial(pairs.measure, values), copula_x, steps, region, [i])
                stack.jacobian[equations, start + i] = -pairs.pool(shift / slopes)
            stack.symmetric = False
        return stack


KENDALL = Inversion("kendall_tau", ranks.kendall_tau)
SPEARMAN = Inversion("spearman_rho", ranks.spearman_rho)
