"""The path of ``f[t] = omega[t] + beta[t] f[t - 1] + alpha[t] s[t - 1](f[t - 1])``.

Each date's score ``s`` needs that date's state, so a fast loop would take a compiled copy of every
family. Newton's method on the whole path needs only the array formulas and one compiled linear
recursion, and reaches the same path to rounding in a few sweeps. Where it does not, the path is
found in shorter stretches, down to one date at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.differences import forward_slope, with_entry
from copulamodels.numerics.recursions import lagged

# The scaled scores at the states ``(m, n)`` of some dates.
Score = Callable[[Array], Array]

_SWEEPS, _TRIAL_SWEEPS = 25, 7
_STEP = 1e-6
_EXACT = 1e-13
# A step this short that has stopped shrinking is the rounding of scores that are differences.
_NOISE = 1e-7
# For an exact path, the slopes serve until it has moved this far from where they were taken.
_STALE = 0.02
# The tolerance, and that distance, of a path that need only tell a gain of one.
_ROUGH, _ROUGHLY_STALE = 0.01, 0.3
# A rough path will do for a search that must tell no smaller a gain than this.
ROUGH_GAIN = 0.01
# A search's step is not tried if it would move the path by this many times :func:`_reach`.
_TOO_FAR = 3.0
# A score that moves a state so far has pushed it across its link's range: the path has exploded.
_WILDEST = 50.0


class Solved(NamedTuple):
    """A path, its scaled scores, and their derivatives ``[i, j]`` in the state ``j``."""

    f: Array
    score: Array
    slopes: Array


def transitions(psi: Array, slopes: Array) -> Array:
    """The derivative of each state in the one before."""
    identity = np.eye(len(slopes))[:, :, None]
    return psi[2::3, None] * identity + psi[1::3, None] * lagged(slopes)


def forward_slopes(score_at: Score, f: Array, score: Array) -> Array:
    """The derivatives of the ``score`` at ``f``, to six digits."""

    def moved(j: int, row: Array) -> Array:
        return score_at(with_entry(f, j, row, axis=0))

    return np.stack(
        [forward_slope(partial(moved, j), f[j], _STEP, score) for j in range(len(f))], 1
    )


@compiled
def _advance(psi: Array, f: Array, score: Array, slopes: Array, change: Array) -> None:
    """``change`` takes ``f`` to the path on which each score is linear in its state."""
    for t in range(1, f.shape[1]):
        for i in range(len(f)):
            moved = score[i, t - 1]
            for j in range(len(f)):
                if abs(slopes[i, j, t - 1]) < np.inf:
                    moved += slopes[i, j, t - 1] * change[j, t - 1]
            omega, alpha, beta = psi[3 * i, t], psi[3 * i + 1, t], psi[3 * i + 2, t]
            gap = omega + beta * f[i, t - 1] - f[i, t]
            change[i, t] = gap + beta * change[i, t - 1] + alpha * moved


def _reach(f: Real) -> Array:
    """How far from each state the linearisation is trusted."""
    return 0.7 + 0.2 * np.abs(f)


def _newton_step(psi: Array, f: Array, score: Array, slopes: Array) -> tuple[Array, Array]:
    """The next guess at the path, and how far each date's state wanted to move."""
    change = np.zeros(f.shape)
    psi, f, score, slopes = map(np.ascontiguousarray, (psi, f, score, slopes))
    _advance(psi, f, score, slopes, change)
    sizes, moved = np.abs(change).max(axis=0), f + change
    if not sizes.max() < _reach(0.0):
        # The second state stays exact, because the first is known.
        reach = _reach(f[:, 2:])
        moved[:, 2:] = f[:, 2:] + np.nan_to_num(np.clip(change[:, 2:], -reach, reach))
    return moved, sizes


def _sweeps(
    psi: Array,
    score_at: Score,
    f: Array,
    slopes: Array | None,
    most: int,
    tolerance: float = _EXACT,
    most_stale: float = _STALE,
) -> tuple[Solved, int]:
    """Newton's method from ``f``, whose first state is known; and how many dates it has solved.

    ``slopes``, if given, must be those of a path near ``f``. They are taken afresh once the path
    has moved by ``most_stale``.
    """
    stale, previous = _STALE, np.inf
    for _ in range(most):
        score = score_at(f)
        if slopes is None or not stale <= most_stale:
            slopes, stale = forward_slopes(score_at, f, score), 0.0
        before, (f, sizes) = f, _newton_step(psi, f, score, slopes)
        # The error that a step leaves is about its size times the error in the slopes.
        is_solved = sizes * (stale + sizes + _STEP) < tolerance
        if sizes.max() > 0.2 * previous:
            is_solved |= sizes < _NOISE
        previous = sizes.max()
        stale += previous
        if is_solved.all() or not np.isfinite(f[:, 1]).all():
            break
    assert slopes is not None
    score = score + np.einsum("ijn,jn->in", slopes, f - before)
    return Solved(f, score, slopes), is_solved.size if is_solved.all() else int(is_solved.argmin())


def solve(
    psi: Array,
    first: Array,
    score_on: Callable[[slice], Score],
    near: Solved | None,
    gain: float,
) -> tuple[Array, Solved | None]:
    """The states, with NaN once they explode; and if they do not, the whole solution.

    ``psi`` has omega, alpha and beta for each state, with a column for each date. ``near`` is a
    solution at other coefficients to start from, and the path need only be good enough to tell a
    ``gain`` in log-likelihood. With both, this is a search's trial. If it is then slow to converge,
    the states are NaN, because a shorter step will start nearer its solution.
    """
    n = psi.shape[1]
    f, slopes = np.repeat(first[:, None], n, axis=1), None
    if n == 1:
        return f, None
    whole, is_trial = score_on(slice(None)), gain > 0 and near is not None
    if near is not None:
        f, sizes = _newton_step(psi, *near)
        slopes = near.slopes if sizes.max() <= _STALE else None
        if is_trial and not (sizes < _TOO_FAR * _reach(near.f).max(axis=0)).all():
            return np.full_like(f, np.nan), None
    most = _TRIAL_SWEEPS if is_trial else _SWEEPS
    tolerance, most_stale = _EXACT, _STALE
    if gain > ROUGH_GAIN:
        gain = min(gain, 1.0)
        tolerance, most_stale = _ROUGH * gain, _ROUGHLY_STALE * gain**0.5
    found, count = _sweeps(psi, whole, f, slopes, most, tolerance, most_stale)
    if count == n:
        return found.f, found
    if is_trial:
        return np.full_like(f, np.nan), None
    f, last = found.f, max(count, 2) - 1  # the last date whose state is known
    while last < n - 1 and np.isfinite(f[:, last]).all():
        dates = slice(last, last + max(2 * count, 2))
        guess = np.repeat(f[:, [last]], f[:, dates].shape[1], axis=1)
        most = min(_SWEEPS, 2 + guess.shape[1])
        found, count = _sweeps(psi[:, dates], score_on(dates), guess, None, most)
        f[:, dates], last = found.f, last + max(count, 2) - 1
        known = found.f[:, : max(count, 2)]
        later = psi[:, dates][:, 1 : known.shape[1]]
        pushes = known[:, 1:] - later[0::3] - later[2::3] * known[:, :-1]
        if (np.abs(pushes).max(axis=1) > _WILDEST + np.abs(first)).any():
            f[:, last] = np.nan
    if not np.isfinite(f[:, last]).all():
        f[:, last:] = np.nan
        return f, None
    score = whole(f)
    return f, Solved(f, score, forward_slopes(whole, f, score))
