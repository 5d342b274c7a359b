"""The inverse of a stack's Jacobian, as far as it exists."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack, null_space

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, about_series
from copulamodels.core.region import unit_rows
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack

# Eigenvalues of a Hessian scaled to a unit diagonal. Below the first, a direction is flat as far
# as numerical derivatives can tell; below the second, it clearly bends the wrong way.
_FLAT = 1e-7
_WRONG_WAY = -1e-3
# With an eigenvalue below this, as for GARCH at alpha = 0, freeing a parameter that is on its
# boundary would spread a nearly singular inverse over parameters that are well determined.
_WEAK = 2e-4
# The eigenvalue of the scores' correlation matrix below which they are collinear.
_COLLINEAR = 1e-7
# Up to this size, a block's eigenvalues cost nothing.
_SMALL = 20


@dataclass
class Inverse:
    """``matrix`` is minus the inverse Jacobian, and zero in directions that are held or flat.

    ``missing`` maps a reason to the coordinates that it leaves without a standard error. A reason
    about a margin has ``{}`` for the name of the series. ``bends_up`` says that the likelihood of
    some stage is not at a maximum.
    """

    matrix: Array
    missing: dict[str, list[int]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    bends_up: bool = False

    def lose(self, reason: str, coordinates: Array) -> None:
        """Record that ``coordinates`` have no standard error, unless that is known already."""
        if not len(coordinates):
            return
        known = {i for group in self.missing.values() for i in group}
        new = [int(i) for i in coordinates if i not in known]
        if new:
            self.missing.setdefault(reason, []).extend(new)

    def put(self, where: slice, block: Array, earlier: Array) -> None:
        """Enter one ``block``'s inverse, given its derivatives in the ``earlier`` blocks."""
        before = slice(where.start)
        self.matrix[where, where] = block
        if earlier.any():
            self.matrix[where, before] = block @ (earlier @ self.matrix[before, before])


def _clear_inverse(curvature: Array, held: Array, floor: float, is_hessian: bool) -> Array | None:
    """The inverse with the coordinates ``held`` fixed, if the block is far from singular.

    This spares a wide block its eigenvalues, which would take ten times as long. For a Hessian,
    the inverse's norm shows that they are all above ``floor``.
    """
    diagonal = np.where(held, 1.0, curvature.diagonal())
    if not (diagonal > 1e-8 * min(diagonal.max(), 1.0)).all():
        return None
    scale = ~held / np.sqrt(diagonal)
    work: Array = curvature * scale
    work *= scale[:, None]
    np.fill_diagonal(work, 1.0)
    if is_hessian:
        factor, failed = lapack.dpotrf(work.T, overwrite_a=True, clean=True)
        if failed:
            return None
        work = lapack.dpotri(factor, overwrite_c=True)[0]
        work += np.triu(work, 1).T
        if not np.linalg.norm(work, 1) * floor < 1.0:
            return None
    else:
        work = np.linalg.inv(work)
    work *= scale
    work *= scale[:, None]
    return work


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


def _are_collinear(scores: Array) -> bool:
    """Whether some direction moves no date's term. The scores show that far more sharply than a
    Hessian from differences does."""
    sizes = np.linalg.norm(scores, axis=1)
    if not 1 < len(scores) < scores.shape[1] / 2 or not sizes.all():
        return False
    return bool(np.linalg.eigvalsh(scores @ scores.T / np.outer(sizes, sizes))[0] < _COLLINEAR)


def _why_flat(likelihood: Likelihood, x: Array, where: slice) -> str:
    """Why the block ``where`` is singular."""
    if where == likelihood.copula_slice and likelihood.is_explosive(x):
        return "the recursion is so unstable that the likelihood is high only on a narrow ridge"
    return "the data do not identify them"


def invert(stack: Stack, likelihood: Likelihood, x: Array) -> Inverse:
    """Invert block by block, giving a reason for each coordinate that cannot be had.

    A copula parameter on its boundary is held there. A margin's is left free, as arch leaves it,
    unless the likelihood is then not clearly concave.
    """
    region, index = likelihood.region, np.arange(x.size)
    on_bounds = region.on_bounds(x)
    out = Inverse(np.zeros((x.size, x.size)), notes=list(stack.notes))
    out.lose("the estimate is on a boundary", index[on_bounds])
    active = np.vstack([unit_rows(index[on_bounds], x.size), region.active_rows(x)])
    in_copula = active[:, likelihood.copula_slice].any(axis=1)
    # Moment equations ask nothing of the copula's likelihood.
    stages = likelihood.stages if stack.symmetric else likelihood.margins
    pairs = zip(stages, likelihood.slices, strict=False)
    reasons = [(at, why) for stage, at in pairs if (why := stage.irregularity(x[at]))]
    failed, held_on_boundary = np.zeros(x.size, dtype=bool), []

    def fail(where: slice, reason: str) -> None:
        out.lose(reason, index[where])
        failed[where] = True

    for label, where in stack.blocks:
        earlier = stack.jacobian[where, : where.start]
        irregular = next(
            (why for at, why in reasons if at.start < where.stop and where.start < at.stop), None
        )
        if irregular is not None:
            fail(where, irregular)
            continue
        if not (np.isfinite(stack.jacobian[where]).all() and np.isfinite(stack.rows[where]).all()):
            fail(where, f"the derivatives of {label} are not finite")
            continue
        if earlier[:, failed[: where.start]].any():
            part = "an earlier edge" if failed[likelihood.copula_slice].any() else "a margin"
            fail(where, f"the error of {part}, which they carry, is not known")
            continue
        curvature, here = -stack.jacobian[where, where], active[:, where].any(axis=1)
        # Moment equations have no concavity to check: each has only to move with its coordinate.
        gradient = stack.symmetric or where.stop <= likelihood.copula_slice.start
        if len(curvature) == 1 and not here.any() and curvature[0, 0] > 1e-8:
            out.put(where, 1.0 / curvature, earlier)
            continue
        held = (on_bounds & (index >= likelihood.copula_slice.start))[where]
        if len(curvature) > _SMALL and held.sum() == (here & in_copula).sum():
            floor = _WEAK if (here & ~in_copula).any() else _FLAT
            if (block := _clear_inverse(curvature, held, floor, gradient)) is not None:
                out.put(where, block, earlier)
                continue
        shape = curvature if gradient else np.diag(curvature.diagonal())
        values, vectors, scale = _directions(shape, active[here & in_copula][:, where])
        if (values < _WEAK).any() and (here & ~in_copula).any():
            values, vectors, scale = _directions(shape, active[here][:, where])
            note = Note(f"The standard errors of {label} take its boundary as known.")
            held_on_boundary.append((note, likelihood.parameters[where.start].prefix))
        if (values < _WRONG_WAY).any():
            fail(where, f"the likelihood of {label} is not at a maximum")
            out.bends_up = True
            continue
        flat = values < _FLAT
        of_copula = stack.symmetric and where == likelihood.copula_slice
        if of_copula and not flat.any() and _are_collinear(stack.rows[where][~held]):
            fail(where, _why_flat(likelihood, x, where))
            continue
        if flat.any():
            is_flat = (vectors[:, flat] ** 2).sum(axis=1) > 1e-4
            out.lose(_why_flat(likelihood, x, where), index[where][is_flat])
        out.lose("the estimate is on a boundary", index[where][(vectors**2).sum(axis=1) < 1e-12])
        basis = scale[:, None] * vectors[:, ~flat]
        out.put(where, basis @ np.linalg.solve(basis.T @ curvature @ basis, basis.T), earlier)
    out.notes += about_series(held_on_boundary)
    return out


def invert_margins(stack: Stack, likelihood: Likelihood, x: Array) -> Inverse:
    """:func:`invert` for the margins' blocks alone."""
    blocks = [block for block in stack.blocks if block[1].start < likelihood.copula_slice.start]
    return invert(replace(stack, blocks=blocks), likelihood, x)
