"""A look for other hills of the likelihood in one moving parameter's omega, alpha and beta.

A few hundred rough searches climb the likelihood that ``_tabulated.py`` gives. Their random starts
have a fixed seed, so a fit depends on its data alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region
from copulamodels.dynamics.recursion import Direction, Hill, Inputs, Runs, Trace
from copulamodels.dynamics.scalar.tabulated import Tables, TabulatedLikelihood
from copulamodels.optimize.crowd import Crowd, Terrain
from copulamodels.optimize.objective import UNSTABLE

_MOST_HILLS = 12
# A point this little above the maximum, on the same hill, differs only by the tables' error.
_TABLE_ERROR = 0.005


class Landscape(ABC):
    """One moving parameter's ``tables``, and what its recursion knows of where the hills lie."""

    tables: Tables
    # A survey keeps to coefficients that multiply a disturbance by less than this.
    most_amplification: float
    # And to betas from this one up.
    least_beta = -np.inf

    @abstractmethod
    def explore(self, terrain: Terrain, current: Array, rng: np.random.Generator) -> Crowd:
        """Searches of the ``terrain``. ``current`` has the coefficients of a known maximum."""


def coefficient_sets(directions: Sequence[Direction], row: int) -> list[list[int]]:
    """The coordinates of one parameter's omega, alpha and beta, in the sets that move together.

    The first set has them all. If they break, each period's own coefficients are a further set.
    """
    own = [i for i, d in enumerate(directions) if d.position // 3 == row and d.dates.any()]
    sets = [own] if own else []
    for date in sorted({directions[i].dates.argmax() for i in own}):
        period = [i for i in own if directions[i].dates[date]]
        sets += [period] * (period not in sets)
    return sets


@dataclass(frozen=True)
class CoefficientSurvey:
    """A survey of some ``coordinates`` among the ``row``-th moving parameter's coefficients.

    The values of one coefficient before and after a break shift by the same amount. ``region`` has
    the bounds of all the recursion's coefficients.
    """

    landscape_at: Callable[[Inputs, Trace, int], Landscape]
    region: Region
    runs: Runs
    row: int
    coordinates: list[int]

    @property
    def _roles(self) -> list[int]:
        """For each coordinate: 0 for an omega, 1 for an alpha and 2 for a beta."""
        return [self.runs.directions[i].position % 3 for i in self.coordinates]

    def _terrain(self, landscape: Landscape, psi: Array) -> tuple[Terrain, Array]:
        """What the searches climb, and the three coefficients that ``psi`` has there."""
        own, moved = slice(3 * self.row, 3 * self.row + 3), np.zeros((3, psi.shape[1]))
        for i, role in zip(self.coordinates, self._roles, strict=True):
            moved[role] += self.runs.directions[i].dates
        current = psi[own, moved.sum(axis=0).argmax()]
        held = psi[own] - moved * current[:, None]
        # Each period's coefficients must stay within the bounds.
        gaps = moved * held
        least = np.maximum(self.region.lower[own], [-np.inf, -np.inf, landscape.least_beta])
        bounds = least - gaps.min(axis=1), self.region.upper[own] - gaps.max(axis=1)
        lower, upper = np.where(moved.any(axis=1), bounds, current)
        likelihood = TabulatedLikelihood(landscape.tables, held, moved)
        return Terrain(likelihood, lower, upper, landscape.most_amplification), current

    def _shifted(self, x: Array, shifts: Array) -> Array:
        out = x.copy()
        out[self.coordinates] += shifts[self._roles]
        return out

    def __call__(self, x: Array) -> list[Hill]:
        """The hills beside the maximum ``x``, highest first."""
        inputs, trace = self.runs.inputs(x), self.runs.trace(x)
        landscape = self.landscape_at(inputs, trace, self.row)
        terrain, current = self._terrain(landscape, inputs.psi)
        crowd = landscape.explore(terrain, current, np.random.default_rng(0))
        # The maximum goes first among the best points, to remove any that are lower on its hill.
        crowd = terrain.likelihood(np.vstack([current, crowd.x[crowd.leaders(_MOST_HILLS)]]))
        if not crowd.amplification[0] < terrain.most_amplification:  # the tables go astray there
            crowd.value[0] = trace.logpdf.sum()
        crowd.value[0] += _TABLE_ERROR
        gains, is_stable = crowd.value - crowd.value[0], crowd.amplification < UNSTABLE
        others = [i for i in terrain.one_on_each_hill(crowd) if i > 0]
        return [
            Hill(self._shifted(x, crowd.x[i] - current), gains[i], bool(is_stable[i]))
            for i in others
        ]
