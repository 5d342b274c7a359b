"""Simulated paths from an origin."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.common.messages import quoted, warn
from copulamodels.core.points import Given
from copulamodels.exceptions import DynamicsWarning, EstimationError
from copulamodels.forecasting.missed import MissedDates
from copulamodels.forecasting.origin import Origin, last_rows
from copulamodels.forecasting.risk import GROUPS
from copulamodels.forecasting.scenario import HeldDate
from copulamodels.likelihood import breakdown
from copulamodels.likelihood.feedback import Feedback
from copulamodels.likelihood.simulated import later_covariates
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.differences import with_entry

# Paths are made in batches of about this many numbers, which bounds the memory beside the result.
_BATCH = 2_000_000
# A path has run off once its volatility is this many times the largest residual in the data.
_RUNAWAY = 100.0
# The logit of a held return that a drawn Pareto tail does not reach.
_FAR = 700.0

# A column whose logits are chosen beforehand, with those logits by date and path.
Steered = tuple[int, Array] | None


@dataclass(frozen=True)
class Paths:
    """The dates after ``origin``, for the series that have not ended.

    ``values`` has shape ``(k, h, n)``. The moments, of shape ``(k, h)``, are exact given each
    path's past, and ``copula_params`` has each date's mean over the paths. ``last_dates`` has
    every series of the model, with None for one that has not begun, and ``labels`` those that are
    forecast. ``smallest_levels`` has the least tail probability that the margin of each of those
    can tell, and ``growth_reaches`` its ``dates_with_mean_growth``. ``groups`` puts the paths into
    independent groups, and ``is_clustered`` says that paths within one depend on each other.
    ``known_regressors`` names the regressors whose values were given, and ``held_regressors`` those
    that stay at their last known values. ``sizes`` has the mean size of each series' data, and
    ``scenario`` the dates on which some series are held.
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
    scenario: list[HeldDate]

    def of_series(self, places: Array) -> "Paths":
        """The paths of some of the series."""
        if places.size == len(self.labels):
            return self
        names = ("values", "mean", "variance", "residual_variance", "sizes")
        arrays: dict[str, Any] = {name: getattr(self, name)[places] for name in names}
        return replace(self, labels=[self.labels[j] for j in places], **arrays)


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


class _Steered(Given):
    """One series has these ``logits``, by date and path, among ``k`` series."""

    recorded = slice(1)  # steered paths have weights, so nothing reads their plain mean

    def __init__(self, k: int, column: int, logits: Array) -> None:
        self.n_dates, self._k, self._column, self._logits = len(logits), k, column, logits

    def on(self, date: int) -> Array:
        blank = np.full((self._k, self._logits.shape[1]), np.nan)
        return with_entry(blank, self._column, self._logits[date], axis=0)


class _Scenario(Given):
    """The logits that give a scenario's returns, on ``n`` paths.

    :attr:`innovations` has the live series' so far. It has one path, unless a held series' filter
    reads a draw: its own on a date when it is free, or another series'.
    """

    def __init__(self, origin: Origin, margins: Sequence[FittedMargin], n: int) -> None:
        self._origin, self._margins, self.n_dates = origin, margins, len(origin.scenario)
        self.flags = flags = ~np.isnan(origin.scenario)
        reads_others = (margins[j].marginal.filter.made for j in np.nonzero(flags[1:])[1].tolist())
        self._is_common = not (any(reads_others) or (flags[1:] > flags[:-1]).any())
        self.innovations = origin.zeros(1 if self._is_common else n)
        self.latest: Array | None = None

    def on(self, date: int) -> Array | None:
        origin, self.latest = self._origin, None
        if (
            date < self.n_dates
            and (held := origin.hold(self._margins, self.innovations, date)).size
        ):
            logits = np.array([self._margins[j].logits_of(self.innovations[j][date]) for j in held])
            logits = np.clip(logits if date else logits[:, :1], -_FAR, _FAR)
            blank = np.full((len(origin.labels), logits.shape[1]), np.nan)
            self.latest = with_entry(blank, origin.live[held], logits, axis=0)
        return self.latest

    def take(self, date: int, logits: Array, earlier: Sequence[Array]) -> None:
        """See the live series' draws on a date, and those of their missed dates."""
        if self._is_common or date >= self.n_dates - 1:
            return
        for j in np.flatnonzero(~self.flags[date]).tolist():
            new = logits[[j]] if date else np.vstack([earlier[j], logits[j]])
            stop = len(earlier[j]) + date + 1
            self.innovations[j][stop - len(new) : stop] = self._margins[j].draws(new)


class _Simulation:
    """Fills ``n`` paths a batch at a time, and sums up their moments."""

    def __init__(
        self, origin: Origin, estimate: Array, n: int, rng: np.random.Generator, steered: Steered
    ) -> None:
        self._origin, self._rng, self._filled, self._steered = origin, rng, 0, steered
        self._held_dates: list[HeldDate] = []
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
        origin, gap, live = self._origin, MissedDates(self._origin, x), self._origin.margins(x)
        size, stop = self._batch_size(), self._filled + count
        while self._filled < stop:
            batch = self._values[:, :, self._filled : min(self._filled + size, stop)]
            scenario = _Scenario(origin, live, batch.shape[2])
            key = origin.live.tobytes(), self._filled
            if origin.kept is not None and key in origin.kept:
                draws, self._params = origin.kept[key]
            else:
                each = zip(
                    live, self._draw_logits(x, live, batch, gap, scenario), batch, strict=True
                )
                draws = [m.draws(np.vstack([z, own]) if len(z) else own) for m, z, own in each]
                if origin.kept is not None:
                    origin.kept[key] = draws, self._params
            for date, j in np.argwhere(scenario.flags):
                draws[j][date] = scenario.innovations[j][date]
            for j, ahead in enumerate(origin.filtered(live, draws)):
                self._to_values(j, live[j], batch[j], draws[j], ahead)
            groups = np.arange(batch.shape[2]) if group is None else group
            self._groups[self._filled : self._filled + batch.shape[2]] = groups % GROUPS
            self._filled += batch.shape[2]

    def _batch_size(self) -> int:
        origin, part = self._origin, self._origin.likelihood.copula.part
        k, held = len(origin.labels), origin.horizon if self._steered else len(origin.scenario)
        depth = k * origin.horizon
        if part.recursion:
            depth = max(depth, part.recursion.numbers_by_path(origin.horizon, held))
            if part.recursion.has_matrix and any(table.made for table in part.tables):
                depth = max(depth, k * k)
        return max(_BATCH // depth, min(10 * _BATCH // depth + 1, 500))

    def _draw_logits(
        self,
        x: Array,
        margins: Sequence[FittedMargin],
        batch: Array,
        gap: MissedDates,
        scenario: _Scenario,
    ) -> list[Array]:
        """Fill ``batch`` with logits, and return those of each series' missed dates."""
        origin, likelihood, count = self._origin, self._origin.likelihood, batch.shape[2]
        stage, k = likelihood.copula, len(origin.labels)
        later = later_covariates(
            likelihood.structure,
            origin.regressors.of_copula,
            origin.row,
            lambda: origin.equations(margins, origin.zeros(count)),
            lambda: origin.schedule,
            lambda j, logits, _: margins[j].draws(logits),
        )
        given: Given = scenario
        if self._steered is not None:
            column, logits = self._steered
            given = _Steered(k, column, logits[:, self._filled : self._filled + count])
        dates = stage.ahead(
            x[likelihood.copula_slice],
            likelihood.points(x),
            self._rng,
            count,
            origin.dates,
            np.isin(np.arange(k), origin.live),
            given,
            later,
        )
        for t, (logits, theta) in enumerate(dates):
            batch[:, t], params = logits[origin.live], np.atleast_2d(stage.kernel.values(theta))
            self._params[t] += count / self._values.shape[2] * params.mean(axis=0)[self._sources]
            if not t and not self._filled and origin.is_at_end:
                _refuse(breakdown.of_copula(likelihood, x, origin.n_fitted, theta))
            if not t:
                earlier = gap.draw(count, theta, self._rng)
            scenario.take(t, batch[:, t], earlier)
            if scenario.latest is not None and not self._filled:
                self._held_dates.append(HeldDate.of(stage.kernel, theta, scenario.latest))
            if isinstance(later, Feedback):
                for j, missed in enumerate(earlier):
                    if len(missed) and not t:
                        later.innovations[j, : len(missed)] = margins[j].draws(missed)
                    if t < scenario.n_dates and scenario.flags[t, j]:
                        later.innovations[j, t] = scenario.innovations[j][t]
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
            if not self._filled and origin.is_at_end:
                is_estimated = origin.likelihood.margins[origin.live[j]].region.size > 0
                _refuse(breakdown.of_margin(margin, is_estimated, (ahead[0][0, 0], ahead[1][0, 0])))
            terms = (mean - self._typical[j], (mean - self._typical[j]) ** 2, spread * scale**2)
            share = batch.shape[1] / self._values.shape[2]
            self._moments[j] += [share * term.mean(axis=1) for term in terms]
        for date in np.flatnonzero(~np.isnan(origin.scenario[:, j : j + 1])):
            batch[date] = origin.scenario[date, j]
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
        if held := len(self._origin.scenario):  # those dates' innovations have another law
            gaps = self._values[:, :held] - self._values[:, :held, :1]
            moments[:2, :, :held] = self._values[:, :held, 0] + gaps.mean(axis=2), gaps.var(axis=2)
            moments[2, :, 0] = moments[1, :, 0]
        origin, structure = self._origin, self._origin.likelihood.structure
        kernel, labels = origin.likelihood.copula.kernel, [origin.labels[j] for j in origin.live]
        records = kernel.records(structure.columns)
        ends = last_rows(structure, origin.row)
        repeats_draws = bool(held) and kernel.repeats_draws_given
        margins = dict(zip(labels, self._margins, strict=True))
        return Paths(
            self._values,
            moments[0],
            moments[1],
            moments[2],
            self._params,
            [records[i].short_name for i in self._sources],
            labels,
            {
                n: structure.index[i] if i >= 0 else None
                for n, i in zip(origin.labels, ends, strict=True)
            },
            structure.index[max(ends)],
            {label: margin.marginal.smallest_level for label, margin in margins.items()},
            {label: margin.dates_with_mean_growth() for label, margin in margins.items()},
            self._groups,
            shares_parameters or repeats_draws,
            [name for name in structure.known_regressors if name not in origin.held],
            origin.held,
            np.array([np.abs(margin.marginal.values).mean() for margin in self._margins]),
            self._held_dates,
        )


def simulate_paths(
    origin: Origin,
    estimate: Array,
    n: int,
    rng: np.random.Generator,
    draws: Sequence[Array] = (),
    steered: Steered = None,
) -> Paths:
    """``n`` paths along which every filter moves.

    The paths are at the coordinates ``estimate``, or are shared among pairs of other ``draws``.
    """
    simulation, parameters = _Simulation(origin, estimate, n, rng, steered), draws or [estimate]
    for number, paths in enumerate(np.array_split(np.arange(n), len(parameters))):
        simulation.add(parameters[number], paths.size, number // 2 if draws else None)
    return simulation.paths(bool(draws))
