"""What the dynamics share that move each parameter of a family through its own link."""

from collections.abc import Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.recursion import Recursion, UnsuitedError
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.kernel import Kernel, lowered


class LinkedRecursion(Recursion):
    """The anchor is each moving parameter's value under the constant copula."""

    def __init__(self, label: str, kernel: Kernel, given: Sequence[int], gentle: bool) -> None:
        self.label, self.kernel = label, kernel.moved_by(moments=False)
        self.moving = [i for i in kernel.movable if i not in given]
        if not self.moving:
            raise UnsuitedError(
                f"{label} has nothing to move in this {kernel.name} copula. It needs a family "
                "other than a mixture or Factor, with its dependence parameter left out."
            )
        self.links = [Link.of(kernel, i, gentle) for i in self.moving]

    def link(self, position: int) -> Link:
        return self.links[self.moving.index(position)]

    def inside(self, values: Array) -> Array:
        """A link never reaches its ends, so a value at or beyond one is moved just inside."""
        ends = np.array(
            [(s.lower + 1e-3, s.upper - (1e-3 if s.reaches_upper else 1e-6)) for s in self.links]
        )
        return np.clip(values, *ends.T)

    def anchor(self, theta: Array, points: Points) -> Array:
        return self.inside(lowered(self.kernel.floor(theta), super().anchor(theta, points)))

    def first(self, anchor: Array) -> Array:
        """The links' arguments at the anchor."""
        return np.array([s.inverse(value) for s, value in zip(self.links, anchor, strict=True)])

    def coordinates(self, values: Array) -> Array:
        """The kernel's coordinates from the parameters' values, both of shape ``(m, n)``."""
        return np.array([s.coordinate(row) for s, row in zip(self.links, values, strict=True)])

    def values(self, f: Array) -> Array:
        """The kernel's moving coordinates at the links' arguments ``f``."""
        return self.coordinates(np.array([s(row) for s, row in zip(self.links, f, strict=True)]))


class LinkedFilter(StateFilter):
    """The state is the links' arguments."""

    def __init__(self, recursion: LinkedRecursion, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._recursion = recursion

    def _inside(self, f: Array) -> Array:
        # One path in many thousands comes so near perfect dependence that no draw can tell.
        each = zip(self._recursion.links, f, strict=True)
        return np.array([link.short_of_open_ends(row) for link, row in each])

    def theta(self, state: Array) -> Array:
        return self._recursion.values(self._inside(state))

    def _through_values(self, in_values: Array) -> Array:
        each = zip(self._recursion.links, self.states, strict=True)
        return in_values * [link.coordinate_slope(link(f)) * link.slope(f) for link, f in each]

    def stuck(self) -> float:
        each = zip(self._recursion.links, self.states, strict=True)
        return max(link.stuck(f) for link, f in each)
