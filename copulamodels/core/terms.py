"""A copula's likelihood as a list of terms, one for each set of series that is seen together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from copulamodels.common.aliases import Array, Real


@dataclass(frozen=True)
class Term:
    """The log-density of the series ``columns``, on the dates at ``positions``.

    For a copula that treats all series alike, ``columns`` may have a second axis with each
    date's own series.
    """

    columns: Array
    positions: Array

    @classmethod
    def of_all(cls, k: int, start: int, stop: int) -> Self:
        """The term of all ``k`` series on consecutive dates."""
        return cls(np.arange(k), np.arange(start, stop))

    @cached_property
    def dates(self) -> Array | slice:
        """:attr:`positions`, as a slice if they are consecutive, which needs no copy."""
        first, last = self.positions[[0, -1]].tolist()
        return slice(first, last + 1) if last - first < self.positions.size else self.positions

    @property
    def cells(self) -> tuple[Array, Array]:
        """The index of the term's entries in an array of shape ``(k, n)``."""
        return self.columns.reshape(len(self.columns), -1), self.positions


class Terms:
    """The terms of a sample in which ``observed[j, t]`` says whether date ``t`` has series ``j``.

    A pattern is a set of series that some date has. Complete data have one pattern and one term.
    """

    def __init__(self, observed: Array) -> None:
        self.observed = observed
        self.k, self.n = observed.shape

    @classmethod
    def complete(cls, k: int, n: int) -> Self:
        """The one term of ``n`` dates that have all ``k`` series."""
        terms = cls(np.broadcast_to(True, (k, n)))
        terms.is_complete = True
        return terms

    @cached_property
    def is_complete(self) -> bool:
        """Whether every date has every series."""
        return bool(self.observed.all())

    def on(self, dates: Array | slice) -> "Terms":
        """The terms of some of the dates."""
        return Terms(self.observed[:, dates])

    @cached_property
    def sizes(self) -> Real:
        """The number of series on each date; one number if the data are complete."""
        return self.k if self.is_complete else self.observed.sum(axis=0)

    @cached_property
    def pattern_of_date(self) -> Array:
        """Each date's place in :attr:`by_pattern`."""
        if self.is_complete:
            return np.zeros(self.n, dtype=np.intp)
        packed = np.packbits(self.observed, axis=0)
        return np.unique(packed, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def by_pattern(self) -> list[Term]:
        """A term for each pattern."""
        return [
            Term(np.flatnonzero(self.observed[:, dates[0]]), dates)
            for dates in _groups(self.pattern_of_date)
        ]

    @cached_property
    def by_size(self) -> list[Term]:
        """The same terms, merged where they have as many series: far fewer on holiday calendars."""
        return [
            Term(np.nonzero(self.observed[:, dates].T)[1].reshape(dates.size, -1).T, dates)
            for dates in _groups(self.observed.sum(axis=0))
        ]

    @cached_property
    def patterns(self) -> Array:
        """Flags of shape ``(patterns, k)`` for the series of each pattern."""
        return self.observed[:, [term.positions[0] for term in self.by_pattern]].T

    @cached_property
    def pattern_counts(self) -> Array:
        """The number of dates with each pattern."""
        return np.bincount(self.pattern_of_date)

    @cached_property
    def pair_counts(self) -> Array:
        """The dates that each pair shares, as a square table. Each series' are on the diagonal."""
        if self.is_complete:
            return np.full((self.k, self.k), self.n)
        flags = self.observed.astype(float)
        return (flags @ flags.T).astype(int)

    def shared(self, columns: Array | list[int]) -> Array:
        """The positions of the dates that have all of these series."""
        return np.flatnonzero(self.observed[columns].all(axis=0))

    def apply(self, matrices: Array, x: Array) -> Array:
        """Each date's column of ``x`` times the matrix of that date's pattern."""
        if len(matrices) == 1:
            return matrices[0] @ x
        out = np.empty_like(x)
        for matrix, term in zip(matrices, self.by_pattern, strict=True):
            out[:, term.dates] = matrix @ x[:, term.dates]
        return out

    def outer_sums(self, first: Array, second: Array) -> Array:
        """For each pattern, the sum over its dates of the outer product of the two's columns."""
        if self.is_complete:
            return (first @ second.T)[None]
        return np.array([first[:, t.dates] @ second[:, t.dates].T for t in self.by_pattern])

    def submatrices(self, matrix: Array) -> Array:
        """For each pattern, ``matrix`` with the identity's rows and columns for the absent series.

        The determinant, and the inverse's entries for the series present, are the submatrix's.
        """
        present = self.patterns[:, :, None] & self.patterns[:, None, :]
        return np.where(present, matrix, np.eye(self.k))


def _groups(labels: Array) -> list[Array]:
    """The positions of each distinct label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
