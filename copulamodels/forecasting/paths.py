"""Simulated paths from the end of the sample."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.common.messages import quoted, warn
from copulamodels.exceptions import DynamicsWarning, EstimationError
from copulamodels.forecasting.missed import MissedDates
from copulamodels.forecasting.risk import GROUPS
from copulamodels.likelihood import breakdown
from copulamodels.likelihood.feedback import Feedback
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.simulated import Known, later_covariates
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.margins.schedule import schedule_after
from copulamodels.margins.stepping import Equations, Schedule, step_together

# Paths are made in batches of about this many numbers, which bounds the memory beside the result.
_BATCH = 2_000_000
# A path has run off once its volatility is this many times the largest residual in the data.
_RUNAWAY = 100.0
# The logit of a held return that a drawn Pareto tail does not reach.
_FAR = 700.0


@dataclass(frozen=True)
class Paths:
    """The dates after ``origin``, for the series that have not ended.

    ``values`` has shape ``(k, h, n)``. The moments, of shape ``(k, h)``, are exact given each
    path's past, and ``copula_params`` has each date's mean over the paths. ``last_dates`` has
    every series of the model, and ``labels`` those that are forecast. ``smallest_levels`` has the
    least tail probability that the margin of each of those can tell, and ``growth_reaches`` its
    ``dates_with_mean_growth``. ``groups`` puts the paths
    into independent groups, and ``is_clustered`` says that paths within one depend on each other.
    ``known_regressors`` names the regressors whose values were given, and ``held_regressors`` those
    that stay at their last known values. ``sizes`` has the mean size of each series' data.
    """

    values: Array
    mean: Array
    variance: Array
    residual_variance: Array
    copula_params: Array
    copula_names: list[str]
    labels: list[Hashable]
    last_dates: dict[Hashable, Hashable]
    origin: Hashable
    smallest_levels: dict[Hashable, float]
    growth_reaches: dict[Hashable, float]
    groups: Array
    is_clustered: bool
    known_regressors: list[str]
    held_regressors: list[str]
    sizes: Array

    def of_series(self, places: Array) -> "Paths":
        """The paths of some of the series."""
        if places.size == len(self.labels):
            return self
        names = ("values", "mean", "variance", "residual_variance", "sizes")
        arrays: dict[str, Any] = {name: getattr(self, name)[places] for name in names}
        return replace(self, labels=[self.labels[j] for j in places], **arrays)


@dataclass(frozen=True)
class Origin:
    """The end of the sample of ``likelihood``, from which the ``live`` series go on.

    Attributes
    ----------
    row : int
        The row of the first date ahead.
    labels : sequence
        The label of every series of the model.
    n_fitted : int
        How many dates of the overlap the estimates come from.
    regressors : Known
        Those of each live series and of the copula, on the dates ahead.
    missed : array
        For each live series, how many of the last dates it is first stepped through.
    given : mapping
        The returns that are held on the first date, by column.
    kept : dict, optional
        Keeps the innovations for later origins, if their law is the same there.
    held : list of str
        The regressors that stay at their last known values.
    """

    likelihood: Likelihood
    row: int
    labels: Sequence[Hashable]
    n_fitted: int
    live: Array
    regressors: Known
    missed: Array
    given: Mapping[int, float] = field(default_factory=dict)
    kept: dict[Hashable, tuple[list[Array], Array]] | None = None
    held: list[str] = field(default_factory=list)

    @property
    def horizon(self) -> int:
        """The number of dates ahead."""
        return len(self.regressors.of_copula)

    @cached_property
    def schedule(self) -> Schedule:
        """How the live series step through the dates that they missed, and those ahead."""
        filters = [self.likelihood.structure.marginals[j].filter for j in self.live]
        return schedule_after(filters, self.row, self.horizon, self.missed.tolist())


def _refuse(broken: tuple[int, str] | None) -> None:
    if broken is not None:
        raise EstimationError(
            f"A filter breaks down on the first date of the forecast: {broken[1]}."
            f" {breakdown.ADVICE}"
        )


class _Runaways:
    """Counts the paths on which a margin's volatility leaves the scale of its data."""

    def __init__(self, margin: FittedMargin, horizon: int) -> None:
        self.name, self._count = margin.marginal.column.name, 0
        location, scale = margin.location_scale()
        self._limit = _RUNAWAY * max(np.abs(margin.marginal.values - location).max(), scale.max())
        # By date, the sum of the variances on those paths and on all.
        self._variances = np.zeros((2, horizon))

    def add(self, scale: Array) -> None:
        """Take in the volatility of a batch of paths, with a row for each date."""
        self._variances[1] += np.einsum("hn,hn->h", scale, scale)
        if scale.max() > self._limit:
            beyond = scale > self._limit
            self._count += int(beyond.any(axis=0).sum())
            self._variances[0] += np.square(scale * beyond).sum(axis=1)

    def dominate(self, n: int) -> bool:
        """Whether they make up most of the variance. It raises if they are over 1% of the ``n``."""
        if self._count > 0.01 * n:
            raise EstimationError(
                f"On {self._count / n:.0%} of the simulated paths the volatility of {self.name!r} "
                f"passes {self._limit:.3g}, far beyond the data: its filter is explosive."
            )
        return bool((self._variances[0] > 0.5 * self._variances[1]).any())


def _equations(
    origin: Origin, margins: Sequence[FittedMargin], draws: Sequence[Array]
) -> list[Equations]:
    """Those of the live series, where ``draws`` begin with their missed dates."""
    each = zip(margins, draws, origin.regressors.of_margins, origin.missed.tolist(), strict=True)
    with np.errstate(all="ignore"):
        return [m.equations_ahead(z, np.vstack([x[:1]] * gap + [x])) for m, z, x, gap in each]


def _filtered_ahead(
    origin: Origin, margins: Sequence[FittedMargin], draws: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """The live series' means and volatilities."""
    with np.errstate(all="ignore"):
        return step_together(_equations(origin, margins, draws), origin.schedule)


def held_innovations(origin: Origin, x: Array) -> dict[int, float]:
    """The innovations that give the held returns on the first date, by column."""
    if not origin.given:
        return {}
    every = origin.likelihood.fitted_margins(x)
    margins = [every[j] for j in origin.live]
    zeros = [np.zeros((gap + origin.horizon, 1)) for gap in origin.missed]
    found = zip(origin.live.tolist(), _filtered_ahead(origin, margins, zeros), strict=True)
    return {
        j: (origin.given[j] - mean[0, 0]) / scale[0, 0]
        for j, (mean, scale) in found
        if j in origin.given
    }


class _Simulation:
    """Fills ``n`` paths a batch at a time, and sums up their moments."""

    def __init__(self, origin: Origin, estimate: Array, n: int, rng: np.random.Generator) -> None:
        self._origin, self._rng, self._filled = origin, rng, 0
        likelihood, k, horizon = origin.likelihood, origin.live.size, origin.horizon
        self._margins = [likelihood.fitted_margins(estimate)[j] for j in origin.live]
        self._runaways = [_Runaways(margin, horizon) for margin in self._margins]
        check_size("n_paths times horizon times the series", n * horizon * k)
        self._sources = likelihood.copula.kernel.subset(origin.live)[1]
        self._values, self._moments = np.empty((k, horizon, n)), np.zeros((k, 3, horizon))
        self._groups = np.empty(n, dtype=np.int8)
        self._params = np.zeros((horizon, self._sources.size))
        # Taking each series' typical mean off keeps the squares from cancelling.
        self._typical = np.zeros((k, 1))

    def add(self, x: Array, count: int, group: int | None) -> None:
        """Simulate ``count`` more paths at the coordinates ``x``, in one ``group`` or in all."""
        origin, likelihood = self._origin, self._origin.likelihood
        margins, k = likelihood.fitted_margins(x), len(likelihood.margins)
        gap = MissedDates(likelihood, x, origin.live, origin.missed)
        held, given = held_innovations(origin, x), np.full(k, np.nan)
        for column, innovation in held.items():
            logit = margins[column].logits_of(np.array([innovation]))[0]
            given[column] = np.clip(logit, -_FAR, _FAR)
        recursion = likelihood.copula.part.recursion
        depth = max(
            k * origin.horizon, recursion.numbers_by_path(origin.horizon) if recursion else 0
        )
        if (
            recursion
            and recursion.has_matrix
            and any(t.made for t in likelihood.copula.part.tables)
        ):
            depth = max(depth, k * k)
        size, stop = max(_BATCH // depth, min(10 * _BATCH // depth + 1, 500)), self._filled + count
        while self._filled < stop:
            batch = self._values[:, :, self._filled : min(self._filled + size, stop)]
            live, key = [margins[j] for j in origin.live], (origin.live.tobytes(), self._filled)
            if origin.kept is not None and key in origin.kept:
                draws, self._params = origin.kept[key]
            else:
                earlier = self._draw_logits(x, live, batch, gap, held, given if held else None)
                each = zip(live, earlier, batch, strict=True)
                draws = [m.draws(np.vstack([z, own]) if len(z) else own) for m, z, own in each]
                if origin.kept is not None:
                    origin.kept[key] = draws, self._params
            for column, innovation in held.items():
                draws[np.searchsorted(origin.live, column)][0] = innovation
            for j, ahead in enumerate(_filtered_ahead(origin, live, draws)):
                self._to_values(j, live[j], batch[j], draws[j], ahead)
            groups = np.arange(batch.shape[2]) if group is None else group
            self._groups[self._filled : self._filled + batch.shape[2]] = groups % GROUPS
            self._filled += batch.shape[2]

    def _draw_logits(
        self,
        x: Array,
        margins: Sequence[FittedMargin],
        batch: Array,
        gap: MissedDates,
        held: Mapping[int, float],
        given: Array | None,
    ) -> list[Array]:
        """Fill ``batch`` with logits, and return those of each series' missed dates."""
        origin, likelihood, count = self._origin, self._origin.likelihood, batch.shape[2]
        stage, is_live = likelihood.copula, np.isin(np.arange(len(likelihood.margins)), origin.live)
        blanks = [np.zeros((missed + origin.horizon, count)) for missed in origin.missed]
        later = later_covariates(
            likelihood.structure,
            origin.regressors.of_copula,
            origin.row,
            partial(_equations, origin, margins, blanks),
            lambda: origin.schedule,
            lambda j, logits, _: margins[j].draws(logits),
        )
        dates = stage.ahead(
            x[likelihood.copula_slice],
            likelihood.points(x),
            self._rng,
            count,
            origin.horizon,
            is_live,
            given,
            later,
        )
        for t, (logits, theta) in enumerate(dates):
            batch[:, t], params = logits[origin.live], np.atleast_2d(stage.kernel.values(theta))
            self._params[t] += count / self._values.shape[2] * params.mean(axis=0)[self._sources]
            if not t and not self._filled:
                _refuse(breakdown.of_copula(likelihood, x, origin.n_fitted, theta))
            if not t:
                earlier = gap.draw(count, theta, self._rng)
            if not t and isinstance(later, Feedback):
                for j, (column, missed) in enumerate(zip(origin.live, earlier, strict=True)):
                    if len(missed):
                        later.innovations[j, : len(missed)] = margins[j].draws(missed)
                    if column in held:
                        later.innovations[j, 0] = held[column]
        return earlier

    def _to_values(
        self, j: int, margin: FittedMargin, batch: Array, draws: Array, ahead: tuple[Array, Array]
    ) -> None:
        """Overwrite the logits of the ``j``-th live series with its values."""
        origin, missed = self._origin, self._origin.missed[j]
        centre, spread = margin.draw_moments()
        with np.errstate(all="ignore"):
            location, scale = (path[missed:] for path in ahead)
            self._runaways[j].add(scale)
            batch[:] = location + scale * draws[missed:]
            mean = location + scale * centre
            if not self._filled:
                self._typical[j] = mean[0, 0]
                is_estimated = origin.likelihood.margins[origin.live[j]].region.size > 0
                _refuse(breakdown.of_margin(margin, is_estimated, (ahead[0][0, 0], ahead[1][0, 0])))
            terms = (mean - self._typical[j], (mean - self._typical[j]) ** 2, spread * scale**2)
            share = batch.shape[1] / self._values.shape[2]
            self._moments[j] += [share * term.mean(axis=1) for term in terms]
        if origin.live[j] in origin.given:
            batch[0] = origin.given[origin.live[j]]
        if not np.isfinite(batch).all():
            raise EstimationError(
                f"The simulated paths of {margin.marginal.column.name!r} do not stay finite: "
                "its filter is explosive."
            )

    def paths(self, shares_parameters: bool) -> Paths:
        """The finished paths."""
        if names := [paths.name for paths in self._runaways if paths.dominate(self._filled)]:
            warn(
                f"On a few simulated paths the volatility of {quoted(names)} explodes. Those paths "
                "decide the forecast's variance and expected shortfall, which may be infinite "
                "under this model. Quantiles and the value at risk still hold.",
                DynamicsWarning,
            )
        shift, square, residual = self._moments.transpose(1, 0, 2)
        moments = np.array([self._typical + shift, residual + square - shift**2, residual])
        if self._origin.given:  # under stress, the first date's innovations have another law
            first = self._values[:, 0] - self._values[:, 0, :1]
            moments[0, :, 0] = self._values[:, 0, 0] + first.mean(axis=1)
            moments[1:, :, 0] = first.var(axis=1)
        origin, structure = self._origin, self._origin.likelihood.structure
        kernel, labels = origin.likelihood.copula.kernel, [origin.labels[j] for j in origin.live]
        records = kernel.records(structure.columns)
        ends = [m.column.rows[-1] for m in structure.marginals]
        repeats_draws = bool(origin.given) and kernel.repeats_draws_given
        margins = dict(zip(labels, self._margins, strict=True))
        return Paths(
            self._values,
            moments[0],
            moments[1],
            moments[2],
            self._params,
            [records[i].short_name for i in self._sources],
            labels,
            dict(zip(origin.labels, structure.index[ends], strict=True)),
            structure.index[max(ends)],
            {label: margin.marginal.smallest_level for label, margin in margins.items()},
            {label: margin.dates_with_mean_growth() for label, margin in margins.items()},
            self._groups,
            shares_parameters or repeats_draws,
            [name for name in structure.known_regressors if name not in origin.held],
            origin.held,
            np.array([np.abs(margin.marginal.values).mean() for margin in self._margins]),
        )


def simulate_paths(
    origin: Origin, estimate: Array, n: int, rng: np.random.Generator, draws: Sequence[Array] = ()
) -> Paths:
    """``n`` paths along which every filter moves.

    The paths are at the coordinates ``estimate``, or are shared among pairs of other ``draws``.
    """
    simulation, parameters = _Simulation(origin, estimate, n, rng), draws or [estimate]
    for number, paths in enumerate(np.array_split(np.arange(n), len(parameters))):
        simulation.add(parameters[number], paths.size, number // 2 if draws else None)
    return simulation.paths(bool(draws))
