"""Points of the open unit cube, held so that neither tail loses precision."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from copulamodels._typing import Array
from copulamodels.numerics.special import log_softplus, logit
from copulamodels.numerics.student import StretchTable

T = TypeVar("T")


class Points:
    """``n`` points in ``k`` dimensions, as logits in an array of shape ``(k, n)``.

    A search evaluates a density at the same points many times, so each transform is cached.
    """

    def __init__(self, logits: Array) -> None:
        self.logits = logits
        self.k, self.n = logits.shape
        self._memo: dict[Hashable, tuple[Hashable, Any]] = {}

    @classmethod
    def from_uniforms(cls, u: Array) -> "Points":
        """Points from an array of shape ``(n, k)``."""
        return cls(logit(np.ascontiguousarray(u.T)))

    def remember(self, slot: Hashable, make: Callable[[], T], key: Hashable = None) -> T:
        """``make()``, kept in ``slot`` until it is asked for with another ``key``."""
        held = self._memo.get(slot)
        if held is None or held[0] != key:
            held = self._memo[slot] = (key, make())
        return held[1]

    def flipped(self, flips: tuple[bool, ...]) -> "Points":
        """The points with ``1 - u`` for ``u`` in the flagged dimensions."""
        flips = flips[: self.k]
        if not any(flips):
            return self
        signs = np.where(flips, -1.0, 1.0)[:, None]
        return self.remember(("flipped", flips), lambda: Points(self.logits * signs))

    def head(self, k: int) -> "Points":
        """The first ``k`` dimensions."""
        return self if k == self.k else self.remember(("head", k), lambda: Points(self.logits[:k]))

    @cached_property
    def _odds(self) -> Array:
        """The odds of the nearer tail."""
        return np.exp(-np.abs(self.logits))

    @cached_property
    def _excess(self) -> Array:
        return np.log1p(self._odds)

    @cached_property
    def log_u(self) -> Array:
        """``log(u)``."""
        return np.minimum(self.logits, 0.0) - self._excess

    @cached_property
    def log_v(self) -> Array:
        """``log(1 - u)``."""
        return -np.maximum(self.logits, 0.0) - self._excess

    @cached_property
    def u(self) -> Array:
        """The uniforms."""
        with np.errstate(over="ignore"):
            return 1.0 / (1.0 + np.exp(-self.logits))

    @cached_property
    def v(self) -> Array:
        """``1 - u``."""
        with np.errstate(over="ignore"):
            return 1.0 / (1.0 + np.exp(self.logits))

    @cached_property
    def log_log_u(self) -> Array:
        """``log(-log(u))``."""
        if self.logits.max(initial=0.0) < 700.0:
            return np.log(-self.log_u)
        return log_softplus(-self.logits)

    @cached_property
    def scores(self) -> Array:
        """The normal quantiles."""
        size = np.abs(self.logits)
        out = special.ndtri(self._odds / (1.0 + self._odds))
        if size.max(initial=0.0) > 700.0:  # where the probability underflows
            out = np.where(size > 700.0, special.ndtri_exp(-size), out)
        return np.copysign(out, self.logits)

    @cached_property
    def comoments(self) -> Array:
        """The sums of products of the centred uniforms."""
        centred = self.u - self.u.mean(axis=1, keepdims=True)
        return np.einsum("in,jn->ij", centred, centred, optimize=self.k > 8)

    @cached_property
    def stretch(self) -> StretchTable:
        """Turns the normal quantiles into those of a t distribution."""
        return StretchTable(self.scores)
