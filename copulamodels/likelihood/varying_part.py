"""The parameters of a copula that differs by date, through breaks, a recursion or both."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, weighted_sum
from copulamodels.core.chart import Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.region import Region
from copulamodels.core.segments import Segments
from copulamodels.core.terms import Terms
from copulamodels.dynamics.recursion import Dynamics
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage
from copulamodels.likelihood.covariates import Covariates
from copulamodels.likelihood.varying_stage import VaryingStage
from copulamodels.numerics.collinearity import redundant
from copulamodels.regressors.table import Regressors


class VaryingPart(CopulaPart):
    """The parameters are the recursion's, its covariates', the family's, and those after breaks.

    A moving parameter has no value of its own, unless a break gives it one: the recursion then
    ends, and the copula is constant.
    """

    def __init__(
        self, constant: CopulaPart, dynamics: Dynamics | None, x: Regressors | None = None
    ) -> None:
        super().__init__(constant.family, constant.kernel, constant.parameters, constant.given)
        self._constant, self.dynamics = constant, dynamics
        coefficients: Sequence[Parameter] = []
        if dynamics is not None:
            self.recursion = dynamics._bind(self.kernel, list(self.given))
            coefficients, self.moving = self.recursion.parameters, self.recursion.moving
            self._check_moving(self.given)
            if x is not None:
                self.covariates = Covariates(x, self.recursion)
                coefficients = [*coefficients, *self.covariates.parameters]
        self.offset, self.parameters = len(coefficients), (*coefficients, *self.parameters)
        idle = {i: self.kernel.parameters[i].null for i in self.moving}
        self.given = {self.offset + i: value for i, value in (self.given | idle).items()}
        self.segments = Segments(len(self.parameters))

    @property
    def constant(self) -> CopulaPart:
        return self._constant

    @property
    def label(self) -> str:
        label = self.constant.label + (f"; {self.recursion.label}" if self.recursion else "")
        return label + "".join(f" on {listed(x.names, 6)}" for x in self.tables)

    def idle(self, rows: Array) -> list[int]:
        if self.covariates is None:
            return []
        x, segments, out = self.covariates.x, self.segments, []
        rows = rows[segments.masks(rows, np.array([self.offset + self.moving[0]]))[0]]
        values = x.values[np.searchsorted(x.rows, rows)]
        for block in self.covariates.blocks:
            # A level may break where a dummy switches.
            levels = np.flatnonzero(segments.sources == block.of.position)
            if block.of.position >= self.covariates.first:
                levels = np.array([self.offset + self.moving[0]])
            own = np.flatnonzero(np.isin(segments.sources, range(self.offset)[block.slopes]))
            slopes = values[:, segments.sources[own] - block.slopes.start].T * segments.masks(
                rows, own
            )
            design = np.vstack([segments.masks(rows, levels), slopes]).T
            out += own[redundant(design)[levels.size :]].tolist()
        return out

    def _name(self, position: int) -> str:
        return f"copula.{self.parameters[position].short_name}"

    def subset(self, columns: Array) -> CopulaPart:
        other = type(self)(self.constant.subset(columns), self.dynamics, *self.tables)
        kept = [*range(self.offset), *(self.offset + self.kernel.subset(columns)[1])]
        place = {position: i for i, position in enumerate(kept)}
        breaks = [
            b._replace(position=place[b.position])
            for b in self.segments.breaks
            if b.position in place
        ]
        other = other.with_segments(Segments(len(kept), tuple(breaks)))
        return other if other.varies else other.constant

    def with_segments(self, segments: Segments) -> Self:
        """The part with these breaks in its parameters."""
        segments.refuse_shapes(self.parameters, "copula")
        other = copy.copy(self)
        other.segments, other.parameters = segments, segments.records(self.parameters)
        first_break = {b.position: b.row for b in reversed(segments.breaks)}
        rows = [first_break.get(self.offset + i) for i in self.moving]
        later = any(
            b.position < self.offset and b.row >= (rows[0] or np.inf) for b in segments.breaks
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
        kernel, constant = self.recursion.pilot_kernel(self.kernel), self.constant
        shift = len(kernel.parameters) - len(constant.parameters)
        if not shift:
            return constant
        given = {i + shift: value for i, value in constant.given.items()}
        return CopulaPart(self.family, kernel, kernel.parameters, given)

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        transforms, region = self.constant.coordinates()
        if self.recursion is not None:
            regions = [self.recursion.region(self.anchor)]
            regions += [] if self.covariates is None else [self.covariates.region]
            transforms = [None] * self.offset + transforms
            region = Region.join([*regions, self.recursion.kernel.region])
        return self.segments.expand(transforms), self.segments.region(region)

    def check(self, values: Mapping[int, float]) -> None:
        region = self.coordinates()[1]
        for i, value in values.items():
            record, lower, upper = self.parameters[i], region.lower[i], region.upper[i]
            if record.shapes:  # whose coordinate is its log
                lower, upper = record.lower, record.upper * (1.0 + 1e-12)
            inside = np.isfinite(value) and lower <= value <= upper
            if self.segments.sources[i] < self.offset and not inside:
                raise ValueError(
                    f"{self._name(i)} must be finite and lie between {lower:g} "
                    f"and {upper:g}, not {value:g}."
                )
        for row, offset in zip(region.matrix, region.offset, strict=True):
            used = np.flatnonzero(row).tolist()
            if sum(row[i] * values.get(i, 0.0) for i in used) < offset - 1e-7:
                total = weighted_sum(-row[used], map(self._name, used))
                raise ValueError(f"{total} must not exceed one.")
        for members in self.segments.members[:, self.offset :]:
            self.constant.check(
                held := {i: values[j] for i, j in enumerate(members) if j in values}
            )
            self._check_moving(held)

    def _check_moving(self, values: Mapping[int, float]) -> None:
        """Raise unless these values of the kernel suit the form in which a recursion moves it."""
        if self.recursion is not None and (kernel := self.recursion.kernel).is_lifted:
            kernel.check([values.get(i) for i in range(len(kernel.parameters))])

    def stage(self, fixed: Mapping[int, float], rows: Array, terms: Terms) -> CopulaStage:
        return VaryingStage(self, fixed, rows, terms)
