"""The likelihood and the draws of a copula whose parameters differ by date."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points, Search
from copulamodels.core.terms import Term, Terms
from copulamodels.dynamics.recursion import Direction, Inputs, Runs, Survey, Trace, with_moving
from copulamodels.exceptions import EstimationError
from copulamodels.families.derivatives import Derivatives, Impossible, Piece, Summed
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage
from copulamodels.likelihood.scouting import scouted_starts
from copulamodels.numerics.differences import gradient_steps, partial
from copulamodels.optimize.objective import Ridge

_EXPLODES = (
    "The copula's recursion explodes when it is simulated: on some path its parameters leave the "
    "family. Use a smaller alpha, a stable maximum from local_maxima, or simpler dynamics."
)
NO_LONG_RUN = (
    "DCC has no long-run matrix on these data: the correlations of different periods do not fit "
    "into one positive definite matrix. Use DCC(target='shrinkage'), or leave out a series that "
    "meets the others only briefly."
)
# The most numbers that a path of parameters may have: four gigabytes.
_MOST_NUMBERS = 500_000_000
# The least 1 - alpha - beta at which a corrected recursion has standard errors. Its target changes
# on the scale of that gap, which must therefore span many differencing steps.
_LEAST_SLACK = 1e-4
# Start values whose log-likelihoods differ by less than this are equally good.
_GAIN_OF_STARTS = 0.5


class VaryingStage(CopulaStage):
    """Any recursion runs over the first ``length`` dates. Each later regime is constant."""

    def __init__(
        self, part: CopulaPart, fixed: Mapping[int, float], rows: Array, terms: Terms
    ) -> None:
        super().__init__(part, fixed, rows, terms)
        self._fixed, self.which, self.length = fixed, part.regimes.which(rows), 0
        if part.moving:
            self.length = int(
                part.regimes.masks(rows, np.array([part.offset + part.moving[0]])).sum()
            )
        self._remembered: tuple[tuple[object, ...], Trace] | None = None

    def regimes(self) -> list[tuple[Array, slice]]:
        members = self.part.regimes.members[:, self.part.offset :]
        edges = np.searchsorted(self.which, np.arange(len(members) + 1)).tolist()
        spans = zip(members, edges, edges[1:], strict=False)
        return [
            (row, slice(start, stop)) for row, start, stop in spans if stop > start >= self.length
        ]

    def _scout(self, points: Points) -> tuple[CopulaStage, Points] | None:
        """A far cheaper stage with the same coordinates and a like likelihood, and its points."""
        part = self.part
        columns = part.recursion.scouts(self.terms) if part.recursion else None
        if columns is None:
            return None
        few, terms = part.subset(columns), Terms(self.terms.observed[columns])
        few.pilot, few.anchor = part.pilot, part.anchor
        return few.stage(self._fixed, self.rows, terms), Points(points.logits[columns], terms)

    def starts(self, points: Points) -> list[Array]:
        """The maxima of any scout's likelihood; unless those are clear, the usual starts too."""
        if (scout := self._scout(points)) is None:
            return self._usual_starts(points)
        is_psi = np.array([direction.position < self.part.offset for direction in self.directions])
        found, is_clear = scouted_starts(*scout, self.region, is_psi, reach=3.0 * points.k)
        return found if is_clear else found + self._usual_starts(points)

    def _usual_starts(self, points: Points) -> list[Array]:
        part, sources, free = self.part, self.part.regimes.sources, self.chart.free
        if part.recursion is None:
            constant = part.constant.stage({}, self.rows, self.terms)
            return [constant.chart.filled(x)[sources][free] for x in constant.starts(points)]
        assert part.pilot is not None and part.anchor is not None
        theta = self.chart.filled(np.append(np.zeros(part.offset), part.pilot)[sources][free])
        theta = theta[part.offset : part.regimes.size]
        out, groups = [], part.recursion.starts(part.anchor, theta, points.between(0, self.length))
        if len(self.surveys(points)) == 1:  # it moves every coefficient, and sees the hills between
            groups = [groups[0], groups[-1]]
        for group in groups:
            options = [np.append(psi, part.pilot)[sources][free] for psi in group]
            with np.errstate(all="ignore"), (points.search or Search()).roughly(_GAIN_OF_STARTS):
                values = [self.derivatives(x, points).logpdf.sum() for x in options]
            out.append(options[int(np.argmax(np.nan_to_num(values, nan=-np.inf)))])
        self._remembered = None  # a rough run must not pass for an exact one
        if part.recursion.has_matrix and not np.isfinite(values).any():
            self.trace(out[0], points)  # which says so if there is no long-run matrix
        return [x for i, x in enumerate(out) if not any((x == y).all() for y in out[:i])]

    def _by_date(self, x: Array, which: Array) -> Array:
        """``psi`` and ``theta`` in a row for each date of ``which``; for one regime, a view."""
        table = self.chart.filled(x)[self.part.regimes.members]
        if which.size and which[0] == which[-1]:
            return np.broadcast_to(table[which[0]], (which.size, table.shape[1]))
        return table[which]

    @cached_property
    def directions(self) -> list[Direction]:
        """For each coordinate: its parameter, and the recursion's dates on which it is in force."""
        regimes, free = self.part.regimes, np.flatnonzero(self.chart.free)
        masks = regimes.masks(self.rows[: self.length], free)
        return [
            Direction(*each) for each in zip(regimes.sources[free].tolist(), masks, strict=True)
        ]

    def inputs(self, x: Array, points: Points) -> Inputs:
        """What the recursion runs on."""
        part, n = self.part, self.length
        assert part.anchor is not None
        table, free = self._by_date(x, self.which[:n]), np.zeros(part.regimes.size, dtype=bool)
        free[[d.position for d in self.directions if d.dates.any()]] = True
        return Inputs(
            np.ascontiguousarray(table[:, : part.offset].T),
            table[:, part.offset :],
            free[part.offset :],
            points.between(0, n),
            part.anchor,
            (self.reference or points).between(0, n),
            points.search,
        )

    def _new_trace(self, x: Array, points: Points) -> Trace:
        assert self.part.recursion is not None
        return self.part.recursion.trace(self.inputs(x, points))

    def _run(self, x: Array, points: Points) -> Trace:
        """The trace, which is kept until the coordinates or the points change."""
        key = x.tobytes(), points, self.reference
        if self._remembered is None or self._remembered[0] != key:
            self._remembered = key, self._new_trace(x, points)
        return self._remembered[1]

    def trace(self, x: Array, points: Points) -> Trace | None:
        try:
            return None if self.part.recursion is None else self._run(x, points)
        except np.linalg.LinAlgError:
            raise EstimationError(NO_LONG_RUN) from None

    def _runs(self, points: Points) -> Runs:
        return Runs(
            self.directions, lambda x: self.inputs(x, points), lambda x: self._run(x, points)
        )

    def ridge(self, x: Array, points: Points) -> Ridge | None:
        recursion = self.part.recursion
        return None if recursion is None else recursion.ridge(self._runs(points), x)

    def surveys(self, points: Points) -> list[Survey]:
        recursion = self.part.recursion
        return [] if recursion is None else recursion.surveys(self._runs(points))

    def blocks(self, x: Array, points: Points, positions: Array) -> Iterator[tuple[slice, Array]]:
        table = self.chart.filled(x)[self.part.regimes.members][:, self.part.offset + positions]
        moves, trace = np.isin(positions, self.part.moving), self.trace(x, points)
        start = self.length if trace and moves.any() else 0
        if trace and start:
            for dates, values in trace.blocks(np.searchsorted(self.part.moving, positions[moves])):
                block = table[self.which[dates]]
                block[:, moves] = values.T
                yield dates, block
        for dates in (slice(t, min(t + 256, points.n)) for t in range(start, points.n, 256)):
            yield dates, table[self.which[dates]]

    def path(
        self, x: Array, points: Points, positions: Array | None = None, dates: Array | None = None
    ) -> Array:
        positions = np.arange(len(self.kernel.parameters)) if positions is None else positions
        dates = np.arange(points.n) if dates is None else dates
        if dates.size * positions.size > _MOST_NUMBERS:
            raise ValueError(
                f"The copula's {positions.size} parameters on {dates.size} dates would take too "
                "much memory. Use correlation_path(), or dependence_path() with series=."
            )
        out = np.empty((dates.size, positions.size))
        for stretch, block in self.blocks(x, points, positions.ravel()):
            rows = slice(*np.searchsorted(dates, [stretch.start, stretch.stop]))
            out[rows] = block[dates[rows] - stretch.start]
        return out.reshape(dates.size, *positions.shape)

    def derivatives(self, x: Array, points: Points) -> Derivatives:
        try:
            return self._derivatives(x, points)
        except np.linalg.LinAlgError:  # a trial value of nu leaves DCC no long-run matrix
            return Impossible(points.k, points.n, x.size)

    def differenced_scores(self, x: Array, points: Points, i: int) -> Array:
        """The derivative of each date's log-density in the coordinate ``i``."""

        def logpdf(moved: Array) -> Array:
            return self.derivatives(moved, points).logpdf

        region = self.region
        return partial(logpdf, x, i, gradient_steps(x)[i], region.lower[i], region.upper[i])

    def _on_recursion(self, x: Array, points: Points) -> Derivatives:
        """The derivatives on the recursion's dates."""
        return _RecursionDerivatives(self, x, points, self._run(x, points))

    def _derivatives(self, x: Array, points: Points) -> Derivatives:
        if self.length == points.n:
            return self._on_recursion(x, points)
        k, values, free = points.k, self.chart.filled(x), self.chart.free
        pieces, coordinate = [], np.cumsum(free) - 1
        if self.length:
            moving = self._on_recursion(x, points)
            pieces.append(Piece(moving, Term.of_all(k, 0, self.length), np.arange(x.size)))
        for members, dates in self.regimes():
            regime = self.constant_terms(
                points.between(dates.start, dates.stop), values[members], free[members]
            )
            term = Term.of_all(k, dates.start, dates.stop)
            pieces.append(Piece(regime, term, coordinate[members[free[members]]]))
        return Summed(pieces, k, points.n, x.size)

    def irregularity(self, x: Array) -> str | None:
        part, moving = self.part, self.chart.free.copy()
        slack = self.region.matrix @ x - self.region.offset
        if part.recursion and part.recursion.corrected and (slack < _LEAST_SLACK).any():
            return (
                f"alpha + beta is one to within {_LEAST_SLACK:g}, where the likelihood is too "
                "steep to be differenced"
            )
        moving[self.chart.free] = ~self.region.on_bounds(x)
        theta = self.chart.filled(x)
        members = part.regimes.members[:, part.offset :]
        return next(
            filter(None, (self.kernel.irregularity(theta[m], moving[m]) for m in members)), None
        )

    def draw(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int | None = None,
        kept: Array | None = None,
    ) -> tuple[Array, Array]:
        part, trace = self.part, self.trace(x, points)
        which = self.which if n is None else np.full(n, self.which[-1])
        length = self.length if n is None else n * (self.length == points.n)
        table, logits = self._by_date(x, which), np.empty((self.kernel.k, which.size))
        psi, theta = table[:, : part.offset], table[:, part.offset :]
        kept = np.arange(which.size) if kept is None else kept
        thetas, moving = theta[kept], np.array(part.moving)
        if trace is not None:
            step, values = trace.stepper(), next(trace.blocks(np.arange(moving.size)))[1][:, :1]
            for t in range(length):
                thetas[kept == t] = row = with_moving(theta[t], moving, values)[0]
                with np.errstate(all="ignore"):
                    logits[:, t : t + 1] = drawn = self._drawn(1, row, rng)
                    seen = (
                        Points(drawn) if n else Points.masked(drawn, points.terms.observed[:, [t]])
                    )
                    values = step(seen, row, psi[min(t + 1, length - 1)])
        if length < which.size:
            logits[:, length:] = self.kernel.draw(which.size - length, theta[length:], rng)
        return logits, thetas

    def _drawn(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        """Draws at parameters that a simulated recursion has reached."""
        if np.isfinite(theta).all():
            with suppress(np.linalg.LinAlgError):
                if not np.isnan(logits := self.kernel.draw(n, theta, rng)).any():
                    return logits
        raise EstimationError(_EXPLODES)

    def ahead(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int,
        live: Array,
        given: Array | None = None,
    ) -> Iterator[tuple[Array, Array]]:
        part, trace = self.part, self.trace(x, points)
        psi, held = np.split(self._by_date(x, self.which[-1:])[0], [part.offset])
        step = trace.stepper(points.n - 1) if trace and self.length == points.n else None
        theta, latest = held, points.between(points.n - 1, points.n)
        while True:
            with np.errstate(all="ignore"):
                if step is not None:
                    theta = with_moving(held, part.moving, step(latest, held, psi))
                    theta = theta[0] if len(theta) == 1 else theta
                logits = self._drawn(n, theta, rng)
                if given is not None:
                    logits, given = self.kernel.draw_given(given, n, theta, rng), None
            latest = (
                Points(logits)
                if live.all()
                else Points.masked(logits, np.broadcast_to(live[:, None], logits.shape))
            )
            yield logits, theta


class _RecursionDerivatives(Derivatives):
    """The derivatives of a recursion's ``trace``, in the coordinates ``x`` of its ``stage``."""

    def __init__(self, stage: VaryingStage, x: Array, points: Points, trace: Trace) -> None:
        self._stage, self._x, self._points, self._trace = stage, x.copy(), points, trace
        self.has_costly_scores = trace.has_costly_scores

    @cached_property
    def logpdf(self) -> Array:
        with np.errstate(all="ignore"):  # a link may have rounded to the end of its range
            return np.where(np.isfinite(self._trace.logpdf), self._trace.logpdf, -np.inf)

    def _scores_of(self, i: int) -> Array:
        stage, direction = self._stage, self._stage.directions[i]
        if not direction.dates.any():
            return np.zeros(stage.length)
        known = self._trace.scores(direction)
        return (
            stage.differenced_scores(self._x, self._points, i)[: stage.length]
            if known is None
            else known
        )

    @cached_property
    def scores(self) -> Array:
        return np.reshape(
            [self._scores_of(i) for i in range(self._x.size)], (-1, self._stage.length)
        )

    @cached_property
    def rough_scores(self) -> Array:
        known = self._trace.rough_scores(self._stage.directions)
        return self.scores if known is None else known

    @cached_property
    def gradient(self) -> Array:
        return np.array(
            [self._trace.gradient(d) if d.dates.any() else 0.0 for d in self._stage.directions]
        )

    @cached_property
    def in_logits(self) -> Array:
        return self._trace.in_logits

    @cached_property
    def plug_in(self) -> Array | None:
        return self._trace.plug_in
