"""Ways to draw new innovations on the dates of the data, so that every gap stays where it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.simulated import draw
from copulamodels.margins.fitted_margin import rebuilt

SCHEMES = ("parametric", "nonparametric", "stationary")
# Dates whose pattern of observed series is rarer than this also draw from fuller dates.
_SMALLEST_STRATUM = 5


@dataclass
class Sampler:
    """New series from a fitted model. ``block_length`` is the mean length of a stationary block."""

    likelihood: Likelihood
    x: Array
    block_length: int | None = None

    def __post_init__(self) -> None:
        likelihood = self.likelihood
        self.margins = likelihood.fitted_margins(self.x)
        self.innovations = np.full((len(self.margins), likelihood.calendar.size), np.nan)
        for row, stage, margin in zip(
            self.innovations, likelihood.margins, self.margins, strict=True
        ):
            row[stage.positions] = margin.innovations
        self._observed = ~np.isnan(self.innovations.T)
        self._segment = likelihood.structure.segment_of(likelihood.calendar)

    def _groups(self, flags: Array) -> list[Array]:
        """The dates that share a segment and a row of ``flags``."""
        kind = np.unique(np.column_stack([flags, self._segment]), axis=0, return_inverse=True)[1]
        return [np.flatnonzero(kind.ravel() == number) for number in range(kind.max() + 1)]

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array]]:
        """The dates with the same series observed, and the dates that have at least those."""
        observed, segment = self._observed, self._segment
        out = []
        for dates in self._groups(observed):
            has_those = observed[:, observed[dates[0]]].all(axis=1)
            out.append((dates, np.flatnonzero(has_those & (segment == segment[dates[0]]))))
        return out

    @cached_property
    def _spans(self) -> list[Array]:
        """The stretches over which the same series are under way, holidays aside."""
        under_way = self._observed.copy()
        for flags in under_way.T:
            dates = np.flatnonzero(flags)
            steps = np.diff(dates)
            flags[dates[0] : dates[-1]] |= np.repeat(steps <= LONGEST_HOLIDAY + 1, steps)
        return self._groups(under_way)

    def parametric(self, rng: np.random.Generator) -> list[Array]:
        """Draws from the fitted copula, through the fitted margins."""
        stages, logits = self.likelihood.margins, draw(self.likelihood, self.x, rng)
        each = zip(stages, self.margins, logits, strict=True)
        return rebuilt(self.margins, [m.quantiles(row[stage.positions]) for stage, m, row in each])

    def _single_dates(self, rng: np.random.Generator) -> Array:
        """For each date, one from those of its segment that have its series observed."""
        source = np.empty(self._segment.size, dtype=int)
        for dates, fuller in self._patterns:
            source[dates] = rng.choice(
                dates if dates.size >= _SMALLEST_STRATUM else fuller, dates.size
            )
        return source

    def _blocks(self, rng: np.random.Generator) -> Array:
        """Blocks of consecutive dates.

        A date that lacks a needed series gives way to the next that has it. If none is near, a
        random one serves, since the same date would otherwise stand for a whole stretch.
        """
        from arch.bootstrap import StationaryBootstrap

        source = np.empty(self._segment.size, dtype=int)
        for dates in self._spans:
            blocks = StationaryBootstrap(self.block_length, dates, seed=rng)
            source[dates] = dates[blocks.update_indices()]
        for dates, fuller in self._patterns:
            following = fuller[np.searchsorted(fuller, source[dates]) % fuller.size]
            far = np.abs(following - source[dates]) > LONGEST_HOLIDAY
            following[far] = rng.choice(fuller, far.sum())
            source[dates] = following
        return source

    def _source_dates(self, kind: str, rng: np.random.Generator) -> Array:
        return self._blocks(rng) if kind == "stationary" else self._single_dates(rng)

    def draw(self, kind: str, rng: np.random.Generator) -> list[Array]:
        """New series by one of the :data:`SCHEMES`."""
        if kind == "parametric":
            return self.parametric(rng)
        source = self._source_dates(kind, rng)
        each = zip(self.innovations, self.likelihood.margins, strict=True)
        return rebuilt(self.margins, [row[source[stage.positions]] for row, stage in each])

    def check(self, kind: str) -> None:
        """Refuse, or warn of, a scheme that the gaps leave too few dates to draw from.

        In a sound bootstrap, the number of times that a date is drawn has mean one and variance
        one. The root mean square of the means' errors is the typical shift of the bootstrap's
        centre, in standard errors. The mean of the variances scales the bootstrap's variance.
        """
        n = len(self._observed)
        if kind == "parametric" or self._observed.all():
            return
        rng = np.random.default_rng(0)
        counts = np.array([np.bincount(self._source_dates(kind, rng), None, n) for _ in range(40)])
        spread = counts.var(axis=0, ddof=1).mean()
        shift = np.sqrt(max(np.square(counts.mean(axis=0) - 1.0).mean() - spread / 40, 0.0))
        text = (
            f"A {kind} bootstrap draws each date from the dates that have all its series, and the "
            "gaps in these data leave too few of those. Its centre would be off by about "
            f"{shift:.1f} standard errors, and its standard errors would be {np.sqrt(spread):.0%} "
            "of the right size. Use kind='parametric'."
        )
        if shift > 1.0 or spread < 0.6:
            raise ValueError(text)
        if shift > 0.6:
            warn(text, InferenceWarning)


def automatic_block_length(influence: Array) -> int:
    """Politis and White's length for the most persistent of the estimates' per-date terms."""
    from arch.bootstrap import optimal_block_length

    series = [row[row != 0] for row in influence if np.count_nonzero(row) >= 20]
    lengths = [optimal_block_length(row)["stationary"].iloc[0] for row in series]
    return int(np.ceil(np.nanmax([1.0, *lengths])))
