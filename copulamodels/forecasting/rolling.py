"""One-step forecasts of a portfolio's risk, from a model that is refitted now and then."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from copulamodels._typing import Array
from copulamodels.estimation.findings import beyond_the_tails
from copulamodels.estimation.fit import Fit
from copulamodels.exceptions import EstimationError
from copulamodels.forecasting.risk import Portfolio, tail_measures
from copulamodels.forecasting.scores import Scores
from copulamodels.likelihood.breakdown import first_breakdown
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure


@dataclass(frozen=True)
class Window:
    """A fit of ``columns`` on the rows from ``start`` up to ``stop``, to forecast ``rows``."""

    start: int
    stop: int
    rows: Array
    columns: Array

    def sample(self, structure: Structure, stop: int | None = None) -> Structure:
        """The model on the rows that are fitted, or on to a later ``stop``."""
        return structure.of_columns(self.columns).between(self.start, stop or self.stop)


@dataclass(frozen=True)
class Outcome:
    """``measures`` is by date, level, and then value at risk and expected shortfall. It stops
    early if a filter breaks down, and ``breakdown`` then says how."""

    fit: Fit
    names: list[str]
    measures: Array
    scores: Scores
    breakdown: str


@dataclass(frozen=True)
class Forecaster:
    """A task for each of ``windows``. It returns an :class:`Outcome`, or why there is none."""

    structure: Structure
    estimator: Callable[[Structure], Fit]
    windows: Sequence[Window]
    portfolio: Portfolio
    levels: Sequence[float]
    n_paths: int

    def __call__(self, number: int, rng: np.random.Generator) -> Outcome | str:
        window = self.windows[number]
        try:
            sample = window.sample(self.structure)
            fit = self.estimator(sample)
        except (ValueError, EstimationError) as error:
            return str(error)
        carried, rows, breakdown = fit.carried_on(sample), window.rows, ""
        weights = self.portfolio.weights[window.columns]
        # A shock that breaks a filter must not take with it the forecasts up to its own date.
        while rows.size:
            likelihood = carried.likelihood(window.sample(self.structure, rows[-1] + 1))
            x = likelihood.coordinates(fit.params)
            found = first_breakdown(likelihood, x, window.stop)
            if found is None:
                with np.errstate(all="ignore"):
                    measures = self._measures(likelihood, x, rows, weights, rng)
                    scores = Scores.of(likelihood, x, rows)
                later = beyond_the_tails(likelihood, x, window.stop)
                fit = replace(fit, notes=(*fit.notes, *later))
                return Outcome(fit, sample.names, measures, scores, breakdown)
            rows, breakdown = rows[rows < found.row], found.sentence(self.structure.index)
        return breakdown

    def _measures(
        self,
        likelihood: Likelihood,
        x: Array,
        rows: Array,
        weights: Array,
        rng: np.random.Generator,
    ) -> Array:
        """The filters on each date know only the dates before it, so they are its forecast."""
        held, structure = np.flatnonzero(weights), likelihood.structure
        portfolio = replace(self.portfolio, weights=weights[held])
        margins = [margin for j, margin in enumerate(likelihood.fitted_margins(x)) if j in held]
        filters = [np.array(m.location_scale())[:, np.isin(m.marginal.rows, rows)] for m in margins]
        path = likelihood.copula_path(x, dates=np.flatnonzero(np.isin(structure.overlap, rows)))
        thetas = np.broadcast_to(path, (rows.size, path.shape[-1]))
        out = np.empty((rows.size, len(self.levels), 2))
        for t, (location, scale) in enumerate(np.transpose(filters, (2, 1, 0))[..., None]):
            if not t or (thetas[t] != thetas[t - 1]).any():
                logits = likelihood.copula.kernel.draw(self.n_paths, thetas[t], rng)
                draws = np.array([m.draws(z) for m, z in zip(margins, logits[held], strict=True)])
            losses = -portfolio.returns(location + scale * draws)
            out[t] = [tail_measures(losses, level) for level in self.levels]
        return out
