"""The likelihood and the draws of a copula whose parameters differ by date."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.chart import Chart
from copulamodels.core.design import Design, DesignColumn
from copulamodels.core.points import Given, Points
from copulamodels.core.terms import Term, Terms
from copulamodels.dynamics.recursion import Survey
from copulamodels.dynamics.state_filter import Inputs, StateFilter, with_moving
from copulamodels.exceptions import EstimationError
from copulamodels.families.derivatives import Derivatives, Impossible, Piece, Summed
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage, GivenPoints
from copulamodels.likelihood.covariates import OnDates
from copulamodels.likelihood.feedback import Later
from copulamodels.likelihood.midas_starts import other_shapes
from copulamodels.likelihood.subsample import subsample_starts
from copulamodels.numerics.differences import with_entry
from copulamodels.optimize.maximize import Maximum
from copulamodels.optimize.multistart import Restarts

_EXPLODES = (
    "The copula's recursion explodes when it is simulated: on some path its parameters leave the "
    "family."
)
NO_LONG_RUN = (
    "DCC has no long-run matrix on these data: the correlations of different periods do not fit "
    "into one positive definite matrix. Use DCC(target='shrinkage')."
)
# The most numbers that a path of parameters may have: four gigabytes.
_MOST_NUMBERS = 500_000_000
# Start values whose log-likelihoods differ by less than this are equally good.
_GAIN_OF_STARTS = 0.5
# So many of the maxima that a survey sees get an exact search, unless they are this far below the
# estimate. The coefficients that the survey holds add a little.
_MOST_RESTARTS, _REACH = 2, 1.0


class VaryingStage(CopulaStage):
    """Any recursion runs over the first ``length`` dates. Each later segment is constant."""

    def __init__(
        self, part: CopulaPart, fixed: Mapping[int, float], rows: Array, terms: Terms
    ) -> None:
        super().__init__(part, fixed, rows, terms)
        self._fixed, self.which, self.length = fixed, part.segments.which(rows), 0
        if part.moving:  # a break in a moving parameter ends the recursion
            self.length = int(self.design.column(part.offset + part.moving[0]).values.sum())
        self._remembered: tuple[tuple[bytes, Points], StateFilter] | None = None
        # The filter, the date and the state that the last paths began from.
        self._origin: tuple[StateFilter | None, int, Any] = None, 0, None
        if part.covariates is not None:
            n_fitted = min(part.n_fitted or self.length, self.length)
            self.covariates = OnDates(part.covariates, rows, n_fitted)
            transforms, region = part.coordinates()
            transforms[: part.offset] = own = self.covariates.transforms()
            for position, source in enumerate(part.segments.sources.tolist()):
                if part.covariates.first <= source < part.offset:  # also after a break
                    transforms[position] = own[source]
            self.chart = Chart(transforms, region, {**part.given, **fixed})

    @cached_property
    def design(self) -> Design:
        """How the part's parameters give each date's ``psi``, and then its ``theta``."""
        return self.part.segments.design(self.rows)

    @cached_property
    def columns(self) -> list[DesignColumn]:
        """Each coordinate's column of the design, on the recursion's dates."""
        free = np.flatnonzero(self.chart.free).tolist()
        return [self.design.column(i, slice(self.length)) for i in free]

    def constant_segments(self) -> list[tuple[Array, slice]]:
        members = self.part.segments.members[:, self.part.offset :]
        edges = np.searchsorted(self.which, np.arange(len(members) + 1)).tolist()
        spans = zip(members, edges, edges[1:], strict=False)
        return [
            (row, slice(start, stop)) for row, start, stop in spans if stop > start >= self.length
        ]

    def _subsample(self, points: Points) -> tuple[CopulaStage, Points] | None:
        """A far cheaper stage with the same coordinates and a like likelihood, and its points."""
        part = self.part
        series = part.recursion.subsample(self.terms) if part.recursion else None
        if series is None or (self.length < self.rows.size and self.kernel.matrices):
            return None
        few, terms = part.subset(series), Terms(self.terms.observed[series])
        assert part.pilot is not None
        few.pilot, few.anchor = part.pilot[self.kernel.subset(series)[1]], part.anchor
        # Only correlations are left out, and those come before the shapes and the breaks.
        dropped = len(part.parameters) - len(few.parameters)
        fixed = {i - dropped * (i >= part.offset): value for i, value in self._fixed.items()}
        return few.stage(fixed, self.rows, terms), Points(points.logits[series], terms)

    def starts(self, points: Points) -> list[Array]:
        """The maxima of any subsample's likelihood, and unless those are clear the usual starts."""
        if (few := self._subsample(points)) is None:
            return self._usual_starts(points)
        is_psi = np.array([column.position < self.part.offset for column in self.columns])
        found, is_clear = subsample_starts(*few, self.region, is_psi, reach=3.0 * points.k)
        return found if is_clear else found + self._usual_starts(points)

    def _usual_starts(self, points: Points) -> list[Array]:
        part, sources, free = self.part, self.part.segments.sources, self.chart.free
        if part.recursion is None:
            constant = part.constant.stage({}, self.rows, self.terms)
            return [constant.chart.filled(x)[sources][free] for x in constant.starts(points)]
        assert part.pilot is not None and part.anchor is not None
        theta = self.chart.filled(np.append(np.zeros(part.offset), part.pilot)[sources][free])
        theta = theta[part.offset : part.segments.size]
        out, groups = [], part.recursion.starts(part.anchor, theta, points.between(0, self.length))
        if len(part.recursion.surveys(self.columns)) == 1:  # which sees the maxima in between
            groups = [groups[0], groups[-1]]
        objective = GivenPoints(self, points)
        rest = np.append([] if part.covariates is None else part.covariates.start, part.pilot)
        for group in groups:
            options = [np.append(psi, rest)[sources][free] for psi in group]
            with np.errstate(all="ignore"):
                values = [objective.evaluate(x, gain=_GAIN_OF_STARTS).value for x in options]
            out.append(options[int(np.argmax(np.nan_to_num(values, nan=-np.inf)))])
        if not np.isfinite(values).any():
            self.filter(out[0], points)  # which says so if there is no long-run matrix
        return [x for i, x in enumerate(out) if not any((x == y).all() for y in out[:i])]

    def restarts(self, points: Points, start: Array) -> list[Restarts]:
        def surveyed(survey: Survey, best: Maximum) -> list[Array]:
            # A survey holds the other parameters' paths, which must be stable.
            is_sound = best.is_stable and best.failure is None
            x, reach = (best.x, _REACH) if is_sound else (start, np.inf)
            steps = [step for step, gain in survey(self._run(x, points)) if gain > -reach]
            return [x + step for step in steps[:_MOST_RESTARTS]]

        surveys = self.part.recursion.surveys(self.columns) if self.part.recursion else []
        records = list(compress(self.part.parameters, self.chart.free))
        shapes = partial(other_shapes, GivenPoints(self, points), self.region, records)
        return [*(partial(surveyed, survey) for survey in surveys), shapes]

    def _values(self, x: Array) -> Array:
        """The recursion's and the covariates' parameters, and the family's coordinates."""
        if self.covariates is None:
            return self.chart.filled(x)
        is_own = self.part.segments.sources < self.part.offset
        with np.errstate(all="ignore"):
            return np.where(is_own, self.chart.params(x), self.chart.filled(x))

    def coefficients(self, x: Array, dates: slice) -> Array:
        """The recursion's and the covariates' parameters, with a row for each of the ``dates``."""
        return self.design.coefficients(self._values(x), dates, np.arange(self.part.offset))

    def covariate_values(self, x: Array) -> Array | None:
        if self.covariates is None or self.part.covariates is None:
            return None
        shapes = self._values(x)[self.part.covariates.blocks[0].shapes]
        return self.covariates.inputs @ self.covariates.x.weights(shapes)[0]

    def _psi(self, table: Array, date: int, later: Later | None) -> Array:
        """``psi`` on a simulated date, with a column for each path or one for them all."""
        if self.covariates is None:
            return table.T
        inputs = self.covariates.inputs[date : date + 1] if later is None else later.on(date)
        return self.covariates.psi(table, inputs)

    def inputs(self, x: Array, points: Points) -> Inputs:
        """What the recursion runs on."""
        part, n = self.part, self.length
        assert part.recursion is not None and part.anchor is not None
        table = self.design.coefficients(self._values(x), slice(n))
        psi, theta = np.ascontiguousarray(table[:, : part.offset].T), table[:, part.offset :]
        if self.covariates is not None:
            psi = self.covariates.psi(table, self.covariates.inputs[:n])
        sample = points.between(0, n), part.anchor, min(part.n_fitted or n, n), part.targets
        return Inputs(part.recursion.kernel, part.moving, psi, theta, self._free_in_theta, *sample)

    @cached_property
    def _free_in_theta(self) -> Array:
        free = np.zeros(self.design.size, dtype=bool)
        free[[column.position for column in self.columns if column.values.any()]] = True
        return free[self.part.offset :]

    def _new_filter(self, inputs: Inputs) -> StateFilter:
        assert self.part.recursion is not None
        return self.part.recursion.filter(inputs)

    def _run(self, x: Array, points: Points) -> StateFilter:
        """The filter, which is kept until the coordinates or the points change."""
        key = x.tobytes(), points
        if self._remembered is None or self._remembered[0] != key:
            self._remembered = key, self._new_filter(self.inputs(x, points))
        return self._remembered[1]

    def filter(self, x: Array, points: Points) -> StateFilter | None:
        try:
            return None if self.part.recursion is None else self._run(x, points)
        except np.linalg.LinAlgError:
            raise EstimationError(NO_LONG_RUN) from None

    def iterated(
        self, x: Array, points: Points, warm_start: Any, gain: float
    ) -> StateFilter | None:
        recursion = self.part.recursion
        if recursion is None or not recursion.is_iterative:
            return None
        if warm_start is None and not gain:
            return self._run(x, points)
        return recursion.iterated(self.inputs(x, points), warm_start, gain)

    def is_stable(self, x: Array, points: Points) -> bool:
        recursion = self.part.recursion
        with np.errstate(all="ignore"):
            return (
                not recursion or recursion.only_averages or not self._run(x, points).instabilities()
            )

    def instabilities(self, x: Array, points: Points) -> list[str]:
        recursion, run = self.part.recursion, self.filter(x, points)
        if recursion is None or run is None:
            return []
        with np.errstate(all="ignore"):
            texts = run.instabilities()
        drifts = "A simulation can drift far from the data's dependence."
        if persistence := recursion.integrated(run.inputs.psi[:, -1], run.inputs.anchor):
            texts.append(f"has no long-run level: {persistence}. {drifts}")
        if near := [
            f"near {self.kernel.parameters[i].symbol} = {levels[0]:.2f} and {levels[1]:.2f}"
            for i, levels in zip(recursion.moving, run.long_run_levels(), strict=False)
            if levels.size > 1
        ]:
            texts.append(f"has two long-run levels, {', and '.join(near)}. {drifts}")
        return texts

    def blocks(self, x: Array, points: Points, positions: Array) -> Iterator[tuple[slice, Array]]:
        held = partial(
            self.design.coefficients, self.chart.filled(x), which=self.part.offset + positions
        )
        moves, run = np.isin(positions, self.part.moving), self.filter(x, points)
        start = self.length if run and moves.any() else 0
        if run and start:
            which = np.searchsorted(self.part.moving, positions[moves])
            for dates, values in run.blocks(run.sources(which)):
                values = run.in_family(values, run.inputs.theta[dates], which)
                yield dates, with_entry(held(dates), np.flatnonzero(moves), values, axis=1)
        for dates in (slice(t, min(t + 256, points.n)) for t in range(start, points.n, 256)):
            yield dates, held(dates)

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

    def _chain(self, x: Array) -> tuple[Sequence[DesignColumn], Array]:
        """Columns of the filter's design, and the matrix that sums them up by coordinate."""
        if self.covariates is None:
            return self.columns, np.eye(x.size)
        found = self.covariates.columns(self.coefficients(x, slice(self.length)), self.columns)
        is_own = np.array([column.position < self.part.offset for column in self.columns])
        with np.errstate(all="ignore"):
            slopes = self.chart.params_jacobian(x) @ np.eye(x.size) if x.size else np.eye(0)
        slopes = np.where(np.outer(is_own, is_own), slopes, np.eye(x.size))
        return [c for some in found for c in some], slopes.repeat([*map(len, found)], axis=0).T

    def derivatives(self, x: Array, points: Points, run: StateFilter | None = None) -> Derivatives:
        k, values, free = points.k, self.chart.filled(x), self.chart.free
        pieces, coordinate = [], np.cumsum(free) - 1
        if self.length:
            try:
                moving = _FilterDerivatives(run or self._run(x, points), partial(self._chain, x))
            except np.linalg.LinAlgError:  # a trial value of nu leaves DCC no long-run matrix
                return Impossible(k, points.n, x.size)
            if self.length == points.n:
                return moving
            pieces.append(Piece(moving, Term.of_all(k, 0, self.length), np.arange(x.size)))
        for members, dates in self.constant_segments():
            segment = self.constant_terms(
                points.between(dates.start, dates.stop), values[members], free[members]
            )
            term = Term.of_all(k, dates.start, dates.stop)
            pieces.append(Piece(segment, term, coordinate[members[free[members]]]))
        return Summed(pieces, k, points.n, x.size)

    def irregularity(self, x: Array) -> str | None:
        part, slack = self.part, self.region.matrix @ x - self.region.offset
        if part.recursion and (reason := part.recursion.irregularity(slack)):
            return reason
        theta, inside = self.chart.filled(x), self._off_the_bounds(x)
        members = part.segments.members[:, part.offset :]
        reasons = (self.kernel.irregularity(theta[m], inside[m]) for m in members)
        return next(filter(None, reasons), None)

    def draw(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int | None = None,
        kept: Array | None = None,
        later: Later | None = None,
    ) -> tuple[Array, Array]:
        part, run, params = self.part, self.filter(x, points), self._values(x)
        table = self.design.coefficients(params, slice(None) if n is None else slice(-1, None))
        size, length = (points.n, self.length) if n is None else (n, n * (self.length == points.n))
        own, theta = np.hsplit(np.broadcast_to(table, (size, table.shape[1])), [part.offset])
        kept = np.arange(size) if kept is None else kept
        has_loop = (
            not part.recursion or part.recursion.has_memory or (later and not later.is_common)
        )
        if run and self.covariates and length and not has_loop:  # every date at once
            inputs = self.covariates.inputs if later is None else later.known
            psi, theta = self.covariates.psi(own[:length], inputs[:length]), theta.copy()
            values = run.long_run(psi, np.arange(len(part.moving)))
            theta[:length, part.moving] = run.in_family(values, theta[:length]).T
            length = 0
        logits, thetas, moving = np.empty((self.kernel.k, size)), theta[kept], np.array(part.moving)
        if run is not None:
            state = run.initial()
            for t in range(length):
                with np.errstate(all="ignore"):
                    values = run.in_family(run.theta(state), theta[t])
                    thetas[kept == t] = row = with_moving(theta[t], moving, values)[0]
                    logits[:, t : t + 1] = drawn = self._drawn(1, row, rng)
                    seen = (
                        Points(drawn) if n else Points.masked(drawn, points.terms.observed[:, [t]])
                    )
                    if later is not None:
                        later.take(t, drawn)
                    if t + 1 < length:
                        psi = self._psi(own[t + 1 : t + 2], t + 1, later)
                        state = run.step(state, seen, row, psi)
        if length < size:
            logits[:, length:] = self.kernel.draw(size - length, theta[length:], rng)
        return logits, thetas

    def _drawn(
        self, n: int, theta: Array, rng: np.random.Generator, held: Array | None = None
    ) -> Array:
        """Draws at parameters that a simulated recursion has reached."""
        if np.isfinite(theta).all():
            with suppress(np.linalg.LinAlgError):
                if not np.isnan(logits := super()._drawn(n, theta, rng, held)).any():
                    return logits
        raise EstimationError(_EXPLODES)

    def ahead(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int,
        dates: range,
        live: Array,
        given: Given,
        later: Later | None = None,
    ) -> Iterator[tuple[Array, Array]]:
        part, first, horizon = self.part, min(dates.start, points.n - 1), len(dates)
        table = self.design.coefficients(self._values(x), slice(dates.start - 1, first + 1)).copy()
        own, held = table[-1:, : part.offset], table[-1, part.offset :]
        run = self.filter(x, points) if first < self.length else None
        if run and self._origin[:2] != (run, dates.start):
            self._origin = run, dates.start, run.state_on(dates.start - 1)
        state, theta, latest = self._origin[2], held, points.between(dates.start - 1, dates.start)
        for date in range(horizon):
            with np.errstate(all="ignore"):
                if run is not None:
                    shapes = held if date else table[0, part.offset :]
                    state = run.step(state, latest, shapes, self._psi(own, date, later))
                    theta = with_moving(held, part.moving, run.in_family(run.theta(state), held))
                    theta = theta[0] if len(theta) == 1 else theta
                logits = self._drawn(n, theta, rng, given.on(date))
            latest = (
                Points(logits)
                if live.all()
                else Points.masked(logits, np.broadcast_to(live[:, None], logits.shape))
            )
            if later is not None:
                later.take(date, logits)
            yield logits, theta
            if run and not date and horizon > 1 and (later is None or later.is_common):
                psi = np.hstack([self._psi(own, t, later) for t in range(1, horizon)])
                if (rest := run.later_dates(state, latest, held, psi, given, rng)) is not None:
                    yield from self._with_held(run, rest, held)
                    return

    def _with_held(
        self, run: StateFilter, dates: Iterator[tuple[Array, Array]], held: Array
    ) -> Iterator[tuple[Array, Array]]:
        try:
            for logits, values in dates:
                yield (
                    logits,
                    with_entry(held, self.part.moving, run.in_family(values[:, None], held)[:, 0]),
                )
        except np.linalg.LinAlgError:
            raise EstimationError(_EXPLODES) from None


class _FilterDerivatives(Derivatives):
    """The derivatives of a filter in the coordinates, by way of a stage's ``chain``."""

    def __init__(
        self, run: StateFilter, chain: Callable[[], tuple[Sequence[DesignColumn], Array]]
    ) -> None:
        self._run, self._chain = run, chain

    @cached_property
    def _used(self) -> tuple[list[DesignColumn], Array]:
        # A parameter that takes effect only after the recursion has ended has no score here.
        columns, sums = self._chain()
        flags = np.array([column.values.any() for column in columns], dtype=bool)
        return list(compress(columns, flags)), sums[:, flags]

    @cached_property
    def logpdf(self) -> Array:
        with np.errstate(all="ignore"):  # a link may have rounded to the end of its range
            return np.where(np.isfinite(self._run.logpdf), self._run.logpdf, -np.inf)

    @cached_property
    def scores(self) -> Array:
        columns, sums = self._used
        return sums @ (self._run.scores(columns) if columns else np.empty((0, self._run.n)))

    @cached_property
    def gradient(self) -> Array:
        columns, sums = self._used
        return sums @ np.array([self._run.gradient(column) for column in columns])

    @cached_property
    def in_logits(self) -> Array:
        return self._run.in_logits

    @cached_property
    def target_influence(self) -> Array | None:
        return self._run.target_influence
