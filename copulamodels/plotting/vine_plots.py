"""The trees of a vine, each as a graph."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.plotting import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Line(NamedTuple):
    """An edge between two nodes, with its family and its Kendall's tau."""

    first: str
    second: str
    family: str
    tau: float


def _places(lines: Sequence[Line]) -> dict[str, tuple[float, float]]:
    """Each node's depth from a central node, and its row. The leaves have a row each."""
    neighbours, out = defaultdict(list), dict[str, tuple[float, float]]()
    for line in lines:
        neighbours[line.first].append(line.second)
        neighbours[line.second].append(line.first)

    def height(node: str, parent: str | None) -> int:
        return 1 + max((height(n, node) for n in neighbours[node] if n != parent), default=0)

    def place(node: str, parent: str | None, depth: int, row: int) -> int:
        children, first = [other for other in neighbours[node] if other != parent], row
        for child in children:
            row = place(child, node, depth + 1, row)
        middle = float(np.mean([out[child][1] for child in children])) if children else first
        out[node] = depth, middle
        return max(row, first + 1)

    row = 0
    for node in sorted(neighbours, key=lambda node: height(node, None)):
        row = row if node in out else place(node, None, 0, row)
    return out


def _tree(ax: "Axes", number: str, lines: Sequence[Line], style: canvas.Style) -> None:
    places, centred = _places(lines), dict[str, Any](ha="center", va="center")
    for line in lines:
        ends = np.array([places[line.first], places[line.second]])
        dashes = "-" if line.tau >= 0 else "--"
        ax.plot(*ends.T, dashes, color=style.colour(), lw=0.6 + 3.0 * abs(line.tau), zorder=1)
        text = f"{line.family.replace(', rotated', '')}\ntau {line.tau:.2f}"
        box = {"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.9}
        x, y = ends.mean(axis=0)
        ax.text(x, y, canvas.literal(text), fontsize="xx-small", bbox=box, **centred)
    for node, (x, y) in places.items():
        frame = {"boxstyle": "round", "fc": "0.95", "ec": canvas.GREY}
        ax.text(x, y, canvas.literal(node), fontsize="x-small", bbox=frame, **centred)
    depth, rows = np.max(list(places.values()), axis=0)
    title = f"Tree {number}" if style.label is None else f"{style.name('')}, tree {number}"
    ax.set(title=title, xlim=(-0.4, depth + 0.4), ylim=(rows + 0.5, -0.5))
    ax.set_axis_off()


def trees(lines: dict[int, list[Line]], total: int, axes: Any, style: canvas.Style) -> Array:
    """Some of the ``total`` trees, each in a panel of its own, one below the other."""
    extents = np.array([np.max(list(_places(tree).values()), axis=0) for tree in lines.values()])
    heights = 1.0 + 0.75 * extents[:, 1]
    size = max(7.0, 1.9 * (extents[:, 0].max() + 1)), float(heights.sum())
    grid = canvas.grid(axes, len(lines), 1, size)[:, 0]
    if axes is None:
        grid[0].get_gridspec().set_height_ratios(heights)
    for ax, (number, tree) in zip(grid, lines.items(), strict=True):
        _tree(ax, f"{number} of {total}", tree, style)
    return grid
