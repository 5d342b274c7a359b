"""The copula's stage under Markov switching: its start values, its labels and its draws."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from scipy import ndimage

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.points import Points
from copulamodels.core.segments import Segments
from copulamodels.core.terms import Terms
from copulamodels.dynamics.switching import Switching, SwitchingFilter
from copulamodels.exceptions import EstimationError
from copulamodels.families import Family, Mixture
from copulamodels.likelihood.copula_stage import CopulaStage
from copulamodels.likelihood.feedback import Later
from copulamodels.likelihood.regime_findings import doubtful_regimes
from copulamodels.likelihood.varying_part import VaryingPart
from copulamodels.likelihood.varying_stage import VaryingStage
from copulamodels.numerics import markov

# The numbers of dates over which dependence is measured for a start, each with the probability
# with which a regime then stays.
_SPANS = ((3, 0.6), (15, 0.93), (80, 0.99))
# The powers that bend equal shares of the dates towards the first regime, or the last.
_TILTS = (1.0, 0.3, 2.5)
# Where the regimes' families differ: how many of their orders by dependence are tried.
_MOST_ORDERS = 6


class SwitchingPart(VaryingPart):
    """The parameters are the transition probabilities, any covariates', and each regime's."""

    family: Mixture
    recursion: Switching
    anchor = np.empty(0)

    @property
    def regime_families(self) -> tuple[Family, ...]:
        return self.family.components

    def with_segments(self, segments: Segments) -> Self:
        if segments.breaks:
            raise ValueError(
                "Under MarkovSwitching the copula's parameters cannot also break at a date."
            )
        return self

    def stage(self, fixed: Mapping[int, float], rows: Array, terms: Terms) -> CopulaStage:
        return SwitchingStage(self, fixed, rows, terms)


def _local_dependence(points: Points, span: int) -> Array:
    """Around each date, the mean correlation of the normal quantiles of the series that it has."""
    z, sizes = points.padded.normal_quantiles, points.terms.sizes
    squares = (z * z).sum(axis=0)
    sums = (z.sum(axis=0) ** 2 - squares) / (sizes - 1.0), squares
    products, squares = ndimage.uniform_filter1d(np.array(sums), span, axis=1)
    return products / (squares + 1e-12)


class SwitchingStage(VaryingStage):
    part: SwitchingPart

    def constant_segments(self) -> list[tuple[Array, slice]]:
        return [(np.arange(self.part.offset, len(self.part.parameters)), slice(0, self.rows.size))]

    def markov_filter(self, x: Array, points: Points) -> SwitchingFilter:
        return self.part.recursion.filter(self.inputs(x, points))

    def is_stable(self, x: Array, points: Points) -> bool:
        run = self._run(x, points) if self.covariates else None
        return not (isinstance(run, SwitchingFilter) and run.is_threshold)

    def keeps_its_regimes(self, x: Array, points: Points) -> bool:
        run = self.markov_filter(x, points)
        are_apart = len(np.unique(run.regime_logpdf.round(6), axis=0)) == self.part.k_regimes
        recur = run.predicted[:, 0].min() > 1e-9 and run.transition.diagonal().max() < 1.0
        return are_apart and recur and self.is_in_order(x)

    def findings(self, x: Array, points: Points) -> list[Note]:
        return super().findings(x, points) + doubtful_regimes(
            self, self.markov_filter(x, points), x
        )

    def path(
        self, x: Array, points: Points, positions: Array | None = None, dates: Array | None = None
    ) -> Array:
        """NaN where ``x`` is outside the model, so that a difference there is one-sided."""
        try:
            return super().path(x, points, positions, dates)
        except EstimationError:
            return np.array(np.nan)

    def _orders(self) -> list[tuple[int, ...]]:
        """Ways to rank the regimes by dependence that differ in more than the labels."""
        families, slices = self.part.regime_families, self.part.recursion.kernel.slices
        held = self.chart.filled(np.full(self.region.size, np.inf))[self.part.offset :]
        kinds = [(family, *held[at]) for family, at in zip(families, slices, strict=True)]
        orders: dict[tuple[object, ...], tuple[int, ...]] = {}
        for order in itertools.islice(itertools.permutations(range(len(kinds))), 720):
            orders.setdefault(tuple(kinds[i] for i in order), order)
        return list(orders.values())[:_MOST_ORDERS]

    def _from_groups(self, points: Points, groups: list[Array], stay: float) -> Array:
        """The start at which each regime suits its own group of dates."""
        recursion, size = self.part.recursion, self.part.k_regimes
        matrix = np.where(np.eye(size), stay, (1.0 - stay) / (size - 1))
        thetas = [
            kernel.starts(Points.masked(points.logits[:, at], points.terms.observed[:, at]))[0]
            for kernel, at in zip(recursion.kernel.components, groups, strict=True)
        ]
        slopes = [] if self.part.covariates is None else self.part.covariates.start
        whole = np.concatenate([matrix[recursion.cells], slopes, *thetas, np.zeros(size - 1)])
        return self.with_held_values(whole)

    def _splits(self, points: Points) -> Iterator[tuple[list[list[Array]], float]]:
        """Kinds of split of the dates, weakest dependence first, each with a chance of staying."""
        shares = np.arange(1, self.part.k_regimes) / self.part.k_regimes
        for span, stay in _SPANS:
            dates = np.argsort(_local_dependence(points, min(span, points.n // 4 + 1)))
            cuts = (0.9 * shares**tilt + 0.05 for tilt in _TILTS)
            yield [np.split(dates, (points.n * cut).astype(int)) for cut in cuts], stay
        periods = np.array_split(np.arange(points.n), self.part.k_regimes)
        yield [periods, periods[::-1]], 0.99

    def starts(self, points: Points) -> list[Array]:
        out = []
        for (splits, stay), order in itertools.product(self._splits(points), self._orders()):
            with np.errstate(all="ignore"):
                options = [
                    self._from_groups(points, [groups[i] for i in np.argsort(order)], stay)
                    for groups in splits
                    if min(map(len, groups)) > 2
                ]
                values = [self.derivatives(x, points).logpdf.sum() for x in options]
            out += [options[np.argmax(np.nan_to_num(values, nan=-np.inf))]] if options else []
        return out

    def _rising(self, x: Array) -> Array:
        """The regimes, with those of one family in rising order of tau."""
        families, order = self.part.regime_families, np.arange(self.part.k_regimes)
        theta = self.chart.filled(x)[self.part.offset :]
        taus = self.part.recursion.taus(theta).round(9) if np.isfinite(x).all() else order
        for family in set(families):
            alike = np.flatnonzero([other == family for other in families])
            order[alike] = alike[np.argsort(taus[alike], kind="stable")]
        return order

    def is_in_order(self, x: Array) -> bool:
        return bool((np.diff(self._rising(x)) > 0).all())

    def in_order(self, x: Array) -> Array:
        recursion, offset, whole = self.part.recursion, self.part.offset, self.chart.filled(x)
        order = self._rising(x)
        theta, slices = whole[offset:], recursion.kernel.slices
        matrix = recursion.transition(whole[:offset])[np.ix_(order, order)]
        slopes = np.split(whole[len(recursion.parameters) : offset], order.size)
        blocks = [
            matrix[recursion.cells],
            *(slopes[i] for i in order),
            *(theta[slices[i]] for i in order),
        ]
        moved = np.concatenate([*blocks, theta[slices[-1].stop :]])
        is_allowed = np.allclose(moved[~self.chart.free], whole[~self.chart.free], 0.0, 1e-12)
        return moved[self.chart.free] if is_allowed else x

    def draw(
        self,
        x: Array,
        points: Points,
        rng: np.random.Generator,
        n: int | None = None,
        kept: Array | None = None,
        later: Later | None = None,
    ) -> tuple[Array, Array]:
        if self.covariates is not None:  # each date from the filter's mixture, to the same effect
            return super().draw(x, points, rng, n, kept, later)
        psi, theta = np.split(self.chart.filled(x), [self.part.offset])
        transition, size = self.part.recursion.transition(psi), points.n if n is None else n
        first = rng.choice(len(transition), p=markov.long_run(transition))
        regimes = np.empty(size, int)
        markov.walk(transition.cumsum(axis=1), int(first), rng.random(size), regimes)
        thetas = np.tile(theta, (size, 1))
        thetas[:, self.part.moving] = regimes[:, None] == np.arange(len(self.part.moving))
        return self.kernel.draw(size, thetas, rng), thetas if kept is None else thetas[kept]
