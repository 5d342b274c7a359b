"""The dependence measures of a fitted copula, with their standard errors and intervals."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.dynamics.link import Link
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.measures import MEASURES, Measure, PairMap, all_measures, measure_slopes
from copulamodels.inference.image import correlations, image
from copulamodels.inference.intervals import is_wald, limits_to_map, normal_quantile, wald_limits
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.variances import delta_variances


def pair_labels(columns: Sequence[str]) -> list[str]:
    """Each pair's name, as in ``rho[BAC,BK]``."""
    return [f"{columns[i]},{columns[j]}" for i, j in zip(*pairs(len(columns)), strict=True)]


def coordinates_of(likelihood: Likelihood, positions: Array) -> Array:
    """The coordinate of each of these parameters of the copula, or -1 for one that is held."""
    free = likelihood.copula.chart.free
    return np.where(free, likelihood.copula_slice.start + np.cumsum(free) - 1, -1)[positions]


def mapped_limits(
    fitted: FittedModel,
    function: Callable[[Array], Array],
    pair_map: PairMap,
    entries: Array,
    coordinates: Array,
    alpha: float,
) -> Array:
    """The interval of a ``function`` of each pair's constant copula, along a new last axis.

    ``coordinates`` has the coordinate of each of the pairs' ``entries``, or -1 for one that is
    held. A correlation that is derived from the entries has normal limits on Fisher's scale.
    """
    thetas, z = pair_map.thetas(entries), normal_quantile(alpha)
    if fitted.fit.method is None:
        return np.full((*thetas.shape[:-1], 2), np.nan)
    limits = limits_to_map(fitted, z, entries, coordinates)
    cov = fitted.coordinates_cov if fitted.x.size else np.zeros((1, 1))
    both_free = (coordinates >= 0)[..., None] & (coordinates >= 0)[..., None, :]
    blocks = np.where(both_free, cov[coordinates[..., None], coordinates[..., None, :]], 0.0)
    size = thetas.shape[-1]
    if pair_map.derive is not None:
        # An entry on its bound has no variance, so its interval supplies one.
        implied = (np.abs(limits - entries[..., None]).max(axis=-1) / z) ** 2
        same = coordinates[..., None] == coordinates[..., None, :]
        blocks = np.where(np.isnan(blocks), np.where(same, implied[..., None], 0.0), blocks)
        slopes = pair_map.slopes(entries)
        blocks, limits = slopes @ blocks @ slopes.swapaxes(-1, -2), limits[..., -size:, :]
        fisher = Link.of(pair_map.kernel, 0, gentle=False)
        limits[..., 0, :] = fisher.limits(thetas[..., 0], z * np.sqrt(blocks[..., 0, 0]))
    rows = int(np.prod(thetas.shape[:-1]))
    flat = thetas.reshape(rows, size), limits.reshape(rows, size, 2)
    found = image(
        function, *flat, correlations(blocks).reshape(rows, size, size), pair_map.kernel.region
    )
    return found.reshape(*thetas.shape[:-1], 2)


def check_constant(fitted: FittedModel) -> None:
    """Raise if the copula differs by date."""
    if fitted.structure.copula.varies:
        raise ValueError(
            "dependence() describes a constant copula, and this one differs by date. Use the "
            "result's dependence_path()."
        )


def labelled_measures(fitted: FittedModel, rows: Array) -> pd.DataFrame:
    """The table of ``dependence()``, from its rows by pair and then by measure."""
    index = pd.Index(list(MEASURES))
    if not fitted.likelihood.copula.kernel.exchangeable:
        levels = [pair_labels(fitted.structure.columns), list(MEASURES)]
        index = pd.MultiIndex.from_product(levels, names=["pair", "measure"])
    return pd.DataFrame(rows, index=index, columns=["estimate", "std_err", "lower", "upper"])


class ConstantDependence:
    """Kendall's tau, Spearman's rho and both tail coefficients of each pair that differs.

    ``numbers`` picks some pairs, by their places in the list of all.
    """

    def __init__(
        self,
        fitted: FittedModel,
        numbers: Array | slice = slice(None),
        measures: Mapping[str, Measure] = MEASURES,
    ) -> None:
        check_constant(fitted)
        self._measures = measures
        self._fitted, self._map = fitted, PairMap.of(fitted.likelihood.copula.kernel, numbers)
        self._pair, self._sources = self._map.kernel, self._map.sources
        self._coordinates = coordinates_of(fitted.likelihood, self._sources)[:, None, :]

    def _entries(self, x: Array) -> Array:
        likelihood = self._fitted.likelihood
        return likelihood.copula.chart.filled(x[likelihood.copula_slice])[self._sources]

    def at(self, x: Array) -> Array:
        """The measures at the coordinates ``x``, by pair and then by measure."""
        return all_measures(self._pair, self._map.thetas(self._entries(x)), self._measures).ravel()

    def _slopes(self, relative_step: float = 1e-5) -> Array:
        entries = self._entries(self._fitted.x)
        slopes = measure_slopes(
            self._pair, self._map.thetas(entries), relative_step, self._measures
        )
        return slopes @ self._map.slopes(entries) * (self._coordinates >= 0)

    def influence(self) -> Array:
        """Each date's share in the error of each measure."""
        terms = self._slopes() @ self._fitted.influence[self._coordinates[:, 0]]
        return terms.reshape(-1, terms.shape[-1])

    def standard_errors(self) -> Array:
        """A measure that moves with a parameter that has no standard error has none either."""
        if self._fitted.fit.method is None:
            return np.full(len(self._sources) * len(self._measures), np.nan)
        cov = self._fitted.coordinates_cov
        variances = delta_variances(self._slopes(), self._coordinates, cov)
        unknown = np.append(np.isnan(cov.diagonal()), False)[self._coordinates]
        if unknown.any():  # a wide step, because tail dependence is flat at the Gaussian limit
            variances[(unknown & (np.abs(self._slopes(1.0)) > 1e-12)).any(axis=-1)] = np.nan
        return np.sqrt(variances).ravel()

    def intervals(self, alpha: float) -> Array:
        """The limits of each measure, from those of the parameters."""
        arguments = self._map, self._entries(self._fitted.x), self._coordinates[:, 0], alpha
        by_measure = [
            mapped_limits(self._fitted, partial(measure, self._pair), *arguments)
            for measure in self._measures.values()
        ]
        return np.stack(by_measure, axis=1).reshape(-1, 2)

    def rows(self, alpha: float, method: str | None) -> Array:
        """Each measure's estimate, error and limits of level ``1 - alpha``."""
        estimate, errors = self.at(self._fitted.x), self.standard_errors()
        limits = wald_limits(estimate, errors, alpha) if is_wald(method) else self.intervals(alpha)
        return np.column_stack([estimate, errors, limits])
