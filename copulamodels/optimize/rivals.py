"""Several searches of one likelihood, of which the later ones can be ended early."""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.optimize.curvature import outer_product
from copulamodels.optimize.maximize import CUT_SHORT, Maximum, Referee
from copulamodels.optimize.objective import BEYOND_ROUNDING, KNIFE_EDGE, NARROW, UNSTABLE, Objective

# A search crawls on a knife edge where a recursion multiplies a disturbance by more than the first
# of these numbers, and may take so many steps there. Costly trials are of a path found by
# iteration, which is slow there, and whose ridges cannot be followed.
_CRAWL, _CRAWL_IF_COSTLY = (KNIFE_EDGE, 80), (NARROW, 10)
# A search's pace is its gain over this many steps. It must be able to draw level in so many more.
_RECENT_STEPS, _STEPS_TO_DRAW_LEVEL = 10, 200
# On a ridge, a step that is halved shows that the pins have gone stale, after this many steps.
_STEPS_TO_REPIN = 5


def is_unstable(objective: Objective, top: Maximum) -> bool:
    """Whether a search has ended where the objective's recursion is unstable."""
    with np.errstate(all="ignore"):
        return bool(top.x.size and objective.log_amplification(top.x) > np.log(UNSTABLE))


class Rivals(Referee):
    """Follows one search, given where the earlier searches have ``ended``.

    The search ends at one of their maxima once it is plainly on that hill. It is given up if it
    crawls along a knife edge, far behind them or for very long: there a recursion's path balances
    between two levels, the likelihood has a cliff, and hundreds of steps gain almost nothing.
    A search that ``is_alone``, with no other start before or after it, may crawl on.
    All the searches share ``information``, which keeps that of each maximum by its number.
    """

    def __init__(
        self,
        objective: Objective,
        ended: Sequence[Maximum],
        information: dict[int, Array],
        is_alone: bool,
    ) -> None:
        self._objective, self._found = objective, [top for top in ended if top.failure is None]
        self._lead = max((top.value for top in self._found or ended), default=-np.inf)
        self._is_alone, self._information = is_alone, information
        self._values: list[float] = []
        self._steps_on_edge = self._last_doubt = 0

    def _is_on_hill(self, number: int, x: Array, value: float, target: Array) -> bool:
        """Whether ``x`` is near that maximum, as high as its curvature implies, and heads there."""
        top = self._found[number]
        if not 0.0 < (gap := top.value - value) < 0.5 or self._objective.matrices:
            return False
        if number not in self._information:
            self._information[number] = outer_product(self._objective.rough_scores(top.x))
        now, then = (d @ self._information[number] @ d for d in (x - top.x, target - top.x))
        return bool(0.7 * gap < now < 6.0 * gap and then < 0.25 * now)

    def _reason_to_give_up(self, x: Array, value: float) -> str | None:
        if len(self._values) < _RECENT_STEPS // 2:
            return None
        amplification = self._objective.log_amplification(x)
        if amplification > np.log(BEYOND_ROUNDING):
            return "the recursion became so unstable that rounding decides its path"
        if self._is_alone:
            return None
        costly = self._objective.has_costly_trials
        edge, most_steps = _CRAWL_IF_COSTLY if costly else _CRAWL
        if not amplification > np.log(edge):
            return None
        self._steps_on_edge += 1
        if self._steps_on_edge <= _RECENT_STEPS // 2 or len(self._values) <= _RECENT_STEPS:
            return None
        pace = (value - self._values[-1 - _RECENT_STEPS]) / _RECENT_STEPS
        crawls = (
            pace * _STEPS_TO_DRAW_LEVEL < self._lead - value or self._steps_on_edge > most_steps
        )
        return "it crawled along a knife edge" if crawls else None

    def has_seen(self, top: Maximum) -> bool:
        return any(top is other for other in self._found)

    def doubts_curvature(self, x: Array, share: float) -> bool:
        # Below a cliff the likelihood bends upwards, and a learnt curvature overshoots.
        objective, steps = self._objective, len(self._values)
        may_repin = share < 0.5 and not objective.has_costly_trials
        if may_repin and objective.log_amplification(x) > np.log(NARROW):
            doubts = steps - self._last_doubt >= _STEPS_TO_REPIN
        else:
            doubts = share < CUT_SHORT and steps - self._last_doubt >= objective.steps_to_learn
        if doubts:
            self._last_doubt = steps
        return doubts

    def verdict(self, x: Array, value: float, target: Array) -> Maximum | None:
        self._values.append(value)
        if (reason := self._reason_to_give_up(x, value)) is not None:
            return Maximum(x, value, len(self._values), reason)
        hills = (i for i in range(len(self._found)) if self._is_on_hill(i, x, value, target))
        return next((self._found[i] for i in hills), None)
