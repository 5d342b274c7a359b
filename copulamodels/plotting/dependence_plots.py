"""Density contours, curves of the tails, and the paths of dependence and of regimes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENCLOSED = np.array([0.99, 0.95, 0.75, 0.50])
_MEASURES = {
    "rho": r"Copula correlation $\rho$",
    "theta": r"Copula parameter $\theta$",
    "nu": r"Degrees of freedom $\nu$",
    "correlation": "Linear correlation",
    "kendall_tau": r"Kendall's $\tau$",
    "spearman_rho": r"Spearman's $\rho$",
    "tail_lower": "Lower tail dependence",
    "tail_upper": "Upper tail dependence",
    "tau_lower": r"Copula parameter $\tau^L$",
    "tau_upper": r"Copula parameter $\tau^U$",
}


def contours(
    grid: Array,
    density: Array,
    normal_quantiles: Array,
    names: Sequence[str],
    title: str,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """Contours of ``density[y, x]``, labelled by the probability inside, over the data."""
    ax = canvas.single(ax, (5.2, 5.6))
    heights = np.sort(density.ravel())[::-1]
    levels = heights[np.searchsorted(np.cumsum(heights) / heights.sum(), _ENCLOSED)]
    size = float(np.clip(8000 / normal_quantiles.shape[1], 2, 12))
    x, y = normal_quantiles
    ax.scatter(x, y, s=size, color=canvas.GREY, alpha=0.5, lw=0, label="Data", rasterized=True)
    lines = ax.contour(grid, grid, density, levels, colors=[style.colour()], linewidths=1.3)
    texts = {level: f"{100 * share:g}%" for level, share in zip(levels, _ENCLOSED, strict=True)}
    for label in ax.clabel(lines, fmt=texts, fontsize="small"):
        label.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1.5})
        label.set(color="black", zorder=5)
    ax.plot([], [], color=style.colour(), label=style.name("Density, with the share inside"))
    reach = max(3.8, np.abs(normal_quantiles).max() + 0.2)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=canvas.literal(title))
    ax.set_xlabel(f"{canvas.literal(names[0])}, normal score")
    ax.set_ylabel(f"{canvas.literal(names[1])}, normal score")
    canvas.legend(ax)
    return ax


def tail_curve(
    table: pd.DataFrame,
    models: Mapping[Hashable, Array],
    level: float,
    texts: Sequence[str],
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """The ``sample`` by quantile with its band, and a dashed line for each model.

    ``texts`` are the title, the measure's name, and what it is in the lower and the upper half.
    """
    ax, q = canvas.single(ax, (6.5, 4.6)), table.index.to_numpy()
    ax.plot(q, table["sample"], "o-", color="black", ms=3, lw=1, label="Data")
    band = f"{100 * level:g}% pointwise bootstrap band"
    ax.fill_between(q, table["lower"], table["upper"], color=canvas.BAND, lw=0, label=band)
    for number, (label, values) in enumerate(models.items()):
        line = canvas.line(number)
        line["color"] = style.colour(line["color"])
        ax.plot(q, values, label=style.name(canvas.literal(label)), **line)
    ax.set(xlim=(0, 1), xlabel="Quantile $q$", title=canvas.literal(texts[0]), ylabel=texts[1])
    low, high = ax.get_ylim()
    ax.set_ylim(low if ax.dataLim.y0 < 0 else max(low, 0.0), high + 0.08 * (high - low))
    size = min(9.0, 2.4 * canvas.width(ax))
    corner: dict[str, Any] = {"va": "top", "size": size, "transform": ax.transAxes}
    ax.text(0.02, 0.97, texts[2], ha="left", **corner)
    ax.text(0.98, 0.97, texts[3], ha="right", **corner)
    canvas.legend(ax)
    return ax


def path(
    table: pd.DataFrame,
    rolling: pd.Series | None,
    measure: str,
    level: float,
    title: str,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """The ``estimate`` by date with any band, and a ``rolling`` estimate named for its legend."""
    ax = canvas.single(ax)
    times = canvas.time_axis(ax, table.index)
    line = canvas.without_nights(times, table["estimate"])
    ax.plot(*line, color=style.colour(), lw=0.9, label=style.name("Model"), zorder=3)
    if "lower" in table and table["lower"].notna().any():
        # A symmetric band can cross the end of the measure's range, where it means nothing.
        ends = (0.0, 1.0) if measure.startswith(("tail", "tau")) else (None, np.inf)
        at, low, high = canvas.without_nights(
            times, *(table[side].clip(*ends) for side in ("lower", "upper"))
        )
        label = style.prefixed(f"{100 * level:g}% pointwise band")
        ax.fill_between(at, low, high, color=style.colour(), alpha=0.25, lw=0, label=label)
    if "long_run" in table:
        line = canvas.without_nights(times, table["long_run"])
        label = style.prefixed("Long-run part")
        ax.plot(*line, color=canvas.line(1)["color"], lw=1.6, label=label, zorder=5)
    if rolling is not None:
        line = canvas.through_known(times, rolling)
        ax.plot(*line, "k--", lw=1.0, label=str(rolling.name), zorder=4)
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0.0, color=canvas.GREY, lw=0.5, zorder=1)
    return canvas.finish_by_date(ax, _MEASURES.get(measure, measure), title)


def averages(table: pd.DataFrame, title: str, ax: "Axes | None", style: canvas.Style) -> "Axes":
    """Mean correlations by date: the first column, of all pairs, over one for each group."""
    ax = canvas.single(ax, (7.0, 4.0 + 0.06 * table.shape[1]))
    times, *values = canvas.without_nights(canvas.time_axis(ax, table.index), *table.to_numpy().T)
    colour, name = style.colour("black"), style.name("All pairs")
    ax.plot(times, values[0], color=colour, lw=1.3, label=name, zorder=3)
    for number, (label, row) in enumerate(zip(table.columns[1:], values[1:], strict=True)):
        ax.plot(times, row, label=canvas.literal(label), **canvas.line(number, width=0.8))
    return canvas.finish_by_date(ax, "Mean correlation", title)


def probabilities(
    shares: pd.DataFrame, labels: list[str], kind: str, ax: "Axes | None", style: canvas.Style
) -> "Axes":
    """The regimes' probabilities by date, stacked with the last at the bottom, and darkest."""
    from matplotlib.colors import to_rgb

    ax, size = canvas.single(ax, (7.0, 3.0)), shares.shape[1]
    times, *bands = canvas.without_nights(canvas.time_axis(ax, shares.index), *shares.T.to_numpy())
    tints = [1.0 - 0.85 * number / (size - 1) for number in range(size)]
    colours = [tuple(1.0 - tint * (1.0 - np.array(to_rgb(style.colour())))) for tint in tints]
    ax.stackplot(times, bands[::-1], labels=labels[::-1], colors=colours, linewidth=0)
    ax.set_ylim(0, 1)
    title = "Regimes" if style.label is None else str(style.label)
    return canvas.finish_by_date(ax, f"{kind.capitalize()} probability", title)
