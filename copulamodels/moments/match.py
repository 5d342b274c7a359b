"""The settings of a method of moments, and the record of what it matched."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose, count
from copulamodels.moments.spec import Moments


@dataclass(frozen=True)
class Matching:
    """The user's options, with the seed drawn. ``n_sim`` is None for 25 times the sample."""

    seed: int
    moments: Moments | Callable[[Array], Array] = Moments()  # noqa: RUF009
    weights: str | Array = "identity"
    n_sim: int | None = None
    reps: int = 1000
    step: float = 0.1

    def __post_init__(self) -> None:
        is_valid = isinstance(self.moments, Moments) or callable(self.moments)
        if not is_valid or self.moments is Moments:
            raise TypeError(
                f"moments must be cm.Moments(...) or a function of the ranks; got {self.moments!r}."
            )
        if isinstance(self.weights, str):
            weights: str | Array = choose("weights", self.weights, ("identity", "efficient"))
        else:
            weights = np.array(self.weights, dtype=float)
        object.__setattr__(self, "weights", weights)
        if self.n_sim is not None:
            count("n_sim", self.n_sim, 100)
        count("reps", self.reps, 20)
        if not isinstance(self.step, Real) or not 0 < self.step < np.inf:
            raise ValueError(f"step must be a positive number, not {self.step!r}.")

    @property
    def efficient(self) -> bool:
        """Whether the weights are the inverse of the moments' covariance."""
        return isinstance(self.weights, str) and self.weights == "efficient"

    def _spec(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Match:
    """``spread`` is the moments' asymptotic covariance, and ``jacobian`` their derivative.

    ``n_sim`` is None where the fitted moments are exact.
    """

    options: Matching
    names: list[str]
    sample: Array
    fitted: Array
    spread: Array
    weights: Array
    jacobian: Array
    nobs: int
    n_sim: int | None

    @property
    def noise(self) -> float:
        """What turns ``spread`` into the covariance of the gap between the moments."""
        return 1.0 / self.nobs + (0.0 if self.n_sim is None else 1.0 / self.n_sim)

    @property
    def objective(self) -> float:
        """Q, the weighted square of that gap."""
        gap = self.sample - self.fitted
        return float(gap @ self.weights @ gap)

    def unidentified(self) -> Array:
        """Flags the parameters that can change together and leave the moments as they are."""
        sizes = np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-9)
        _, values, directions = np.linalg.svd(self.jacobian / sizes, full_matrices=False)
        weakest = np.abs(directions[-1])
        return (values[-1] < 1e-5) & (weakest >= min(0.1, weakest.max()))

    def holding(self, held: Array) -> "Match":
        """The match with the parameters that ``held`` flags taken as known."""
        return replace(self, jacobian=self.jacobian[:, ~held])

    def response(self) -> Array:
        """The derivative of the estimate in the sample moments."""
        weighted = self.jacobian.T @ self.weights
        return np.linalg.solve(weighted @ self.jacobian, weighted)

    def _spec(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
