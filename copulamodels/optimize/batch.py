"""Many rough searches of one small likelihood at once, of which only the highest go on.

Each step is one array operation for all the searches. SciPy's global methods take one point at a
time, or use no gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.optimize.curvature import damped_update

# Two searches whose values and coordinates differ by less than these have met.
_SAME_VALUE, _SAME_PLACE = 2e-3, 0.3
# A step that was cut to under this share shows that the curvature learnt so far is of no use.
_STALE = 0.2
# A search rests once its next step promises less than this.
_NEGLIGIBLE = 3e-4


@dataclass
class Batch:
    """A likelihood at several points ``x``. The first axis of every array runs over the points.

    ``value`` is ``-inf`` outside the domain, and ``curvature`` is positive semi-definite.
    """

    x: Array
    value: Array
    gradient: Array
    curvature: Array
    is_stable: Array

    def __getitem__(self, which: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def __setitem__(self, which: Array, other: "Batch") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    def leaders(self, count: int) -> Array:
        """The positions of the ``count`` highest distinct stable points, from the highest down."""
        order = np.argsort(-self.value)
        order = order[(self.is_stable & np.isfinite(self.value))[order]]
        is_new = np.ones(order.size, dtype=bool)
        is_new[1:] = np.diff(self.value[order]) < -_SAME_VALUE
        is_new[1:] |= np.abs(np.diff(self.x[order], axis=0)).max(axis=1) > _SAME_PLACE
        return order[is_new][:count]


@dataclass(frozen=True)
class BatchSearch:
    """Searches for the stable maxima of a ``likelihood`` between bounds."""

    likelihood: Callable[[Array], Batch]
    lower: Array
    upper: Array

    def _newton_steps(self, batch: Batch) -> Array:
        """The steps to the quadratic models' tops. A coordinate that pushes on a bound stays."""
        free = np.where(batch.gradient > 0, batch.x < self.upper, batch.x > self.lower)
        matrices = batch.curvature * free[:, :, None] * free[:, None]
        matrices += np.eye(self.lower.size) * (1e-13 * matrices + 1e-9)
        is_singular = ~(np.linalg.det(matrices) > 0)  # by rounding; such a search rests
        matrices[is_singular], free[is_singular] = np.eye(self.lower.size), False
        return np.linalg.solve(matrices, (batch.gradient * free)[..., None])[..., 0]

    def _try_steps(self, batch: Batch, shares: Array) -> None:
        """One trial of each search that is not at rest, at ``shares`` of its Newton step.

        The searches that gain move, and every share is set for the next trial. A search that has
        climbed to an unstable point goes no further.
        """
        steps = shares[:, None] * self._newton_steps(batch)
        promised = (batch.gradient * steps).sum(axis=1)
        active = np.flatnonzero((promised > _NEGLIGIBLE * shares) & batch.is_stable)
        if not active.size:
            return
        before, share, promised = batch[active], shares[active], promised[active]
        tried = self.likelihood(np.clip(before.x + steps[active], self.lower, self.upper))
        learnt = damped_update(
            before.curvature, tried.x - before.x, before.gradient - tried.gradient
        )
        has_learnt = np.isfinite(learnt).all(axis=(1, 2)) & (share >= _STALE)
        tried.curvature[has_learnt] = learnt[has_learnt]
        gain = tried.value - before.value
        batch[active[gain > 0]] = tried[gain > 0]
        cut = np.clip(np.nan_to_num(0.5 * promised / (promised - gain)), 0.2, 0.5)
        shares[active] = np.where(gain > 0, np.minimum(3.0 * share, 1.0), cut * share)

    def climb(self, starts: Array, rounds: Sequence[tuple[int, int]]) -> Batch:
        """Where BFGS searches from the rows of ``starts`` get to.

        Each of the ``rounds`` says how many of the searches go on, and for how many trials.
        """
        batch = self.likelihood(np.clip(starts, self.lower, self.upper))
        shares = np.ones(len(starts))
        for count, trials in rounds:
            kept = batch.leaders(count)
            batch, shares = batch[kept], shares[kept]
            for _ in range(trials):
                self._try_steps(batch, shares)
        return batch

    def separate(self, batch: Batch) -> Array:
        """The positions, highest first, of the points that a valley parts from each higher one."""
        order = np.argsort(-batch.value)
        lower, higher = (order[side] for side in np.tril_indices(order.size, -1))
        shares = np.array([0.25, 0.5, 0.75])[:, None, None]
        between = np.concatenate(shares * batch.x[lower] + (1.0 - shares) * batch.x[higher])
        lowest = self.likelihood(between).value.reshape(len(shares), -1).min(axis=0)
        return order[~np.isin(order, lower[lowest > batch.value[lower] - _SAME_VALUE])]
