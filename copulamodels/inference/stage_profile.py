"""Profile-likelihood confidence sets for the coordinates of one stage of a fit.

The other stages stay at their estimates, and ``profile_scale.py`` allows for their error. A value
is in the set if holding the coordinate there costs at most ``scale * z**2 / 2`` in log-likelihood.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Role
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.inference.profile_scale import profile_scales
from copulamodels.optimize.objective import Disentangled, Held, Objective
from copulamodels.optimize.profile import Profile, ProfilePoint

# A set is followed outwards from further points until its searches have taken so many steps. Only a
# rough likelihood gets that far, and then a quadratic around each point left stands in.
_MOST_STEPS = 150
# A scan stops climbing where its start lies this far below the top.
_HOPELESS = 200.0


@dataclass(frozen=True)
class ProfileSet:
    """``pieces`` are the separate intervals, in order. ``points`` are in the set, near its ends."""

    pieces: list[tuple[float, float]]
    points: list[ProfilePoint]


def _merged(pieces: list[tuple[float, float]]) -> list[tuple[float, float]]:
    out: list[tuple[float, float]] = []
    for low, high in sorted(pieces):
        if out and low <= out[-1][1]:
            low, high = out[-1][0], max(out.pop()[1], high)
        out.append((low, high))
    return out


class StageProfile:
    """The profile likelihoods of the stage ``part``. Positions count within the stage.

    A coordinate that its chart entangles with others is replaced by its parameter.
    """

    def __init__(self, fitted: FittedModel, part: int) -> None:
        likelihood, x = fitted.likelihood, fitted.x
        self._fitted, self._part, self._where = fitted, part, likelihood.slices[part]
        self._records, self._stage = likelihood.parameters[self._where], likelihood.stages[part]
        objective: Objective
        if self._stage is likelihood.copula:
            objective = likelihood.given_margins(x)
        elif METHODS[str(fitted.fit.method)].joint:
            objective = Held(
                likelihood, x, np.array([p.part == part for p in likelihood.parameters])
            )
        else:
            objective = likelihood.margins[part].criterion(x[self._where])
        region, top = self._stage.region, x[self._where]
        self._is_stable, self._plain = objective.is_stable, None
        if self._stage.chart.entangled.any():
            objective = self._plain = Disentangled(objective, self._stage.chart)
            region, top = objective.region, objective.outward(top)
        self._profile = Profile(objective, region)
        self._everything = np.ones(len(self._records), dtype=bool)
        estimate = objective.evaluate(top)
        self._top = ProfilePoint(top, estimate.value, estimate.warm_start)
        self._sets: dict[tuple[int, float], ProfileSet] = {}
        self._roots: dict[tuple[int, float], float] = {}

    def coordinates(self, point: ProfilePoint) -> Array:
        """The stage's coordinates at a point."""
        return point.x if self._plain is None else self._plain.inward(point.x)

    @cached_property
    def _scales(self) -> Array:
        return profile_scales(self._fitted, self._part)

    def _with(self, role: Role, moves: int | None) -> Array:
        return np.array([p.role is role and p.moves == moves for p in self._records])

    def _resting(self, x: Array, moves: int) -> Array | None:
        """``x`` with one parameter's recursion standing still, if its omega and alpha are free."""
        part = self._fitted.structure.copula
        free = {p.position for p in self._records}
        if any(p.moves == moves and i not in free for i, p in enumerate(part.parameters)):
            return None
        assert part.recursion is not None and part.anchor is not None
        out, betas = x.copy(), self._with(Role.PERSISTENCE, moves)
        out[betas], out[self._with(Role.REACTION, moves)] = x[betas][0], 0.0
        out[self._with(Role.REGRESSOR, moves)] = 0.0
        out[self._with(Role.INTERCEPT, moves)] = part.recursion.resting_omega(
            part.anchor, moves, x[betas][0]
        )
        return out

    @cached_property
    def _maxima(self) -> list[ProfilePoint]:
        """The estimate, and the other stable maxima that the fit met."""
        likelihood = self._fitted.likelihood
        if self._stage is not likelihood.copula:
            return [self._top]
        others = (likelihood.coordinates(params)[self._where] for params in self._fitted.fit.others)
        stable: Iterable[Array] = filter(self._is_stable, others)
        stable = stable if self._plain is None else map(self._plain.outward, stable)
        return [self._top, *(self._profile.best([x], self._everything) for x in stable)]

    @cached_property
    def _scans(self) -> dict[int, list[ProfilePoint]]:
        """For each beta that can have several maxima, the top at each of a grid of its values."""
        part, scans = self._fitted.structure.copula, {}
        for i, record in enumerate(self._records):
            if record.role is not Role.PERSISTENCE or record.moves is None:
                continue
            assert part.recursion is not None and part.anchor is not None
            grid, points = part.recursion.betas_to_scan(part.anchor, record.moves), [*self._maxima]
            for value in sorted(grid, key=lambda v: min(abs(v - m.x[i]) for m in self._maxima)):
                alive = [point for point in points if point.value > self._top.value - _HOPELESS]
                near = min(alive, key=lambda point: abs(point.x[i] - value))
                resting = self._resting(
                    np.where(np.arange(near.x.size) == i, value, near.x), record.moves
                )
                points.append(
                    self._profile.at(near, i, value, () if resting is None else (resting,))
                )
            if grid.size:
                scans[i] = sorted(points, key=lambda point: point.x[i])
        return scans

    @cached_property
    def _constants(self) -> dict[int | None, ProfilePoint]:
        """By scanned parameter, the best point with its recursion standing still."""
        found: dict[int | None, ProfilePoint] = {}
        for moves in {self._records[i].moves for i in self._scans}:
            assert moves is not None
            still = np.where(self._with(Role.PERSISTENCE, moves), 0.0, self._top.x)
            if (start := self._resting(still, moves)) is not None:
                free = np.array([record.moves != moves for record in self._records])
                found[moves] = self._profile.best([start], free)
        return found

    def _floor(self, i: int, z: float) -> float:
        return self._top.value - self._scales[i] * z**2 / 2.0

    def _gain_over_constant(self, i: int) -> float:
        """For an omega or a beta: the top less the best with its recursion standing still.

        It is infinite for any other coordinate, and if that beta is not scanned.
        """
        record = self._records[i]
        if record.moves is None or record.role not in (Role.INTERCEPT, Role.PERSISTENCE):
            return np.inf
        constant = self._constants.get(record.moves)
        return np.inf if constant is None else self._top.value - constant.value

    def is_unidentified(self, i: int, z: float) -> bool:
        """Whether this is an omega or a beta, and the set has the constant copula.

        With alpha at zero, every beta has an omega that gives that same constant copula.
        """
        return bool(self._gain_over_constant(i) <= self._top.value - self._floor(i, z))

    def _extreme_constants(self, i: int, z: float) -> list[ProfilePoint]:
        """For an unidentified omega: the weakest and the strongest constant copula in its set."""
        record = self._records[i]
        if record.role is not Role.INTERCEPT:
            return []
        start, levels = self._constants[record.moves], (self._floor(i, z), self._top.value)
        free = np.array(
            [p.moves != record.moves or p.role is Role.INTERCEPT for p in self._records]
        )
        held = Held(self._profile.objective, start.x, free)
        still = Profile(held, self._profile.region.restrict(free, start.x))
        first, position = ProfilePoint(start.x[free], start.value), int(free[:i].sum())
        ends = (still.end(first, position, step, levels)[1] for step in (-0.3, 0.3))
        return [ProfilePoint(held.filled(end.x), end.value) for end in ends]

    def _half_width(
        self, point: ProfilePoint, i: int, floor: float, free: Array | None = None
    ) -> float:
        variance = self._profile.spread(point, i, free)[i]
        return float(np.sqrt(2.0 * max(point.value - floor, 0.0) * variance))

    def _around(self, point: ProfilePoint, i: int, floor: float, free: Array | None) -> ProfileSet:
        """The piece of the set that has ``point``."""
        step, levels = self._half_width(point, i, floor, free), (floor, self._top.value)
        step = min(max(step, 1e-9), 10.0 * (1.0 + abs(point.x[i])))
        (low, left), (high, right) = (self._profile.end(point, i, s, levels) for s in (-step, step))
        return ProfileSet([(low, high)], [left, right])

    def _along_scan(self, i: int, floor: float) -> ProfileSet:
        """The runs of the scan that lie above ``floor``, with their ends refined."""
        scan, levels, ends = self._scans[i], (floor, self._top.value), []
        padded = [None, *scan, None]
        for before, point, after in zip(padded, scan, padded[2:], strict=False):
            for sign, other in ((-1.0, before), (1.0, after)):
                if point.value >= floor and (other is None or other.value < floor):
                    step = sign * 0.02 * (1.0 + abs(point.x[i]))
                    ends.append(self._profile.end(point, i, step, levels, other))
        values = [value for value, _ in ends]
        return ProfileSet(list(zip(values[::2], values[1::2], strict=True)), [p for _, p in ends])

    def seeds(self, i: int, z: float) -> list[ProfilePoint]:
        """The known points that lie in coordinate ``i``'s set."""
        points = [point for scan in self._scans.values() for point in scan] or self._maxima
        return [point for point in points if point.value >= self._floor(i, z)]

    def _from_seeds(self, i: int, z: float) -> ProfileSet:
        """The pieces around the estimate, and around each known point that reaches further."""
        floor, seeds = self._floor(i, z), self.seeds(i, z)
        free = ~np.isin(np.arange(self._everything.size), list(self._scans))
        budget = self._profile.steps + _MOST_STEPS
        found = self._around(self._top, i, floor, free)
        waiting = [(s, self._half_width(s, i, floor, free)) for s in seeds if s is not self._top]
        while waiting:
            beyond = [
                min(max(low - seed.x[i], seed.x[i] - high) + half for low, high in found.pieces)
                for seed, half in waiting
            ]
            if max(beyond) <= 0:
                break
            seed, half = waiting.pop(int(np.argmax(beyond)))
            region = self._profile.region
            ends = np.clip(seed.x[i] + np.array([-half, half]), region.lower[i], region.upper[i])
            more = ProfileSet([(ends[0], ends[1])], [])
            if self._profile.steps < budget:
                more = self._around(seed, i, floor, free)
            found = ProfileSet(_merged(found.pieces + more.pieces), found.points + more.points)
        return found

    def signed_root(self, i: int, value: float) -> float:
        """The ``z`` at which coordinate ``i``'s set begins to hold ``value``, with its sign."""
        if (i, value) not in self._roots:
            held = max(self._profile.at(point, i, value).value for point in self._maxima)
            size = np.sqrt(2.0 * max(self._top.value - held, 0.0) / self._scales[i])
            self._roots[i, value] = float(np.copysign(size, self._top.x[i] - value))
        return self._roots[i, value]

    def confidence_set(self, i: int, z: float) -> ProfileSet:
        """The set for coordinate ``i`` that matches an interval of ``z`` standard errors."""
        if (i, z) not in self._sets:
            if self.is_unidentified(i, z):
                self._sets[i, z] = ProfileSet([(-np.inf, np.inf)], self._extreme_constants(i, z))
            elif i in self._scans:
                self._sets[i, z] = self._along_scan(i, self._floor(i, z))
            else:
                self._sets[i, z] = self._from_seeds(i, z)
        return self._sets[i, z]


def stage_profile(fitted: FittedModel, coordinate: int) -> tuple[StageProfile, int]:
    """The profile of the stage that has this coordinate, and the coordinate's position in it."""
    fitted, coordinate = fitted.before_appending, int(fitted.source_coordinates[coordinate])
    part = fitted.likelihood.parameters[coordinate].part
    if (key := f"profile of part {part}") not in fitted.memo:
        fitted.memo[key] = StageProfile(fitted, part)
    return fitted.memo[key], coordinate - fitted.likelihood.slices[part].start
