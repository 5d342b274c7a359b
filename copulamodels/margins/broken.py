"""A margin some of whose parameters take new values at given dates."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from copulamodels._typing import Array
from copulamodels.margins.base import Marginal
from copulamodels.numerics.chart import Link
from copulamodels.numerics.regimes import Piecewise, Regimes
from copulamodels.numerics.region import Region


class BrokenMarginal(Marginal):
    """Hands ``inner`` its parameters by regime. Its filters run on through each break."""

    def __init__(self, inner: Marginal, regimes: Regimes) -> None:
        super().__init__(inner.column)
        inner.check_breaks([b.position for b in regimes.breaks])
        self._inner, self.regimes = inner, regimes
        self.label, self.hold_back, self.given = inner.label, inner.hold_back, inner.given
        self.ties, self.dynamic = inner.ties, True
        self.names = regimes.names(inner.names)
        self.location = np.flatnonzero(np.isin(regimes.sources, inner.location)).tolist()
        self._which = regimes.which(self.rows)

    def _by_regime(self, params: Array) -> Any:
        return Piecewise(params[self.regimes.members], self._which)

    def on(self, keep: slice, values: Array | None = None) -> Self:
        return type(self)(self._inner.on(keep, values), self.regimes)

    def started_like(self, other: Marginal) -> Self:
        return type(self)(self._inner.started_like(other), self.regimes)

    def first_residuals(self) -> Array | None:
        return self._inner.first_residuals()

    def started_on(self, count: int) -> Self:
        return type(self)(self._inner.started_on(count), self.regimes)

    def warnings(self) -> list[str]:
        return self._inner.warnings()

    def irregularity(self, params: Array, free: Array) -> str | None:
        found = (self._inner.irregularity(params[own], free[own]) for own in self.regimes.members)
        return next(filter(None, found), None)

    def doubts(self, params: Array, free: Array) -> list[tuple[str, type[Warning] | None]]:
        open_to_doubt = free.copy()
        for own in self.regimes.members:
            if not self._inner.doubts(params[own], free[own]):
                open_to_doubt[own] = False  # one sound regime identifies what it shares
        members = self.regimes.members
        found = (self._inner.doubts(params[own], open_to_doubt[own]) for own in members)
        return list(dict.fromkeys(doubt for own in found for doubt in own))

    def implied(self, position: int, simpler: Mapping[str, float]) -> float:
        return self._inner.implied(position, simpler)

    def coordinates(self) -> tuple[list[Link | None], Region]:
        links, region = self._inner.coordinates()
        return self.regimes.expand(links), self.regimes.region(region)

    def start(self) -> Array:
        return self._inner.start()[self.regimes.sources]

    def restarts(self, params: Array) -> list[Array]:
        first = params[: self.regimes.size]
        moved = [own[self.regimes.sources] for own in self._inner.restarts(first)]
        return [np.where(own == first[self.regimes.sources], params, own) for own in moved]

    def loglikeobs(self, params: Array) -> Array:
        return self._inner.loglikeobs(self._by_regime(params))

    def moments(self, params: Array) -> tuple[Array, Array]:
        return self._inner.moments(self._by_regime(params))

    def innovations(self, params: Array) -> Array:
        return self._inner.innovations(self._by_regime(params))

    def rebuild(self, params: Array, innovations: Array) -> Array:
        return self._inner.rebuild(self._by_regime(params), innovations)

    def logits(self, params: Array, positions: Array | slice) -> Array:
        return self._inner.logits(self._by_regime(params), slice(None))[positions]

    def quantiles(self, params: Array, logits: Array, row: int | None = None) -> Array:
        if self.ties is not None or row is None:
            return self._inner.quantiles(self._by_regime(params), logits)
        return self._inner.quantiles(self._in_force(params, row), logits)

    def draws(self, params: Array, logits: Array) -> Array:
        return self._inner.draws(self._by_regime(params), logits)

    def draw_moments(self, params: Array) -> tuple[float, float]:
        return self._inner.draw_moments(self._by_regime(params))

    def location_scale(self, params: Array) -> tuple[Array, Array]:
        return self._inner.location_scale(self._by_regime(params))

    def ahead(self, params: Array, innovations: Array, x: Array) -> tuple[Array, Array]:
        return self._inner.ahead(self._by_regime(params), innovations, x)

    def _in_force(self, params: Array, row: int) -> Array:
        return params[self.regimes.members[self.regimes.which(np.array(row))]]

    @property
    def regressor_names(self) -> list[str]:
        return self._inner.regressor_names

    def simulate(self, params: Array, innovations: Array, x: Array) -> Array:
        return self._inner.simulate(self._in_force(params, self.rows[-1]), innovations, x)
