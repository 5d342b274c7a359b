"""A copula whose parameters differ by date, through breaks, a recursion or both."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import Dynamics, Trace, with_moving
from copulamodels.exceptions import EstimationError
from copulamodels.families._family import Family
from copulamodels.families._kernel import Derivatives
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage
from copulamodels.numerics.chart import Link
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.numerics.regimes import Regimes
from copulamodels.numerics.region import Region

_EXPLODES = "The copula's recursion explodes when it is simulated."


class VaryingPart(CopulaPart):
    """The parameters are the recursion's, then the family's, then those after breaks.

    A moving parameter has no value of its own, unless a break gives it one: the recursion then
    ends, and the copula is constant.
    """

    def __init__(self, family: Family, columns: Sequence[str], dynamics: Dynamics | None) -> None:
        super().__init__(family, columns)
        self.constant = CopulaPart(family, columns)
        self.dynamics, self.recursion, self.moving = dynamics, None, []
        own: list[str] = []
        if dynamics is not None:
            self.recursion = dynamics._bind(self.kernel, list(self.given))
            own, self.moving = self.recursion.names, self.recursion.moving
        self.offset, self.names = len(own), (*own, *self.names)
        idle = {i: self.kernel.parameters[i].null for i in self.moving}
        self.given = {self.offset + i: value for i, value in (self.given | idle).items()}
        self.regimes = Regimes(len(self.names))
        # The constant copula's estimate, and what the recursion takes from it.
        self.pilot: Array | None = None

    @property
    def label(self) -> str:
        return self.constant.label + (f"; {self.recursion.label}" if self.recursion else "")

    def with_regimes(self, regimes: Regimes) -> Self:
        """The part with these breaks in its parameters."""
        other = copy.copy(self)
        other.regimes, other.names = regimes, regimes.names(self.names)
        rows = [
            min((b.row for b in regimes.breaks if b.position == self.offset + i), default=None)
            for i in self.moving
        ]
        later = any(
            b.position < self.offset and b.row >= (rows[0] or np.inf) for b in regimes.breaks
        )
        if len(set(rows)) > 1 or later:
            names = ", ".join(f"copula.{self.names[self.offset + i]}" for i in self.moving)
            raise ValueError(
                "A break in a moving parameter ends the recursion. List all of "
                f"{names} at that date, and none of the recursion's parameters from then on."
            )
        return other

    def anchored(self, pilot: Array | None, anchor: Array) -> Self:
        """The part with the outcome of the constant copula's fit."""
        other = copy.copy(self)
        other.pilot, other.anchor = pilot, anchor
        return other

    def coordinates(self) -> tuple[list[Link | None], Region]:
        links, region = self.constant.coordinates()
        if self.recursion is not None:
            links = [None] * self.offset + links
            region = Region.join([self.recursion.region(self.anchor), region])
        return self.regimes.expand(links), self.regimes.region(region)

    def check(self, values: Mapping[int, float]) -> None:
        region = self.coordinates()[1]
        for i, value in values.items():
            inside = np.isfinite(value) and region.lower[i] <= value <= region.upper[i]
            if self.regimes.sources[i] < self.offset and not inside:
                raise ValueError(
                    f"copula.{self.names[i]} must be finite and lie between {region.lower[i]:g} "
                    f"and {region.upper[i]:g}, not {value:g}."
                )
        for row, offset in zip(region.matrix, region.offset, strict=True):
            used = np.flatnonzero(row).tolist()
            if sum(row[i] * values.get(i, 0.0) for i in used) < offset - 1e-7:
                names = ", ".join(f"copula.{self.names[i]}" for i in used)
                raise ValueError(f"The values of {names} must not sum to more than one.")
        for members in self.regimes.members[:, self.offset :]:
            self.constant.check({i: values[j] for i, j in enumerate(members) if j in values})

    def implied(self, position: int, simpler: Mapping[str, float]) -> float:
        own = position - self.offset
        return self.constant.implied(own, simpler) if own >= 0 else 0.0

    def stage(self, fixed: Mapping[int, float], rows: Array) -> CopulaStage:
        return VaryingStage(self, fixed, rows)


class VaryingStage(CopulaStage):
    """``rows`` are the rows of the overlap."""

    part: VaryingPart

    def __init__(self, part: VaryingPart, fixed: Mapping[int, float], rows: Array) -> None:
        super().__init__(part, fixed)
        self.which, self.masks = part.regimes.which(rows), part.regimes.masks(rows)
        # The recursion runs over this many first dates.
        self.length = int(self.masks[part.offset + part.moving[0]].sum()) if part.moving else 0

    def _head(self, points: Points) -> Points:
        if self.length == points.n:
            return points
        return points.remember(
            ("first", self.length), lambda: Points(points.logits[:, : self.length])
        )

    def starts(self, points: Points) -> list[Array]:
        part, sources, free = self.part, self.part.regimes.sources, self.chart.free
        if part.recursion is None:
            constant = part.constant.stage({}, np.empty(0))
            return [constant.chart.filled(x)[sources][free] for x in constant.starts(points)]
        assert part.pilot is not None and part.anchor is not None
        theta = self.chart.filled(np.append(np.zeros(part.offset), part.pilot)[sources][free])
        theta = theta[part.offset : part.regimes.size]
        out = []
        for group in part.recursion.starts(part.anchor, theta, self._head(points)):
            options = [np.append(psi, part.pilot)[sources][free] for psi in group]
            with np.errstate(all="ignore"):
                values = [self.derivatives(x, points).logpdf.sum() for x in options]
            out.append(options[int(np.argmax(np.nan_to_num(values, nan=-np.inf)))])
        return [x for i, x in enumerate(out) if not any((x == y).all() for y in out[:i])]

    def run(self, x: Array, points: Points) -> tuple[Array, Trace | None]:
        part = self.part
        table = self.chart.filled(x)[part.regimes.members][self.which]
        theta, n = table[:, part.offset :], self.length
        if part.recursion is None:
            return theta, None
        assert part.anchor is not None
        head, reference = self._head(points), self._head(self.reference or points)
        psi = np.ascontiguousarray(table[:n, : part.offset].T)
        trace = part.recursion.trace(psi, theta[:n], head, part.anchor, reference)
        theta[:n, part.moving] = trace.values.T
        return theta, trace

    def derivatives(self, x: Array, points: Points) -> Derivatives:
        return _VaryingDerivatives(self, x, points)

    def irregularity(self, x: Array) -> str | None:
        part, moving = self.part, self.chart.free.copy()
        moving[self.chart.free] = ~self.region.on_bounds(x)
        theta = self.chart.filled(x)
        own = part.regimes.members[:, part.offset :]
        return next(
            filter(None, (self.kernel.irregularity(theta[m], moving[m]) for m in own)), None
        )

    def draw(
        self, x: Array, points: Points, rng: np.random.Generator, n: int | None = None
    ) -> tuple[Array, Array]:
        part, trace = self.part, self.run(x, points)[1]
        which = self.which if n is None else np.full(n, self.which[-1])
        length = self.length if n is None else n * (self.length == points.n)
        table = self.chart.filled(x)[part.regimes.members][which]
        psi, theta = table[:, : part.offset], table[:, part.offset :]
        logits = np.empty((self.kernel.k, which.size))
        if trace is not None:
            step, values = trace.stepper(), trace.values[:, :1]
            for t in range(length):
                theta[t] = with_moving(theta[t], part.moving, values)[0]
                with np.errstate(all="ignore"):
                    logits[:, t : t + 1] = drawn = self.kernel.draw(1, theta[t], rng)
                    values = step(Points(drawn), theta[t], psi[min(t + 1, length - 1)])
                if not np.isfinite(values).all():
                    raise EstimationError(_EXPLODES)
        if length < which.size:
            logits[:, length:] = self.kernel.draw(which.size - length, theta[length:], rng)
        return logits, theta

    def ahead(
        self, x: Array, points: Points, rng: np.random.Generator, n: int
    ) -> Iterator[tuple[Array, Array]]:
        part, (path, trace) = self.part, self.run(x, points)
        held, psi = path[-1], self.chart.filled(x)[part.regimes.members[self.which[-1]]]
        step = trace.stepper(points.n - 1) if trace and self.length == points.n else None
        theta, logits = held, points.logits[:, -1:]
        while True:
            with np.errstate(all="ignore"):
                if step is not None:
                    values = step(Points(logits), held, psi[: part.offset])
                    theta = with_moving(held, part.moving, values)
                    theta = theta[0] if len(theta) == 1 else theta
                if not np.isfinite(theta).all():
                    raise EstimationError(_EXPLODES)
                logits = self.kernel.draw(n, theta, rng)
            yield logits, theta


class _VaryingDerivatives(Derivatives):
    """The kernel's derivatives by date, and their effects on later dates through the recursion."""

    def __init__(self, stage: VaryingStage, x: Array, points: Points) -> None:
        self._stage, part = stage, stage.part
        theta, self._trace = stage.run(x, points)
        self._free = np.flatnonzero(stage.chart.free)
        self._sources = part.regimes.sources[self._free] - part.offset
        self._wanted = np.isin(np.arange(theta.shape[1]), [*self._sources, *part.moving])
        self._valid = bool(np.isfinite(theta).all())
        self._inner = stage.kernel.derivatives(points, np.nan_to_num(theta), self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        if not self._valid:
            return np.full(self._stage.which.size, -np.inf)
        with np.errstate(all="ignore"):  # a link may have rounded to the end of its range
            return np.where(np.isfinite(self._inner.logpdf), self._inner.logpdf, -np.inf)

    @cached_property
    def _by_coordinate(self) -> Array:
        out = np.zeros((self._wanted.size, self._stage.which.size))
        out[self._wanted] = self._inner.scores if self._valid else np.nan
        return out

    @cached_property
    def _direct(self) -> Array:
        own = self._by_coordinate[np.maximum(self._sources, 0)]
        return own * (self._stage.masks[self._free] & (self._sources >= 0)[:, None])

    @cached_property
    def _weights(self) -> Array:
        assert self._trace is not None
        stage = self._stage
        return self._trace.weights(self._by_coordinate[stage.part.moving, : stage.length])

    @cached_property
    def _adjoint(self) -> Array:
        assert self._trace is not None
        return linear_recursion(self._trace.coefficients, self._weights, backwards=True)

    def _drives(self) -> list[tuple[int, Array]]:
        stage, part, out = self._stage, self._stage.part, []
        for row, (i, source) in enumerate(zip(self._free, self._sources, strict=True)):
            mask = stage.masks[i, : stage.length]
            if self._trace is not None and source < 0:
                out.append((row, mask * self._trace.drive(source + part.offset)))
            elif self._trace is not None and source not in part.moving:
                out.append((row, self._trace.eta_drive(mask)))
        return out

    @cached_property
    def scores(self) -> Array:
        out = self._direct.copy()
        for row, drive in self._drives():
            assert self._trace is not None
            moves = linear_recursion(self._trace.coefficients, drive)
            out[row, : self._stage.length] += (self._weights * moves).sum(axis=0)
        return out

    @cached_property
    def gradient(self) -> Array:
        out = self._direct.sum(axis=1)
        for row, drive in self._drives():
            out[row] += np.einsum("sn,sn->", self._adjoint, drive)
        return out

    @cached_property
    def in_logits(self) -> Array:
        out = self._inner.in_logits.copy()
        if self._trace is not None:
            out[:, : self._stage.length] += self._trace.in_logits(self._adjoint)
        return out

    @cached_property
    def plug_in(self) -> Array | None:
        terms = None if self._trace is None else self._trace.plug_in(self._adjoint)
        return None if terms is None else np.pad(terms, (0, self._stage.which.size - terms.size))
