"""The stage of an empirical margin with Pareto tails, which is fitted in two steps.

The filter maximises its own criterion. Each tail then maximises the likelihood of its excesses.
A tail's error has three sources: the excesses, the threshold, and the filter. The threshold takes
up the filter's error in location. Its error in the mean log volatility passes into the scale, and
leaves xi and the uniforms as they are.
"""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Role
from copulamodels.likelihood.margin_stage import MarginStage
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.empirical import TailedMargin
from copulamodels.margins.pareto import Tail
from copulamodels.numerics.differences import (
    jacobian,
)
from copulamodels.optimize.maximize import Limits, Maximum
from copulamodels.optimize.multistart import multistart
from copulamodels.optimize.objective import Held


def _information(tail: Tail, params: Array) -> Array:
    """Minus the Hessian of a tail's likelihood, in xi and the log of the scale."""

    def gradient(at: Array) -> Array:
        return tail.scores(np.array([at[0], np.exp(at[1])])).sum(axis=1)

    at = np.array([params[0], np.log(params[1])])
    return -jacobian(gradient, at, np.full(2, 1e-6))


def _threshold_moves(tail: Tail) -> Array:
    """How far each fitted date moves the threshold outwards, in units of the tail's scale."""
    out = np.full(tail.size, -1.0 / tail.size)
    out[tail.members] += 1.0 / tail.members.size
    return out


def _with_floor(scores: Array, information: Array) -> Array:
    """``scores``, stretched in each direction where their outer product is below ``information``.

    A few rare excesses decide that product, so most samples have too little of it. The sandwich
    alone makes the variance of xi 10 to 30% too small.
    """
    if (
        not (scores.size and np.isfinite(information).all())
        or np.linalg.eigvalsh(information)[0] <= 0
    ):
        return scores
    ratios, vectors = linalg.eigh(scores @ scores.T, information)
    return np.linalg.solve(
        vectors.T, vectors.T @ scores / np.sqrt(np.minimum(ratios, 1.0))[:, None]
    )


def _equations(tail: Tail, params: Array, free: Array, shrinkage: Array | float = 0.0) -> Array:
    """Each fitted date's term in the two equations of a tail, whose ``free`` ones are solved.

    Beyond a threshold that is further out by d, the scale is larger by xi d. ``shrinkage`` is each
    date's share in the error of the filter's mean log volatility.
    """
    information, scores = _information(tail, params), tail.scores(params)
    scores[free] = _with_floor(scores[free], information[np.ix_(free, free)])
    out = np.outer(information[:, 1], params[0] * _threshold_moves(tail) - shrinkage)
    out[:, tail.members] += scores
    return out


class TailedStage(MarginStage):
    """Its terms are the filter's alone. :meth:`criterion` adds the tails'.

    Attributes
    ----------
    is_tail : array
        Flags the tails' coordinates.
    of_filter : MarginStage
        The stage of the other coordinates.
    """

    def __init__(
        self, structure: Structure, column: int, fixed: Mapping[int, float], positions: Array
    ) -> None:
        super().__init__(structure, column, fixed, positions)
        of_tails = np.array([record.role is Role.TAIL for record in self.marginal.parameters])
        self.is_tail, self._free = of_tails[self.chart.free], self.chart.free[of_tails]
        unread = dict.fromkeys(np.flatnonzero(of_tails).tolist(), 1.0)
        self.of_filter = MarginStage(structure, column, {**fixed, **unread}, positions)
        self._tails: list[Tail] = []

    def _margin(self, x: Array) -> TailedMargin:
        margin = self.at(x)
        assert isinstance(margin, TailedMargin)
        return margin

    def _each_tail(self, x: Array) -> Iterator[tuple[Tail, Array, Array]]:
        """Each tail with its parameters, and flags for those that are neither held nor bound."""
        margin, is_solved = self._margin(x), self._free.copy()
        is_solved[self._free] = ~self.region.on_bounds(x)[self.is_tail]
        return zip(margin.tails, margin.tail_params, np.split(is_solved, 2), strict=True)

    def search(self, start: Mapping[int, float], maxiter: int) -> Maximum:
        """The filter's estimate, and then the tails'."""
        of_filter = {i: value for i, value in start.items() if self.of_filter.chart.free[i]}
        top = self.of_filter.search(of_filter, maxiter)
        of_tails = {i: value for i, value in start.items() if i not in of_filter}
        (x,) = self.chart.with_values([self._with_tail_starts(top.x)], of_tails)
        objective = Held(self.criterion(x), x, self.is_tail)
        region = self.region.restrict(self.is_tail, x)
        tails = multistart(self.label, objective, [x[self.is_tail]], region, Limits(maxiter))[0]
        return replace(top if top.failure else tails, x=objective.filled(tails.x))

    def _with_tail_starts(self, filter_x: Array) -> Array:
        """All the coordinates, with start values for the tails of that filter's innovations."""
        x = np.zeros(self.region.size)
        x[~self.is_tail] = filter_x
        margin = self._margin(x)
        starts = [
            (0.0, np.log(max(tail.excesses.mean(), -1.1 * xi * tail.excesses.max())))
            for tail, (xi, _) in zip(margin.tails, margin.tail_params, strict=True)
        ]
        x[self.is_tail] = np.ravel(starts)[self._free]
        return x

    def criterion(self, x: Array) -> MarginStage:
        """The filter's terms plus the log-densities of the excesses that it has at ``x``."""
        both = copy.copy(self)
        both._tails = self._margin(x).tails
        return both

    def loglikeobs(self, x: Array) -> Array:
        out = self.of_filter.loglikeobs(x[~self.is_tail]).copy()
        for tail, params in zip(self._tails, self._margin(x).tail_params, strict=False):
            out[tail.members] += tail.loglikeobs(params)
        return out

    def scores(self, x: Array) -> Array:
        out, of_tails = np.zeros((x.size, self.positions.size)), np.zeros((4, self.positions.size))
        each = zip(np.split(of_tails, 2), self._tails, self._margin(x).tail_params, strict=False)
        for rows, tail, params in each:
            rows[:, tail.members] = tail.scores(params)
        out[~self.is_tail] = self.of_filter.scores(x[~self.is_tail])
        out[self.is_tail] = of_tails[self._free]
        return out

    def equations(self, x: Array, hessian: Array) -> Array:
        out, of_filter = self.scores(x), ~self.is_tail
        slopes = self.of_filter._jacobian(
            lambda moved: np.log(self.of_filter.at(moved).location_scale()[1]).mean(), x[of_filter]
        )
        shrinkage: Array | float = np.nan
        if np.isfinite(curvature := -hessian[np.ix_(of_filter, of_filter)]).all():
            shrinkage = slopes @ np.linalg.pinv(curvature, hermitian=True) @ out[of_filter]
        of_tails = [_equations(*tail, shrinkage) for tail in self._each_tail(x)]
        out[self.is_tail] = np.vstack(of_tails)[self._free]
        return out

    def rank_influence(self, x: Array, in_logits: Array) -> Array:
        """In a tail, the dates move a logit through the threshold and the tail's parameters."""
        shape = (*in_logits.shape[:-1], self.positions.size)
        weights, of_tails = np.zeros(shape), np.zeros(shape)
        weights[..., self._among_rows] = in_logits[..., self._in_overlap]
        for tail, params, free in self._each_tail(x):
            beyond = np.exp(tail.log_probability(params, tail.excesses))
            in_log_probability = -tail.sign * weights[..., tail.members] / (1.0 - beyond)
            weights[..., tail.members] = 0.0
            in_threshold = in_log_probability @ (
                params[1] / (params[1] + params[0] * tail.excesses)
            )
            of_tails += np.multiply.outer(in_threshold, _threshold_moves(tail))
            information = _information(tail, params)[np.ix_(free, free)]
            moves = np.linalg.solve(information, _equations(tail, params, free)[free])
            of_tails += in_log_probability @ tail.survival_slopes(params)[free].T @ moves
        in_centre = self._on_overlap(weights[..., self._among_rows], 0.0)
        return super().rank_influence(x, in_centre) + of_tails

    def information(self, x: Array) -> Array:
        margin, out, blocks = self._margin(x), np.zeros((x.size, x.size)), []
        for tail, (xi, _) in zip(margin.tails, margin.tail_params, strict=True):
            size = tail.members.size / ((1.0 + xi) * (1.0 + 2.0 * xi))
            blocks.append(size * np.array([[2.0, 1.0], [1.0, 1.0 + xi]]))
        of_tails = linalg.block_diag(*blocks)[np.ix_(self._free, self._free)]
        out[np.ix_(self.is_tail, self.is_tail)] = of_tails
        out[np.ix_(~self.is_tail, ~self.is_tail)] = self.of_filter.information(x[~self.is_tail])
        return out
