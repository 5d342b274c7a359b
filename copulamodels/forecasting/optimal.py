"""The fully invested portfolio of least risk over simulated returns."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from copulamodels.common.aliases import Array
from copulamodels.data.panel import positions
from copulamodels.exceptions import EstimationError


def read_bounds(bounds: Any, labels: Sequence[Hashable]) -> Array:
    """Each series' least and greatest weight, of shape ``(2, k)``."""
    pairs = bounds
    if isinstance(bounds, Mapping):
        pairs = [(0.0, 1.0)] * len(labels)
        for label, pair in bounds.items():
            pairs[positions(labels, [label])[0]] = pair
    try:
        given = np.array((None, None) if bounds is None else pairs, dtype=float)  # None is NaN
        lower, upper = np.broadcast_to(given, (len(labels), 2)).T
        if not given.ndim or given.shape[-1] != 2:
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair such as (0, 1), with None for no bound, or a list or dict with "
            f"a pair for each series; got {bounds!r}."
        ) from None
    lower, upper = np.fmax(lower, -np.inf), np.fmin(upper, np.inf)  # NaN is no bound
    if (lower > upper).any() or not lower.sum() - 1e-12 <= 1.0 <= upper.sum() + 1e-12:
        raise ValueError(f"No weights of {len(labels)} series sum to one within bounds={bounds!r}.")
    return np.array([lower, upper])


def _shortfall_on(returns: Array, most: float, bounds: Array) -> tuple[Array, float] | None:
    """The best weights and their value at risk, counting only these paths; None if unbounded.

    This is the dual of Rockafellar and Uryasev's program, which has a row for each series in place
    of one for each path. It gives each path a probability of at ``most`` so much.
    """
    k, n = returns.shape
    is_finite, limits = np.isfinite(bounds).ravel(), np.append(bounds[0], -bounds[1])
    of_bounds = np.hstack([np.eye(k), -np.eye(k)])[:, is_finite]
    rows = np.hstack([returns, np.ones((k, 1)), of_bounds])
    found = optimize.linprog(
        -np.concatenate([np.zeros(n), [1.0], limits[is_finite]]),
        A_eq=np.vstack([rows, np.arange(rows.shape[1]) < n]),
        b_eq=np.append(np.zeros(k), 1.0),
        bounds=[*[(0.0, most)] * n, (None, None), *[(0.0, None)] * int(is_finite.sum())],
        options={"presolve": False},
    )
    return (-found.eqlin.marginals[:k], -found.eqlin.marginals[k]) if found.success else None


def least_shortfall(returns: Array, level: float, bounds: Array) -> Array:
    """The weights of least expected shortfall. ``returns`` has a row for each series.

    Only the paths in the tail matter, so the program starts on the worst and adds any it lacks.
    """
    returns, n = returns / returns.std(), returns.shape[1]
    losses = -least_variance(returns, bounds) @ returns
    used = losses >= np.quantile(losses, max(1.0 - 2.0 * level, 0.0))
    while True:
        found = _shortfall_on(returns[:, used], 1.0 / (level * n), bounds)
        if found is None and used.all():
            raise EstimationError(
                "The expected shortfall has no minimum: some long-short position gains even in "
                "its tail. Give finite bounds."
            )
        lacking = ~used if found is None else ~used & (-found[0] @ returns > found[1] + 1e-9)
        if found is not None and not lacking.any():
            return np.clip(found[0], *bounds) + 0.0
        used |= lacking


def least_variance(returns: Array, bounds: Array) -> Array:
    """The weights of least variance."""
    cov, k = np.cov(returns), len(returns)
    cov /= np.median(cov.diagonal()) or cov.max() or 1.0
    found = optimize.minimize(
        lambda w: (w @ cov @ w, 2.0 * cov @ w),
        np.clip(np.full(k, 1.0 / k), *bounds),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*bounds),
        constraints=optimize.LinearConstraint(np.ones(k), 1.0, 1.0),
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    if not found.success:
        raise EstimationError(f"The search for the least variance failed: {found.message}.")
    return np.where(np.abs(found.x) < 1e-12, 0.0, found.x)
