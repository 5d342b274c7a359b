"""The figures of a fit: the numbers from the diagnostics, handed to the plotting room."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.options import choose, count, probability
from copulamodels.diagnostics import curves
from copulamodels.diagnostics.dependence_path import Path
from copulamodels.diagnostics.exceedance import Exceedances
from copulamodels.diagnostics.fitted_copula import FittedCopula
from copulamodels.diagnostics.hits import hit_tests
from copulamodels.diagnostics.implied import implied_correlation
from copulamodels.diagnostics.regions import Regions
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families import Vine
from copulamodels.families.measures import MEASURES
from copulamodels.families.vine.vine_family import edge_name
from copulamodels.plotting import canvas, dependence_plots, specification_plots
from copulamodels.plotting.canvas import Style
from copulamodels.plotting.vine_plots import Line
from copulamodels.plotting.vine_plots import trees as draw_trees
from copulamodels.results.members import copula_in_words, on_data_index
from copulamodels.results.regime_results import regimes_of
from copulamodels.results.report.vine_edges import fitted_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 8
# The default rolling window is this many times the root of the dates: 125 of about 4000.
_WINDOW_FACTOR = 2.0


def _chosen(fitted: FittedModel, series: Any, sizes: Sequence[int] = (2,)) -> list[int]:
    labels = fitted.panel.labels
    if series is None and len(labels) > 2:
        raise ValueError(f"Choose a pair of the series, as in series={list(labels[:2])}.")
    return [0, 1] if series is None else positions(labels, series, sizes)


def _window(window: int | str, dates: int) -> int:
    if isinstance(window, str):
        choose("window", window, ["auto"])
        return max(10, 5 * round(min(_WINDOW_FACTOR * dates**0.5, dates / 2) / 5))
    return count("window", window, 10)


def contours(fitted: FittedModel, series: Any, ax: "Axes | None", style: Style) -> "Axes":
    """A pair's density on standard normal margins, over its data."""
    canvas.pyplot()
    pair, part = FittedCopula.of(fitted).pair(*_chosen(fitted, series)), fitted.structure.copula
    title = f"{part.family._label()} " + ("regimes" if part.k_regimes > 1 else "copula")
    if part.varies:
        title += ", averaged over the dates"
    grid, density = curves.normal_density(pair)
    return dependence_plots.contours(
        grid, density, pair.points.normal_quantiles, pair.names, title, ax, style
    )


def tail_curve(
    kind: type[curves.QuantileDependence | Exceedances],
    fitted: FittedModel,
    fits: Mapping[Hashable, FittedModel],
    series: Any,
    options: tuple[Any, ...],
    ax: "Axes | None",
    style: Style,
) -> "Axes":
    """The sample's curve with its band, and that of each of the ``fits``."""
    canvas.pyplot()
    if style.label is not None and len(fits) > 1:
        raise ValueError("label names one model. To name several, give models as a dict.")
    found, lines = curves.TailCurve(kind, FittedCopula.of(fitted, series), *options), {}
    for name, other in fits.items():
        if other.panel.names != fitted.panel.names:
            raise ValueError("models must be fits to the same series, in the same order.")
        if other is fitted:
            lines[name] = found.table["fitted"].to_numpy()
        else:
            lines[name] = found.curve.of_model(FittedCopula.of(other, series), found.rng)
    names, k = found.copula.names, len(found.copula.names)
    title = " and ".join(names) if k == 2 else f"Average over {k * (k - 1) // 2} pairs"
    texts = title, kind.name, *kind.formulas
    return dependence_plots.tail_curve(found.table, lines, 1.0 - found.alpha, texts, ax, style)


def path(
    fitted: FittedModel,
    measure: str | None,
    series: Any,
    window: int | str | None,
    alpha: float,
    long_run: bool | None,
    ax: "Axes | None",
    style: Style,
) -> "Axes":
    """A pair's measure on the dates that it shares, with a band and a rolling estimate."""
    canvas.pyplot()
    chosen = np.sort(_chosen(fitted, series))
    pair, by_date = FittedCopula.of(fitted).pair(*chosen), Path(fitted, chosen)
    default = "rho" if "rho" in by_date.parameters else "kendall_tau"
    measure = choose("measure", measure or default, [*by_date.parameters, *MEASURES, "correlation"])
    values = pair.points.normal_quantiles
    if measure == "correlation":
        table = implied_correlation(fitted, chosen).to_frame("estimate")
        rows = fitted.structure.overlap[pair.positions]
        values = on_data_index(fitted, "std_resid").iloc[rows, chosen].T.to_numpy()
    else:
        table = by_date.table([measure], probability("alpha", alpha))
        table.columns = table.columns.get_level_values(-1)
    part = fitted.structure.copula
    has_long_run = part.covariates is not None and measure != "correlation"
    if long_run and not has_long_run:
        raise ValueError(
            "long_run needs dynamics with covariates in x, and a measure of dependence_path()."
        )
    if long_run or (
        long_run is None and has_long_run and part.recursion and part.recursion.has_memory
    ):
        table["long_run"] = by_date.long_run(measure)[:, 0]
    rolling = None
    if window is not None:
        rolling = curves.rolling_estimate(pair, values, measure, _window(window, pair.points.n))
    title = " and ".join(pair.names)
    if style.label is None:  # a label stands in the legend, where other models may join it
        title += f": {copula_in_words(fitted.structure.copula)}"
    return dependence_plots.path(
        table.iloc[pair.positions], rolling, measure, 1.0 - alpha, title, ax, style
    )


def regimes(fitted: FittedModel, kind: str, ax: "Axes | None", style: Style) -> "Axes":
    """The regimes' probabilities of this ``kind``."""
    canvas.pyplot()
    kind = choose("kind", kind, ("smoothed", "filtered", "predicted"))
    shares, run = getattr(regimes_of(fitted), kind), fitted.likelihood.markov_filter(fitted.x)
    assert run is not None
    labels = [f"Regime {number}, tau = {tau:.2f}" for number, tau in enumerate(run.taus, start=1)]
    return dependence_plots.probabilities(shares, labels, kind, ax, style)


def trees(fitted: FittedModel, numbers: Any, axes: Any, style: Style) -> Array:
    """Some trees of a vine: by default the first three that have an edge."""
    canvas.pyplot()
    vine, lines = fitted.structure.copula.family, defaultdict(list)
    if not isinstance(vine, Vine) or not vine.edges:
        raise ValueError("plot_trees() needs a Vine with an edge.")

    def node(span: frozenset[int]) -> str:
        pair = vine._trees.get(span, span)
        return edge_name(tuple(vine.columns[j] for j in [*sorted(pair), *sorted(span - pair)]))

    for (a, b, given), edge in zip(vine._numbered, fitted_edges(fitted), strict=True):
        ends = node(given | {a}), node(given | {b})
        lines[len(given) + 1].append(Line(*ends, edge.family, edge.kendall_tau))
    chosen = list(lines)[:3] if numbers is None else np.ravel(numbers).tolist()
    if not chosen or not set(chosen) <= set(lines):
        raise ValueError(f"trees must be among {list(lines)}, not {numbers!r}.")
    return draw_trees({number: lines[number] for number in chosen}, max(lines), axes, style)


def hits(
    fitted: FittedModel,
    series: Any,
    regions: Any,
    windows: Sequence[int] | None,
    regressors: Any,
    alpha: float,
    ax: "Axes | None",
    style: Style,
) -> "Axes":
    """The regions of the hit tests of a margin or a pair, each with its outcome."""
    chosen, alpha = _chosen(fitted, series, (1, 2)), probability("alpha", alpha)
    table, structure = hit_tests(fitted, series, regions, windows, regressors), fitted.structure
    names = [structure.columns[j] for j in chosen]
    label = copula_in_words(structure.copula) if len(chosen) == 2 else f"The margin of {names[0]}"
    return specification_plots.hits(
        Regions.read(regions, len(chosen)).boxes, table, names, label, alpha, ax, style
    )


def diagnostics(fitted: FittedModel, series: Any, lags: int, axes: Any, style: Style) -> Array:
    """A histogram and two correlograms of each series' transforms, and of the copula's."""
    labels, margins = fitted.panel.labels, fitted.likelihood.fitted_margins(fitted.x)
    if series is None and len(labels) > _MOST_PANELS:
        raise ValueError(f"Choose some of the series, as in series={list(labels[:2])}.")
    chosen = list(range(len(labels))) if series is None else positions(labels, series)
    rows = [
        (m.marginal.column.name, special.expit(m.logits()), m.marginal.is_empirical)
        for m in (margins[j] for j in chosen)
    ]
    copula = FittedCopula.of(fitted)
    copula = copula.pair(*chosen) if len(chosen) == 2 else copula
    kernel, terms = copula.kernel, copula.points.terms
    has_copula_row = series is None or len(chosen) == 2
    if has_copula_row and kernel.has_density and not kernel.lacks_density(terms):
        last = kernel.last_series
        given = copula.names[0] if len(chosen) == 2 else "the others"
        levels = copula.rosenblatt()[last, terms.observed[last]]
        rows.append((f"{copula.names[last]} given\n{given}", levels, False))
    return specification_plots.panels(rows, count("lags", lags, 1), axes, style)
