"""Finite mixtures of any families."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.families.common_draws import Draws, MarginQuantiles
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.family import Family, frozen_value
from copulamodels.families.kernel import Kernel
from copulamodels.families.mixture.blend import Blend, Component
from copulamodels.families.mixture.mixture_density import MixtureDerivatives
from copulamodels.families.rotation import composed


class _MixtureKernel(Blend):
    """``theta`` is each component's in turn, and then every weight but the last."""

    name, letter = "Mixture", "c"
    movable = range(0)

    def __init__(self, kernels: Sequence[Kernel]) -> None:
        super().__init__(kernels[0].k)
        self.components = kernels
        ends = np.cumsum([len(kernel.parameters) for kernel in kernels])
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self._weights = slice(ends[-1], None)
        directions = {kernel.direction for kernel in kernels if kernel.parameters}
        self.direction = directions.pop() if len(directions) == 1 else 0
        self.two_sided = any(kernel.two_sided for kernel in kernels)
        self.slow_cdf = any(kernel.slow_cdf for kernel in kernels)
        self.has_degenerate_tails = any(kernel.has_degenerate_tails for kernel in kernels)
        self.repeats_draws_given = any(kernel.repeats_draws_given for kernel in kernels)
        self.has_pairs = all(kernel.has_pairs for kernel in kernels)
        self.has_density = all(kernel.has_density for kernel in kernels)
        self.radial = all(kernel.radial for kernel in kernels)
        self.exchangeable = all(kernel.exchangeable for kernel in kernels)
        self.reach = min(kernel.reach for kernel in kernels)
        each = zip(kernels, self.slices, strict=True)
        self.matrices = [at + where.start for kernel, where in each for at in kernel.matrices]

    def _with_weights(self, by_component: list[Sequence[Parameter]]) -> list[Parameter]:
        numbered = [
            replace(parameter, symbol=f"{self.letter}{number}.{parameter.symbol}")
            for number, parameters in enumerate(by_component, start=1)
            for parameter in parameters
        ]
        return numbered + [
            Parameter(f"{self.letter}{number}.weight", 0.0, 1.0, "[]", (0.0, 1.0), role=Role.WEIGHT)
            for number in range(1, len(by_component))
        ]

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return self._with_weights([kernel.parameters for kernel in self.components])

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        return self._with_weights([kernel.records(columns) for kernel in self.components])

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        kernels, sources = zip(*(kernel.subset(columns) for kernel in self.components), strict=True)
        shifted = [at + where.start for at, where in zip(sources, self.slices, strict=True)]
        weights = self._weights.start + np.arange(len(kernels) - 1)
        return type(self)(kernels), np.concatenate([*shifted, weights])

    @cached_property
    def region(self) -> Region:
        simplex = Region.simplex(len(self.components) - 1)
        return Region.join([*(kernel.region for kernel in self.components), simplex])

    def check(self, values: Sequence[Real | None]) -> None:
        for kernel, where in zip(self.components, self.slices, strict=True):
            kernel.check(values[where])
        super().check(values)
        if np.any(sum(w for w in values[self._weights] if w is not None) > 1.0 + 1e-9):
            raise ValueError("The weights of a mixture must not sum to more than one.")

    def starts(self, points: Points) -> list[Array]:
        # All components alike, and then each in turn heavier and more dependent than the rest.
        count = len(self.components)
        noise = np.random.default_rng(0).logistic(size=points.logits.shape)
        weaker = Points(0.8 * points.logits + 0.6 * noise, points.terms)
        plain = [kernel.starts(points)[0] for kernel in self.components]
        weak = [kernel.starts(weaker)[0] for kernel in self.components]
        out = [np.concatenate([*plain, np.full(count - 1, 1.0 / count)])]
        for lead in range(count):
            weights = np.where(np.arange(count) == lead, 0.7, 0.3 / (count - 1))
            out.append(np.concatenate([*weak[:lead], plain[lead], *weak[lead + 1 :], weights[:-1]]))
        return out

    def admits(self, theta: Array) -> bool:
        each = zip(self.components, self.slices, strict=True)
        return all(kernel.admits(theta[where]) for kernel, where in each)

    def valid_start(self, theta: Array, free: Array) -> Array:
        each = zip(self.components, self.slices, strict=True)
        starts = [kernel.valid_start(theta[where], free[where]) for kernel, where in each]
        return np.concatenate([*starts, theta[self._weights]])

    def irregularity(self, theta: Array, free: Array) -> str | None:
        for (weight, kernel, values), where in zip(self.parts(theta), self.slices, strict=True):
            reason = kernel.irregularity(values, free[where])
            if weight > 0 and reason is not None:
                return reason
        return None

    def doubts(self, points: Points, theta: Array, free: Array) -> list[str]:
        # A component's own likelihood on all the dates says nothing, so none counts as estimated.
        each, none = zip(self.components, self.slices, strict=True), np.zeros_like(free)
        return [text for kernel, at in each for text in kernel.doubts(points, theta[at], none[at])]

    def parts(self, theta: Array) -> list[Component]:
        weights = theta[..., self._weights]
        last = 1.0 - weights.sum(axis=-1)
        shares = [*np.moveaxis(weights, -1, 0), np.where(np.abs(last) < 1e-9, 0.0, last)]
        return [
            Component(share, kernel, theta[..., where])
            for share, kernel, where in zip(shares, self.components, self.slices, strict=True)
        ]

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        parts = self.parts(theta)
        each = zip(parts, self.slices, strict=True)
        components = [part.kernel.on_terms(points, part.theta, free[where]) for part, where in each]
        counts = [int(free[where].sum()) for where in self.slices]
        weights = [part.weight for part in parts]
        return MixtureDerivatives(components, counts, weights, free[self._weights])

    on_terms = derivatives

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        pairs = [kernel.by_pair(values) for _, kernel, values in self.parts(theta)]
        blocks = [values for _, values in pairs] + [theta[..., None, self._weights]]
        shape = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        spread = [np.broadcast_to(block, (*shape, block.shape[-1])) for block in blocks]
        return type(self)([kernel for kernel, _ in pairs]), np.concatenate(spread, axis=-1)


class RegimeKernel(_MixtureKernel):
    """The copula of one date under Markov switching. Its weights are the regimes' probabilities."""

    letter = "r"

    def common_draws(self, quantiles: MarginQuantiles, n: int, seed: int) -> Draws:
        """Each regime has its own draws, of which a date takes as many as the regime is likely."""

        @cache
        def of_regime(regime: int, theta: tuple[float, ...], key: int) -> Array:
            rng = np.random.default_rng([seed, regime])
            return quantiles(self.components[regime].draw(n, np.array(theta), rng), key)

        def draws(theta: Array, key: int) -> Array:
            parts = self.parts(theta)
            ends = np.rint(n * np.cumsum([0.0, *(part.weight for part in parts)])).astype(int)
            each = (of_regime(i, tuple(part.theta), key) for i, part in enumerate(parts))
            return np.hstack([own[:, ends[i] : ends[i + 1]] for i, own in enumerate(each)])

        return draws


class Mixture(Family):
    """A weighted average of copulas, ``C(u) = sum(weights[i] * C_i(u))``.

    In a model, component ``i``'s parameters are named ``copula.c<i>.<name>``, and its weight
    ``copula.c<i>.weight``. The last weight is one minus the sum of the others.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    components : sequence of Family
        Two or more families, each with its own rotation and given or free parameters.
    weights : array_like, optional
        One per component, summing to one; or an array with such a row for each point.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> parts = [cm.families.Clayton(2.0), cm.families.Gumbel(2.0)]
    >>> lower, upper = cm.families.Mixture(parts, weights=[0.3, 0.7]).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.212 0.410
    """

    _arguments = ("components", "weights")
    _kernel_class = _MixtureKernel
    components: tuple[Family, ...]
    weights: Array | None

    def __init__(
        self,
        components: Sequence[Family],
        weights: ArrayLike | None = None,
        *,
        k_dim: int | None = None,
        rotation: int = 0,
    ) -> None:
        parts = tuple(components) if isinstance(components, Sequence) else ()
        if len(parts) < 2 or not all(isinstance(part, Family) for part in parts):
            raise TypeError(
                "components must be a list of two or more families, such as "
                f"[Clayton(), Gumbel()]; got {components!r}."
            )
        if not all(part._can_be_a_component for part in parts):
            raise ValueError("A Vine cannot be a mixture's component, or a regime.")
        shares = frozen_value("weights", weights, max_ndim=2)
        if shares is not None:
            if np.shape(shares)[-1:] != (len(parts),):
                raise ValueError(
                    f"weights must have one entry for each of {len(parts)} components."
                )
            if (shares < 0).any() or not np.allclose(shares.sum(axis=-1), 1.0, rtol=0, atol=1e-9):
                raise ValueError(f"weights must be at least 0 and sum to one; got {weights!r}.")
        if k_dim is None:
            k_dim = next((part._stated_dim for part in parts if part._stated_dim), None)
        self._set(k_dim, rotation, components=parts, weights=shares)

    def _unrotated(self, k: int) -> Kernel:
        kernels = [part._kernel(k) for part in self.components]
        if any(kernel.derives_pairs for kernel in kernels):
            raise ValueError("A mixture's component, or a regime, cannot have corr='factor'.")
        return self._kernel_class(kernels)

    def _rotations(self, is_negative: bool) -> list[Self]:
        return [self]

    def _in_words(self) -> str:
        return self._label()

    def _without_values(self) -> Self:
        return type(self)([part._without_values() for part in self.components], **self._options())

    def _for_columns(self, columns: Sequence[str]) -> Self:
        components = tuple(part._for_columns(columns) for part in self.components)
        if components == self.components:
            return self
        return type(self)(components, self.weights, rotation=self.rotation)

    @property
    def _has_free_matrix(self) -> bool:
        return any(part._has_free_matrix for part in self.components)

    def _check_in_model(self, columns: Sequence[str]) -> None:
        for part in self.components:
            part._check_in_model(columns)

    def _values(self, k: int) -> list[Real]:
        for part in self.components:
            part._kernel(k)  # raises for a component of another dimension
        values = [value for part in self.components for value in part._values(k)]
        if self.weights is None:
            return values + [None] * (len(self.components) - 1)
        return values + list(self.weights.T[:-1])

    def _keywords(self, values: Iterator[float], k: int) -> dict[str, Any]:
        components = [part._with_values(values, k) for part in self.components]
        weights = [next(values) for _ in self.components[1:]]
        weights.append(np.maximum(1.0 - sum(weights), 0.0))
        return {"components": components, "weights": np.stack(np.broadcast_arrays(*weights), -1)}

    def _label(self) -> str:
        return f"{super()._label()} ({'; '.join(part._label() for part in self.components)})"


class RegimeMixture(Mixture):
    """The regimes of a Markov chain, as the family of a model."""

    _kernel_class = RegimeKernel

    @classmethod
    def of(cls, family: Family, k_regimes: int) -> Self:
        """So many copies of the user's ``family``, or the components of a mixture."""
        if not isinstance(family, Mixture):
            if all(value is not None for value in family._values(family.k_dim)):
                raise ValueError(
                    f"Every regime would be {family!r}. Leave a parameter out, or list the regimes "
                    "in a Mixture."
                )
            return cls([family] * k_regimes)
        if len(family.components) != k_regimes:
            raise ValueError(
                f"The mixture's {len(family.components)} components become the regimes, but "
                f"k_regimes is {k_regimes}. Use MarkovSwitching({len(family.components)})."
            )
        if family.weights is not None:
            raise ValueError("The regimes' probabilities are the weights. Leave weights out.")
        components = [
            type(part)(**part._spec() | {"rotation": composed(part.rotation, family.rotation)})
            for part in family.components
        ]
        return cls(components, k_dim=family._stated_dim)

    def _with_values(self, values: Iterator[float], k: int) -> Mixture:  # type: ignore[override]
        return Mixture(self.components)._with_values(values, k)

    def _label(self) -> str:
        labels = [part._label() for part in self.components]
        return labels[0] if len(set(labels)) == 1 else " or ".join(labels)
