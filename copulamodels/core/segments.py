"""Parameters that take a new value from some row on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.design import Design
from copulamodels.core.parameter import Parameter
from copulamodels.core.region import Region

T = TypeVar("T")


class Break(NamedTuple):
    """The parameter at ``position`` has a new value from ``row`` on. ``label`` is the date."""

    row: int
    position: int
    label: str


@dataclass(frozen=True)
class Piecewise:
    """A parameter vector for each segment in ``table``, and each date's segment in ``which``."""

    table: Array
    which: Array

    def __getitem__(self, part: slice) -> Any:
        """Some of the parameters: a plain vector if they are the same in every segment."""
        table = self.table[:, part]
        return table[0].copy() if (table == table[0]).all() else Piecewise(table, self.which)


def each_segment(params: Array | Piecewise, n: int) -> list[tuple[Array, slice]]:
    """Each segment's parameters and its dates."""
    if not isinstance(params, Piecewise):
        return [(params, slice(0, n))]
    edges = np.searchsorted(params.which, np.arange(len(params.table) + 1))
    return [(row, slice(edges[r], edges[r + 1])) for r, row in enumerate(params.table)]


def by_segment(params: Array | Piecewise, n: int) -> Piecewise:
    """``params`` on ``n`` dates as a table, even if there is only one segment."""
    return params if isinstance(params, Piecewise) else Piecewise(params[None], np.zeros(n, int))


def last(params: Array | Piecewise) -> Array:
    """The parameters in force on the last date."""
    return params.table[params.which[-1]] if isinstance(params, Piecewise) else params


def select(params: Array | Piecewise, function: Callable[[Array], Array]) -> Array:
    """On each date, the value that ``function`` has under that date's parameters."""
    if not isinstance(params, Piecewise):
        return function(params)
    with np.errstate(all="ignore"):  # one segment's parameters need not suit another's dates
        return np.choose(params.which, [function(row) for row in params.table])


@dataclass(frozen=True)
class Segments:
    """The layout of ``size`` parameters followed by a further one for each of ``breaks``.

    ``breaks`` are in the order of their rows.
    """

    size: int
    breaks: tuple[Break, ...] = ()

    @cached_property
    def sources(self) -> Array:
        """For each parameter, the original one that it is a value of."""
        return np.array([*range(self.size), *(b.position for b in self.breaks)], dtype=int)

    @cached_property
    def rows(self) -> Array:
        """The first row of each segment after the first."""
        return np.unique([b.row for b in self.breaks]).astype(int)

    @cached_property
    def members(self) -> Array:
        """The parameters in force: a row for each segment, a column for each original one."""
        out = np.tile(np.arange(self.size), (self.rows.size + 1, 1))
        for number, (row, position, _) in enumerate(self.breaks, start=self.size):
            out[np.searchsorted(self.rows, row) + 1 :, position] = number
        return out

    def which(self, rows: Array) -> Array:
        """The segment of each of ``rows``."""
        return np.searchsorted(self.rows, rows, side="right")

    def masks(self, rows: Array, parameters: Array | slice = slice(None)) -> Array:
        """Whether each of the ``parameters`` (first axis) is in force on each of ``rows``."""
        in_force = self.members[:, self.sources] == np.arange(self.sources.size)
        return in_force[:, parameters][self.which(rows)].T

    def design(self, rows: Array) -> Design:
        """The design on ``rows``, with zeros and ones for each value of a parameter that breaks."""
        broken = np.flatnonzero(np.isin(self.sources, [b.position for b in self.breaks]))
        broken = broken[np.argsort(self.sources[broken], kind="stable")]
        return Design(self.size, broken, self.sources[broken], self.masks(rows, broken))

    def expand(self, values: Sequence[T] | Array) -> list[T]:
        """A copy of each original parameter's entry for each of its later values."""
        return [values[source] for source in self.sources]

    def records(self, parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
        """The original ``parameters``, and then one for each later value."""
        later = (
            replace(parameters[b.position], segment=int(self.which(np.array(b.row))), since=b.label)
            for b in self.breaks
        )
        return (*parameters, *later)

    def refuse_shapes(self, parameters: Sequence[Parameter], prefix: str) -> None:
        """Raise if the shape of a MIDAS term breaks."""
        for record in (parameters[b.position] for b in self.breaks):
            if record.shapes:
                raise ValueError(f"The MIDAS shape {prefix}.{record.symbol} cannot have a break.")

    def region(self, region: Region) -> Region:
        """The region in which every segment's parameters lie in ``region``."""
        if not self.breaks:
            return region
        blocks = np.zeros((len(self.members), region.offset.size, self.sources.size + 1))
        for block, members in zip(blocks, self.members, strict=True):
            block[:, members], block[:, -1] = region.matrix, region.offset
        rows = np.unique(blocks.reshape(-1, self.sources.size + 1), axis=0)
        bounds = region.lower[self.sources], region.upper[self.sources]
        return Region(*bounds, rows[:, :-1], rows[:, -1])
