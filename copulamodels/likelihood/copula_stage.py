"""The copula's terms of the likelihood, as functions of its free coordinates and the uniforms."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.memo import remember_last
from copulamodels.common.messages import Note
from copulamodels.core.chart import Chart, Transform
from copulamodels.core.parameter import Parameter
from copulamodels.core.points import Given, Points
from copulamodels.core.region import Region
from copulamodels.core.segments import Segments
from copulamodels.core.terms import Term, Terms
from copulamodels.dynamics.recursion import Dynamics, Recursion
from copulamodels.dynamics.state_filter import StateFilter, Targets
from copulamodels.dynamics.switching import SwitchingFilter
from copulamodels.exceptions import InferenceWarning
from copulamodels.families.derivatives import Derivatives, Impossible, Piece, Summed
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel
from copulamodels.likelihood.covariates import Covariates, OnDates
from copulamodels.likelihood.feedback import Later
from copulamodels.numerics import correlation
from copulamodels.numerics.differences import with_entry
from copulamodels.optimize.multistart import Restarts
from copulamodels.optimize.objective import Evaluation, Objective
from copulamodels.optimize.scoring import MatrixBlock
from copulamodels.regressors.copies import Copy
from copulamodels.regressors.history import History
from copulamodels.regressors.table import Regressors

# Long samples are evaluated this many rows at a time, which keeps the work in the cache.
_CHUNK = 25_000


class CopulaPart:
    """A family bound to the columns of a model, with parameters that never change."""

    dynamics: Dynamics | None = None
    recursion: Recursion | None = None
    covariates: Covariates | None = None
    # Those of the covariates that repeat a modelled series.
    copies: Sequence[Copy] = ()
    segments = Segments(0)
    # Under a recursion: the count of its and its covariates' parameters, and the kernel's
    # coordinates that it moves.
    offset, moving = 0, list[int]()
    # The constant copula's estimate, and what the recursion takes from it.
    pilot: Array | None = None
    anchor: Array | None = None
    # How many first dates any sample moments come from, if later ones have been appended.
    n_fitted: int | None = None
    # Those moments, if they come from other data.
    targets: Targets | None = None

    def __init__(
        self,
        family: Family,
        kernel: Kernel,
        parameters: Sequence[Parameter],
        given: Mapping[int, float],
    ) -> None:
        self.family, self.kernel = family, kernel
        self.parameters, self.given = tuple(parameters), dict(given)

    @staticmethod
    def of(family: Family, columns: Sequence[str]) -> "CopulaPart":
        """The part for the user's ``family`` on these series."""
        kernel, values = family._kernel(len(columns)), family._values(len(columns))
        if any(np.ndim(value) for value in values):
            raise ValueError(
                f"A model holds each given parameter at one number, but {type(family).__name__} "
                "has one value per row."
            )
        kernel.check(values)
        family._check_in_model(columns)
        given = {i: float(value) for i, value in enumerate(values) if value is not None}
        return CopulaPart(family, kernel, kernel.records(columns), given)

    def subset(self, columns: Array) -> "CopulaPart":
        """The copula of some of the series, in their order. Its parameters keep their names."""
        kernel, sources = self.kernel.subset(columns)
        place = {j: i for i, j in enumerate(columns)}
        records = [self.parameters[source] for source in sources]
        records = [
            replace(r, pair=(place[r.pair[0]], place[r.pair[1]])) if r.pair else r for r in records
        ]
        given = {i: self.given[source] for i, source in enumerate(sources) if source in self.given}
        return CopulaPart(self.family, kernel, records, given)

    @property
    def label(self) -> str:
        """The family and what is given of it."""
        held = ", ".join(
            f"{self.parameters[i].short_name}={value:g}" for i, value in self.given.items()
        )
        if len(self.given) > 6:
            held = f"{len(self.given)} parameters given"
        return self.family._label() + (f", {held}" if held else "")

    @property
    def constant(self) -> "CopulaPart":
        """The part without its recursion and its breaks."""
        return self

    @property
    def regime_families(self) -> tuple[Family, ...]:
        """The family of each regime of a Markov chain; without one, the family itself."""
        return (self.family,)

    @property
    def k_regimes(self) -> int:
        """The number of those regimes."""
        return len(self.regime_families)

    @property
    def tables(self) -> Sequence[Regressors]:
        """The covariates' table, if there is one."""
        return () if self.covariates is None else (self.covariates.x,)

    def with_history(self, change: Callable[[History], History]) -> Self:
        """The part with any covariates that are made from the series made anew."""
        if self.covariates is None or (history := self.covariates.x.history) is None:
            return self
        other, covariates = copy.copy(self), copy.copy(self.covariates)
        other.covariates, covariates.x = covariates, covariates.x.on(slice(None), change(history))
        return other

    def idle(self, rows: Array) -> list[int]:
        """The positions of the coefficients whose covariates add nothing on these ``rows``."""
        return []

    def pilot_part(self) -> "CopulaPart | None":
        """The constant copula whose fit anchors any recursion."""
        return None

    def anchored(self, pilot: Array | None, anchor: Array) -> Self:
        """The part with the outcome of that fit."""
        other = copy.copy(self)
        other.pilot, other.anchor = pilot, anchor
        return other

    @property
    def varies(self) -> bool:
        """Whether the parameters differ by date."""
        return self.recursion is not None or bool(self.segments.breaks)

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        """How the parameters are searched: their transforms, and the region of the coordinates."""
        return [parameter.transform for parameter in self.kernel.parameters], self.kernel.region

    def check(self, values: Mapping[int, float]) -> None:
        """Raise unless these values, by position, belong to the family."""
        known = {**self.given, **values}
        self.kernel.check([known.get(i) for i in range(len(self.parameters))])

    def started_on(self, count: int) -> Self:
        """The part with any sample moments taken from the first ``count`` dates alone."""
        other = copy.copy(self)
        other.n_fitted = count
        return other

    def stage(self, fixed: Mapping[int, float], rows: Array, terms: Terms) -> "CopulaStage":
        """The stage on the overlap's ``rows``, with these further parameters held."""
        return CopulaStage(self, fixed, rows, terms)


class CopulaStage:
    """A copula whose parameters are the same on every date."""

    label = "the copula"
    # The factor in every term.
    weight = 1.0
    covariates: OnDates | None = None

    def __init__(
        self, part: CopulaPart, fixed: Mapping[int, float], rows: Array, terms: Terms
    ) -> None:
        self.part, self.kernel, self.rows, self.terms = part, part.kernel, rows, terms
        self.chart = Chart(*part.coordinates(), {**part.given, **fixed})
        self.region = self.chart.region

    @cached_property
    def for_curvature(self) -> "CopulaStage | None":
        """If the scores say little of the curvature: a like stage, to be differenced for it."""
        return None

    def constant_segments(self) -> list[tuple[Array, slice]]:
        """For each stretch of dates with a constant copula: the part's parameters that make up
        its ``theta``, and the dates."""
        return [(np.arange(len(self.part.parameters)), slice(0, self.rows.size))]

    @cached_property
    def matrices(self) -> list[MatrixBlock]:
        """The unstructured correlation matrices that have free entries."""
        return self._matrices()

    def _matrices(self) -> list[MatrixBlock]:
        if not self.kernel.matrices:
            return []
        free, held = self.chart.free, self.chart.filled(np.zeros(self.region.size))
        coordinate = np.where(free, np.cumsum(free) - 1, -1)
        versions, counts = [], np.zeros(free.size, dtype=int)
        for members, dates in self.constant_segments():
            shared = self.terms.on(dates).pair_counts[correlation.pairs(self.kernel.k)]
            for matrix in self.kernel.matrices:
                counts[members[matrix]] += shared
                versions.append(members[matrix])
        blocks, taken = [], ~free
        for entries in versions:
            if not taken[entries].all():
                blocks.append(
                    MatrixBlock(
                        coordinate[entries], held[entries], counts[entries], ~taken[entries]
                    )
                )
                taken[entries] = True
        return blocks

    def starts(self, points: Points) -> list[Array]:
        """Start values that agree with the fixed parameters."""
        return [self.with_held_values(start) for start in self.kernel.starts(points)]

    def with_held_values(self, start: Array) -> Array:
        """The free coordinates of a ``start`` for all of them, with any matrix kept definite."""
        free = self.chart.free
        whole = self.chart.filled(start[free])
        for group in (self.part.offset + matrix for matrix in self.kernel.matrices):
            completed = correlation.complete(whole[group], ~free[group])
            if completed is None:
                raise ValueError("No positive definite matrix has the fixed correlations.")
            whole[group] = completed
        theta = slice(self.part.offset, self.part.offset + len(self.kernel.parameters))
        whole[theta] = self.kernel.valid_start(whole[theta], free[theta])
        return whole[free]

    def in_order(self, x: Array) -> Array:
        """``x`` under the usual labels, if other labels give the same likelihood."""
        return x

    def is_in_order(self, x: Array) -> bool:
        """Whether ``x`` has the usual labels. Held values can keep :meth:`in_order` from them."""
        return True

    def keeps_its_regimes(self, x: Array, points: Points) -> bool:
        """Whether any Markov regimes all recur, differ, and have their usual labels."""
        return True

    def restarts(self, points: Points, start: Array) -> list[Restarts]:
        """What may lead to other maxima, after searches that began at ``start`` and elsewhere."""
        return []

    def filter(self, x: Array, points: Points) -> StateFilter | None:
        """The filter of any recursion."""
        return None

    def covariate_values(self, x: Array) -> Array | None:
        """Any covariates, by date and name, with each MIDAS term at its first shape."""
        return None

    def markov_filter(self, x: Array, points: Points) -> SwitchingFilter | None:
        """Hamilton's filter, under Markov switching."""
        return None

    def iterated(
        self, x: Array, points: Points, warm_start: Any, gain: float
    ) -> StateFilter | None:
        """The filter if it is found by iteration, with the arguments of ``Objective.evaluate``."""
        return None

    def is_stable(self, x: Array, points: Points) -> bool:
        """Whether any recursion is neither explosive nor stuck at a bound."""
        return True

    def instabilities(self, x: Array, points: Points) -> list[str]:
        """The ways in which any recursion is explosive, sticks at a bound, or does not settle."""
        return []

    def findings(self, x: Array, points: Points) -> list[Note]:
        """What the copula has to say against ``x`` as the maximum of its likelihood."""
        values, free = self.chart.filled(x), self.chart.free
        texts = [
            text
            for members, dates in self.constant_segments()
            for text in self.kernel.doubts(
                points.between(dates.start, dates.stop), values[members], free[members]
            )
        ]
        return [Note(text, InferenceWarning) for text in dict.fromkeys(texts)]

    def blocks(self, x: Array, points: Points, positions: Array) -> Iterator[tuple[slice, Array]]:
        """The entries ``positions`` of ``theta`` with a row for each date, a stretch at a time."""
        theta = self.chart.filled(x)[positions]
        yield slice(0, points.n), np.broadcast_to(theta, (points.n, theta.size))

    def path(
        self, x: Array, points: Points, positions: Array | None = None, dates: Array | None = None
    ) -> Array:
        """The kernel's ``theta``: one vector, or a row for each date if it differs by date.

        ``positions`` picks some entries, and ``dates``, in rising order, some rows.
        """
        theta = self.chart.filled(x)
        return theta if positions is None else theta[positions]

    def constant_terms(self, points: Points, theta: Array, free: Array) -> Derivatives:
        """The log-density at one ``theta``, with derivatives in the ``free`` coordinates."""
        kernel, k, n, p = self.kernel, points.k, points.n, int(free.sum())
        if not kernel.admits(theta):
            return Impossible(k, n, p)
        if n <= 2 * _CHUNK:
            return kernel.on_terms(points, theta, free)
        pieces = []
        for start in range(0, n, _CHUNK):
            chunk = kernel.on_terms(points.between(start, start + _CHUNK), theta, free)
            pieces.append(Piece(chunk, Term.of_all(k, start, min(start + _CHUNK, n)), np.arange(p)))
        return Summed(pieces, k, n, p)

    def derivatives(self, x: Array, points: Points, run: StateFilter | None = None) -> Derivatives:
        """The log-density on each date of the overlap, and its first derivatives.

        ``run`` is the filter at ``x``, if that is known.
        """
        return self.constant_terms(points, self.chart.filled(x), self.chart.free)

    def draw(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int | None = None,
        kept: Array | None = None,
        later: Later | None = None,
    ) -> tuple[Array, Array]:
        """Random logits, and ``theta``, for the dates of ``points`` or else for ``n`` new dates.

        A ``theta`` that differs by date has a row for each of the dates ``kept``, by default all.
        Any covariates are those of ``later``, or else the sample's.
        """
        theta = self.chart.filled(x)
        return self.kernel.draw(points.n if n is None else n, theta, rng), theta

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
        """On each of the ``dates``, from the ``points`` before the first: the logits of ``n``
        paths, and their ``theta`` or its mean.

        A recursion sees only the series that ``live`` flags. ``later`` has any covariates.
        """
        theta = self.chart.filled(x)
        for date in range(len(dates)):
            yield self._drawn(n, theta, rng, given.on(date)), theta

    def _drawn(
        self, n: int, theta: Array, rng: np.random.Generator, held: Array | None = None
    ) -> Array:
        if held is None:
            return self.kernel.draw(n, theta, rng)
        return self.kernel.draw_given(held, n, theta, rng)

    def irregularity(self, x: Array) -> str | None:
        """Why the estimates off the boundary are not asymptotically normal, if they are not."""
        return self.kernel.irregularity(self.chart.filled(x), self._off_the_bounds(x))

    def _off_the_bounds(self, x: Array) -> Array:
        """Flags the part's parameters that are free and on no bound."""
        return with_entry(self.chart.free, self.chart.free, ~self.region.on_bounds(x))


class _Iterated(Evaluation):
    """An evaluation whose filter ``run`` was found by iteration."""

    def __init__(
        self, objective: Objective, x: Array, terms: Derivatives, run: StateFilter
    ) -> None:
        super().__init__(objective, x)
        self._terms, self._run = terms, run
        self.value, self.warm_start = float(terms.logpdf.sum()), run.warm_start

    @cached_property
    def gradient(self) -> Array:
        return self._terms.gradient

    @cached_property
    def is_stable(self) -> bool:
        return not self._run.instabilities()

    def scores(self, which: Array) -> Array:
        return self._terms.some_scores(which)


class GivenPoints(Objective):
    """The copula stage as an objective, with the uniforms held."""

    def __init__(self, stage: CopulaStage, points: Points) -> None:
        self._stage, self.points, self.matrices = stage, points, stage.matrices

    def for_curvature(self) -> Objective | None:
        stage = self._stage.for_curvature
        if stage is None:
            return None
        return self if stage is self._stage else GivenPoints(stage, self.points)

    @remember_last
    def derivatives(self, x: Array) -> Derivatives:
        """The first derivatives."""
        return self._stage.derivatives(x, self.points)

    def derivatives_from(self, warm_start: Any, x: Array) -> Derivatives:
        """:meth:`derivatives`, with any iteration begun from a ``warm_start``."""
        run = self._stage.iterated(x, self.points, warm_start, 0.0)
        return self._stage.derivatives(x, self.points, run)

    def evaluate(self, x: Array, warm_start: Any = None, gain: float = 0.0) -> Evaluation:
        if (run := self._stage.iterated(x, self.points, warm_start, gain)) is None:
            return Evaluation(self, x)
        return _Iterated(self, x, self._stage.derivatives(x, self.points, run), run)

    def value(self, x: Array) -> float:
        return float(self.derivatives(x).logpdf.sum())

    def gradient(self, x: Array) -> Array:
        return self.derivatives(x).gradient

    def scores(self, x: Array) -> Array:
        return self.derivatives(x).scores

    def some_scores(self, x: Array, which: Array) -> Array:
        return self.derivatives(x).some_scores(which)

    def is_stable(self, x: Array) -> bool:
        return self._stage.is_stable(x, self.points)
