"""Several searches of one likelihood, of which the later ones can be ended early."""

from collections.abc import Sequence

import numpy as np

from copulamodels._typing import Array
from copulamodels.numerics.curvature import Objective, outer_product
from copulamodels.numerics.optimize import Maximum, Referee

# Patton's recursion on exchange rates amplifies a disturbance up to 13 times; the spurious maxima
# that it finds in data from a constant copula, from 50 times up.
UNSTABLE = 30.0
# A search is on a knife edge where a recursion multiplies a disturbance by more than this.
_KNIFE_EDGE = 1e4
# Its pace is its gain over this many steps, and it must be able to draw level in so many more.
_RECENT_STEPS, _STEPS_TO_DRAW_LEVEL = 10, 200
_MOST_STEPS_ON_EDGE = 120
# A step that is cut to under this share of its length shows that the curvature has gone stale.
_CUT_SHORT = 0.1
# Up to these many steps a search keeps its curvature: when it is far behind, and when it is not.
_YOUNG, _OLD = 12, 70
_NEAR_THE_LEAD = 8.0


class Rivals(Referee):
    """Follows one search, given where the earlier searches have ``ended``.

    The search ends at one of their maxima once it is plainly on that hill. It is given up if it
    crawls along a knife edge, far behind them or for very long: there a recursion's path balances
    between two levels, the likelihood has a cliff, and hundreds of steps gain almost nothing.
    """

    def __init__(
        self, objective: Objective, ended: Sequence[Maximum], is_patient: bool = True
    ) -> None:
        self._objective, self._found = objective, [top for top in ended if top.failure is None]
        self._lead = max((top.value for top in self._found or ended), default=-np.inf)
        self._is_patient = is_patient
        self._information: dict[int, Array] = {}
        self._values: list[float] = []
        self._steps_on_edge = 0

    def _is_on_hill(self, number: int, x: Array, value: float, target: Array) -> bool:
        """Whether ``x`` is near that maximum, as high as its curvature implies, and heads there."""
        top = self._found[number]
        if not 0.0 < (gap := top.value - value) < 0.5 or self._objective.matrices:
            return False
        if number not in self._information:
            self._information[number] = outer_product(self._objective.scores(top.x))
        now, then = (d @ self._information[number] @ d for d in (x - top.x, target - top.x))
        return bool(0.7 * gap < now < 6.0 * gap and then < 0.25 * now)

    def _crawls(self, x: Array, value: float) -> bool:
        if len(self._values) < _RECENT_STEPS // 2:
            return False
        on_edge = self._objective.log_amplification(x) > np.log(_KNIFE_EDGE)
        self._steps_on_edge = (self._steps_on_edge + 1) * on_edge
        if self._steps_on_edge <= _RECENT_STEPS // 2 or len(self._values) <= _RECENT_STEPS:
            return False
        pace = (value - self._values[-1 - _RECENT_STEPS]) / _RECENT_STEPS
        behind = self._lead - value
        return pace * _STEPS_TO_DRAW_LEVEL < behind or self._steps_on_edge > _MOST_STEPS_ON_EDGE

    def doubts_curvature(self, share: float) -> bool:
        # Steps that overshoot find the hills among the cliffs, so a search keeps them while it is
        # young, or near the lead.
        patience = _YOUNG if self._lead - self._values[-1] > _NEAR_THE_LEAD else _OLD
        return share < _CUT_SHORT and len(self._values) > patience * self._is_patient

    def verdict(self, x: Array, value: float, target: Array) -> Maximum | None:
        self._values.append(value)
        if self._lead == -np.inf:
            return None
        if self._crawls(x, value):
            return Maximum(x, value, failure="it crawled along a knife edge")
        hills = (i for i in range(len(self._found)) if self._is_on_hill(i, x, value, target))
        return next((self._found[i] for i in hills), None)
