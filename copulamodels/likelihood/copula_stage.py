"""The copula's terms of the likelihood, as functions of its free coordinates and the uniforms."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import Dynamics, Recursion, Trace
from copulamodels.families._family import Family
from copulamodels.families._kernel import Derivatives
from copulamodels.likelihood.memo import remember_last
from copulamodels.numerics import correlation
from copulamodels.numerics.chart import Chart, Link
from copulamodels.numerics.points import Points
from copulamodels.numerics.regimes import Regimes
from copulamodels.numerics.region import Region

# Long samples are evaluated this many rows at a time, which keeps the work in the cache.
_CHUNK = 25_000


class _Joined(Derivatives):
    """The derivatives of consecutive chunks of the points."""

    def __init__(self, chunks: list[Derivatives]) -> None:
        self._chunks = chunks

    @cached_property
    def logpdf(self) -> Array:
        return np.concatenate([chunk.logpdf for chunk in self._chunks])

    @cached_property
    def scores(self) -> Array:
        return np.hstack([chunk.scores for chunk in self._chunks])

    @cached_property
    def gradient(self) -> Array:
        return np.sum([chunk.gradient for chunk in self._chunks], axis=0)

    @cached_property
    def in_logits(self) -> Array:
        return np.hstack([chunk.in_logits for chunk in self._chunks])


class CopulaPart:
    """A family bound to the columns of a model, with parameters that never change."""

    dynamics: Dynamics | None = None
    recursion: Recursion | None = None
    regimes = Regimes(0)
    anchor: Array | None = None

    def __init__(self, family: Family, columns: Sequence[str]) -> None:
        self.family, self.kernel = family, family._kernel(len(columns))
        values = family._values(len(columns))
        if any(np.ndim(value) for value in values):
            raise ValueError(
                f"A model holds each given parameter at one number, but {type(family).__name__} "
                "has one value per row."
            )
        self.kernel.check(values)
        family._check_columns(columns)
        self.names = tuple(self.kernel.names(columns))
        self.given = {i: float(value) for i, value in enumerate(values) if value is not None}

    @property
    def label(self) -> str:
        """The family and what is given of it."""
        held = ", ".join(f"{self.names[i]}={value:g}" for i, value in self.given.items())
        if len(self.given) > 6:
            held = f"{len(self.given)} parameters given"
        return self.family._label() + (f", {held}" if held else "")

    @property
    def varies(self) -> bool:
        """Whether the parameters differ by date."""
        return self.recursion is not None or bool(self.regimes.breaks)

    def coordinates(self) -> tuple[list[Link | None], Region]:
        """How the parameters are searched: their links, and the region in those coordinates."""
        return [parameter.link for parameter in self.kernel.parameters], self.kernel.region

    def check(self, values: Mapping[int, float]) -> None:
        """Raise unless these values, by position, belong to the family."""
        self.kernel.check([{**self.given, **values}.get(i) for i in range(len(self.names))])

    def implied(self, position: int, simpler: Mapping[str, float]) -> float:
        """A parameter's value under a copula that lacks it, and has the ``simpler`` parameters."""
        parameter = self.kernel.parameters[position]
        return simpler.get(parameter.name, parameter.null)

    def started_on(self, count: int) -> Self:
        """The part with any sample moments taken from the first ``count`` dates alone."""
        other = copy.copy(self)
        if self.recursion is not None:
            other.recursion = copy.copy(self.recursion)
            other.recursion.known = count
        return other

    def stage(self, fixed: Mapping[int, float], rows: Array) -> "CopulaStage":
        """The stage on the overlap's ``rows``, with these further parameters held."""
        return CopulaStage(self, fixed)


class CopulaStage:
    """A copula whose parameters are the same on every date."""

    label = "the copula"
    # While a Hessian is differenced: the points on whose side of each kink the terms stay.
    reference: Points | None = None

    def __init__(self, part: CopulaPart, fixed: Mapping[int, float]) -> None:
        self.part, self.kernel = part, part.kernel
        self.chart = Chart(*part.coordinates(), {**part.given, **fixed})
        self.region = self.chart.region

    def starts(self, points: Points) -> list[Array]:
        """Start values that agree with the fixed parameters."""
        free, out = self.chart.free, []
        for start in self.kernel.starts(points):
            theta = self.chart.filled(start[free])
            for group in self.kernel.region.correlations:
                completed = correlation.complete(theta[group], ~free[group])
                if completed is None:
                    raise ValueError("No positive definite matrix has the fixed correlations.")
                theta[group] = completed
            out.append(theta[free])
        return out

    def run(self, x: Array, points: Points) -> tuple[Array, Trace | None]:
        """The kernel's ``theta``, one vector or a row for each date, and any recursion's trace."""
        return self.chart.filled(x), None

    def path(self, x: Array, points: Points) -> Array:
        """The ``theta`` of :meth:`run`."""
        return self.run(x, points)[0]

    def derivatives(self, x: Array, points: Points) -> Derivatives:
        """The log-density on each date of the overlap, and its first derivatives."""
        theta, free = self.chart.filled(x), self.chart.free
        if points.n <= 2 * _CHUNK:
            return self.kernel.derivatives(points, theta, free)
        chunks = points.remember(
            "chunks",
            lambda: [Points(points.logits[:, i : i + _CHUNK]) for i in range(0, points.n, _CHUNK)],
        )
        return _Joined([self.kernel.derivatives(chunk, theta, free) for chunk in chunks])

    def draw(
        self, x: Array, points: Points, rng: np.random.Generator, n: int | None = None
    ) -> tuple[Array, Array]:
        """Random logits, and ``theta``, for the dates of ``points`` or else for ``n`` new dates."""
        theta = self.chart.filled(x)
        return self.kernel.draw(points.n if n is None else n, theta, rng), theta

    def ahead(
        self, x: Array, points: Points, rng: np.random.Generator, n: int
    ) -> Iterator[tuple[Array, Array]]:
        """For each date after ``points``, the logits of ``n`` paths and their ``theta``."""
        theta = self.chart.filled(x)
        while True:
            yield self.kernel.draw(n, theta, rng), theta

    def irregularity(self, x: Array) -> str | None:
        """Why the estimates off the boundary are not asymptotically normal, if they are not."""
        moving = self.chart.free.copy()
        moving[self.chart.free] = ~self.region.on_bounds(x)
        return self.kernel.irregularity(self.chart.filled(x), moving)


class GivenPoints:
    """The copula stage as an objective, with the uniforms held."""

    def __init__(self, stage: CopulaStage, points: Points) -> None:
        self._stage, self.points = stage, points

    def value(self, x: Array) -> float:
        """The log-likelihood."""
        return float(self.derivatives(x).logpdf.sum())

    @remember_last
    def derivatives(self, x: Array) -> Derivatives:
        """The first derivatives."""
        return self._stage.derivatives(x, self.points)

    def gradient(self, x: Array) -> Array:
        """The summed scores."""
        return self.derivatives(x).gradient

    def scores(self, x: Array) -> Array:
        """The derivatives of the terms, of shape ``(p, n)``."""
        return self.derivatives(x).scores
