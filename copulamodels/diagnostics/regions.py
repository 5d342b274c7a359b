"""The regions of the unit square, or of the unit interval, in which hits are counted."""

import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array

_LOW, _HIGH = (0.0, 0.25), (0.75, 1.0)
_BANDS = [(0.0, 0.10), (0.90, 1.0), (0.10, 0.25), (0.75, 0.90), (0.25, 0.75)]
# By dimension: Patton's five intervals, and his seven regions.
_DEFAULTS: dict[int, list[Any]] = {
    1: sorted(_BANDS),
    2: [*((band, band) for band in _BANDS), (_LOW, _HIGH), (_HIGH, _LOW)],
}
JOINT = "joint"


def _overlap(first: Array, second: Array) -> bool:
    lower, upper = np.maximum(first[:, 0], second[:, 0]), np.minimum(first[:, 1], second[:, 1])
    return bool((lower < upper).all())


def _boxes(name: Hashable, region: Any, k: int) -> Array:
    try:
        boxes = np.array(region, dtype=float)
    except (TypeError, ValueError):
        boxes = np.empty(0)
    shape = (2,) * k
    if boxes.shape[-k:] != shape or boxes.ndim > k + 1:
        form = "(low, high)" if k == 1 else "((u_low, u_high), (v_low, v_high))"
        raise ValueError(f"Region {name!r} must be {form}, or a list of these; got {region!r}.")
    boxes = boxes.reshape(-1, k, 2)
    if not ((boxes >= 0).all() and (boxes <= 1).all() and (np.diff(boxes) > 0).all()):
        raise ValueError(
            f"The limits of region {name!r} must be probabilities with 0 <= low < high <= 1; got "
            f"{region!r}."
        )
    if any(itertools.starmap(_overlap, itertools.combinations(boxes, 2))):
        raise ValueError(f"The parts of region {name!r} overlap.")
    return boxes


@dataclass(frozen=True)
class Regions:
    """Each region is one or more boxes, as an array of shape ``(boxes, k, 2)``."""

    boxes: dict[Hashable, Array]

    @classmethod
    def read(cls, regions: Any, k: int) -> "Regions":
        """The user's list or dict of regions in ``k`` dimensions, or for None the default."""
        regions = _DEFAULTS[k] if regions is None else regions
        if not isinstance(regions, Mapping | list | tuple) or not regions:
            raise ValueError(f"regions must be a list or a dict of regions; got {regions!r}.")
        named = regions if isinstance(regions, Mapping) else dict(enumerate(regions, start=1))
        if JOINT in named:
            raise ValueError(f"The name {JOINT!r} is that of the joint test. Rename the region.")
        return cls({name: _boxes(name, region, k) for name, region in named.items()})

    @property
    def disjoint(self) -> bool:
        """Whether no point lies in two regions."""
        every = np.concatenate(list(self.boxes.values()))
        return not any(itertools.starmap(_overlap, itertools.combinations(every, 2)))

    @property
    def volume(self) -> float:
        """Their total size, which is one if disjoint regions leave nothing over."""
        return float(sum(np.diff(boxes).prod(axis=1).sum() for boxes in self.boxes.values()))

    def hits(self, u: Array) -> Array:
        """Whether each point of ``u``, of shape ``(k, n)``, lies in each region."""

        def inside(boxes: Array) -> Array:
            above = (u > boxes[..., :1]) | (boxes[..., :1] == 0)
            return (above & (u <= boxes[..., 1:])).all(axis=1).any(axis=0)

        return np.array([inside(boxes) for boxes in self.boxes.values()])

    def probabilities(self, cdf: Callable[..., Array]) -> Array:
        """Each region's probability by date, from the distribution function at its corners."""
        at = cache(cdf)

        def of(box: Array) -> Array:
            corners = itertools.product(*(zip((-1, 1), side, strict=True) for side in box.tolist()))
            signed = (tuple(zip(*corner, strict=True)) for corner in corners)
            return np.sum([np.prod(signs) * at(*point) for signs, point in signed], axis=0)

        return np.array([sum(map(of, boxes)) for boxes in self.boxes.values()])
