"""What the search for a margin's parameters needs to know, and what it should doubt."""

from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.chart import Transform
from copulamodels.core.region import Region
from copulamodels.core.segments import Segments


class MaximumChecks:
    """What a search asks of a margin, or of its mean, about a maximum. This base has no doubts.

    ``params`` is the whole vector in the user's units, and ``free`` flags its estimates.
    """

    def further_starts(self, params: Array) -> list[Array]:
        """Starts that must be tried before the maximum at ``params`` counts as the highest."""
        return []

    def admits(self, params: Array, free: Array) -> bool:
        """Whether ``params`` meet any constraint on the ``free`` ones that is not linear."""
        return True

    def is_spurious(self, params: Array, free: Array) -> bool:
        """Whether a maximum at ``params`` has an MA unit root that an AR root nearly cancels."""
        return False

    def has_common_root(self, params: Array, free: Array) -> bool:
        """Whether an AR and an MA root cancel, so that other coefficients give the same model."""
        return False

    def doubts(self, params: Array, free: Array) -> list[Note]:
        """What makes the estimates hard to trust. Each text has ``{}`` for the series' name."""
        return []


class SearchGuide(MaximumChecks):
    """For one ``filter`` and ``distribution``. This base is for a margin with no parameters."""

    def __init__(self, filter: Any, distribution: Any) -> None:
        self.filter, self.distribution = filter, distribution

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        """How the parameters are searched: their transforms, and the region of the coordinates."""
        return [], Region.box([])

    def location(self) -> Array:
        """The parameters that shift the residuals, and so can meet a kink in the likelihood."""
        return np.empty(0, dtype=int)

    def start(self) -> Array:
        """Start values."""
        return np.empty(0)

    def restarts(self, params: Array, thorough: bool = False) -> list[Array]:
        """``params`` with other dynamics, from which a search may reach another maximum.

        A ``thorough`` list also has the extreme dynamics that an outlier can favour.
        """
        return []

    def irregularity(self, params: Array, free: Array) -> str | None:
        """Why the estimates are not asymptotically normal, if they are not."""
        return None


class GuideBySegment(SearchGuide):
    """``inner`` for a margin some of whose parameters take new values at given dates."""

    def __init__(self, inner: SearchGuide, segments: Segments) -> None:
        self._inner, self._segments = inner, segments

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        transforms, region = self._inner.coordinates()
        return self._segments.expand(transforms), self._segments.region(region)

    def location(self) -> Array:
        return np.flatnonzero(np.isin(self._segments.sources, self._inner.location()))

    def start(self) -> Array:
        return self._inner.start()[self._segments.sources]

    def _in_every_segment(self, params: Array, starts: list[Array]) -> list[Array]:
        """``params`` with the changes that ``starts`` make to those of the first segment."""
        sources = self._segments.sources
        return [np.where(s[sources] == params[sources], params, s[sources]) for s in starts]

    def restarts(self, params: Array, thorough: bool = False) -> list[Array]:
        first = params[: self._segments.size]
        return self._in_every_segment(params, self._inner.restarts(first, thorough))

    def further_starts(self, params: Array) -> list[Array]:
        first = params[: self._segments.size]
        return self._in_every_segment(params, self._inner.further_starts(first))

    def admits(self, params: Array, free: Array) -> bool:
        return all(self._inner.admits(params[m], free[m]) for m in self._segments.members)

    def is_spurious(self, params: Array, free: Array) -> bool:
        return any(self._inner.is_spurious(params[m], free[m]) for m in self._segments.members)

    def has_common_root(self, params: Array, free: Array) -> bool:
        return all(self._inner.has_common_root(params[m], free[m]) for m in self._segments.members)

    def irregularity(self, params: Array, free: Array) -> str | None:
        reasons = (self._inner.irregularity(params[m], free[m]) for m in self._segments.members)
        return next(filter(None, reasons), None)

    def doubts(self, params: Array, free: Array) -> list[Note]:
        open_to_doubt = free.copy()
        for members in self._segments.members:
            if not self._inner.doubts(params[members], free[members]):
                open_to_doubt[members] = False  # one sound segment identifies what it shares
        by_segment = (
            self._inner.doubts(params[m], open_to_doubt[m]) for m in self._segments.members
        )
        return list(dict.fromkeys(doubt for doubts in by_segment for doubt in doubts))
