"""The values of one coordinate at which the best log-likelihood stays above a floor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region
from copulamodels.optimize.maximize import approach, move_inside
from copulamodels.optimize.objective import Held, Objective

# An end is found once the log-likelihood is this near the floor, as a share of the whole drop.
_TOLERANCE = 1e-3
# The most searches for one end, and the most steps of each.
_MOST_SEARCHES, _MOST_STEPS = 30, 15
# A set that reaches this many times its first step is unbounded.
_UNBOUNDED = 1e4
# Beyond this many coordinates, the outer product of the scores is not formed.
_FEW = 100


@dataclass(frozen=True)
class ProfilePoint:
    """Coordinates and their log-likelihood."""

    x: Array
    value: float
    warm_start: Any = None


class Profile:
    """The profile log-likelihoods of ``objective`` on ``region``."""

    def __init__(self, objective: Objective, region: Region) -> None:
        self.objective, self.region = objective, region
        self.steps = 0  # of all the searches so far

    def best(self, starts: list[Array], free: Array, warm_start: Any = None) -> ProfilePoint:
        """The top in the ``free`` coordinates, from the highest of ``starts``."""
        region, candidates = self.region.restrict(free, starts[0]), []
        held = Held(self.objective, starts[0], free)
        with np.errstate(all="ignore"):
            for start in starts:
                boxed = np.clip(start[free], region.lower, region.upper)
                inside = move_inside(boxed, region) if np.abs(start).max() < 1e100 else None
                if inside is not None and self.region.contains(held.filled(inside), 1e-9):
                    candidates.append(held.evaluate(inside, warm_start))
        if not candidates:
            return ProfilePoint(starts[0], -np.inf)
        highest = max(candidates, key=lambda point: np.nan_to_num(point.value, nan=-np.inf))
        top, steps = approach(highest, region, _MOST_STEPS)
        self.steps += steps + len(starts)
        value = top.value if np.isfinite(top.value) else -np.inf
        return ProfilePoint(held.filled(top.x), value, top.warm_start)

    def spread(self, point: ProfilePoint, i: int, free: Array | None = None) -> Array:
        """Column ``i`` of the inverse information of the ``free`` coordinates, roughly.

        The coordinates that lie on a bound stay there.
        """
        x = point.x
        moving = ~self.region.on_bounds(x) & (x.size <= _FEW)
        moving = (moving if free is None else moving & free) | (np.arange(x.size) == i)
        with np.errstate(all="ignore"):
            here = self.objective.evaluate(x, point.warm_start)
            scores = np.nan_to_num(here.scores(np.flatnonzero(moving)))
            sizes = np.clip(np.linalg.norm(scores, axis=1), 1e-8, 1e150)
            unit = scores / sizes[:, None]
        inverse = np.linalg.inv(unit @ unit.T + 1e-9 * np.eye(len(unit))) / np.outer(sizes, sizes)
        out = np.zeros(x.size)
        out[moving] = inverse[:, moving[:i].sum()]
        return out

    def at(
        self, near: ProfilePoint, i: int, value: float, more_starts: tuple[Array, ...] = ()
    ) -> ProfilePoint:
        """The top with coordinate ``i`` held at ``value``, starting from the point ``near``."""
        column = self.spread(near, i)
        starts = [near.x + column / column[i] * (value - near.x[i]), near.x, *more_starts]
        free = np.arange(near.x.size) != i
        return self.best([np.where(free, start, value) for start in starts], free, near.warm_start)

    def end(
        self,
        start: ProfilePoint,
        i: int,
        step: float,
        levels: tuple[float, float],
        outside: ProfilePoint | None = None,
    ) -> tuple[float, ProfilePoint]:
        """Where the profile of coordinate ``i`` first meets the floor, going by ``step``.

        ``levels`` are the floor and the top, and ``start`` lies above the floor. The outcome is
        the coordinate's value, which may be a bound or infinite, and the last point found inside.
        The root of the drop from the top is nearly linear, so a secant on it needs few searches.
        """
        floor, top = levels
        farthest = _UNBOUNDED * abs(step)
        bound = (self.region.upper if step > 0 else self.region.lower)[i]

        def root(point: ProfilePoint) -> float:
            return float(np.sqrt(max(top - point.value, 0.0) / (top - floor)))

        inside, run = start, 0  # the run of points on one side, counted up inside and down outside
        for _ in range(_MOST_SEARCHES):
            here = inside.x[i]
            if outside is None:
                if abs(bound - here) <= 1e-12 or (
                    np.isinf(bound) and abs(here - start.x[i]) > farthest
                ):
                    return bound, inside
                value = here + step if abs(step) < abs(bound - here) else bound
            else:
                width = outside.x[i] - here
                if abs(width) < 1e-2 * min(abs(outside.x[i] - start.x[i]), 1.0 + abs(here)):
                    break
                share = (1.0 - root(inside)) / (root(outside) - root(inside))
                is_slow = abs(run) >= 3 or not np.isfinite(outside.value)
                value = here + width * (0.5 if is_slow else np.clip(share, 0.02, 0.98))
                if here > 4.0 and outside.x[i] < 1e-2 * here:  # as for degrees of freedom of 1e11
                    value = np.sqrt(here * max(outside.x[i], 1.0))
            point = self.at(inside, i, value)
            if abs(point.value - floor) < _TOLERANCE * (top - floor):
                return value, point
            if point.value < floor:
                outside, run = point, min(run, 0) - 1
                continue
            rise = root(point) - root(inside)
            step = (value - here) * min((1.0 - root(point)) / rise if rise > 0 else 3.0, 3.0)
            inside, run = point, max(run, 0) + 1
        if outside is None:
            return bound, inside
        return (outside if np.isfinite(outside.value) else inside).x[i], inside
