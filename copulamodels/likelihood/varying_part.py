"""The parameters of a copula that differs by date, through breaks, a recursion or both."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.regimes import Regimes
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.dynamics.recursion import Dynamics, weighted
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage
from copulamodels.likelihood.varying_stage import VaryingStage


class VaryingPart(CopulaPart):
    """The parameters are the recursion's, then the family's, then those after breaks.

    A moving parameter has no value of its own, unless a break gives it one: the recursion then
    ends, and the copula is constant.
    """

    def __init__(self, constant: CopulaPart, dynamics: Dynamics | None) -> None:
        super().__init__(constant.family, constant.kernel, constant.parameters, constant.given)
        self._constant, self.dynamics = constant, dynamics
        coefficients: Sequence[Parameter] = []
        if dynamics is not None:
            self.recursion = dynamics._bind(self.kernel, list(self.given))
            coefficients, self.moving = self.recursion.parameters, self.recursion.moving
        self.offset, self.parameters = len(coefficients), (*coefficients, *self.parameters)
        idle = {i: self.kernel.parameters[i].null for i in self.moving}
        self.given = {self.offset + i: value for i, value in (self.given | idle).items()}
        self.regimes = Regimes(len(self.parameters))

    @property
    def constant(self) -> CopulaPart:
        return self._constant

    @property
    def label(self) -> str:
        return self.constant.label + (f"; {self.recursion.label}" if self.recursion else "")

    def _name(self, position: int) -> str:
        return f"copula.{self.parameters[position].short_name}"

    def subset(self, columns: Array) -> CopulaPart:
        other = type(self)(self.constant.subset(columns), self.dynamics)
        kept = [*range(self.offset), *(self.offset + self.kernel.subset(columns)[1])]
        place = {position: i for i, position in enumerate(kept)}
        breaks = [
            b._replace(position=place[b.position])
            for b in self.regimes.breaks
            if b.position in place
        ]
        other = other.with_regimes(Regimes(len(kept), tuple(breaks)))
        return other if other.varies else other.constant

    def with_regimes(self, regimes: Regimes) -> Self:
        """The part with these breaks in its parameters."""
        other = copy.copy(self)
        other.regimes, other.parameters = regimes, regimes.records(self.parameters)
        first_break = {b.position: b.row for b in reversed(regimes.breaks)}
        rows = [first_break.get(self.offset + i) for i in self.moving]
        later = any(
            b.position < self.offset and b.row >= (rows[0] or np.inf) for b in regimes.breaks
        )
        if len(set(rows)) > 1 or later:
            names = listed([self._name(self.offset + i) for i in self.moving])
            raise ValueError(
                "A break in a moving parameter ends the recursion. List all of "
                f"{names} at that date, and none of the recursion's parameters from then on."
            )
        return other

    def pilot_part(self) -> CopulaPart | None:
        if self.recursion is None or not self.recursion.anchor_size:
            return None
        kernel, constant = self.recursion.pilot_kernel(), self.constant
        shift = len(kernel.parameters) - len(constant.parameters)
        if not shift:
            return constant
        given = {i + shift: value for i, value in constant.given.items()}
        return CopulaPart(self.family, kernel, kernel.parameters, given)

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        transforms, region = self.constant.coordinates()
        if self.recursion is not None:
            transforms = [None] * self.offset + transforms
            region = Region.join([self.recursion.region(self.anchor), region])
        return self.regimes.expand(transforms), self.regimes.region(region)

    def check(self, values: Mapping[int, float]) -> None:
        region = self.coordinates()[1]
        for i, value in values.items():
            inside = np.isfinite(value) and region.lower[i] <= value <= region.upper[i]
            if self.regimes.sources[i] < self.offset and not inside:
                raise ValueError(
                    f"{self._name(i)} must be finite and lie between {region.lower[i]:g} "
                    f"and {region.upper[i]:g}, not {value:g}."
                )
        for row, offset in zip(region.matrix, region.offset, strict=True):
            used = np.flatnonzero(row).tolist()
            if sum(row[i] * values.get(i, 0.0) for i in used) < offset - 1e-7:
                names = ", ".join(weighted(-row[used], [self._name(i) for i in used]))
                raise ValueError(f"The values of {names} must not sum to more than one.")
        for members in self.regimes.members[:, self.offset :]:
            self.constant.check({i: values[j] for i, j in enumerate(members) if j in values})

    def stage(self, fixed: Mapping[int, float], rows: Array, terms: Terms) -> CopulaStage:
        return VaryingStage(self, fixed, rows, terms)
