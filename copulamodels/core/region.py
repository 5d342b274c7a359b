"""The set of parameter values that a search may visit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from copulamodels.common.aliases import Array

# A constraint with less slack than this counts as met with equality.
ACTIVE = 1e-9
# The slack that rounding can leave in a constraint whose terms are at most one.
ROUNDING = 1e-15


def unit_rows(positions: Array, size: int) -> Array:
    """The rows ``positions`` of the identity matrix, which itself may be too large to build."""
    out = np.zeros((positions.size, size))
    out[np.arange(positions.size), positions] = 1.0
    return out


@dataclass(frozen=True)
class Region:
    """``lower <= x <= upper`` and ``matrix @ x >= offset``."""

    lower: Array
    upper: Array
    matrix: Array
    offset: Array

    @classmethod
    def box(cls, bounds: Sequence[tuple[float, float]]) -> "Region":
        """A region with bounds alone."""
        lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
        return cls(lower, upper, np.empty((0, lower.size)), np.empty(0))

    @classmethod
    def simplex(cls, size: int) -> "Region":
        """So many shares, which sum to at most one."""
        rows = int(size > 1)
        return cls(np.zeros(size), np.ones(size), -np.ones((rows, size)), -np.ones(rows))

    @classmethod
    def join(cls, regions: Sequence["Region"]) -> "Region":
        """The product of several regions."""
        filled = [region for region in regions if region.size]
        if len(filled) <= 1:
            return filled[0] if filled else cls.box([])
        return cls(
            np.concatenate([region.lower for region in filled]),
            np.concatenate([region.upper for region in filled]),
            block_diag(*[region.matrix for region in filled]),
            np.concatenate([region.offset for region in filled]),
        )

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.lower.size

    def restrict(self, free: Array, values: Array) -> "Region":
        """The slice on which the coordinates outside the mask ``free`` keep their ``values``."""
        if free.size == np.count_nonzero(free):
            return self
        binding = self.matrix[:, free].any(axis=1)
        offset = self.offset - self.matrix[:, ~free] @ values[~free]
        return Region(
            self.lower[free], self.upper[free], self.matrix[binding][:, free], offset[binding]
        )

    def inequalities(self) -> tuple[Array, Array]:
        """Every constraint, bounds included, as ``rows @ x >= limits``."""
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        rows = np.vstack([unit_rows(below, self.size), -unit_rows(above, self.size), self.matrix])
        return rows, np.concatenate([self.lower[below], -self.upper[above], self.offset])

    def contains(self, x: Array, slack: float = 0.0) -> bool:
        """Whether ``x`` meets the bounds and the linear constraints."""
        inside = ((self.lower - slack <= x) & (x <= self.upper + slack)).all()
        return bool(
            inside and (not self.offset.size or (self.matrix @ x >= self.offset - slack).all())
        )

    def on_bounds(self, x: Array) -> Array:
        """A mask of the coordinates that lie on one of their bounds."""
        return (x - self.lower <= ACTIVE) | (self.upper - x <= ACTIVE)

    def active_rows(self, x: Array) -> Array:
        """The rows of ``matrix`` whose constraint ``x`` meets with equality."""
        return self.matrix[self.matrix @ x - self.offset <= ACTIVE]
