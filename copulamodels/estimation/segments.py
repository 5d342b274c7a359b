"""The dates of breaks, from each date's log-likelihood under some values of the parameters."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.differences import with_entry
from copulamodels.numerics.variances import inverse_outer
from copulamodels.optimize.maximize import move_inside

# A date that some parameters rule out counts with this log-likelihood.
_FLOOR = -1e4


def best_partitions(terms: Array, most: int, shortest: int) -> list[list[int]]:
    """For each number of breaks up to ``most``: the first dates of the later regimes.

    Each regime has at least ``shortest`` dates, and takes the row of ``terms`` with the highest sum
    on them. This is Bai and Perron's (2003) recursion, with a running maximum for its inner loop.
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


class Regime:
    """A model without the breaks, at the coordinates ``x`` of one regime, on some ``dates``.

    Only the coordinates ``which`` differ between the regimes.
    """

    def __init__(self, likelihood: Likelihood, x: Array, which: Array, dates: Array) -> None:
        self._likelihood, self._x, self._which, self._dates = likelihood, x, which, dates
        with np.errstate(all="ignore"):
            terms = likelihood.loglikeobs(x)[dates]
        self.terms = np.maximum(np.nan_to_num(terms, nan=_FLOOR), _FLOOR)
        self._scores: Array | None = None

    @property
    def scores(self) -> Array:
        """Each date's scores, with zero for a coordinate on its bound."""
        if self._scores is None:
            with np.errstate(all="ignore"):
                scores = self._likelihood.some_scores(self._x, self._which)[:, self._dates]
            is_inside = ~self._likelihood.region.on_bounds(self._x)[self._which, None]
            self._scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0) * is_inside
        return self._scores

    def towards(self, dates: slice) -> "Regime":
        """The regime after one scoring step on some of the dates."""
        scores, region = self.scores[:, dates], self._likelihood.region
        step = inverse_outer(scores) @ scores.sum(axis=1)
        free = np.isin(np.arange(self._x.size), self._which)
        for share in (1.0, 0.5, 0.2):
            moved = move_inside(self._x[free] + share * step, region.restrict(free, self._x))
            x = self._x if moved is None else with_entry(self._x, self._which, moved)
            other = Regime(self._likelihood, x, self._which, self._dates)
            if other.terms[dates].sum() > self.terms[dates].sum():
                return other
        return self

    def gains(self, own: slice, dates: Array) -> Array:
        """What the regime would gain by a fit to the ``dates`` from the first to each one, to
        second order. Its estimates are from the dates ``own``.

        Their information is scaled by the size of the scores so far. So dates that are unlike the
        regime's promise less than a fit would gain, and never more.
        """
        inverse, scores = inverse_outer(self.scores[:, own]), self.scores[:, dates]
        squares, sizes = ((inverse @ v * v).sum(axis=0) for v in (scores.cumsum(axis=1), scores))
        return 0.5 * squares * scores.any(axis=1).sum() / np.maximum(sizes.cumsum(), 1e-300)


def date_profile(before: Regime, after: Regime, start: int, date: int, stop: int) -> Array:
    """The log-likelihood for each first date of the regime ``after``, from ``start + 1`` up to
    ``stop``, with both regimes fitted again. Their estimates are for the break at ``date``."""
    dates = np.arange(start, stop)
    first = before.terms[dates].cumsum() + before.gains(slice(start, date), dates)
    second = after.terms[dates[::-1]].cumsum() + after.gains(slice(date, stop), dates[::-1])
    return first[:-1] + second[-2::-1]


def cutoff(before: Regime, after: Regime, start: int, date: int, stop: int, alpha: float) -> float:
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
