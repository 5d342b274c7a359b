"""The composite likelihood of a constant copula: a sum of its pairs' log-densities."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.kernel import Kernel
from copulamodels.families.measures import PairMap
from copulamodels.numerics.correlation import pair_number
from copulamodels.numerics.differences import logit_steps, slope

# The pairs are evaluated about this many points at a time, and kept if there are few batches.
_BATCH, _MOST_KEPT = 100_000, 20


def pair_weight(k: int, pairs: Array) -> float:
    """The weight of each pair, with which the sum counts each of ``k`` series about once."""
    return k / (2.0 * len(pairs))


class _Stacked(Points):
    """The ``cells`` of ``whole`` as bivariate points. They share its costly quantiles."""

    def __init__(self, whole: Points, cells: tuple[Array, Array]) -> None:
        self._whole, self._flat = whole.padded, cells[0] * whole.n + cells[1]
        super().__init__(whole.logits.take(self._flat))

    @cached_property
    def normal_quantiles(self) -> Array:
        return self._whole.normal_quantiles.take(self._flat)

    def stretch(self, eta: Real, slope: bool = False) -> Array:  # type: ignore[override]
        whole = self._whole
        found = whole.remember(("stretch", slope), lambda: whole.stretch(eta, slope), eta)
        return found.take(self._flat)


class _Batch(NamedTuple):
    """Some pairs on their shared dates. Each point has its pair's place, series and date."""

    owners: Array
    series: Array
    dates: Array
    points: Points

    @classmethod
    def of(cls, points: Points, pairs: Array, places: Array) -> "_Batch":
        """The pairs at these ``places`` in ``pairs``."""
        rows, dates = np.nonzero(points.terms.observed[pairs[places]].all(axis=1))
        series = pairs[places[rows]].T
        return cls(places[rows], series, dates, _Stacked(points, (series, dates)))


class PairwiseDerivatives(Derivatives):
    """The weighted sum over ``pairs``, of shape ``(m, 2)``, each on the dates that it shares."""

    def __init__(
        self, kernel: Kernel, points: Points, theta: Array, free: Array, pairs: Array
    ) -> None:
        self._points, self._pairs, self._weight = points, pairs, pair_weight(points.k, pairs)
        numbers = pair_number(pairs[:, 0], pairs[:, 1], points.k)
        pair_map, self._size = PairMap.of(kernel, numbers), int(free.sum())
        self._pair, entries = pair_map.kernel, theta[pair_map.sources]
        self._thetas, self._slopes = pair_map.thetas(entries), pair_map.slopes(entries)
        # A held entry goes to a last coordinate, which is dropped.
        self._coordinates = np.where(free, np.cumsum(free) - 1, self._size)[pair_map.sources]
        in_free = self._slopes * (self._coordinates < self._size)[:, None]
        self._wanted = np.abs(in_free).sum(axis=(0, 2)) > 0
        if len(kernel.matrices) == 1:  # each correlation is in one pair, so they do not interact
            self._of_matrix = int(np.isin(pair_map.sources[0], kernel.matrices[0]).argmax())
            self.closed = np.setdiff1d(self._coordinates[:, self._of_matrix], [self._size])

    def _rows(self, table: Array, batch: _Batch) -> Array:
        """Each point's row of a table by pair, or the one row that all pairs share."""
        return table[0] if len(table) == 1 else table[batch.owners]

    def _at(self, batch: _Batch, thetas: Array) -> Derivatives:
        return self._pair.derivatives(batch.points, self._rows(thetas, batch), self._wanted)

    def _batches(self, places: Array) -> Iterator[_Batch]:
        count = min(places.size * self._points.n // _BATCH + 1, places.size)
        for some in np.array_split(places, count):
            if (batch := _Batch.of(self._points, self._pairs, some)).dates.size:
                yield batch

    @cached_property
    def _kept(self) -> list[tuple[_Batch, Derivatives]]:
        every = np.arange(len(self._pairs))
        batches = self._points.remember(
            "pairs", lambda: list(self._batches(every)), self._pairs.tobytes()
        )
        return [(batch, self._at(batch, self._thetas)) for batch in batches]

    def _each(self) -> Iterator[tuple[_Batch, Derivatives]]:
        if len(self._pairs) * self._points.n <= _BATCH * _MOST_KEPT:
            return iter(self._kept)
        return ((b, self._at(b, self._thetas)) for b in self._batches(np.arange(len(self._pairs))))

    def _entry_scores(self, batch: _Batch, found: Derivatives) -> tuple[Array, Array]:
        """For each point and each entry that its pair reads: the coordinate, and the score."""
        slopes = self._rows(self._slopes[:, self._wanted], batch)
        scores = self._weight * np.einsum("...rq,r...->...q", slopes, found.scores)
        return np.broadcast_to(self._rows(self._coordinates, batch), scores.shape), scores

    @cached_property
    def logpdf(self) -> Array:
        out = np.zeros(self._points.n)
        for batch, found in self._each():
            out += np.bincount(batch.dates, found.logpdf, out.size)
        return self._weight * out

    @cached_property
    def gradient(self) -> Array:
        out = np.zeros(self._size + 1)
        for coordinates, scores in (self._entry_scores(*each) for each in self._each()):
            out += np.bincount(coordinates.ravel(), scores.ravel(), out.size)
        return out[:-1]

    @cached_property
    def scores(self) -> Array:
        return self.some_scores(np.arange(self._size))

    def some_scores(self, which: Array) -> Array:
        out, row_of = np.zeros((which.size + 1, self._points.n)), np.full(self._size + 1, -1)
        row_of[which] = np.arange(which.size)
        for batch, found in self._each():
            coordinates, scores = self._entry_scores(batch, found)
            np.add.at(out, (row_of[coordinates], batch.dates[:, None]), scores)
        return out[:-1]

    @cached_property
    def in_logits(self) -> Array:
        out = np.zeros(self._points.logits.size)
        for batch, found in self._each():
            cells = batch.series * self._points.n + batch.dates
            out += np.bincount(cells.ravel(), found.in_logits.ravel(), out.size)
        return self._weight * out.reshape(self._points.logits.shape)

    def _closed_slopes(
        self, batch: _Batch, of_thetas: Real, of_logits: Array | None = None
    ) -> tuple[Array, Array]:
        """Each point's place in :attr:`closed`, or one past the last, and the change in that score
        over a step of ``of_thetas`` and ``of_logits``."""

        def scores(count: Real) -> Array:
            moved = batch
            if of_logits is not None:
                moved = batch._replace(points=Points(batch.points.logits + count * of_logits))
            found = self._at(moved, self._thetas + count * of_thetas)
            return self._entry_scores(batch, found)[1][:, self._of_matrix]

        coordinates = self._coordinates[batch.owners, self._of_matrix]
        return np.searchsorted(self.closed, coordinates), slope(scores, 0.0, 1.0)

    def hessian(self, weights: Array) -> Array:
        if not self.closed.size:
            return np.zeros((0, 0))
        steps, out = np.zeros_like(self._thetas), np.zeros(self.closed.size + 1)
        steps[:, self._of_matrix] = 1e-5 * (1.0 - self._thetas[:, self._of_matrix] ** 2)
        for batch in self._batches(np.arange(len(self._pairs))):
            places, changes = self._closed_slopes(batch, steps)
            curvatures = changes / steps[batch.owners, self._of_matrix]
            out += np.bincount(places, curvatures * weights[batch.dates], out.size)
        return np.diag(out[:-1])

    def _in_column(self, column: int) -> Iterator[tuple[Array, Array, Array]]:
        """The entries of :meth:`mixed` that are not zero: their rows, their dates and values."""
        places = np.flatnonzero((self._pairs == column).any(axis=1))
        if not (places.size and self.closed.size):
            return
        for batch in self._batches(places):
            steps = logit_steps(batch.points.logits) * 10.0 * (batch.series == column)
            rows, changes = self._closed_slopes(batch, 0.0, steps)
            yield rows, batch.dates, changes / steps.sum(axis=0)

    def mixed(self, column: int) -> Array:
        out = np.zeros((self.closed.size + 1, self._points.n))
        for rows, dates, values in self._in_column(column):
            out[rows, dates] = values
        return out[:-1]

    def mixed_along(self, column: int, slopes: Array) -> Array:
        out = np.zeros((len(slopes), self.closed.size + 1))
        for rows, dates, values in self._in_column(column):
            out += [np.bincount(rows, values * row[dates], out.shape[1]) for row in slopes]
        return out.T[:-1]
