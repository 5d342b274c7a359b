"""Engle's dynamic conditional correlation, on the quantiles of a copula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.dynamics.correlation.dcc_filter import (
    DCCFilter,
    completed_shocks,
    weight_of_gamma,
)
from copulamodels.dynamics.correlation.dcc_pairs import AnyPairsFilter, TPairsFilter
from copulamodels.dynamics.correlation.dcc_paths import shares_factors
from copulamodels.dynamics.correlation.matrix_recursion import NEEDS_A_MATRIX, MatrixRecursion
from copulamodels.dynamics.correlation.shrinkage import best_intensity
from copulamodels.dynamics.recursion import Dynamics, Recursion, UnsuitedError
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.kernel import Kernel

# A wide model takes its start values from a fit to so many of its series.
_SUBSAMPLE = 10


class _DCCRecursion(MatrixRecursion):
    """The anchor is gamma's weight in the persistence, and then any shrinkage intensity."""

    def __init__(self, kernel: Kernel, given: Sequence[int], options: "DCC") -> None:
        super().__init__(
            kernel, "dcc", options.corrected, options.asymmetric, options.x is not None
        )
        self.shrinks = options.target == "shrinkage"
        self.needs_every_pair = not self.shrinks
        kinds = [kind for kind in ("asymmetric", "corrected") if getattr(self, kind)]
        self.label = " ".join([*kinds, "DCC, shrunken target" if self.shrinks else "DCC"])
        if not kernel.n_rho:
            raise UnsuitedError(f"DCC {NEEDS_A_MATRIX}")
        if kernel.derives_pairs or kernel.n_rho < self.n_targets or set(self.moving) & set(given):
            raise ValueError("DCC moves every correlation. Leave rho and corr out of the family.")

    def pilot_kernel(self, constant: Kernel) -> Kernel:
        # The first fit only gives nu its start, unless gamma's weight depends on that nu.
        return constant if self.asymmetric else constant.equicorrelated()

    @property
    def anchor_size(self) -> int:
        return 2 if self.shrinks else 1

    def anchor(self, theta: Array, points: Points) -> Array:
        self._check_variance(theta)
        normal = points.padded.normal_quantiles
        intensity = best_intensity(normal, points.terms) if self.shrinks else 0.0
        weight = 0.0
        if self.asymmetric:
            x = self.shocks(points, theta).x
            completed = completed_shocks(self, points, x, points.n, intensity)
            weight = weight_of_gamma(completed, intensity)
        return np.array([weight, intensity])[: self.anchor_size]

    def anchor_of(self, anchor: Array, places: Sequence[int]) -> Array:
        return anchor

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        text = (
            f"The target is shrunk by {anchor[-1]:.3g} towards one correlation for all pairs. The "
            "standard errors take that intensity as known."
        )
        return [text] if self.shrinks else []

    def numbers_by_path(self, horizon: int, held_dates: int) -> int:
        if shares_factors(self.kernel, horizon, held_dates):
            return self.kernel.k * horizon
        return super().numbers_by_path(horizon, held_dates)

    def subsample(self, terms: Terms) -> Array | None:
        if terms.k < 2 * _SUBSAMPLE:
            return None
        # The longest series. Ties go to series from all over the table.
        spread = np.arange(terms.k) % (terms.k // _SUBSAMPLE)
        chosen = np.lexsort((spread, -terms.observed.sum(axis=1)))[:_SUBSAMPLE]
        return np.sort(chosen) if terms.observed[chosen].sum(axis=0).min() >= 2 else None

    def filter(self, inputs: Inputs) -> DCCFilter:
        return DCCFilter(self, inputs, float(inputs.anchor[1]) if self.shrinks else 0.0)

    def pairwise(self) -> Callable[[Inputs, Array, float], StateFilter]:
        kind = TPairsFilter if isinstance(self.kernel, Elliptical) else AnyPairsFilter
        return partial(kind, self, self.filter)


@dataclass(frozen=True, eq=False, repr=False)
class DCC(Dynamics):
    """Dynamic conditional correlation, for Gaussian, t and skewed t copulas of any dimension.

    The correlation matrix on date ``t`` is ``Q[t]``, scaled to a unit diagonal::

        Q[t] = S + alpha (x x' - S) + beta (Q[t - 1] - S)

    ``x`` holds the normal or t quantiles of the uniforms on date ``t - 1``. ``S`` is the sample
    mean of ``x x'``, and is also the first ``Q``. The *uniforms* are the series after each has been
    passed through its own conditional distribution function.

    On a date that lacks some series, ``x x'`` is replaced by its expectation under ``S`` given the
    series that the date has. ``S`` is then the mean of these completed products.

    Under ``SkewedT``, ``x`` holds that family's quantiles. A skew needs some positive correlation,
    and on a date whose ``Q`` has too little, all the correlations are raised until it suffices.

    Parameters
    ----------
    asymmetric : bool
        Adds ``gamma (n n' - N)``, where ``n`` keeps the negative entries of ``x`` and ``N`` is the
        sample mean of ``n n'``.
    corrected : bool
        Aielli's recursion, whose target is consistent. ``x`` is scaled to unit variance, which
        needs ``nu`` above 2, and is then multiplied by the root of the diagonal of ``Q``. ``S`` is
        the sample correlation of these products, taken afresh at each alpha and beta.
    target : {"sample", "shrinkage"}
        "shrinkage" moves ``S`` towards one correlation for all pairs, by Ledoit and Wolf's
        intensity. That target works with more series than dates, and with pairs that share no date.
    x : table, Series, Lags, Midas, or a list of these, optional
        Covariates, as in :class:`Regression`. They move all the correlations of the target
        together, around their means ``S``, and keep it positive definite. For two series the
        target's correlation is ``tanh((level + x[t] d) / 2)``.

    References
    ----------
    Engle (2002), Journal of Business and Economic Statistics 20, 339-350.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> dynamics = cm.dynamics.DCC(asymmetric=True)
    >>> model = cm.CopulaModel(returns, cm.families.Gaussian(), dynamics=dynamics)
    >>> [name for name in model.param_names if name.startswith("copula")]
    ['copula.dcc.alpha', 'copula.dcc.beta', 'copula.dcc.gamma']
    """

    asymmetric: bool = False
    corrected: bool = False
    target: str = "sample"
    x: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("asymmetric", "corrected"):
            if not isinstance(getattr(self, name), bool):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        object.__setattr__(self, "target", choose("target", self.target, ("sample", "shrinkage")))
        if self.asymmetric and self.corrected:
            raise ValueError("The corrected recursion has no asymmetric form. Choose one of them.")

    def _spec(self) -> dict[str, Any]:
        defaults = {"corrected": False, "target": "sample"}
        return {n: v for n, v in super()._spec().items() if n not in defaults or defaults[n] != v}

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        return _DCCRecursion(kernel, given, self)
