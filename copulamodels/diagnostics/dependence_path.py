"""A copula's parameters and dependence measures by date, with their standard errors."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import warn
from copulamodels.common.options import choose
from copulamodels.diagnostics.dependence import coordinates_of, mapped_limits, pair_labels
from copulamodels.dynamics.link import Link
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import StandardErrorWarning
from copulamodels.families.measures import MEASURES, PairMap, along_path
from copulamodels.inference.image import correlations, image
from copulamodels.inference.intervals import (
    fisher_limits,
    is_wald,
    limits_to_map,
    normal_quantile,
    plausible_points,
    wald_limits,
)
from copulamodels.numerics.correlation import pair_number, pairs
from copulamodels.numerics.differences import gradient_steps, jacobian, with_entry
from copulamodels.numerics.variances import delta_variances

# These are integrals for most families, and so are interpolated along a path.
_COSTLY = ("kendall_tau", "spearman_rho")
# With more series than this, a measure of a pair leaves out the other series' margins' error.
_MOST_CARRIED = 10
# The most numbers that the table, or the derivatives behind it, may have.
_MOST_NUMBERS = 500_000_000


def chosen_columns(fitted: FittedModel, series: Any) -> Array:
    """The positions, in order, of two or more ``series`` that a user names; by default of all."""
    k = len(fitted.panel.labels)
    if series is None:
        return np.arange(k)
    return np.sort(positions(fitted.panel.labels, series, range(2, k + 1)))


class Path:
    """The copula of each pair of ``columns`` on each date of the overlap.

    :attr:`thetas` has an axis for the dates, one for the pairs that differ, and one for the
    coordinates of :attr:`pair`. Without a recursion the first axis has only a row for each
    segment, and :attr:`row_of_date` finds each date's.
    """

    def __init__(self, fitted: FittedModel, columns: Array) -> None:
        self._fitted, self._columns, stage = fitted, columns, fitted.likelihood.copula
        first, second = (columns[side] for side in pairs(columns.size))
        self._map = PairMap.of(stage.kernel, pair_number(first, second, stage.kernel.k))
        self.pair, self._sources = self._map.kernel, self._map.sources
        self.parameters = [parameter.symbol for parameter in self.pair.parameters]
        self._moves_by_date = stage.part.recursion is not None
        if self._moves_by_date:
            self._check_size(stage.rows.size * self._sources.size)
            self._entries = fitted.likelihood.copula_path(fitted.x, self._sources)
            self.row_of_date = np.arange(stage.rows.size)
        else:
            members, spans = zip(*stage.constant_segments(), strict=True)
            places = np.array(members)[:, self._sources]
            self._entries = stage.chart.filled(fitted.x[fitted.likelihood.copula_slice])[places]
            self._coordinates = coordinates_of(fitted.likelihood, places)
            self.row_of_date = np.repeat(np.arange(len(spans)), [s.stop - s.start for s in spans])
        self.thetas = self._map.thetas(self._entries)

    def _check_size(self, numbers: int) -> None:
        if numbers > _MOST_NUMBERS:
            raise ValueError(
                f"The paths of {len(self._sources)} pairs on {self._fitted.dates.size} dates would "
                "take too much memory. Choose some of the series, as in "
                f"series={list(self._fitted.panel.labels[:2])}."
            )

    def _thetas_at(self, x: Array) -> Array:
        return self._map.thetas(self._fitted.likelihood_at(x).copula_path(x, self._sources))

    def _in_entries(self, slopes: Array) -> Array:
        """Derivatives in :attr:`thetas` as derivatives in the entries that the pairs read."""
        return (slopes[..., None, :] @ self._map.slopes(self._entries))[..., 0, :]

    @cached_property
    def _moves(self) -> Array:
        """The derivatives of :attr:`thetas`, along a first axis over the coordinates."""
        which, moves = self._moves_through(range(len(self._fitted.likelihood.margins)))
        return with_entry(np.zeros((self._fitted.x.size, *self.thetas.shape)), which, moves, axis=0)

    def _moves_through(self, columns: Iterable[int]) -> tuple[Array, Array]:
        """The coordinates of the copula and of these margins, and the derivatives in them.

        The error in a filter does not reach its ranks, and a difference would meet their steps.
        """
        likelihood, x = self._fitted.likelihood, self._fitted.x
        parts = [j for j in columns if not likelihood.margins[j].marginal.is_empirical]
        parts.append(len(likelihood.margins))
        which = np.flatnonzero([record.part in parts for record in likelihood.parameters])
        return which, jacobian(self._thetas_at, x, gradient_steps(x), likelihood.region, which)

    def _evaluate(self, name: str, rows: Array) -> Array:
        if name in self.parameters:
            return self.pair.values(rows)[:, self.parameters.index(name)]
        return along_path(name, self.pair, rows)

    def long_run(self, name: str) -> Array:
        """A measure at the values towards which the covariates pull, by date and by pair."""
        likelihood, entries = self._fitted.likelihood, self._entries.copy()
        run, moving = likelihood.copula_filter(self._fitted.x), likelihood.copula.part.moving
        assert run is not None
        moves = np.isin(self._sources, moving)
        which = np.searchsorted(moving, self._sources[moves])
        values = run.long_run(run.inputs.psi, run.sources(which))
        entries[: run.n, moves] = run.in_family(values, run.inputs.theta, which).T
        thetas = self._map.thetas(entries)
        return self._evaluate(name, thetas.reshape(-1, thetas.shape[-1])).reshape(thetas.shape[:2])

    def mean(self, name: str) -> tuple[float, Array]:
        """A measure's mean over the dates and the pairs, and its gradient in the coordinates."""
        values, slopes = self._in_thetas(name)
        shares = np.bincount(self.row_of_date)[:, None] / (self.row_of_date.size * values.shape[1])
        slopes = slopes * shares[..., None]
        if self._moves_by_date:
            return float((shares * values).sum()), np.tensordot(self._moves, slopes, 3)
        gradient = np.bincount(
            self._coordinates.ravel() + 1, self._in_entries(slopes).ravel(), self._fitted.x.size + 1
        )
        return float((shares * values).sum()), gradient[1:]

    def carried(self, slopes: Array, positions: Array) -> tuple[Array, Array, Array]:
        """Turn ``slopes`` in a pair's ``theta``, on these dates, into slopes in the coordinates.

        The outcome is some coordinates, the derivatives in them with a column for each date, and
        the variance that comes from a recursion's sample moments.
        """
        likelihood, rows = self._fitted.likelihood, self.row_of_date[positions]
        if not self._moves_by_date:
            in_entries = (slopes[:, None] @ self._map.slopes(self._entries)[rows, 0])[:, 0]
            places = self._coordinates[rows, 0]
            which = np.unique(places[places >= 0])
            gradient = [(in_entries * (places == i)).sum(axis=1) for i in which]
            return which, np.reshape(gradient, (which.size, rows.size)), np.zeros(rows.size)
        k = len(likelihood.margins)
        which, moves = self._moves_through(range(k) if k <= _MOST_CARRIED else self._columns)
        of_target = np.nan_to_num(self._target_variance[rows, 0]) * slopes[:, 0] ** 2
        return which, np.einsum("pnq,nq->pn", moves[:, rows, 0], slopes), of_target

    def _in_thetas(self, name: str) -> tuple[Array, Array]:
        """A measure and its central differences in :attr:`thetas`.

        Unlike ``differences.row_slopes``, this evaluates every point in one call, so that both
        sides of a difference come from the same interpolant.
        """
        size, region = self.thetas.shape[-1], self.pair.region
        rows = self.thetas.reshape(len(self.thetas) * self.thetas.shape[1], size)
        steps = 5.0 * gradient_steps(rows) * np.eye(size)[:, None]
        above, below = np.clip([rows + steps, rows - steps], region.lower, region.upper)
        with np.errstate(invalid="ignore"):  # nu may be infinite
            values = self._evaluate(name, np.vstack([rows, *above, *below])).reshape(-1, len(rows))
            slopes = (values[1 : size + 1] - values[size + 1 :]) / (above - below).sum(axis=2)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        return values[0].reshape(self.thetas.shape[:-1]), slopes.T.reshape(self.thetas.shape)

    @cached_property
    def _target_variance(self) -> Array:
        """By date and pair, the variance of rho that comes from a recursion's target."""
        run = self._fitted.likelihood.copula_filter(self._fitted.x)
        assert run is not None
        out, slopes = np.zeros(self.thetas.shape[:-1]), self._map.slopes(self._entries)
        out[: run.n] = run.target_variance(self._sources, slopes[: run.n, :, 0])
        if (borrowed := run.inputs.targets) is not None:  # a mean over other dates than these
            out *= run.inputs.n_fitted / borrowed.nobs
        if np.isnan(out[1:]).any():
            warn(
                "A pair that the fit never saw together has no band. Its correlation comes from "
                "the other pairs, and no data confirm it.",
                StandardErrorWarning,
            )
        return out

    def joined(self, of_parameters: Array, of_target: Array) -> Array:
        """The variance from the errors of the parameters and of any target together."""
        run = self._fitted.likelihood.copula_filter(self._fitted.x)
        return of_parameters if run is None else run.total_variance(of_parameters, of_target)

    @property
    def _has_errors(self) -> bool:
        """Whether each copula parameter has an error. A margin's without one counts as known,
        and so does a MIDAS shape or a regime's on its bound, which switches no other parameter
        off."""
        fitted, variances = self._fitted, self._fitted.coordinates_cov.diagonal()
        if not variances.size:
            return False
        of_copula = np.arange(variances.size)[fitted.likelihood.copula_slice]
        if fitted.structure.copula.k_regimes > 1:
            return not fitted.without_errors(of_copula)
        others = [i for i in of_copula if not fitted.likelihood.parameters[i].shapes]
        return not np.isnan(variances[others]).any()

    def variances(self, gradients: Array) -> Array:
        """The variances of quantities with these derivatives along the first axis."""
        if not self._has_errors:
            return np.full(gradients.shape[1:], np.nan)
        spread = np.tensordot(np.nan_to_num(self._fitted.coordinates_cov), gradients, axes=1)
        return np.maximum((spread * gradients).sum(axis=0), 0.0)

    def _errors(self, slopes: Array) -> Array:
        if not self._has_errors:
            return np.full(slopes.shape[:-1], np.nan)
        if not self._moves_by_date:
            cov = self._fitted.coordinates_cov
            return np.sqrt(delta_variances(self._in_entries(slopes), self._coordinates, cov))
        variances = self.variances(np.einsum("pnmq,nmq->pnm", self._moves, slopes))
        return np.sqrt(self.joined(variances, self._target_variance * slopes[..., 0] ** 2))

    def _moving_limits(self, alpha: float) -> tuple[Array, Array]:
        """Under a recursion: the limits of :attr:`thetas`, and their correlations.

        A moving parameter's limits are normal on the scale of its link. They are widened to take in
        the path of each point of the profile likelihood that the data do not reject.
        """
        fitted, z, stage = self._fitted, normal_quantile(alpha), self._fitted.likelihood.copula
        recursion, known = stage.part.recursion, np.nan_to_num(fitted.coordinates_cov)
        run = fitted.likelihood.copula_filter(fitted.x)
        assert recursion is not None and run is not None
        cov = np.einsum("pnmi,pnmj->nmij", np.tensordot(known, self._moves, 1), self._moves)
        cov[..., 0, 0] = self.joined(cov[..., 0, 0], np.nan_to_num(self._target_variance))
        errors = np.sqrt(np.maximum(np.einsum("nmii->nmi", cov), 0.0))
        sources, segments = self._sources[:, -len(self.parameters) :], stage.part.segments
        places = segments.members[:, stage.part.offset + sources][segments.which(stage.rows)]
        coordinates = coordinates_of(fitted.likelihood, places)
        is_derived = self._map.derive is not None
        length = len(errors) if is_derived else run.n
        moving = np.broadcast_to(np.isin(sources, recursion.moving), places.shape).copy()
        moving[length:] = False
        moving[..., 0] |= is_derived
        limits = limits_to_map(fitted, z, self.thetas, np.where(moving, -1, coordinates))
        points = plausible_points(fitted, z)
        for j in np.flatnonzero(moving[0, 0]):
            head = np.s_[:length, :, j]
            if is_derived:
                link = Link.of(self.pair, 0, gentle=False)
            else:
                link = recursion.link(int(sources[0, j]))
            limits[head] = link.limits(self.thetas[head], z * errors[head])
            if not (self._has_errors or points):
                limits[head] = np.nan
        for x in points:
            with np.errstate(all="ignore"):
                path = np.where(moving, self._thetas_at(x), np.nan)
            limits = np.stack([np.fmin(limits[..., 0], path), np.fmax(limits[..., 1], path)], -1)
        limits[np.isnan(self._target_variance)[..., None] & moving] = np.nan
        return limits, correlations(cov)

    def _bands(self, names: Sequence[str], alpha: float) -> list[Array]:
        """The limits of each measure, by row of :attr:`thetas` and by pair."""
        shape, size = (*self.thetas.shape[:-1], 2), self.thetas.shape[-1]
        rows = self.thetas.reshape(len(self.thetas) * self.thetas.shape[1], size)
        functions = [partial(self._evaluate, n) for n in names]
        if not self._fitted.x.size:
            return [np.full(shape, np.nan)] * len(names)
        if not self._moves_by_date:
            arguments = self._map, self._entries, self._coordinates, alpha
            return [mapped_limits(self._fitted, f, *arguments) for f in functions]
        limits, corr = self._moving_limits(alpha)
        limits, corr = limits.reshape(-1, size, 2), corr.reshape(-1, size, size)
        return [
            self._on_fishers_scale(name, alpha)
            if name in _COSTLY and size > 2  # too many coordinates to interpolate in
            else image(function, rows, limits, corr, self.pair.region).reshape(shape)
            for name, function in zip(names, functions, strict=True)
        ]

    def _on_fishers_scale(self, name: str, alpha: float) -> Array:
        """The limits of a rank correlation that are normal in its inverse hyperbolic tangent."""
        values, slopes = self._in_thetas(name)
        return fisher_limits(values, self._errors(slopes), alpha)

    def table(
        self, measures: Sequence[str] | None, alpha: float | None, method: str | None = None
    ) -> pd.DataFrame:
        """Each measure with its error and its band, under each pair where the pairs differ."""
        valid = [*self.parameters, *MEASURES]
        measures = [measures] if isinstance(measures, str) else measures
        wanted = list(() if measures is None else measures) or valid
        names, blocks = [choose("measure", name, valid) for name in wanted], []
        columns = [self._fitted.structure.columns[j] for j in self._columns]
        slopes_each = self._fitted.x.size * len(self.parameters) if self._moves_by_date else 0
        depth = max(4 * len(names), slopes_each)
        self._check_size(self.row_of_date.size * len(self._sources) * depth)
        bands = None if is_wald(method) or alpha is None else self._bands(names, alpha)
        for number, name in enumerate(names):
            values, slopes = self._in_thetas(name)
            if alpha is None:
                blocks.append(values[..., None])
                continue
            errors = self._errors(slopes)
            if name in self.parameters:  # one that is on its bound has no error
                i, region = self.parameters.index(name), self.pair.region
                on_bound = np.isin(self.thetas[..., i], [region.lower[i], region.upper[i]])
                errors[on_bound & (errors == 0) & self._moves_by_date] = np.nan
            band = wald_limits(values, errors, alpha) if bands is None else bands[number]
            low, high = np.minimum(band[..., 0], values), np.maximum(band[..., 1], values)
            blocks.append(np.stack([values, errors, low, high], axis=-1))
        levels = {
            "measure": names,
            None: ["estimate", "std_err", "lower", "upper"][: blocks[0].shape[-1]],
        }
        if not self._fitted.likelihood.copula.kernel.exchangeable:
            levels = {"pair": pair_labels(columns), **levels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        table = np.stack(blocks, axis=2).reshape(len(self.thetas), -1)[self.row_of_date]
        return pd.DataFrame(table, index=self._fitted.dates, columns=index, copy=False)
