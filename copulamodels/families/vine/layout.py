"""The order in which a vine computes, with its independent edges left out.

A *slot* holds one conditional distribution function on every date. The first ``k`` slots are the
series' own uniforms. Each dependent edge is a *step*, which reads two slots and fills two: that of
its first series given the second, and that of its second given the first.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from copulamodels.families.vine.trees import Edge, Span, Trees


class Chain(NamedTuple):
    """The steps that take a ``series`` to its distribution given the others, as (step, side)."""

    series: int
    steps: list[tuple[int, int]]


@dataclass(frozen=True)
class Layout:
    """``inputs`` has the two slots that each step reads."""

    k: int
    inputs: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, k: int, dependent: Sequence[Edge], trees: Trees) -> Self:
        """The layout of the ``dependent`` edges, which are in the order of their trees."""
        steps = {edge.span: number for number, edge in enumerate(dependent)}

        def slot(series: int, span: Span) -> int:
            while len(span) > 1 and span not in steps:  # an independent edge changes nothing
                span -= trees[span] - {series}
            if len(span) == 1:
                return series
            return k + 2 * steps[span] + (dependent[steps[span]].second == series)

        return cls(
            k, tuple((slot(a, given | {a}), slot(b, given | {b})) for a, b, given in dependent)
        )

    def output(self, step: int, side: int) -> int:
        """The slot of the step's first or second series, given the other."""
        return self.k + 2 * step + side

    @cached_property
    def read(self) -> frozenset[int]:
        """The slots that some step reads."""
        return frozenset(slot for both in self.inputs for slot in both)

    @cached_property
    def needs(self) -> list[Span]:
        """For each step, the series that its arguments come from."""
        slots = [frozenset([series]) for series in range(self.k)]
        for first, second in self.inputs:
            slots += [slots[first] | slots[second]] * 2
        return slots[self.k :: 2]

    def _chain(self, series: int, steps: Sequence[int]) -> Chain | None:
        """The series' chain among ``steps``, if no other of them depends on the series."""
        out, slot = [], series
        for step in (step for step in steps if series in self.needs[step]):
            if slot not in self.inputs[step]:
                return None
            out.append((step, self.inputs[step].index(slot)))
            slot = self.output(*out[-1])
        return Chain(series, out)

    def peeled(self, series: Sequence[int]) -> tuple[list[Chain], list[int]]:
        """Integrate out as many of these ``series`` as can be, each time the first that can.

        The product of a chain's densities is its series' density given the others, so what is left
        is the exact copula of the rest. The outcome is the chains in turn, and the steps left.
        """
        chains, waiting, steps = [], list(series), list(range(len(self.inputs)))
        while chain := next(filter(None, (self._chain(one, steps) for one in waiting)), None):
            chains.append(chain)
            waiting.remove(chain.series)
            steps = [step for step in steps if chain.series not in self.needs[step]]
        return chains, steps

    def in_turn(self, early: Collection[int] = ()) -> list[Chain]:
        """An order in which to draw the series, with those ``early`` as early as they can be."""
        return self.peeled(sorted(range(self.k), key=lambda one: (one in early, -one)))[0][::-1]

    def within(self, columns: Sequence[int]) -> tuple["Layout", list[int], list[int]]:
        """The smallest vine that has the copula of these ``columns`` as a margin.

        The outcome is its layout, its steps among ours, and its series, ``columns`` first.
        """
        others = [one for one in range(self.k) if one not in columns]
        chains, steps = self.peeled(others)
        gone = {chain.series for chain in chains}
        series = [*columns, *(one for one in others if one not in gone)]
        slots = [*series, *(self.output(step, side) for step in steps for side in (0, 1))]
        place = {slot: number for number, slot in enumerate(slots)}
        inputs = ((place[a], place[b]) for a, b in map(self.inputs.__getitem__, steps))
        return Layout(len(series), tuple(inputs)), steps, series
