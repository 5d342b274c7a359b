"""Losses and returns against their measures of risk."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIT: dict[str, Any] = {"color": canvas.RED, "mec": "black", "mew": 0.5, "ms": 5, "zorder": 4}


def losses_and_risk(
    losses: pd.Series,
    var: pd.Series,
    shortfall: pd.Series,
    level: float,
    title: str,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """The losses as points, both forecasts as lines, and the hits marked."""
    ax = canvas.single(ax)
    times, hits = canvas.time_axis(ax, losses.index), (losses > var).to_numpy()
    ax.plot(times[~hits], losses[~hits], ".", color=canvas.GREY, ms=2.5, label="Loss")
    label = f"Hits: {hits.sum()}, against {level * var.count():.1f} expected"
    ax.plot(times[hits], losses[hits], "o", label=label, **_HIT)
    times, var_line, shortfall_line = canvas.without_nights(times, var, shortfall)
    percent, colour = f"{100 * level:g}%", style.colour("black")
    label = style.name(f"{percent} value at risk")
    ax.plot(times, var_line, color=style.colour(), lw=1.0, label=label)
    label = f"{percent} expected shortfall"
    ax.plot(times, shortfall_line, "--", color=colour, lw=0.8, label=label)
    return canvas.finish_by_date(ax, "Portfolio loss, in the units of the data", title, 0.01)


def returns_and_risk(
    returns: pd.Series,
    var: pd.Series,
    covar: pd.DataFrame | None,
    level: float,
    alpha: float | None,
    title: str,
    ax: "Axes | None",
    style: canvas.Style,
) -> "Axes":
    """The returns as points, and as lines the value at risk and any CoVaR with its band."""
    ax, percent = canvas.single(ax), f"{100 * level:g}%"
    times = canvas.time_axis(ax, returns.index)
    ax.plot(times, returns, ".", color=canvas.GREY, ms=2, label="Return", rasterized=True)
    line, name = canvas.without_nights(times, var), f"{percent} value at risk"
    if covar is None:
        ax.plot(*line, color=style.colour(), lw=0.8, label=style.name(name))
    else:
        dashes = "-" if style.color is None else ":"
        ax.plot(*line, color=style.colour(), lw=0.8, ls=dashes, label=style.prefixed(name))
        line, colour = canvas.without_nights(times, covar["estimate"]), style.colour(canvas.RED)
        ax.plot(*line, color=colour, lw=0.8, label=style.name(f"{percent} CoVaR"))
        if alpha is not None and "lower" in covar and covar["lower"].notna().any():
            at, low, high = canvas.without_nights(times, covar["lower"], covar["upper"])
            band = f"{100 * (1 - alpha):g}% pointwise band"
            ax.fill_between(at, low, high, color=colour, alpha=0.25, lw=0, label=band)
    return canvas.finish_by_date(ax, "Return, in the units of the data", title, 0.01)


def several_measures(
    table: pd.DataFrame, title: str, ax: "Axes | None", style: canvas.Style
) -> "Axes":
    """A line for each column."""
    ax = canvas.single(ax)
    times = canvas.time_axis(ax, table.index)
    for label, values in table.items():
        name = " given ".join(map(str, label)) if table.columns.nlevels > 1 else str(label)
        line = canvas.without_nights(times, values)
        ax.plot(*line, color=style.color, lw=0.8, label=style.prefixed(name))
    return canvas.finish_by_date(ax, "Return, in the units of the data", title, 0.01)
