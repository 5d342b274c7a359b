"""Losses and returns against their measures of risk."""

from typing import TYPE_CHECKING

import pandas as pd

from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    ax.plot(
        times[hits],
        losses[hits],
        "o",
        color=canvas.RED,
        mec="black",
        mew=0.5,
        ms=5,
        label=label,
        zorder=4,
    )
    times, *forecasts = canvas.without_nights(times, var, shortfall)
    label = f"{100 * level:g}%"
    ax.plot(
        times,
        forecasts[0],
        color=style.colour(),
        lw=1.0,
        label=style.name(f"{label} value at risk"),
    )
    colour = style.colour("black")
    ax.plot(times, forecasts[1], "--", color=colour, lw=0.8, label=f"{label} expected shortfall")
    ax.set(
        ylabel="Portfolio loss, in the units of the data",
        title=canvas.literal(title),
    )
    ax.margins(x=0.01)
    canvas.legend(ax)
    return ax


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
        name = name if style.label is None else f"{style.name('')}: {name}"
        ax.plot(
            *line, color=style.colour(), lw=0.8, ls="-" if style.color is None else ":", label=name
        )
    if covar is not None:
        line, colour = canvas.without_nights(times, covar["estimate"]), style.colour(canvas.RED)
        ax.plot(*line, color=colour, lw=0.8, label=style.name(f"{percent} CoVaR"))
        if alpha is not None and covar["lower"].notna().any():
            at, low, high = canvas.without_nights(times, covar["lower"], covar["upper"])
            band = f"{100 * (1 - alpha):g}% pointwise band"
            ax.fill_between(at, low, high, color=colour, alpha=0.25, lw=0, label=band)
    ax.set(ylabel="Return, in the units of the data", title=canvas.literal(title))
    ax.margins(x=0.01)
    canvas.legend(ax)
    return ax
