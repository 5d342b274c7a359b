"""What a search knows of its objective's curvature, and the step that follows from it."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from copulamodels.common.aliases import Array
from copulamodels.core.region import ROUNDING, Region
from copulamodels.numerics.differences import forward_slope
from copulamodels.optimize.objective import Evaluation, Objective

# How many of its last steps a limited-memory search learns from.
_MEMORY = 50

# The largest slope across a linear constraint that a search takes at its value.
HARDEST_PUSH = 1e5
# The most directions that ``bends_down`` tries.
_MOST_STEPS = 40


class Slope(NamedTuple):
    """A point, and the gradient there."""

    x: Array
    gradient: Array


class Curvature:
    """A quadratic model of the objective, which learns from each step."""

    def target(self, at: Slope) -> Array | None:
        """The top of the model around a point, within the region; None if there is no top."""
        raise NotImplementedError

    def learn(self, before: Slope, after: Slope) -> None:
        """Take in a step."""
        raise NotImplementedError


def _tempered(scores: Array, x: Array, region: Region) -> Array:
    """``scores`` with a limit on their size across any linear constraint that ``x`` is on.

    Far larger ones would hide the curvature along the constraint.
    """
    for row in region.active_rows(x):
        if (size := np.linalg.norm(push := row @ scores)) > HARDEST_PUSH:
            scores = scores - np.outer(row, push) * (1.0 - HARDEST_PUSH / size) / (row @ row)
    return scores


def _active_faces(faces: Array, gaps: Array) -> Array:
    """Flags the constraints that bind on the shortest vector with ``faces.T @ vector >= gaps``.

    They come from one non-negative least-squares problem (Lawson and Hanson's reduction). Each
    column of ``faces`` has length one.
    """
    system = np.vstack([faces, gaps / max(gaps.max(), 1e-300)])
    return optimize.nnls(system, np.append(np.zeros(len(faces)), 1.0))[0] > 0


def _settled(target: Array, free_step: Array, region: Region) -> Array | None:
    """``target``, on any bound that rounding leaves it a hair from; None if it is outside."""
    if not region.contains(target, slack=1e-7 * (1.0 + np.abs(free_step).max())):
        return None
    target = np.where(target - region.lower < 1e-12, region.lower, target)
    return np.where(region.upper - target < 1e-12, region.upper, target)


def constrained_step(x: Array, gradient: Array, curvature: Array, region: Region) -> Array | None:
    """The top of the quadratic model around ``x`` within ``region``; None if that is empty.

    ``curvature`` must be positive definite.
    """
    if not np.isfinite(curvature).all():
        return None
    if x.size == 1:
        free_step = gradient / curvature[0]
    else:
        free_step = linalg.cho_solve(linalg.cho_factor(curvature), gradient)
    if region.contains(x + free_step):
        return x + free_step
    # In whitened coordinates the correction is the shortest vector in a polyhedron.
    factor = np.linalg.cholesky(curvature)
    rows, limits = region.inequalities()
    rows, limits = rows[rows.any(axis=1)], limits[rows.any(axis=1)]  # arch's APARCH has empty rows
    faces = linalg.solve_triangular(factor, rows.T, lower=True)
    lengths = np.linalg.norm(faces, axis=0)
    faces, gaps = faces / lengths, (limits - rows @ (x + free_step)) / lengths
    active = _active_faces(faces, gaps)
    shift = np.linalg.lstsq(faces[:, active].T, gaps[active])[0]
    target = _settled(x + free_step + linalg.solve_triangular(factor.T, shift), free_step, region)
    if target is None:
        return None
    # A long free step leaves its rounding in the target, which then misses the active constraints.
    misses = limits[active] - rows[active] @ target
    if not (np.abs(misses) > ROUNDING).any():
        return target
    return _settled(target + np.linalg.lstsq(rows[active], misses)[0], free_step, region)


def outer_product(scores: Array) -> Array:
    """The information from the ``scores``, with a diagonal added to keep it definite."""
    outer = scores @ scores.T
    diagonal = outer.diagonal()
    # That covers parameters that, for now, move no term or move them all alike.
    share = 1e-8 if len(scores) < scores.shape[1] else 0.1
    return outer + np.diag(share * diagonal + 1e-8)


def _bend(objective: Objective, at: Slope, direction: Array, step: float) -> Array:
    """The Hessian times a ``direction``."""
    return forward_slope(lambda s: objective.gradient(at.x + s * direction), 0.0, step, at.gradient)


def _differenced(objective: Objective, x: Array, region: Region) -> Array | None:
    """Minus the Hessian by one-sided differences, with each eigenvalue made positive."""
    gradient, rows = objective.gradient(x), []
    for unit in np.eye(x.size):
        step = 1e-6 if region.contains(x + 1e-6 * unit) else -1e-6
        rows.append(-_bend(objective, Slope(x, gradient), unit, step))
    if not np.isfinite(rows).all():
        return None
    values, vectors = np.linalg.eigh(0.5 * (rows + np.transpose(rows)))
    return vectors * (np.abs(values) + 1e-8 * np.abs(values).max() + 1e-8) @ vectors.T


def damped_update(matrix: Array, step: Array, change: Array) -> Array:
    """BFGS's update for a ``step`` that lowered the gradient by ``change``; NaN for no step.

    It is damped as Powell proposed, so that the matrix stays positive definite. Any leading axes
    run over separate searches.
    """
    step, change = step[..., None], change[..., None]
    pushed = matrix @ step
    expected, seen = step.mT @ pushed, step.mT @ change
    share = np.where(seen < 0.2 * expected, 0.8 * expected / (expected - seen), 1.0)
    change, seen = share * change + (1.0 - share) * pushed, np.maximum(seen, 0.2 * expected)
    expected = np.where(expected > 0, expected, np.nan)
    return matrix + change * (change / seen).mT - pushed * (pushed / expected).mT


class _DenseCurvature(Curvature):
    """BFGS on the whole matrix, whose first guess is ``matrix``."""

    def __init__(self, matrix: Array, region: Region) -> None:
        self._matrix, self._region = matrix, region

    def target(self, at: Slope) -> Array | None:
        return constrained_step(*at, self._matrix, self._region)

    def learn(self, before: Slope, after: Slope) -> None:
        learnt = damped_update(self._matrix, after.x - before.x, before.gradient - after.gradient)
        if not np.isnan(learnt).any():
            self._matrix = learnt


def _inverse_information(objective: Objective, x: Array) -> Callable[[Array], Array]:
    """A rough inverse of the curvature at ``x``, as a function of gradients along the last axis.

    It is Fisher's scoring for each correlation matrix, and the outer product of the scores for the
    other coordinates.
    """
    blocks = [(block.coordinates, block.scoring(x)) for block in objective.matrices]
    others = np.delete(np.arange(x.size), np.concatenate([at for at, _ in blocks]))
    if others.size:
        inverse = np.linalg.inv(outer_product(objective.some_scores(x, others)))
        blocks.append((others, lambda gradients: gradients @ inverse))

    def solve(gradients: Array) -> Array:
        out = np.empty_like(gradients)
        for coordinates, step in blocks:
            out[..., coordinates] = step(gradients[..., coordinates])
        return out

    return solve


class _LimitedCurvature(Curvature):
    """Limited-memory BFGS around :func:`_inverse_information`.

    No matrix of the size of the coordinates is formed. SciPy's L-BFGS-B takes neither such a
    first guess nor linear constraints.
    """

    def __init__(self, objective: Objective, region: Region) -> None:
        self._objective = objective
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        # The objective itself rejects a matrix that is not positive definite.
        lower, upper = region.lower.copy(), region.upper.copy()
        for block in objective.matrices:
            lower[block.coordinates], upper[block.coordinates] = -np.inf, np.inf
        self._region = replace(region, lower=lower, upper=upper)
        self._rows, self._limits = self._region.inequalities()

    def _solve(self, first_guess: Callable[[Array], Array], gradients: Array) -> Array:
        """The inverse curvature times each row of ``gradients``, by Nocedal's two loops."""
        shares = []
        for step, change in reversed(self._history):
            shares.append(gradients @ step / (step @ change))
            gradients = gradients - shares[-1][:, None] * change
        out = first_guess(gradients)
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            out += (share - out @ change / (step @ change))[:, None] * step
        return out

    def target(self, at: Slope) -> Array | None:
        x, gradient = at
        first_guess = _inverse_information(self._objective, x)
        free_step = self._solve(first_guess, gradient[None])[0]
        target, gaps = x + free_step, self._limits - self._rows @ (x + free_step)
        working = np.zeros(gaps.size, dtype=bool)  # the constraints that have been in the way
        while (broken := ~working & (self._rows @ target < self._limits)).any():
            working |= broken
            moves = self._solve(first_guess, self._rows[working])
            lengths = np.sqrt(np.einsum("cp,cp->c", moves, self._rows[working]))
            cosines = moves @ self._rows[working].T / np.outer(lengths, lengths)
            values, vectors = np.linalg.eigh(cosines)
            scaled = gaps[working] / lengths
            active = _active_faces((vectors * np.sqrt(np.maximum(values, 0.0))).T, scaled)
            pushes = np.linalg.lstsq(cosines[np.ix_(active, active)], scaled[active])[0]
            target = x + free_step + (pushes / lengths[active]) @ moves[active]
        return _settled(target, free_step, self._region)

    def learn(self, before: Slope, after: Slope) -> None:
        step, change = after.x - before.x, before.gradient - after.gradient
        if step @ change > 1e-12 * np.abs(step * change).sum():
            self._history.append((step, change))


def fresh_curvature(at: Evaluation, region: Region) -> Curvature:
    """The curvature that suits an objective ``at`` one point, with nothing learnt yet."""
    if at.objective.matrices:
        return _LimitedCurvature(at.objective, region)
    alike = at.objective.for_curvature()
    matrix = None if alike is None else _differenced(alike, at.x, region)
    if matrix is None:
        matrix = outer_product(_tempered(at.scores(np.arange(at.x.size)), at.x, region))
    return _DenseCurvature(matrix, region)


def bends_down(objective: Objective, x: Array, free: Array) -> bool:
    """Whether the Hessian in the ``free`` coordinates is negative definite, without forming it.

    Conjugate gradients on a random right-hand side meet any direction that bends the wrong way
    before they converge. Each step costs one gradient.
    """
    solve, gradient = _inverse_information(objective, x), objective.gradient(x)
    residual = np.random.default_rng(0).standard_normal(x.size) * free
    direction = solve(residual) * free
    first = size = residual @ direction
    for _ in range(_MOST_STEPS):
        length = 1e-3 / np.sqrt(size)  # about a thousandth of a standard error
        pushed = -_bend(objective, Slope(x, gradient), direction, length) * free
        if not direction @ pushed > 1e-6 * size:
            return False
        residual = residual - size / (direction @ pushed) * pushed
        solved, previous = solve(residual) * free, size
        size = residual @ solved
        if size < 1e-3 * first / x.size:  # a thousandth of what one direction started with
            break
        direction = solved + size / previous * direction
    return True
