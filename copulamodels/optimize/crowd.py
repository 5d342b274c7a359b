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
from copulamodels.optimize.objective import UNSTABLE

# Two searches whose values and coordinates differ by less than these have met.
_SAME_VALUE, _SAME_PLACE = 2e-3, 0.3
# A step that was cut to under this share shows that the curvature learnt so far is of no use.
_STALE = 0.2
# A search rests once its next step promises less than this.
_NEGLIGIBLE = 3e-4


@dataclass
class Crowd:
    """A likelihood at several points ``x``. The first axis of every array runs over the points.

    ``value`` is ``-inf`` outside the domain, and ``curvature`` is positive semi-definite.
    ``amplification`` is the most by which a recursion multiplies a disturbance.
    """

    x: Array
    value: Array
    gradient: Array
    curvature: Array
    amplification: Array

    def __getitem__(self, which: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def __setitem__(self, which: Array, other: "Crowd") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    def leaders(self, count: int) -> Array:
        """The positions of the ``count`` highest distinct points, from the highest down.

        A quarter of the places are kept for stable points, which the many tops of one narrow ridge
        would otherwise push out.
        """
        order = np.argsort(-self.value)[: np.isfinite(self.value).sum()]
        is_new = np.ones(order.size, dtype=bool)
        is_new[1:] = np.diff(self.value[order]) < -_SAME_VALUE
        is_new[1:] |= np.abs(np.diff(self.x[order], axis=0)).max(axis=1) > _SAME_PLACE
        order = order[is_new]
        is_stable = self.amplification[order] < UNSTABLE
        has_place = is_stable & (np.cumsum(is_stable) <= count // 4)
        has_place |= np.cumsum(~has_place) <= count - has_place.sum()
        return order[has_place]


@dataclass(frozen=True)
class Terrain:
    """A ``likelihood`` between bounds, wherever it amplifies less than ``most_amplification``."""

    likelihood: Callable[[Array], Crowd]
    lower: Array
    upper: Array
    most_amplification: float

    def _at(self, x: Array) -> Crowd:
        crowd = self.likelihood(np.clip(x, self.lower, self.upper))
        crowd.value[~(crowd.amplification < self.most_amplification)] = -np.inf
        return crowd

    def _newton_steps(self, crowd: Crowd) -> Array:
        """The steps to the quadratic models' tops. A coordinate that pushes on a bound stays."""
        free = np.where(crowd.gradient > 0, crowd.x < self.upper, crowd.x > self.lower)
        matrices = crowd.curvature * free[:, :, None] * free[:, None]
        matrices += np.eye(self.lower.size) * (1e-13 * matrices + 1e-9)
        is_singular = ~(np.linalg.det(matrices) > 0)  # by rounding; such a search rests
        matrices[is_singular], free[is_singular] = np.eye(self.lower.size), False
        return np.linalg.solve(matrices, (crowd.gradient * free)[..., None])[..., 0]

    def _try_steps(self, crowd: Crowd, shares: Array) -> None:
        """One trial of each search that is not at rest, at ``shares`` of its Newton step.

        The searches that gain move, and every share is set for the next trial.
        """
        steps = shares[:, None] * self._newton_steps(crowd)
        promised = (crowd.gradient * steps).sum(axis=1)
        active = np.flatnonzero(promised > _NEGLIGIBLE * shares)
        if not active.size:
            return
        before, share, promised = crowd[active], shares[active], promised[active]
        tried = self._at(before.x + steps[active])
        learnt = damped_update(
            before.curvature, tried.x - before.x, before.gradient - tried.gradient
        )
        has_learnt = np.isfinite(learnt).all(axis=(1, 2)) & (share >= _STALE)
        tried.curvature[has_learnt] = learnt[has_learnt]
        gain = tried.value - before.value
        crowd[active[gain > 0]] = tried[gain > 0]
        cut = np.clip(np.nan_to_num(0.5 * promised / (promised - gain)), 0.2, 0.5)
        shares[active] = np.where(gain > 0, np.minimum(3.0 * share, 1.0), cut * share)

    def climb(self, starts: Array, rounds: Sequence[tuple[int, int]]) -> Crowd:
        """Where BFGS searches from the rows of ``starts`` get to.

        Each of the ``rounds`` says how many of the searches go on, and for how many trials.
        """
        crowd, shares = self._at(starts), np.ones(len(starts))
        for count, trials in rounds:
            kept = crowd.leaders(count)
            crowd, shares = crowd[kept], shares[kept]
            for _ in range(trials):
                self._try_steps(crowd, shares)
        return crowd

    def one_on_each_hill(self, crowd: Crowd) -> Array:
        """The positions, highest first, of the points that a valley parts from each higher one."""
        order = np.argsort(-crowd.value)
        lower, higher = (order[side] for side in np.tril_indices(order.size, -1))
        shares = np.array([0.25, 0.5, 0.75])[:, None, None]
        between = np.concatenate(shares * crowd.x[lower] + (1.0 - shares) * crowd.x[higher])
        lowest = self.likelihood(between).value.reshape(len(shares), -1).min(axis=0)
        return order[~np.isin(order, lower[lowest > crowd.value[lower] - _SAME_VALUE])]
