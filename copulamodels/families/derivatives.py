"""A log-likelihood by date with its derivatives, and the sum of several such pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.terms import Term


class Derivatives:
    """The log-density of ``n`` dates of ``k`` series, and its derivatives in ``p`` coordinates.

    Each is computed when it is first asked for. Those in the logit of an absent series are zero.
    The correlations of an unstructured matrix are too many to difference, so they also have second
    derivatives in closed form: :attr:`closed` lists these coordinates, and the last three methods
    give those derivatives.
    """

    closed: Array = np.empty(0, dtype=int)

    @cached_property
    def logpdf(self) -> Array:
        """The log-density, of shape ``(n,)``."""
        raise NotImplementedError

    @cached_property
    def scores(self) -> Array:
        """Its derivatives in the coordinates, of shape ``(p, n)``."""
        raise NotImplementedError

    @cached_property
    def in_logits(self) -> Array:
        """The derivatives of the summed log-density in the logits, of shape ``(k, n)``."""
        raise NotImplementedError

    @cached_property
    def gradient(self) -> Array:
        """The scores summed over the dates."""
        return self.scores.sum(axis=1)

    @cached_property
    def target_influence(self) -> Array | None:
        """How each date moves the summed log-density through the target of a recursion, if any."""
        return None

    def some_scores(self, which: Array) -> Array:
        """The rows ``which`` of :attr:`scores`."""
        return self.scores[which]

    def hessian(self, weights: Array) -> Array:
        """The Hessian in the coordinates :attr:`closed`, with a weight for each date."""
        raise NotImplementedError

    def mixed(self, column: int) -> Array:
        """The derivative of each date's scores :attr:`closed` in the logit of one series."""
        raise NotImplementedError

    def mixed_along(self, column: int, slopes: Array) -> Array:
        """``mixed(column) @ slopes.T``, which need not be computed that way."""
        return self.mixed(column) @ slopes.T


class OfMatrices(Derivatives):
    """The derivatives where each date has its own correlation matrix ``R``.

    The scores are those of the shape parameters alone. The derivative in ``R`` is half of
    ``sum(left[r] right[r]') - R^-1``, with the two :attr:`factors` of shape ``(rank, k, n)``.
    :attr:`row_effects` is the diagonal of that sum times ``R``.
    """

    factors: tuple[Array, Array]
    row_effects: Array


class OfPairs(Protocol):
    """A pair's log-density, as a joint part less a part for each of its two series."""

    def joint(self, first: Array, second: Array, rho: Array) -> tuple[Array, Array, Array, Array]:
        """For pairs of series with the correlations ``rho``, ``(pairs, n)``: the joint part, and
        its derivatives in ``rho``, in the two logits and in the shapes. The last two have a first
        axis."""

    def margins(self) -> tuple[Array, Array, Array]:
        """Each series' part, ``(k, n)``, and its derivatives in the logit and in the shapes."""


class Impossible(Derivatives):
    """The derivatives at parameters outside the family, such as an indefinite matrix."""

    def __init__(self, k: int, n: int, p: int) -> None:
        self.logpdf, self.gradient = np.full(n, -np.inf), np.full(p, np.nan)
        self.scores = np.broadcast_to(np.nan, (p, n))
        self.in_logits = np.full((k, n), np.nan)


@dataclass(frozen=True)
class Piece:
    """The ``derivatives`` of one ``term``, whose coordinates are these of the whole."""

    derivatives: Derivatives
    term: Term
    coordinates: Array


class Summed(Derivatives):
    """The sum of ``pieces``: of sets of series, of segments, or of stretches of a long sample.

    A piece with closed-form second derivatives must have every series.
    """

    def __init__(self, pieces: Sequence[Piece], k: int, n: int, p: int) -> None:
        self._pieces, self._k, self._n, self._p = pieces, k, n, p
        closed = [piece.coordinates[piece.derivatives.closed] for piece in pieces]
        self.closed = np.unique(np.concatenate(closed))
        # The pieces with such coordinates, and the positions of theirs among all of them.
        self._curved = [
            (piece, np.searchsorted(self.closed, coordinates))
            for piece, coordinates in zip(pieces, closed, strict=True)
            if coordinates.size
        ]

    @cached_property
    def logpdf(self) -> Array:
        out = np.zeros(self._n)
        for piece in self._pieces:
            out[piece.term.positions] += piece.derivatives.logpdf
        return out

    @cached_property
    def scores(self) -> Array:
        return self.some_scores(np.arange(self._p))

    def some_scores(self, which: Array) -> Array:
        out, row_of = np.zeros((which.size, self._n)), np.full(self._p, -1)
        row_of[which] = np.arange(which.size)
        for piece in self._pieces:
            rows = row_of[piece.coordinates]
            scores = piece.derivatives.some_scores(np.flatnonzero(rows >= 0))
            for row, values in zip(rows[rows >= 0], scores, strict=True):
                out[row][piece.term.positions] += values
        return out

    @cached_property
    def gradient(self) -> Array:
        out = np.zeros(self._p)
        for piece in self._pieces:
            out[piece.coordinates] += piece.derivatives.gradient
        return out

    @cached_property
    def in_logits(self) -> Array:
        out = np.zeros((self._k, self._n))
        for piece in self._pieces:
            out[piece.term.cells] += piece.derivatives.in_logits
        return out

    @cached_property
    def target_influence(self) -> Array | None:
        out = None
        for piece in self._pieces:
            if piece.derivatives.target_influence is not None:
                out = np.zeros(self._n) if out is None else out
                out[piece.term.positions] += piece.derivatives.target_influence
        return out

    def hessian(self, weights: Array) -> Array:
        out = np.zeros((self.closed.size,) * 2)
        for piece, at in self._curved:
            out[np.ix_(at, at)] += piece.derivatives.hessian(weights[piece.term.positions])
        return out

    def mixed(self, column: int) -> Array:
        out = np.zeros((self.closed.size, self._n))
        for piece, at in self._curved:
            out[np.ix_(at, piece.term.positions)] += piece.derivatives.mixed(column)
        return out

    def mixed_along(self, column: int, slopes: Array) -> Array:
        out = np.zeros((self.closed.size, len(slopes)))
        for piece, at in self._curved:
            out[at] += piece.derivatives.mixed_along(column, slopes[:, piece.term.positions])
        return out
