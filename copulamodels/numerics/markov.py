"""A hidden Markov chain: Hamilton's filter, the smoother, and the likelihood's derivatives.

``transitions`` has the matrix that leads into each date, along its last axis, or one for them all.
"""

from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled

# A chain that can never leave some regimes has no single long-run law. So little leaks out of each.
_LEAK = 1e-13


def _fundamental(transition: Array) -> Array:
    """The inverse of ``I - P + 1 1'``, whose column sums are the long-run probabilities."""
    size = transition.shape[-1]
    return np.linalg.inv(np.eye(size) - (1.0 - _LEAK) * transition - _LEAK / size + 1.0)


def long_run(transition: Array) -> Array:
    """The probabilities that the chain keeps from one date to the next."""
    shares = np.maximum(_fundamental(transition).sum(axis=-2), 1e-300)
    return shares / shares.sum(axis=-1, keepdims=True)


@compiled
def _forward(densities: Array, transitions: Array, predicted: Array, totals: Array) -> None:
    """From the first column of ``predicted``, fill the others and each date's density."""
    size, n = densities.shape
    for t in range(n):
        totals[t], into = 1e-300, min(t + 1, transitions.shape[2] - 1)
        for i in range(size):
            totals[t] += predicted[i, t] * densities[i, t]
        for j in range(size if t + 1 < n else 0):
            predicted[j, t + 1] = 0.0
            for i in range(size):
                predicted[j, t + 1] += (
                    predicted[i, t] * densities[i, t] / totals[t] * transitions[i, j, into]
                )


@compiled
def _backward(ratios: Array, transitions: Array, out: Array) -> None:
    """Fill ``out`` with each date's ``ratios``, times the later dates' given that regime."""
    size, n = ratios.shape
    for t in range(n - 2, -1, -1):
        for i in range(size):
            later = 0.0
            for j in range(size):
                later += transitions[i, j, min(t + 1, transitions.shape[2] - 1)] * out[j, t + 1]
            out[i, t] = ratios[i, t] * later


@compiled
def _tangent(
    ratios: Array, filtered: Array, of_logs: Array, matrices: Array, change: Array, out: Array
) -> None:
    """Carry on the ``change`` in the first probabilities. ``matrices`` are P and its change."""
    size, n = ratios.shape
    moved = np.empty(size)
    for t in range(n):
        out[t], into = 0.0, min(t + 1, matrices.shape[3] - 1)
        for i in range(size):
            moved[i] = change[i] * ratios[i, t] + filtered[i, t] * of_logs[i, t]
            out[t] += moved[i]
        for j in range(size):
            change[j] = 0.0
            for i in range(size):
                change[j] += (moved[i] - filtered[i, t] * out[t]) * matrices[0, i, j, into]
                change[j] += filtered[i, t] * matrices[1, i, j, into]


@compiled
def walk(thresholds: Array, first: int, levels: Array, out: Array) -> None:
    """Fill ``out`` with the regimes that follow ``first``, from uniform ``levels``.

    ``thresholds`` has the cumulated rows of the transition matrix.
    """
    state = first
    for t in range(levels.size):
        row, state = thresholds[state], 0
        while state < row.size - 1 and levels[t] >= row[state]:
            state += 1
        out[t] = state


class HamiltonFilter:
    """The filter of the regimes' ``log_densities``, for a chain that starts in its long-run law.

    Attributes
    ----------
    predicted, filtered : array
        The regimes' probabilities given the dates before, and given the date itself too.
    logpdf : array
        Each date's log-density given the dates before.
    """

    def __init__(self, log_densities: Array, transitions: Array) -> None:
        self._transitions, top = transitions, log_densities.max(axis=0)
        with np.errstate(invalid="ignore"):  # a date that every regime rules out
            densities = np.exp(log_densities - top)
        self.predicted, totals = np.empty_like(densities), np.empty(top.size)
        self.predicted[:, 0] = long_run(transitions[..., 0])
        _forward(densities, transitions, self.predicted, totals)
        self._ratios, self.logpdf = densities / totals, top + np.log(totals)
        self.filtered = self.predicted * self._ratios

    @cached_property
    def _in_predicted(self) -> Array:
        """The derivative of the log-likelihood in each date's predicted probabilities."""
        out = self._ratios.copy()
        _backward(self._ratios, self._transitions, out)
        return out

    @cached_property
    def smoothed(self) -> Array:
        """The regimes' probabilities given all the dates."""
        return self.predicted * self._in_predicted

    @cached_property
    def in_transitions(self) -> Array:
        """The gradient in the transition matrices, for changes that keep each row's sum."""
        of_start = _fundamental(self._transitions[..., 0]) @ self._in_predicted[:, 0]
        first = np.outer(self.predicted[:, 0], of_start)[..., None]
        before, after = self.filtered[:, :-1], self._in_predicted[:, 1:]
        if self._transitions.shape[2] == 1:
            return (before @ after.T)[..., None] + first
        return np.concatenate([first, before[:, None] * after], axis=2)

    def scores(self, of_logs: Array, of_transitions: Array) -> Array:
        """The derivative of :attr:`logpdf`, from those of the log-densities and the matrices."""
        change = (
            self.predicted[:, 0] @ of_transitions[..., 0] @ _fundamental(self._transitions[..., 0])
        )
        out, matrices = np.empty(self.logpdf.size), np.array([self._transitions, of_transitions])
        _tangent(self._ratios, self.filtered, of_logs, matrices, change, out)
        return out
