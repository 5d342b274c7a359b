"""A copula whose parameters differ by date, through breaks, a recursion or both."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from copulamodels._messages import listed
from copulamodels._typing import Array
from copulamodels.dynamics._base import Dynamics, Trace, with_moving
from copulamodels.exceptions import EstimationError
from copulamodels.families._derivatives import Derivatives, Impossible, Piece, Summed
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage, constant_terms
from copulamodels.numerics.chart import Link
from copulamodels.numerics.parameter import Parameter
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion
from copulamodels.numerics.regimes import Regimes
from copulamodels.numerics.region import Region
from copulamodels.numerics.terms import Term, Terms

_EXPLODES = "The copula's recursion explodes when it is simulated."


class VaryingPart(CopulaPart):
    """The parameters are the recursion's, then the family's, then those after breaks.

    A moving parameter has no value of its own, unless a break gives it one: the recursion then
    ends, and the copula is constant.
    """

    def __init__(self, constant: CopulaPart, dynamics: Dynamics | None) -> None:
        super().__init__(constant.family, constant.kernel, constant.parameters, constant.given)
        self.constant, self.dynamics, self.recursion, self.moving = constant, dynamics, None, []
        coefficients: Sequence[Parameter] = []
        if dynamics is not None:
            self.recursion = dynamics._bind(self.kernel, list(self.given))
            coefficients, self.moving = self.recursion.parameters, self.recursion.moving
        self.offset, self.parameters = len(coefficients), (*coefficients, *self.parameters)
        idle = {i: self.kernel.parameters[i].null for i in self.moving}
        self.given = {self.offset + i: value for i, value in (self.given | idle).items()}
        self.regimes = Regimes(len(self.parameters))
        # The constant copula's estimate, and what the recursion takes from it.
        self.pilot: Array | None = None

    @property
    def label(self) -> str:
        return self.constant.label + (f"; {self.recursion.label}" if self.recursion else "")

    def _name(self, position: int) -> str:
        return f"copula.{self.parameters[position].short_name}"

    def subset(self, columns: Array) -> CopulaPart:
        other = VaryingPart(self.constant.subset(columns), self.dynamics)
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
                    f"{self._name(i)} must be finite and lie between {region.lower[i]:g} "
                    f"and {region.upper[i]:g}, not {value:g}."
                )
        for row, offset in zip(region.matrix, region.offset, strict=True):
            used = np.flatnonzero(row).tolist()
            if sum(row[i] * values.get(i, 0.0) for i in used) < offset - 1e-7:
                names = ", ".join(self._name(i) for i in used)
                raise ValueError(f"The values of {names} must not sum to more than one.")
        for members in self.regimes.members[:, self.offset :]:
            self.constant.check({i: values[j] for i, j in enumerate(members) if j in values})

    def stage(self, fixed: Mapping[int, float], rows: Array, terms: Terms) -> CopulaStage:
        return VaryingStage(self, fixed, rows, terms)


class VaryingStage(CopulaStage):
    """Any recursion runs over the first ``length`` dates. Each later regime is constant."""

    part: VaryingPart

    def __init__(
        self, part: VaryingPart, fixed: Mapping[int, float], rows: Array, terms: Terms
    ) -> None:
        super().__init__(part, fixed, rows, terms)
        self.which, self.masks = part.regimes.which(rows), part.regimes.masks(rows)
        self.length = int(self.masks[part.offset + part.moving[0]].sum()) if part.moving else 0

    def regimes(self) -> list[tuple[Array, slice]]:
        members = self.part.regimes.members[:, self.part.offset :]
        edges = np.searchsorted(self.which, np.arange(len(members) + 1)).tolist()
        spans = zip(members, edges, edges[1:], strict=False)
        return [
            (row, slice(start, stop)) for row, start, stop in spans if stop > start >= self.length
        ]

    def starts(self, points: Points) -> list[Array]:
        part, sources, free = self.part, self.part.regimes.sources, self.chart.free
        if part.recursion is None:
            constant = part.constant.stage({}, self.rows, self.terms)
            return [constant.chart.filled(x)[sources][free] for x in constant.starts(points)]
        assert part.pilot is not None and part.anchor is not None
        theta = self.chart.filled(np.append(np.zeros(part.offset), part.pilot)[sources][free])
        theta = theta[part.offset : part.regimes.size]
        out = []
        for group in part.recursion.starts(part.anchor, theta, points.between(0, self.length)):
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
        head, reference = points.between(0, n), (self.reference or points).between(0, n)
        psi = np.ascontiguousarray(table[:n, : part.offset].T)
        trace = part.recursion.trace(psi, theta[:n], head, part.anchor, reference)
        theta[:n, part.moving] = trace.values.T
        return theta, trace

    def derivatives(self, x: Array, points: Points) -> Derivatives:
        try:
            return self._derivatives(x, points)
        except np.linalg.LinAlgError:  # a trial value of nu leaves DCC no long-run matrix
            return Impossible(points.k, points.n, x.size)

    def _derivatives(self, x: Array, points: Points) -> Derivatives:
        if self.length == points.n:
            return _RecursionDerivatives(self, x, points)
        k, values, free = points.k, self.chart.filled(x), self.chart.free
        pieces, coordinate = [], np.cumsum(free) - 1
        if self.length:
            moving = _RecursionDerivatives(self, x, points)
            pieces.append(Piece(moving, Term.of_all(k, 0, self.length), np.arange(x.size)))
        for members, dates in self.regimes():
            regime = constant_terms(
                self.kernel, points.between(dates.start, dates.stop), values[members], free[members]
            )
            term = Term.of_all(k, dates.start, dates.stop)
            pieces.append(Piece(regime, term, coordinate[members[free[members]]]))
        return Summed(pieces, k, points.n, x.size)

    def irregularity(self, x: Array) -> str | None:
        part, moving = self.part, self.chart.free.copy()
        moving[self.chart.free] = ~self.region.on_bounds(x)
        theta = self.chart.filled(x)
        members = part.regimes.members[:, part.offset :]
        return next(
            filter(None, (self.kernel.irregularity(theta[m], moving[m]) for m in members)), None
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
                    seen = (
                        Points(drawn) if n else Points.masked(drawn, points.terms.observed[:, [t]])
                    )
                    values = step(seen, theta[t], psi[min(t + 1, length - 1)])
                if not np.isfinite(values).all():
                    raise EstimationError(_EXPLODES)
        if length < which.size:
            logits[:, length:] = self.kernel.draw(which.size - length, theta[length:], rng)
        return logits, theta

    def ahead(
        self, x: Array, points: Points, rng: np.random.Generator, n: int, live: Array
    ) -> Iterator[tuple[Array, Array]]:
        part, (path, trace) = self.part, self.run(x, points)
        held, psi = path[-1], self.chart.filled(x)[part.regimes.members[self.which[-1]]]
        step = trace.stepper(points.n - 1) if trace and self.length == points.n else None
        theta, latest = held, points.between(points.n - 1, points.n)
        while True:
            with np.errstate(all="ignore"):
                if step is not None:
                    values = step(latest, held, psi[: part.offset])
                    theta = with_moving(held, part.moving, values)
                    theta = theta[0] if len(theta) == 1 else theta
                if not np.isfinite(theta).all():
                    raise EstimationError(_EXPLODES)
                logits = self.kernel.draw(n, theta, rng)
            latest = (
                Points(logits)
                if live.all()
                else Points.masked(logits, np.broadcast_to(live[:, None], logits.shape))
            )
            yield logits, theta


class _RecursionDerivatives(Derivatives):
    """On the recursion's dates: the kernel's derivatives, and their effects on later dates."""

    def __init__(self, stage: VaryingStage, x: Array, points: Points) -> None:
        self._stage, part = stage, stage.part
        theta, trace = stage.run(x, points)
        assert trace is not None
        self._trace, self._masks = trace, stage.masks[stage.chart.free, : stage.length]
        self._sources = part.regimes.sources[stage.chart.free] - part.offset
        self._wanted = np.isin(np.arange(theta.shape[1]), [*self._sources, *part.moving])
        theta, head = theta[: stage.length], points.between(0, stage.length)
        self._direct: Derivatives = Impossible(head.k, head.n, int(self._wanted.sum()))
        if np.isfinite(theta).all():
            self._direct = stage.kernel.on_terms(head, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        with np.errstate(all="ignore"):  # a link may have rounded to the end of its range
            return np.where(np.isfinite(self._direct.logpdf), self._direct.logpdf, -np.inf)

    @cached_property
    def _in_theta(self) -> Array:
        out = np.zeros((self._wanted.size, self._stage.length))
        out[self._wanted] = self._direct.scores
        return out

    @cached_property
    def _direct_scores(self) -> Array:
        scores = self._in_theta[np.maximum(self._sources, 0)]
        return scores * (self._masks & (self._sources >= 0)[:, None])

    @cached_property
    def _weights(self) -> Array:
        return self._trace.weights(self._in_theta[self._stage.part.moving])

    @cached_property
    def _adjoint(self) -> Array:
        return linear_recursion(self._trace.coefficients, self._weights, backwards=True)

    def _drives(self) -> Iterator[tuple[int, Array]]:
        """The coordinates that move the recursion's state, each with its direct effect on it."""
        part, moving = self._stage.part, set(self._stage.part.moving)
        for row, (mask, source) in enumerate(zip(self._masks, self._sources, strict=True)):
            if source < 0:
                yield row, mask * self._trace.drive(source + part.offset)
            elif source not in moving:
                yield row, self._trace.eta_drive(mask)

    @cached_property
    def scores(self) -> Array:
        out = self._direct_scores.copy()
        for row, drive in self._drives():
            out[row] += (self._weights * linear_recursion(self._trace.coefficients, drive)).sum(
                axis=0
            )
        return out

    @cached_property
    def gradient(self) -> Array:
        out = self._direct_scores.sum(axis=1)
        for row, drive in self._drives():
            out[row] += np.einsum("sn,sn->", self._adjoint, drive)
        return out

    @cached_property
    def in_logits(self) -> Array:
        return self._direct.in_logits + self._trace.in_logits(self._adjoint)

    @cached_property
    def plug_in(self) -> Array | None:
        return self._trace.plug_in(self._adjoint)
