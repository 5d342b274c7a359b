"""A margin bound to its series: a filter, a distribution and a guide for the search."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.segments import Segments
from copulamodels.data.panel import Column
from copulamodels.data.quality import ColumnCheck
from copulamodels.margins.distribution import Distribution
from copulamodels.margins.filter import Filter
from copulamodels.margins.guide import GuideBySegment, SearchGuide
from copulamodels.regressors.copies import Copy
from copulamodels.regressors.history import History


@dataclass(frozen=True, eq=False)
class Marginal:
    """One series and its model. A ``FittedMargin`` adds values of the parameters.

    Attributes
    ----------
    parameters
        The filter's, then the distribution's, and then any values after breaks.
    given
        The values that the user gave, by position.
    ties
        The rule for ties if the uniforms are ranks. The distribution then only fits the filter.
    tail_share
        For ranks with Pareto tails, the share of the innovations in each tail.
    checks
        What to look for in the data that this margin is given.
    n_fitted
        How many first terms the margin was fitted to, if later ones have been appended.
    source
        The margin on the data that it was fitted to, if these are other data.
    earlier_estimate
        The parameters that ``arch`` found on the same sample, if the user gave its result.
    copies
        Those of the user's regressors that repeat a modelled series.
    """

    label: str
    filter: Filter
    distribution: Distribution = field(default_factory=Distribution)
    guide_kind: type[SearchGuide] = SearchGuide
    parameters: tuple[Parameter, ...] = ()
    given: Mapping[int, float] = field(default_factory=dict)
    ties: str | None = None
    tail_share: float | None = None
    checks: tuple[ColumnCheck, ...] = ()
    segments: Segments = Segments(0)  # noqa: RUF009
    n_fitted: int | None = None
    earlier_estimate: Array | None = None
    copies: tuple[Copy, ...] = ()
    source: "Marginal | None" = None

    @property
    def column(self) -> Column:
        """The series."""
        return self.filter.column

    @property
    def rows(self) -> Array:
        """The rows of the panel on which the margin has a term."""
        return self.column.rows[self.filter.hold_back :]

    @property
    def values(self) -> Array:
        """The data on those rows."""
        return self.filter.values

    @property
    def is_empirical(self) -> bool:
        """Whether the uniforms are ranks. Such a margin has no density."""
        return self.ties is not None

    @property
    def smallest_level(self) -> float:
        """The least tail probability that the margin can tell: for ranks alone, one in ``n``."""
        is_bounded = self.is_empirical and self.tail_share is None
        return 1.0 / self.sample_size if is_bounded else 0.0

    @property
    def sample_size(self) -> int:
        """The number of terms that the margin was fitted to."""
        return self.source.rows.size if self.source else self.n_fitted or self.rows.size

    @property
    def has_likelihood(self) -> bool:
        """Whether the margin has a density, or a filter with a Gaussian criterion."""
        return any(record.role is not Role.TAIL for record in self.parameters)

    @property
    def idle(self) -> list[int]:
        """The positions of the coefficients whose regressors add nothing on this sample."""
        regressors = self.filter.regressors
        if not (regressors and self.segments.breaks):
            return list(self.filter.idle)
        each = zip(self.segments.sources.tolist(), self.segments.masks(self.rows), strict=True)
        return [
            position
            for position, (source, dates) in enumerate(each)
            if source in self.filter.idle
            or (source in regressors and not regressors[source][dates].any())
        ]

    @cached_property
    def guide(self) -> SearchGuide:
        """How to search for the parameters on this sample."""
        guide = self.guide_kind(self.filter, self.distribution)
        return GuideBySegment(guide, self.segments) if self.segments.breaks else guide

    def with_ranges(self) -> Self:
        """The margin with each parameter's range taken from the bounds of the search."""
        transforms, region = self.guide.coordinates()
        records = []
        for record, transform, *ends in zip(
            self.parameters, transforms, region.lower, region.upper, strict=True
        ):
            if transform is not None and transform.reads:  # the range moves with other parameters
                ends = [-np.inf, np.inf]
            elif transform is not None:
                ends = sorted(transform.to_parameter(end, np.empty(0)) for end in ends)
            records.append(replace(record, lower=float(ends[0]), upper=float(ends[1]), ends="[]"))
        return replace(self, parameters=tuple(records))

    def with_segments(self, segments: Segments) -> Self:
        """The margin with these breaks in its parameters. Its filter runs on through each."""
        if not segments.breaks:
            return self
        if any(self.parameters[b.position].role is Role.TAIL for b in segments.breaks):
            raise ValueError(
                f"The Pareto tails of column {self.column.name!r} cannot have a break, since its "
                "ranks are those of the whole sample. Break the filter's parameters instead."
            )
        segments.refuse_shapes(self.parameters, self.column.name)
        self.filter.check_breaks([b.position for b in segments.breaks])
        earlier = None if self.earlier_estimate is None else self.earlier_estimate[segments.sources]
        records = segments.records(self.parameters)
        return replace(self, segments=segments, parameters=records, earlier_estimate=earlier)

    def on(self, keep: slice, values: Array | None = None, history: History | None = None) -> Self:
        """The same margin on a part of its series, or on other ``values`` in a ``history``."""
        values = self.column.values[keep] if values is None else values
        column = Column(self.column.name, values, self.column.rows[keep])
        moved = self.filter.on(column, keep, history)
        return replace(self, filter=moved, n_fitted=None, earlier_estimate=None, source=None)

    def started_like(self, other: "Marginal") -> Self:
        """The margin with any variance started as that of ``other``, which has the same rows."""
        return replace(self, filter=self.filter.started_like(other.filter))

    def borrowing(self, source: "Marginal", begins_alike: bool) -> Self:
        """The margin with the ranks and relations of the same margin on other data, and with its
        first variance if the two begin on one date."""
        return replace(
            self, filter=self.filter.borrowing(source.filter, begins_alike), source=source
        )

    def started_on(self, count: int, history: History | None) -> Self:
        """The margin with its start values and ranks taken from the first ``count`` values alone,
        so that nothing about a later date depends on the dates after it."""
        n_fitted = count - self.filter.hold_back
        return replace(self, filter=self.filter.started_on(count, history), n_fitted=n_fitted)
