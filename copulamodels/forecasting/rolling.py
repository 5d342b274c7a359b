"""Forecasts of a portfolio's risk on each date, from a model that is refitted now and then."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.common.parallel import draw_seed
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import show
from copulamodels.data.panel import Panel
from copulamodels.estimation.findings import beyond_the_tails
from copulamodels.estimation.fit import Estimator, Fit
from copulamodels.exceptions import EstimationError
from copulamodels.forecasting.by_date import PairMeasure, RiskMeasure
from copulamodels.forecasting.closed import is_live
from copulamodels.forecasting.conditional import Distress, quantile_rule
from copulamodels.forecasting.draws_by_date import draws_by_date
from copulamodels.forecasting.log_scores import Scores
from copulamodels.forecasting.origin import Origin
from copulamodels.forecasting.paths import Paths, simulate_paths
from copulamodels.forecasting.risk import Portfolio, Units, infinite_when_compounded, tail_values
from copulamodels.forecasting.systemic import CoMeasure
from copulamodels.forecasting.windows import Window
from copulamodels.likelihood.breakdown import first_breakdown
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.simulated import Known
from copulamodels.likelihood.structure import Structure

# A forecast's tail is kept as the means of this many equally likely slices.
_SLICES = 10
# Under DCC and DECO, the fits come in chains of this length. Each but a chain's first starts its
# copula from the fit before. The chains are fixed, so no result depends on the workers.
_CHAIN = 10


def figure_shapes(k: int, n_levels: int, has_pair: bool) -> dict[str, tuple[int, ...]]:
    """What is kept of each date, and its shape. ``joint`` and ``copula`` are log scores."""
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("returns", "pit", "joint", "copula"), ())
    shapes |= {"weights": (k,), "logits": (k,), "tails": (n_levels, _SLICES)}
    shapes |= dict.fromkeys(("value_at_risk", "expected_shortfall"), (n_levels,))
    if has_pair:
        shapes |= {"co_value_at_risk": (n_levels,), "at_risk": (), "in_distress": ()}
    return shapes


@dataclass(frozen=True)
class Plan:
    """What is forecast on each date.

    Attributes
    ----------
    weights : array or callable
        By series and by row of the data; or a function from a date's paths to its weights.
    pair : tuple of int, optional
        For CoVaR: the series at risk, and the series whose ``distress`` is given.
    keeps_closed : bool
        Whether a live series that has no return on a date counts there, with a return of zero.
    """

    weights: Array | Callable[[Paths], Array]
    units: Units
    levels: Sequence[float]
    horizon: int
    n_paths: int
    pair: tuple[int, int] | None
    distress: float
    keeps_closed: bool = False

    def blank(self, k: int, n: int) -> dict[str, Array]:
        """The figures of ``n`` dates, before any is known."""
        shapes = figure_shapes(k, len(self.levels), self.pair is not None)
        return {name: np.full((n, *shape), np.nan) for name, shape in shapes.items()}


@dataclass
class Outcome:
    """One window's fit, and its ``figures`` with a row for each date that it forecasts.

    The figures are NaN from where the fit or a filter fails, and ``failure`` then says how.
    """

    params: dict[str, float]
    notes: list[Note]
    failure: str
    figures: dict[str, Array]


def _slices(losses: Array, level: float) -> Array:
    count = round(level * losses.size)
    tail = np.sort(np.partition(losses, -count)[-count:])
    edges = np.arange(_SLICES + 1) * count // _SLICES
    means = np.add.reduceat(tail, edges[:-1]) / np.diff(edges)
    return means / (means.mean() or 1.0)


@dataclass(frozen=True)
class Forecaster:
    """A task for each of :attr:`chains`, which returns an :class:`Outcome` for each window.

    ``known`` has the estimates of some windows, by the row at which each stops.
    """

    structure: Structure
    panel: Panel
    estimator: Estimator
    windows: Sequence[Window]
    plan: Plan
    known: Mapping[int, Mapping[str, float]] = field(default_factory=dict)

    @cached_property
    def _observed(self) -> Array:
        return ~np.isnan(self.panel.values)

    @cached_property
    def _available(self) -> Array:
        """By series and row: whether a forecast of that row has the series."""
        return is_live(self._observed) if self.plan.keeps_closed else self._observed

    @cached_property
    def held(self) -> list[str]:
        """The regressors that a forecast holds at their values for its first date."""
        return self.structure.outside_regressors if self.plan.horizon > 1 else []

    @property
    def chains(self) -> list[Sequence[Window]]:
        """The windows in groups that are fitted in turn."""
        recursion = self.structure.copula.recursion
        size = _CHAIN if recursion and recursion.has_matrix else 1
        return [self.windows[i : i + size] for i in range(0, len(self.windows), size)]

    def __call__(self, number: int, rng: np.random.Generator) -> list[Outcome]:
        outcomes, start = [], dict[str, float]()
        for window in self.chains[number]:
            outcome, start = self._of_window(window, start, rng)
            outcomes.append(outcome)
        return outcomes

    def _of_window(
        self, window: Window, start: dict[str, float], rng: np.random.Generator
    ) -> tuple[Outcome, dict[str, float]]:
        """The window's outcome, and the start values that it leaves for the next."""
        weights = self.plan.weights
        outcome = Outcome({}, [], "", self.plan.blank(len(self.panel.labels), window.rows.size))
        if not callable(weights):
            for t, row in enumerate(window.rows):
                self._enter_weights(outcome, t, row, weights[:, row])
        try:
            sample = window.sample(self.structure)
            known = self.known.get(window.stop)
            fit = self.estimator.restored(sample, known) if known else self._fit(sample, start)
        except (ValueError, EstimationError) as error:
            return replace(outcome, failure=str(error)), {}
        outcome.params = dict(zip(sample.names, fit.params.tolist(), strict=True))
        outcome.notes = [note for note in fit.notes if note.category]
        self._forecast(window, fit.carried_on(sample), outcome, rng)
        estimates = {name: outcome.params[name] for name in sample.copula_names}
        # At an alpha of zero, beta is anywhere, and so is no place to start from.
        is_inside = all(0 < abs(value) < np.inf for value in estimates.values())
        return outcome, estimates if fit.converged and is_inside else {}

    def _fit(self, sample: Structure, start: dict[str, float]) -> Fit:
        """The fit from the copula's ``start`` values, or if that fails from the usual ones."""
        if start and not self.estimator.settings.start:
            fit = self.estimator.starting_from(start)(sample)
            if fit.converged:
                return fit
        return self.estimator(sample)

    def _realised(self, row: int, columns: Any) -> Array:
        """These series' values over the horizon from ``row`` on, by series, date and one path.

        The dates are the next on which any of them is observed, and a holiday counts as zero. The
        values are NaN if a series ends, or stops for longer than a holiday, within those dates.
        """
        horizon, observed = self.plan.horizon, self._observed[list(columns)]
        out = np.full((len(observed), horizon, 1), np.nan)
        later = row + 1 + np.flatnonzero(observed[:, row + 1 :].any(axis=0))
        dates = np.append(row, later)[:horizon]
        for values, j, flags in zip(out, columns, observed, strict=True):
            steps = np.diff(np.flatnonzero(flags[row:]), prepend=-1)
            reaches = row + steps.cumsum() - 1 >= dates[-1]
            is_known = reaches.any() and steps[: reaches.argmax() + 1].max() <= LONGEST_HOLIDAY + 1
            if dates.size == horizon and (is_known or horizon == 1):
                values[:, 0] = np.nan_to_num(self.panel.values[j, dates])
        return out

    def _enter_weights(self, outcome: Outcome, t: int, row: int, weights: Array) -> None:
        held, portfolio = np.flatnonzero(weights), Portfolio(weights, self.plan.units)
        outcome.figures["weights"][t] = weights
        outcome.figures["returns"][t] = portfolio.of(held).returns(self._realised(row, held)).item()

    def _forecast(
        self, window: Window, fit: Fit, outcome: Outcome, rng: np.random.Generator
    ) -> None:
        rows = window.rows
        # A shock that breaks a filter must not take with it the forecasts up to its own date.
        while rows.size:
            likelihood = fit.likelihood(window.sample(self.structure, rows[-1] + 1))
            x = likelihood.coordinates(fit.params)
            if (found := first_breakdown(likelihood, x, window.stop)) is None:
                break
            rows, outcome.failure = rows[rows < found.row], found.sentence(self.structure.index)
        if not rows.size:
            return
        outcome.notes += beyond_the_tails(likelihood, x, window.stop)
        with np.errstate(all="ignore"):
            scores = Scores.of(likelihood, x, rows)
            count, dates = rows.size, self.panel.index[rows]
            outcome.figures["logits"][:count, window.columns] = scores.logits.reindex(dates)
            for name, values in (("joint", scores.joint), ("copula", scores.copula)):
                if values is not None:  # a date without a term of the copula adds nothing
                    outcome.figures[name][:count] = values.reindex(dates, fill_value=0.0)
            if self.plan.horizon == 1 and not callable(self.plan.weights):
                self._from_common_draws(outcome, replace(window, rows=rows), likelihood, x, rng)
            else:
                self._from_paths(outcome, replace(window, rows=rows), fit, rng)
            if self.plan.pair is not None and self.plan.horizon == 1:
                made = replace(
                    window, rows=window.rows[~np.isnan(outcome.figures["value_at_risk"][:, 0])]
                )
                self._enter_exact_pair(outcome, made, likelihood, x, draw_seed(rng))
        if self.plan.units.are_logs:
            is_short = np.nan_to_num(outcome.figures["weights"]).min(axis=0)[window.columns] < 0
            short = itertools.compress(likelihood.fitted_margins(x), is_short)
            reaches = {m.marginal.column.name: m.dates_with_mean_growth() for m in short}
            outcome.notes += infinite_when_compounded(reaches, self.plan.horizon)

    def _present(self, window: Window, row: int) -> Array:
        """The places, among the window's series, of those that a forecast of ``row`` has."""
        return np.flatnonzero(self._available[window.columns, row])

    def _from_common_draws(
        self,
        outcome: Outcome,
        window: Window,
        likelihood: Likelihood,
        x: Array,
        rng: np.random.Generator,
    ) -> None:
        """The filters on each date know only the dates before it, so they are its forecast."""
        plan, weights, seed = self.plan, outcome.figures["weights"], draw_seed(rng)

        def needed(t: int) -> tuple[int, ...]:
            held = np.flatnonzero(weights[t]).tolist()
            return tuple(sorted(held or window.columns[self._present(window, window.rows[t])[:1]]))

        for columns, group in itertools.groupby(range(window.rows.size), needed):
            dates, places = np.array(list(group)), np.searchsorted(window.columns, columns)
            draws = draws_by_date(likelihood, x, places, window.rows[dates], plan.n_paths, seed)
            for t, (location, scale, z) in zip(dates, draws, strict=True):
                is_open = self._observed[columns, window.rows[t]]
                losses = Portfolio(weights[t, columns] * is_open, plan.units).losses(
                    location, scale, z
                )
                self._enter_risk(outcome, t, losses)

    def _enter_exact_pair(
        self, outcome: Outcome, window: Window, likelihood: Likelihood, x: Array, seed: int
    ) -> None:
        """The one-day CoVaR of the window's rows, from its formula."""
        plan, figures, pair = self.plan, outcome.figures, list(self.plan.pair or ())
        dates = np.flatnonzero(self._observed[pair][:, window.rows].all(axis=0))
        (at_risk, given), rows = np.searchsorted(window.columns, pair).tolist(), window.rows[dates]
        if not rows.size:
            return
        for i, level in enumerate(plan.levels):
            measure = CoMeasure(Distress(plan.distress), level, is_mean=False)
            found = PairMeasure(
                likelihood, x, (at_risk, given), measure, rows, (plan.n_paths, seed)
            )
            figures["co_value_at_risk"][dates, i] = found.at(found.thetas).values(found.margin)
        edge = RiskMeasure(given, rows, quantile_rule(plan.distress), 0 * rows)
        figures["at_risk"][dates], moves = self.panel.values[pair][:, rows]
        figures["in_distress"][dates] = moves <= edge.values(likelihood.fitted_margins(x)[given])

    def _paths(
        self, window: Window, fit: Fit, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Paths]]:
        """For each of the window's rows: its columns, and their paths from the row before."""
        plan, labels, structure = self.plan, self.panel.labels, self.structure
        # Between two fits, a model without a recursion or a break has the same innovations.
        has_breaks = any(marginal.segments.breaks for marginal in structure.marginals)
        kept: Any = None if structure.copula.varies or has_breaks else {}
        for row in window.rows.tolist():
            likelihood = fit.likelihood(window.sample(self.structure, row))
            live = present = self._present(window, row)
            if plan.horizon > 1 and likelihood.structure.made_regressors:
                # A market that is closed on this date still moves the others on the later dates.
                recent = self._observed[window.columns, max(row - LONGEST_HOLIDAY, 0) : row + 1]
                live = np.union1d(present, np.flatnonzero(recent.any(axis=1)))
            if kept and any(key[0] != live.tobytes() for key in kept):
                kept.clear()
            origin = Origin(
                likelihood,
                row,
                [labels[j] for j in window.columns],
                int((likelihood.structure.overlap < window.stop).sum()),
                live,
                Known.of(
                    structure,
                    window.columns[live],
                    plan.horizon,
                    methodcaller("held", row, plan.horizon),
                ),
                np.zeros(live.size, dtype=int),
                kept=kept,
                held=self.held,
            )
            paths = simulate_paths(origin, likelihood.coordinates(fit.params), plan.n_paths, rng)
            paths = paths.of_series(np.searchsorted(live, present))
            absent: dict[Hashable, Hashable] = dict.fromkeys(labels, paths.origin)
            yield window.columns[present], replace(paths, last_dates=absent | paths.last_dates)

    def _from_paths(
        self, outcome: Outcome, window: Window, fit: Fit, rng: np.random.Generator
    ) -> None:
        plan, forecasts = self.plan, self._paths(window, fit, rng)
        for t, row in enumerate(window.rows.tolist()):
            try:
                columns, paths = next(forecasts)
            except EstimationError as error:
                outcome.failure = f"The forecast of {show(self.panel.index[row])} fails. {error}"
                return
            if callable(plan.weights):
                weights = np.zeros(len(self.panel.labels))
                weights[columns] = plan.weights(paths)
                self._enter_weights(outcome, t, row, weights)
            portfolio = Portfolio(outcome.figures["weights"][t, columns], plan.units)
            if plan.horizon == 1:  # over more dates, a market that is closed now catches up
                paths.values[~self._observed[columns, row]] = 0.0
            self._enter_risk(outcome, t, -portfolio.returns(paths.values))
            if plan.pair is not None and plan.horizon > 1 and self._observed[plan.pair, row].all():
                pair = paths.values[np.searchsorted(columns, plan.pair)].sum(axis=1)
                self._enter_simulated_pair(outcome, t, row, pair)

    def _enter_risk(self, outcome: Outcome, t: int, losses: Array) -> None:
        """One date's figures, from its simulated ``losses``."""
        plan, figures = self.plan, outcome.figures
        measures = np.transpose([tail_values(losses, level) for level in plan.levels])
        figures["value_at_risk"][t], figures["expected_shortfall"][t] = measures
        figures["tails"][t] = [_slices(losses, level) for level in plan.levels]
        figures["pit"][t] = np.count_nonzero(losses >= -figures["returns"][t]) / losses.size
        (held,) = np.nonzero(weights := figures["weights"][t])
        # For one series on one date, the margin has the transform exactly.
        if plan.horizon == held.size == 1 and np.isfinite(figures["logits"][t, held[0]]):
            logit = np.sign(weights[held[0]]) * figures["logits"][t, held[0]]
            figures["pit"][t] = special.expit(logit)

    def _enter_simulated_pair(self, outcome: Outcome, t: int, row: int, pair: Array) -> None:
        """One date's CoVaR, from the simulated sums of its ``pair``."""
        plan, figures = self.plan, outcome.figures
        at_risk, given = self._realised(row, plan.pair).sum(axis=(1, 2))
        edge = np.quantile(pair[1], plan.distress)
        in_distress = -pair[0][pair[1] <= edge]
        figures["co_value_at_risk"][t] = [tail_values(in_distress, q)[0] for q in plan.levels]
        figures["at_risk"][t], figures["in_distress"][t] = at_risk, given <= edge
