"""The last dates of the data, through which a series that lacks them is stepped."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import warn
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.joint import Likelihood


class MissedDates:
    """The last dates, on which the series that lack them are drawn given the series that have them.

    ``logits`` has a row for each live series and a column for each of those dates, with NaN where
    it is not observed. ``missed`` counts each live series' last dates without a value. ``path`` has
    the copula's parameters on the overlap's last dates, at least as many as those.
    """

    def __init__(self, likelihood: Likelihood, x: Array, live: Array, missed: Array) -> None:
        self.likelihood, self.live, self.missed = likelihood, live, missed
        end = len(likelihood.structure.index)
        logits, margins = np.full((live.size, missed.max()), np.nan), likelihood.fitted_margins(x)
        for row, j in zip(logits, live, strict=True) if logits.size else ():
            recent = np.flatnonzero(margins[j].marginal.rows >= end - row.size)
            row[margins[j].marginal.rows[recent] - end] = margins[j].logits(recent)
        if logits.size and not likelihood.copula.kernel.has_density:
            warn(
                "Group factors have no conditional distribution here, so the dates that a series "
                "missed are drawn without regard to the other series.",
                InferenceWarning,
            )
        n = likelihood.overlap.size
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
            position = np.searchsorted(structure.overlap, len(structure.index) - back)
            position -= structure.overlap.size  # counted from the end
            known = self.path.ndim > 1 and position < 0
            theta = (self.path[position] if known else next_theta)[sources]
            if self.likelihood.copula.kernel.has_density:
                drawn = kernel.draw_given(self.logits[:, -back], n, theta, rng)
            else:
                drawn = kernel.draw(n, theta, rng)
            for j in np.flatnonzero(self.missed >= back):
                out[j][-back] = drawn[j]
        return out
