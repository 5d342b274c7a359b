"""The last dates before a forecast, through which a series that lacks them is stepped."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn
from copulamodels.exceptions import InferenceWarning
from copulamodels.forecasting.origin import Origin


class MissedDates:
    """The last dates, on which the series that lack them are drawn given the series that have them.

    ``logits`` has a row for each live series and a column for each of those dates, with NaN where
    it is not observed. ``missed`` counts each live series' last dates without a value. ``path`` has
    the copula's parameters on the overlap's last dates, at least as many as those.
    """

    def __init__(self, origin: Origin, x: Array) -> None:
        likelihood, live, missed, end = origin.likelihood, origin.live, origin.missed, origin.row
        self.likelihood, self.live, self.missed, self._origin = likelihood, live, missed, origin
        logits, margins = np.full((live.size, missed.max()), np.nan), likelihood.fitted_margins(x)
        if logits.size:
            for row, j in zip(logits, live, strict=True):
                own = margins[j].marginal.rows
                recent = np.arange(*np.searchsorted(own, [end - row.size, end]))
                row[own[recent] - end] = margins[j].logits(recent)
            if not likelihood.copula.kernel.has_density:
                warn(
                    "Group factors have no conditional distribution here, so the dates that a "
                    "series missed are drawn without regard to the other series.",
                    InferenceWarning,
                )
        n = origin.dates.start
        recent = np.arange(max(n - logits.shape[1], 0), n)
        self.logits = logits
        self.path = likelihood.copula_path(x, dates=recent) if logits.size else np.empty(0)

    def draw(self, n: int, next_theta: Array, rng: np.random.Generator) -> list[Array]:
        """For each live series, the logits of its missed dates on ``n`` paths.

        ``next_theta`` is the copula's on any date after the overlap's last.
        """
        structure, count = self.likelihood.structure, self.logits.shape[1]
        out = [np.empty((missed, n)) for missed in self.missed]
        for back in range(count, 0, -1):
            kernel, sources = self.likelihood.copula.kernel.subset(self.live)
            position = np.searchsorted(structure.overlap, self._origin.row - back)
            position -= self._origin.dates.start  # counted from the origin
            known = self.path.ndim > 1 and position < 0
            theta = (self.path[position] if known else next_theta)[sources]
            if (
                self.likelihood.copula.kernel.has_density
                and np.isfinite(self.logits[:, -back]).any()
            ):
                drawn = kernel.draw_given(self.logits[:, [-back]], n, theta, rng)
            else:
                drawn = kernel.draw(n, theta, rng)
            for j in np.flatnonzero(self.missed >= back):
                out[j][-back] = drawn[j]
        return out
