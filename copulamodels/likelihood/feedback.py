"""A copula's covariates on simulated dates.

A covariate that is made from the series depends on the draws before it. The margins then step
beside the copula, one date at a time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.margins.arch.variance_recursion import VarianceEquation
from copulamodels.margins.stepping import Equations, Schedule, Stepper
from copulamodels.regressors.history import History
from copulamodels.regressors.table import Regressors


class Later:
    """Covariates whose inputs are all ``known``, with a row for each date."""

    # Whether all the paths have the same covariates.
    is_common = True

    def __init__(self, known: Array) -> None:
        self.known = known

    def on(self, date: int) -> Array:
        """The inputs on a date, with one row for all the paths or a row for each."""
        return self.known[date : date + 1]

    def take(self, date: int, logits: Array) -> None:
        """See the draws of a date, which have a column for each path."""


class Feedback(Later):
    """The regressors ``x`` on the ``rows`` of a ``history`` that has zero for each simulated value.

    ``own`` has all the copula's rows. The ``margins`` step through a ``schedule`` from the row
    ``first`` on, and ``to_innovations(j, logits, row)`` serves the ``j``-th of them.
    """

    is_common = False

    def __init__(
        self,
        x: Regressors,
        known: Array,
        history: History,
        dates: tuple[Array, Array, int],
        margins: Sequence[Equations],
        schedule: Schedule,
        to_innovations: Callable[[int, Array, int], Array],
    ) -> None:
        super().__init__(known)
        for margin in margins:
            if not isinstance(margin.variance, VarianceEquation | float):
                raise ValueError(
                    "A copula whose covariates are made from the series is simulated date by "
                    f"date, and the variance of {margin.name!r} has no equation for that. Those of "
                    "GARCH, EGARCH, APARCH and NGARCH do."
                )
        (own, self._rows, self._first), self._terms = dates, list(x.made.values())
        self._history, self._convert = history, to_innovations
        self._columns = [history.names.index(margin.name) for margin in margins]
        self._spans = [term.spans(history, own, self._rows) for term in self._terms]
        paths = margins[0].innovations.shape[1]
        self._stepper, self._done = Stepper(margins, schedule, paths), 0
        # By margin, own date and path. Those of other dates than the copula's are the caller's.
        self.innovations = self._stepper.innovations
        # The sum of each source's simulated values, before each date of the schedule.
        self._sums = {term.source: np.zeros((len(schedule.seen), paths)) for term in self._terms}

    def _stepping(self, t: int) -> list[tuple[int, int]]:
        """The margins that have the schedule's date ``t``, each with its own count of it."""
        now, after = self._stepper.schedule.seen[t : t + 2]
        return [(j, now[j]) for j in np.flatnonzero(after > now).tolist()]

    def take(self, date: int, logits: Array) -> None:
        row = int(self._rows[date])
        for j, own in self._stepping(row - self._first):
            self.innovations[j, own] = self._convert(j, logits[self._columns[j]], row)

    def _advance(self, stop: int) -> None:
        stepper = self._stepper
        stepper.step(self._done, stop)
        for t in range(self._done, stop):
            values = np.zeros((len(self._history.names), self.innovations.shape[2]))
            for at in self._stepping(t):
                shock = np.sqrt(stepper.variance[at]) * self.innovations[at]
                values[self._columns[at[0]]] = stepper.location[at] + shock
            row = slice(self._first + t, self._first + t + 1)
            for source, sums in self._sums.items():
                weights = self._history.weights(source, row)[:, 0]
                sums[t + 1] = sums[t] + weights @ values[list(source.columns)]
        self._done = stop

    def on(self, date: int) -> Array:
        if date:
            self._advance(int(self._rows[date]) - self._first)
        out = np.zeros((self.innovations.shape[2], self.known.shape[1] + len(self._terms)))
        out[:, : self.known.shape[1]] = self.known[date]
        for i, (term, spans) in enumerate(zip(self._terms, self._spans, strict=True)):
            offset, start, stop = (values[date] for values in spans)
            totals, sums = self._history.totals(term.source), self._sums[term.source]
            simulated = sums[max(stop - self._first, 0)] - sums[max(start - self._first, 0)]
            value = offset + (totals[stop] - totals[start]) + simulated
            out[:, self.known.shape[1] + i] = value**2 if term.squared else value
        return out if date else out[:1]
