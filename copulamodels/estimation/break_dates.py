"""The dates of breaks, from each date's log-likelihood under some values of the parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.differences import with_entry
from copulamodels.numerics.variances import inverse_gram, inverse_outer
from copulamodels.optimize.maximize import move_inside

# A date that some parameters rule out counts with this log-likelihood.
_FLOOR = -1e4
# The dates of a profile share their information in so many blocks.
_BLOCKS = 50


def best_partitions(terms: Array, most: int, shortest: int) -> list[list[int]]:
    """For each number of breaks up to ``most``: the first dates of the later segments.

    Each segment has at least ``shortest`` dates, and takes the row of ``terms`` with the highest
    sum there. This is Bai and Perron's (2003) recursion, with a running maximum for its inner loop.
    """
    sums, n = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0))), terms.shape[1]
    tops, out = [np.where(np.arange(n + 1) >= shortest, sums.max(axis=0), -np.inf)], []
    for _ in range(most):
        leads = np.maximum.accumulate(tops[-1] - sums, axis=1)[:, : n + 1 - shortest]
        dates, stop = list[int](), n
        for top in reversed(tops):
            last = slice(stop + 1 - shortest)
            stop = int((top[last] + (sums[:, [stop]] - sums[:, last]).max(axis=0)).argmax())
            dates.insert(0, stop)
        out.append(dates)
        tops.append(np.append(np.full(shortest, -np.inf), (sums[:, shortest:] + leads).max(axis=0)))
    return out


class Segment:
    """A model without the breaks, at the coordinates ``x`` of one segment, on some ``dates``.

    The parameters ``own`` differ between the segments. Those ``shared`` are fitted with them.
    """

    def __init__(
        self, likelihood: Likelihood, x: Array, own: Array, shared: Array, dates: Array
    ) -> None:
        self._likelihood, self._x, self._dates = likelihood, x, dates
        self.own, self.shared = own, shared
        with np.errstate(all="ignore"):
            terms = likelihood.loglikeobs(x)[dates]
        self.terms = np.maximum(np.nan_to_num(terms, nan=_FLOOR), _FLOOR)

    @cached_property
    def _in_coordinates(self) -> Array:
        """Each date's scores, with zero for a coordinate that is on its bound or is not fitted."""
        which = np.union1d(self.own, self.shared)
        which = which[~self._likelihood.region.on_bounds(self._x)[which]]
        out = np.zeros((self._x.size, self._dates.size))
        with np.errstate(all="ignore"):
            out[which] = self._likelihood.some_scores(self._x, which)[:, self._dates]
        return np.nan_to_num(out, posinf=0.0, neginf=0.0)

    @cached_property
    def scores(self) -> Array:
        """Each date's scores in the own parameters, and then in the shared ones."""
        slopes = self._likelihood.coordinates_jacobian(self._likelihood.params(self._x)).finite()
        return (slopes.T @ self._in_coordinates)[np.append(self.own, self.shared)]

    def towards(self, dates: slice) -> "Segment":
        """The segment after one scoring step in its own coordinates, on some of the dates."""
        scores, region = self._in_coordinates[self.own, dates], self._likelihood.region
        step = inverse_outer(scores) @ scores.sum(axis=1)
        free = np.isin(np.arange(self._x.size), self.own)
        for share in (1.0, 0.5, 0.2):
            moved = move_inside(self._x[free] + share * step, region.restrict(free, self._x))
            x = self._x if moved is None else with_entry(self._x, self.own, moved)
            other = Segment(self._likelihood, x, self.own, self.shared, self._dates)
            if other.terms[dates].sum() > self.terms[dates].sum():
                return other
        return self


def date_profile(segments: Sequence[Segment], edges: Sequence[int], number: int) -> Array:
    """The log-likelihood for each first date of the segment after ``number``, with the model fitted
    again, up to a constant. The dates are all those between the neighbouring ``edges``.

    The gain of each fit is that of one scoring step, whose information is taken at a few dates.
    """
    size, (start, date, stop) = segments[0].own.size, edges[number : number + 3]

    def scores(segment: int, dates: slice) -> Array:
        """Those of the model with the breaks, if the dates belong to this segment."""
        own, shared = np.split(segments[segment].scores[:, dates], [size])
        blanks = ((segment * size, (len(segments) - 1 - segment) * size), (0, 0))
        return np.vstack([np.pad(own, blanks), shared])

    others = (i for i in range(len(segments)) if i not in (number, number + 1))
    rest = sum((s := scores(i, slice(*edges[i : i + 2]))) @ s.T for i in others)
    before, after = (scores(i, slice(start, stop)) for i in (number, number + 1))
    slopes = np.cumsum(before - after, axis=1)[:, :-1]
    slopes += after.sum(axis=1, keepdims=True)
    # A shared parameter's score is zero at the estimate, with the other segments' dates.
    shared = slice(size * len(segments), None)
    slopes[shared] -= slopes[shared, [date - start - 1]]
    out = np.cumsum((segments[number].terms - segments[number + 1].terms)[start : stop - 1])
    for block in filter(len, np.array_split(np.arange(out.size), _BLOCKS)):
        middle = block[block.size // 2] + 1
        inverse = inverse_gram(
            rest
            + before[:, :middle] @ before[:, :middle].T
            + after[:, middle:] @ after[:, middle:].T
        )
        out[block] += 0.5 * (inverse @ slopes[:, block] * slopes[:, block]).sum(axis=0)
    return out


def cutoff(
    before: Segment, after: Segment, start: int, date: int, stop: int, alpha: float
) -> float:
    """The fall in :func:`date_profile` that the true date exceeds with probability ``alpha``.

    Away from the true date, the likelihood is a random walk with a downward drift on either side.
    Its maximum is exponential with the mean ``variance / (2 drift)``, which is one if the model is
    right (Siegmund 1988; Eo and Morley 2015).
    """
    gaps = before.terms - after.terms
    sides = gaps[start:date], -gaps[date:stop]
    drift = sum(side.mean() for side in sides)
    scale = max(sum(side.var() for side in sides) / (2.0 * drift), 1.0) if drift > 0 else np.inf
    return -scale * float(np.log1p(-np.sqrt(1.0 - alpha)))
