"""One-step forecasts of a portfolio's risk, from a model that is refitted now and then."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copulamodels._typing import Array
from copulamodels.exceptions import EstimationError
from copulamodels.forecasting.risk import Portfolio, tail_measures
from copulamodels.forecasting.scores import Scores
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure

if TYPE_CHECKING:
    from copulamodels.estimation.methods import Fit


@dataclass(frozen=True)
class Window:
    """A fit from the row ``start`` up to the first of ``rows``, which it then forecasts."""

    start: int
    rows: Array

    def sample(self, structure: Structure) -> Structure:
        """The model on the rows that are fitted."""
        return structure.between(self.start, self.rows[0])


@dataclass(frozen=True)
class Outcome:
    """``measures`` is by date, level, and then value at risk and expected shortfall. It stops
    early if a filter breaks down."""

    fit: "Fit"
    measures: Array
    scores: Scores


@dataclass(frozen=True)
class Forecaster:
    """A task for each of ``windows``. It returns an :class:`Outcome`, or why there is none."""

    structure: Structure
    estimator: Callable[[Structure], "Fit"]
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
        carried = fit.carried_on(sample)
        # A shock that breaks a filter must not take with it the forecasts up to its own date.
        for stop in range(window.rows.size, 0, -1):
            rows = window.rows[:stop]
            longer = self.structure.between(window.start, rows[-1] + 1)
            likelihood = carried.likelihood(longer)
            x = likelihood.coordinates(fit.params)
            with np.errstate(all="ignore"):
                measures = self._measures(likelihood, x, rows, rng)
                if measures is not None:
                    return Outcome(fit, measures, Scores.of(likelihood, x, rows))
        return "The fitted filters are not finite on the next date."

    def _measures(
        self, likelihood: Likelihood, x: Array, rows: Array, rng: np.random.Generator
    ) -> Array | None:
        """The filters on each date know only the dates before it, so they are its forecast.

        None if they do not stay finite.
        """
        margins = [(s.marginal, s.chart.params(own)) for s, _, own in likelihood.each_margin(x)]
        filters = [np.array(m.location_scale(own))[:, np.isin(m.rows, rows)] for m, own in margins]
        path = likelihood.copula.path(x[likelihood.own], likelihood.points(x))
        thetas = np.broadcast_to(path, (likelihood.overlap.size, path.shape[-1]))[-rows.size :]
        if not (np.isfinite(thetas).all() and np.isfinite(filters).all()):
            return None
        out = np.empty((rows.size, len(self.levels), 2))
        for t, (location, scale) in enumerate(np.transpose(filters, (2, 1, 0))[..., None]):
            if not t or (thetas[t] != thetas[t - 1]).any():
                logits = likelihood.copula.kernel.draw(self.n_paths, thetas[t], rng)
                draws = np.array(
                    [m.draws(own, z) for (m, own), z in zip(margins, logits, strict=True)]
                )
            losses = -self.portfolio.returns(location + scale * draws)
            out[t] = [tail_measures(losses, level) for level in self.levels]
        return out
