"""The inverse of a stack's Jacobian, as far as it exists."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import null_space

from copulamodels._typing import Array
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack

# Eigenvalues of a Hessian scaled to a unit diagonal. Below the first, a direction is flat as far
# as numerical derivatives can tell; below the second, it clearly bends the wrong way.
_FLAT = 1e-7
_WRONG_WAY = -1e-3
# With an eigenvalue below this, as for GARCH at alpha = 0, freeing a parameter that is on its
# boundary would spread a nearly singular inverse over parameters that are well determined.
_WEAK = 2e-4


@dataclass
class Inverse:
    """``matrix`` is minus the inverse Jacobian, and zero in directions that are held or flat.

    ``missing`` maps a reason to the coordinates that it leaves without a standard error.
    """

    matrix: Array
    missing: dict[str, list[int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def lose(self, reason: str, coordinates: Array) -> None:
        """Record that ``coordinates`` have no standard error, unless that is known already."""
        if not len(coordinates):
            return
        known = {i for group in self.missing.values() for i in group}
        new = [int(i) for i in coordinates if i not in known]
        if new:
            self.missing.setdefault(reason, []).extend(new)

    def put(self, where: slice, own: Array, earlier: Array) -> None:
        """Enter one block from its ``own`` inverse and its derivatives in ``earlier`` blocks."""
        before = slice(where.start)
        self.matrix[where, where] = own
        self.matrix[where, before] = own @ earlier @ self.matrix[before, before]


def _directions(curvature: Array, constraints: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues and directions of ``curvature`` along the constraints, and its scales."""
    size = np.sqrt(np.abs(curvature.diagonal()))
    scale = 1.0 / np.where(size > 1e-4 * min(size.max(), 1.0), size, 1.0)
    scaled = curvature * np.outer(scale, scale)
    if not len(constraints):
        return *np.linalg.eigh(0.5 * (scaled + scaled.T)), scale
    basis = null_space(constraints * scale)
    values, vectors = np.linalg.eigh(basis.T @ (0.5 * (scaled + scaled.T)) @ basis)
    return values, basis @ vectors, scale


def invert(stack: Stack, likelihood: Likelihood, x: Array) -> Inverse:
    """Invert block by block, giving a reason for each coordinate that cannot be had.

    A copula parameter on its boundary is held there. A margin's is left free, as arch leaves it,
    unless the likelihood is then not clearly concave.
    """
    region, index = likelihood.region, np.arange(x.size)
    on_bounds, out = region.on_bounds(x), Inverse(np.zeros((x.size, x.size)))
    out.lose("the estimate is on a boundary", index[on_bounds])
    active = np.vstack([np.eye(x.size)[on_bounds], region.active_rows(x)])
    in_copula = active[:, likelihood.own].any(axis=1)
    # Moment equations ask nothing of the copula's likelihood.
    stages = likelihood.stages if stack.symmetric else likelihood.margins
    pairs = zip(stages, likelihood.slices, strict=False)
    reasons = {own.start: why for stage, own in pairs if (why := stage.irregularity(x[own]))}
    failed = np.zeros(x.size, dtype=bool)

    def fail(where: slice, reason: str) -> None:
        out.lose(reason, index[where])
        failed[where] = True

    for label, where in stack.blocks:
        earlier = stack.jacobian[where, : where.start]
        irregular = next((why for i, why in reasons.items() if where.start <= i < where.stop), None)
        if irregular is not None:
            fail(where, irregular)
            continue
        if not (np.isfinite(stack.jacobian[where]).all() and np.isfinite(stack.rows[where]).all()):
            fail(where, f"the derivatives of {label} are not finite")
            continue
        if earlier[:, failed[: where.start]].any():
            fail(where, "the error of a margin, which they carry, is not known")
            continue
        curvature, here = -stack.jacobian[where, where], active[:, where].any(axis=1)
        # Moment equations have no concavity to check: each has only to move with its coordinate.
        gradient = stack.symmetric or where.stop <= likelihood.own.start
        shape = curvature if gradient else np.diag(curvature.diagonal())
        if len(shape) == 1 and not here.any() and shape[0, 0] > 1e-8:  # nothing to decompose
            out.put(where, 1.0 / curvature, earlier)
            continue
        values, vectors, scale = _directions(shape, active[here & in_copula][:, where])
        if (values < _WEAK).any() and (here & ~in_copula).any():
            values, vectors, scale = _directions(shape, active[here][:, where])
            out.notes.append(f"The standard errors of {label} take its boundary as known.")
        if (values < _WRONG_WAY).any():
            fail(where, f"the likelihood of {label} is not at a maximum")
            continue
        flat = values < _FLAT
        out.lose(
            "the data do not identify them", index[where][(vectors[:, flat] ** 2).sum(1) > 1e-4]
        )
        out.lose("the estimate is on a boundary", index[where][(vectors**2).sum(axis=1) < 1e-12])
        basis = scale[:, None] * vectors[:, ~flat]
        out.put(where, basis @ np.linalg.solve(basis.T @ curvature @ basis, basis.T), earlier)
    return out
