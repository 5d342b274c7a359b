"""The figures of a fit. Each takes and returns matplotlib axes."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulamodels._options import choose, count, probability
from copulamodels._typing import Array, Seed
from copulamodels.data.panel import positions
from copulamodels.diagnostics import curves
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.diagnostics.regions import Regions
from copulamodels.estimation.local import local_estimate
from copulamodels.families._measures import MEASURES
from copulamodels.numerics.points import Points
from copulamodels.plotting import canvas, dependence, spans, specification
from copulamodels.results.core import Fits, labelled
from copulamodels.results.specification import SpecificationTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Series = Hashable | Sequence[Hashable] | None
_MOST_PANELS = 8


def _fitted_measure(pair: FittedCopula, measure: str, dates: slice) -> float:
    kernel, last = pair.kernel, pair.theta if pair.theta.ndim == 1 else pair.theta[dates.stop - 1]
    theta = local_estimate(kernel, last, Points(pair.points.logits[:, dates]))
    if theta is None:
        return np.nan
    if measure in MEASURES:
        return float(MEASURES[measure](kernel, theta))
    return float(kernel.values(theta)[[p.name for p in kernel.parameters].index(measure)])


class Plots(SpecificationTests):
    """The members of :class:`CopulaResults` that draw."""

    def _chosen(self, series: _Series, sizes: Sequence[int] = (2,)) -> list[int]:
        labels = self.model._panel.labels
        if series is None and len(labels) > 2:
            raise ValueError(f"Choose a pair of the series, as in series={list(labels[:2])}.")
        return [0, 1] if series is None else positions(labels, series, sizes)

    def plot_spans(self, *, ax: "Axes | None" = None) -> "Axes":
        """The dates on which each margin has a term in this fit, and their overlap."""
        structure = self._likelihood.structure
        rows = [marginal.rows for marginal in structure.marginals]
        return spans.spans(structure.columns, rows, structure.overlap, structure.index, ax)

    def plot_contours(self, series: _Series = None, *, ax: "Axes | None" = None) -> "Axes":
        """The copula's density on standard normal margins, over the data's normal scores.

        ``series`` is the pair, which is needed if there are more than two. A copula that differs
        by date is averaged over the dates.
        """
        canvas.pyplot()
        pair, part = self._fitted.pair(*self._chosen(series)), self.model._structure.copula
        title = f"{part.family._label()} copula" + ", averaged over the dates" * part.varies
        grid, density = curves.normal_density(pair)
        return dependence.contours(grid, density, pair.points.scores, pair.names, title, ax)

    def plot_quantile_dependence(
        self,
        models: Fits | None = None,
        *,
        series: Sequence[Hashable] | None = None,
        quantiles: ArrayLike | None = None,
        alpha: float = 0.05,
        reps: int = 1000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The data's quantile dependence against the fitted copula's (Oh and Patton's Figure 1).

        Parameters
        ----------
        models : list or dict of CopulaResults, optional
            The fits to draw, in place of this one alone. A dict's keys name them.
        series, quantiles, alpha, reps, rng, n_jobs, progress : optional
            As for :meth:`quantile_dependence`.
        """
        canvas.pyplot()
        generator, lines = np.random.default_rng(rng), {}
        table = self.quantile_dependence(
            quantiles,
            series=series,
            alpha=alpha,
            reps=reps,
            rng=generator,
            n_jobs=n_jobs,
            progress=progress,
        )
        for label, res in labelled([self] if models is None else models, "models").items():
            if res.model.endog_names != self.model.endog_names:
                raise ValueError("models must be fits to the same series, in the same order.")
            lines[label] = table["fitted"].to_numpy()
            if res is not self:
                lines[label] = curves.model_quantile_dependence(
                    res._pairs(series), table.index, generator
                )
        names = self._pairs(series).names
        k = len(names)
        title = " and ".join(names) if k == 2 else f"Average over {k * (k - 1) // 2} pairs"
        return dependence.quantile_dependence(table, lines, 1.0 - alpha, title, ax)

    def _rolling(self, chosen: list[int], measure: str, window: int) -> pd.Series | None:
        pair = self._fitted.pair(*chosen)
        if measure in curves.SAMPLE_MEASURES:
            values, of = pair.points.scores, curves.SAMPLE_MEASURES[measure]
            if measure == "correlation":
                values = self.std_resid.iloc[
                    self._likelihood.structure.overlap, chosen
                ].T.to_numpy()
            found = curves.rolling(lambda dates: of(values[:, dates]), self.nobs, window)
            return pd.Series(found, name=f"Rolling estimate, last {window} dates")
        movable = [pair.kernel.parameters[i].name for i in pair.kernel.movable]
        if not movable or measure not in (*MEASURES, *movable):
            return None
        found = curves.rolling(
            lambda dates: _fitted_measure(pair, measure, dates), self.nobs, window
        )
        return pd.Series(found, name=f"Constant copula, last {window} dates")

    def plot_path(
        self,
        measure: str | None = None,
        series: _Series = None,
        *,
        window: int | None = 125,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A measure of dependence by date, with a band and a rolling estimate.

        These are Patton's Figures 4 to 6.

        Parameters
        ----------
        measure : str, optional
            One of :meth:`dependence_path`, such as "rho" or "tail_lower", or "correlation" for
            :meth:`implied_correlation`, which has no band. By default "rho" where the family has
            one, and otherwise "kendall_tau".
        series : pair of labels, optional
            Needed if there are more than two.
        window : int or None
            The dates in the rolling estimate, or None for none. A correlation is that of the
            sample, and any other measure is that of the constant copula fitted to the window.
        alpha : float
            The band has level ``1 - alpha``.
        """
        canvas.pyplot()
        chosen, names = sorted(self._chosen(series)), self._path.parameters
        default = "rho" if "rho" in names else "kendall_tau"
        measure = choose("measure", measure or default, [*names, *MEASURES, "correlation"])
        both = [self.model.endog_names[j] for j in chosen]
        if measure == "correlation":
            found = self.implied_correlation()
            table = (found if found.ndim == 1 else found[",".join(both)]).to_frame("estimate")
        else:
            table = self.dependence_path(alpha, measures=[measure])
            table = (table[",".join(both)] if table.columns.nlevels > 2 else table)[measure]
        rolling = None
        if window is not None:
            rolling = self._rolling(chosen, measure, count("window", window, 10))
        title = f"{' and '.join(both)}: {self.model._structure.copula.label}"
        return dependence.path(table, rolling, measure, 1.0 - alpha, title, ax)

    def plot_hits(
        self,
        series: _Series = None,
        *,
        regions: Any = None,
        windows: Sequence[int] | None = None,
        regressors: Any = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The regions of :meth:`test_hits`, each with its hits, those expected and its p-value.

        A region that is rejected at level ``alpha`` is marked.
        """
        chosen, alpha = self._chosen(series, (1, 2)), probability("alpha", alpha)
        table = self.test_hits(series, regions=regions, windows=windows, regressors=regressors)
        names = [self.model.endog_names[j] for j in chosen]
        boxes, structure = Regions.read(regions, len(chosen)).boxes, self.model._structure
        label = structure.copula.label if len(chosen) == 2 else structure.marginals[chosen[0]].label
        return specification.hits(boxes, table, names, label, alpha, ax)

    def plot_diagnostics(
        self, series: _Series = None, *, lags: int = 20, axes: Any = None
    ) -> Array:
        """A histogram and two correlograms of each series' transforms, and of the copula's.

        The copula's row is the transform of the last series given the others. ``series`` picks
        some columns; for a pair, the copula's row is that pair's. ``axes`` has three columns and
        a row for each, and is returned.
        """
        labels, names = self.model._panel.labels, self.model.endog_names
        if series is None and len(labels) > _MOST_PANELS:
            raise ValueError(f"Choose some of the series, as in series={list(labels[:2])}.")
        chosen = list(range(len(labels))) if series is None else positions(labels, series)
        marginals = self._likelihood.structure.marginals
        rows = [(names[j], self._uniforms(j), marginals[j].ties is not None) for j in chosen]
        if self._fitted.kernel.has_pairs and (series is None or len(chosen) == 2):
            fitted = self._fitted.pair(*chosen) if len(chosen) == 2 else self._fitted
            given = fitted.names[0] if len(chosen) == 2 else "the others"
            rows.append((f"{fitted.names[-1]} given\n{given}", fitted.rosenblatt()[-1], False))
        return specification.panels(rows, count("lags", lags, 1), axes)
