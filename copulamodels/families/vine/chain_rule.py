"""The derivatives of a vine's log-density, by the chain rule over its steps.

Each step is differenced only in its own *arguments*: its two logits, and then its free coordinates.
First derivatives go back through the steps once. A second derivative carries one change forward
through the steps, and then back.
"""

from functools import cached_property, partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.vine.steps import Run
from copulamodels.numerics.differences import (
    curvature_steps,
    gradient_steps,
    jacobian,
    logit_steps,
    second_differences,
    slope,
    with_entry,
)
from copulamodels.numerics.special import softplus


class _Step:
    """One step's derivatives in its arguments. Each is zero on a date that lacks its series."""

    def __init__(self, run: Run, number: int, free: Array) -> None:
        self._run, self._pair = run, run.pairs[number]
        self._rows, self._logits, self._theta = run.arguments(number)
        positions = self._pair.positions
        self._free, self.inputs = np.flatnonzero(free[positions]), run.layout.inputs[number]
        self.coordinates = np.count_nonzero(free[: positions.start]) + np.arange(self._free.size)
        slots = (run.layout.output(number, side) for side in (0, 1))
        # The slots that later steps read, each with its side.
        self.outputs = {slot: side for side, slot in enumerate(slots) if slot in run.layout.read}
        self._points = Points(self._logits)
        self._own = self._pair.kernel.derivatives(self._points, self._theta, free[positions])

    def _on_all_dates(self, values: Array) -> Array:
        out = np.zeros((*values.shape[:-1], self._run.n))
        out[..., self._rows] = values
        return out

    @cached_property
    def logpdf(self) -> Array:
        return self._on_all_dates(self._own.logpdf)

    @cached_property
    def scores(self) -> Array:
        """Of the edge's own log-density, in its coordinates."""
        return self._on_all_dates(self._own.scores)

    @cached_property
    def in_logits(self) -> Array:
        return self._on_all_dates(self._own.in_logits)

    def _slopes_of(self, slot: int, side: int) -> Array:
        logits, theta, region = self._logits, self._theta, self._pair.kernel.region
        out, level = np.empty((2 + self._free.size, logits.shape[1])), self._run[slot][self._rows]
        # In its own series, the slope of a conditional distribution function is the density.
        of_logit = self._points.log_u[side] + self._points.log_v[side]
        out[side] = np.exp(self._own.logpdf + of_logit + softplus(level) + softplus(-level))
        conditional, other = partial(self._pair.conditional, side), 1 - side
        out[other] = slope(
            lambda at: conditional(with_entry(logits, other, at, axis=0), theta),
            logits[other],
            logit_steps(logits[other]),
        )
        if self._free.size:
            in_theta = partial(conditional, logits)
            out[2:] = jacobian(in_theta, theta, gradient_steps(theta), region, self._free)
        return self._on_all_dates(out)

    @cached_property
    def slopes(self) -> dict[int, Array]:
        """The derivatives of each of :attr:`outputs`."""
        return {slot: self._slopes_of(slot, side) for slot, side in self.outputs.items()}

    def curvatures(self, weights: dict[int, Array]) -> Array:
        """The second derivatives of the log-density plus ``weights`` times the outputs."""
        region, free = self._pair.kernel.region, self._free
        steps = 5.0 * curvature_steps(self._theta[free], self._own.scores)
        centre, widths = self._theta.copy(), 300.0 * logit_steps(self._logits)
        centre[free] = np.clip(centre[free], region.lower[free] + steps, region.upper[free] - steps)

        def moved(counts: Array) -> Array:
            logits, theta = self._logits + counts[:2, None] * widths, centre.copy()
            theta[free] = np.clip(
                theta[free] + counts[2:] * steps, region.lower[free], region.upper[free]
            )
            out = self._pair.kernel.logpdf(Points(logits), theta)
            for slot in weights.keys() & self.outputs.keys():
                level = self._pair.conditional(self.outputs[slot], logits, theta)
                out = out + weights[slot][self._rows] * level
            return out

        sizes = np.vstack([widths, np.outer(steps, np.ones(widths.shape[1]))])
        return self._on_all_dates(second_differences(moved, len(sizes)) / sizes / sizes[:, None])


class StepwiseEquations(Derivatives):
    """Each edge's scores with its arguments held, which stepwise estimation sets to zero.

    They are the gradient of no function, so :meth:`hessian` is block triangular.
    """

    def __init__(self, run: Run, free: Array) -> None:
        self._steps = [_Step(run, number, free) for number in range(len(run.pairs))]
        self._k, self._n, self.closed = run.layout.k, run.n, np.arange(np.count_nonzero(free))

    @cached_property
    def logpdf(self) -> Array:
        return sum((step.logpdf for step in self._steps), np.zeros(self._n))

    @cached_property
    def scores(self) -> Array:
        return np.vstack([np.empty((0, self._n)), *(step.scores for step in self._steps)])

    @cached_property
    def _curvatures(self) -> list[Array]:
        return [step.curvatures({}) for step in self._steps]

    def _forward(self, column: int | None, coordinate: int | None) -> dict[int, Array]:
        """For each step that a change in one logit or coordinate reaches: how its slopes change."""
        changes, out = {} if column is None else {column: np.ones(self._n)}, {}
        for number, step in enumerate(self._steps):
            is_moved = step.coordinates == coordinate
            if not (is_moved.any() or changes.keys() & step.inputs):
                continue
            moves = np.empty((2 + is_moved.size, self._n))
            moves[0], moves[1] = (changes.get(slot, 0.0) for slot in step.inputs)
            moves[2:] = is_moved[:, None]
            for slot, slopes in step.slopes.items():
                changes[slot] = np.einsum("in,in->n", slopes, moves)
            out[number] = np.einsum("ijn,jn->in", self._curvatures[number], moves)
        return out

    def _change_in_scores(self, column: int | None, coordinate: int | None) -> Array:
        out = np.zeros((self.closed.size, self._n))
        for number, change in self._forward(column, coordinate).items():
            out[self._steps[number].coordinates] = change[2:]
        return out

    def hessian(self, weights: Array) -> Array:
        return np.array([self._change_in_scores(None, i) @ weights for i in self.closed]).T

    def mixed(self, column: int) -> Array:
        return self._change_in_scores(column, None)


class VineDerivatives(StepwiseEquations):
    """The derivatives of the whole log-density, in which an edge also moves those above it."""

    def _back(self, direct: dict[int, Array]) -> tuple[Array, dict[int, Array]]:
        """The derivatives in the coordinates and in the slots, from some steps' ``direct`` ones."""
        scores, in_slots = np.zeros((self.closed.size, self._n)), dict[int, Array]()
        for number, step in reversed(list(enumerate(self._steps))):
            parts = [in_slots[at] * step.slopes[at] for at in step.outputs if at in in_slots]
            if number in direct:
                parts.append(direct[number])
            if parts:
                total = sum(parts[1:], parts[0])
                scores[step.coordinates] = total[2:]
                for slot, in_input in zip(step.inputs, total, strict=False):
                    in_slots[slot] = in_slots.get(slot, 0.0) + in_input
        return scores, in_slots

    @cached_property
    def _first(self) -> tuple[Array, dict[int, Array]]:
        return self._back(dict(enumerate(np.vstack([s.in_logits, s.scores]) for s in self._steps)))

    @cached_property
    def scores(self) -> Array:
        return self._first[0]

    @cached_property
    def in_logits(self) -> Array:
        return np.array([self._first[1].get(j, np.zeros(self._n)) for j in range(self._k)])

    @cached_property
    def _curvatures(self) -> list[Array]:
        return [step.curvatures(self._first[1]) for step in self._steps]

    def _change_in_scores(self, column: int | None, coordinate: int | None) -> Array:
        return self._back(self._forward(column, coordinate))[0]
