"""Searches of one likelihood from several start values, and the choice among their maxima."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.parallel import Progress
from copulamodels.core.region import Region
from copulamodels.exceptions import EstimationError
from copulamodels.optimize.curvature import outer_product
from copulamodels.optimize.maximize import Limits, Maximum, maximize, move_inside
from copulamodels.optimize.objective import Evaluation, Objective

# An unstable maximum is the estimate only if it is this much higher than every stable one. It owes
# a smaller lead to fitting noise, and predicts worse.
UNSTABLE_LEAD = 10.0
# A search is paused once it has been at so many unstable points. It can crawl on there for
# hundreds of steps, because the likelihood is high only on a narrow ridge.
_UNSTABLE_STEPS = 20
_PAUSED = "it had not converged"
# Of two maxima whose log-likelihoods differ by less than this, the one found first is preferred.
_TIE = 1e-6
# The most times that each function for restarts is asked.
_MOST_ROUNDS = 3
# The most paused searches that go on.
_MOST_RESUMED = 3

# Takes the estimate so far, and gives start values from which a search may end higher.
Restarts = Callable[[Maximum], Iterable[Array]]


def _estimate_first(tops: Iterable[Maximum]) -> list[Maximum]:
    """The estimate, then the other maxima by height, and last the searches that failed.

    The estimate is the highest stable maximum, unless another leads by :data:`UNSTABLE_LEAD`.
    """

    def rank(top: Maximum) -> tuple[bool, float]:
        return top.failure is not None, -top.value if top.value < np.inf else np.inf

    found = list(tops)
    ranked = sorted(found, key=rank)
    maxima = [top for top in found if top.failure is None]
    stable = [
        top for top in maxima if top.is_stable and top.value >= ranked[0].value - UNSTABLE_LEAD
    ]
    if not (eligible := stable or maxima):
        return ranked
    level = max(top.value for top in eligible) - _TIE
    estimate = next((top for top in eligible if top.value >= level), ranked[0])
    return [estimate, *(top for top in ranked if top is not estimate)]


def other_maxima(tops: Sequence[Maximum]) -> list[Maximum]:
    """The maxima that follow the estimate in ``tops``, each level of log-likelihood once."""
    kept = [tops[0]]
    for top in tops[1:]:
        if top.failure is None and all(abs(top.value - other.value) > 1e-3 for other in kept):
            kept.append(top)
    return kept[1:]


class _Searches:
    """Keeps :attr:`tops`, where each search has ended."""

    def __init__(
        self, objective: Objective, region: Region, limits: Limits, tick: Callable[[], None]
    ) -> None:
        self._objective, self._region, self._limits, self._tick = objective, region, limits, tick
        self.tops: list[Maximum] = []
        self._information: dict[int, Array] = {}

    @property
    def estimate(self) -> Maximum:
        return _estimate_first(self.tops)[0]

    def _is_heading_for(self, top: Maximum, here: Evaluation, target: Array) -> bool:
        """Whether a search is near ``top``, as high as its curvature implies, and aims there."""
        if top.failure or not 0.0 < (gap := top.value - here.value) < 0.5:
            return False
        if self._objective.matrices:  # whose outer product of the scores is too large
            return False
        if id(top) not in self._information:
            scores = self._objective.evaluate(top.x, gain=gap).scores(np.arange(top.x.size))
            self._information[id(top)] = outer_product(scores)
        now, then = (d @ self._information[id(top)] @ d for d in (here.x - top.x, target - top.x))
        return bool(0.7 * gap < now < 6.0 * gap and then < 0.25 * now)

    def climb(self, start: Array, may_pause: bool = True) -> None:
        """Search from ``start``, unless the search turns out to lead to a known maximum."""
        unstable_steps = 0

        def monitor(here: Evaluation, target: Array) -> Maximum | None:
            nonlocal unstable_steps
            self._tick()
            unstable_steps += may_pause and not here.is_stable
            if unstable_steps > _UNSTABLE_STEPS:
                return Maximum(here.x, here.value, failure=_PAUSED, is_stable=False)
            return next((top for top in self.tops if self._is_heading_for(top, here, target)), None)

        top = maximize(self._objective, start, self._region, self._limits, monitor)
        if not any(top is known for known in self.tops):
            reason = self._objective.rejection(top.x) if top.x.size else None
            self.tops.append(top if reason is None else replace(top, failure=reason))

    def resume(self) -> None:
        """Go on with the highest paused searches: to the end if they would be the estimate, and
        for one more spell if they are above it, so that a note can name their maximum."""
        paused = [top for top in self.tops if top.failure == _PAUSED]
        for top in sorted(paused, key=lambda top: -top.value)[:_MOST_RESUMED]:
            finished = replace(top, failure=None)
            would_win = _estimate_first([*self.tops, finished])[0] is finished
            if would_win or top.value > self.estimate.value:
                self.tops = [other for other in self.tops if other is not top]
                self.climb(top.x, may_pause=not would_win)


def _inside(points: Iterable[Array], region: Region) -> list[Array]:
    return [inside for x in points if (inside := move_inside(x, region)) is not None]


def multistart(
    label: str,
    objective: Objective,
    starts: Sequence[Array],
    region: Region,
    limits: Limits,
    restarts: Sequence[Restarts] = (),
    progress: bool | None = False,
) -> list[Maximum]:
    """Where the searches from the ``starts`` and the ``restarts`` end, with the estimate first.

    The functions for restarts take turns. One is asked again only if another has since found a
    better estimate. ``label`` names what is estimated.
    """
    inside = _inside(starts, region)
    if len(inside) < len(starts):
        raise ValueError(f"The fixed values leave no valid parameters for {label}.")
    with Progress(f"search for {label}", progress if region.size else False) as bar:
        searches = _Searches(objective, region, limits, bar.tick)
        for start in inside:
            searches.climb(start)
        if not np.isfinite(searches.estimate.value):
            raise EstimationError(
                f"The log-likelihood of {label} is not finite at the start values: some "
                "observation is impossible under them, or a recursion explodes. Change the fixed "
                "values or start_params."
            )
        seen: list[Maximum | None] = [None] * len(restarts)
        for number, restart in list(enumerate(restarts)) * _MOST_ROUNDS:
            if seen[number] is not searches.estimate:
                with np.errstate(all="ignore"):
                    for start in _inside(restart(searches.estimate), region):
                        searches.climb(start)
                seen[number] = searches.estimate
        searches.resume()
    return _estimate_first(searches.tops)
