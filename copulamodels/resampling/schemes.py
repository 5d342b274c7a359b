"""Ways to draw new innovations on the dates of the data, so that every gap stays where it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from copulamodels._typing import Array
from copulamodels.likelihood.joint import Likelihood

# Dates whose pattern of observed series is rarer than this also draw from fuller dates.
_SMALLEST_STRATUM = 5


@dataclass
class Sampler:
    """New series from a fitted model. ``block_length`` is the mean length of a stationary block."""

    likelihood: Likelihood
    x: Array
    block_length: float = 1.0

    def __post_init__(self) -> None:
        likelihood = self.likelihood
        self.params = [stage.chart.params(own) for stage, _, own in likelihood.each_margin(self.x)]
        self.innovations = np.full((len(self.params), likelihood.calendar.size), np.nan)
        for row, stage, params in zip(
            self.innovations, likelihood.margins, self.params, strict=True
        ):
            row[stage.places] = stage.marginal.innovations(params)
        observed = ~np.isnan(self.innovations.T)
        regime = sum(part.regimes.which(likelihood.calendar) for part in likelihood.structure.parts)
        patterns, kind = np.unique(np.column_stack([observed, regime]), axis=0, return_inverse=True)
        self.strata = []
        for number, pattern in enumerate(patterns):
            dates = donors = np.flatnonzero(kind.ravel() == number)
            if dates.size < _SMALLEST_STRATUM:
                donors = np.flatnonzero(
                    observed[:, pattern[:-1] > 0].all(axis=1) & (regime == pattern[-1])
                )
            self.strata.append((dates, donors))

    def _series(self, innovations: list[Array]) -> list[Array]:
        each = zip(self.likelihood.margins, self.params, innovations, strict=True)
        return [stage.marginal.rebuild(params, own) for stage, params, own in each]

    def parametric(self, rng: np.random.Generator) -> list[Array]:
        """Draws from the fitted copula, through the fitted margins."""
        likelihood = self.likelihood
        logits = likelihood.draw(self.x, rng)
        each = zip(likelihood.margins, self.params, logits, strict=True)
        return self._series([s.marginal.quantiles(p, row[s.places]) for s, p, row in each])

    def resampled(self, rng: np.random.Generator) -> list[Array]:
        """Whole dates of innovations, each from the dates of its regime with its series observed."""
        source = np.empty(self.likelihood.calendar.size, dtype=int)
        for dates, donors in self.strata:
            source[dates] = donors[self._indices(donors.size, rng)[: dates.size]]
        each = zip(self.innovations, self.likelihood.margins, strict=True)
        return self._series([row[source[stage.places]] for row, stage in each])

    def _indices(self, n: int, rng: np.random.Generator) -> Array:
        if self.block_length == 1.0:
            return rng.integers(n, size=n)
        from arch.bootstrap import StationaryBootstrap

        blocks = StationaryBootstrap(round(self.block_length), np.arange(n), seed=rng)
        return np.asarray(blocks.update_indices())


SCHEMES: dict[str, Callable[[Sampler, np.random.Generator], list[Array]]] = {
    "parametric": Sampler.parametric,
    "nonparametric": Sampler.resampled,
    "stationary": Sampler.resampled,
}


def automatic_block_length(influence: Array) -> int:
    """Politis and White's length for the most persistent of the estimates' per-date terms."""
    from arch.bootstrap import optimal_block_length

    series = [row[row != 0] for row in influence if np.count_nonzero(row) >= 20]
    lengths = [optimal_block_length(row)["stationary"].iloc[0] for row in series]
    return int(np.ceil(np.nanmax([1.0, *lengths])))
