"""Points of the open unit cube, held so that neither tail loses precision."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.core.terms import Term, Terms
from copulamodels.numerics.special import log_softplus, logit
from copulamodels.numerics.student import StretchTable

T = TypeVar("T")


class Points:
    """``n`` points in ``k`` dimensions, as logits in an array of shape ``(k, n)``.

    A search evaluates a density at the same points many times, so each transform is cached.

    In a ragged sample ``terms`` says which series each date has, and the others' logits are NaN.
    Only ``Kernel.starts`` and ``Kernel.on_terms`` take such points.

    A likelihood with kinks stays on the side of each where any ``reference`` points lie, so that it
    can be differenced around those.
    """

    def __init__(
        self, logits: Array, terms: Terms | None = None, reference: "Points | None" = None
    ) -> None:
        self.logits, self.reference = logits, reference
        if terms is not None:
            self.terms = terms
        self.k, self.n = logits.shape
        self._memo: dict[Hashable, tuple[Hashable, Any]] = {}

    @classmethod
    def from_uniforms(cls, u: Array) -> "Points":
        """Points from an array of shape ``(n, k)``."""
        return cls(logit(np.ascontiguousarray(u.T)))

    @classmethod
    def masked(cls, logits: Array, observed: Array) -> "Points":
        """The ragged sample that has the entries of ``logits`` that ``observed`` flags."""
        return cls(np.where(observed, logits, np.nan), Terms(observed))

    @cached_property
    def terms(self) -> Terms:
        """Which series each date has."""
        return Terms.complete(self.k, self.n)

    @property
    def padded(self) -> "Points":
        """The points with each absent series at its median, where its quantile is zero."""
        if self.terms.is_complete:
            return self
        return self.remember(
            "padded", lambda: Points(np.where(self.terms.observed, self.logits, 0.0))
        )

    def of(self, term: Term) -> "Points":
        """The complete points of one of this sample's terms."""
        return self.remember(id(term), lambda: (term, Points(self.logits[term.cells])))[1]

    def between(self, start: int, stop: int) -> "Points":
        """The dates from ``start`` up to ``stop``, which is left out."""
        if start == 0 and stop >= self.n:
            return self
        dates = slice(start, stop)
        reference = self.reference and self.reference.between(start, stop)
        return self.remember(
            ("between", start, stop),
            lambda: Points(self.logits[:, dates], self.terms.on(dates), reference),
        )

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
        return self.remember(("flipped", flips), lambda: Points(self.logits * signs, self.terms))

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
    def normal_quantiles(self) -> Array:
        """The normal quantiles."""
        size = np.abs(self.logits)
        out = special.ndtri(self._odds / (1.0 + self._odds))
        if size.max(initial=0.0) > 700.0:  # where the probability underflows
            out = np.where(size > 700.0, special.ndtri_exp(-size), out)
        return np.copysign(out, self.logits)

    @cached_property
    def uniform_correlations(self) -> Array:
        """The correlation matrix of the uniforms, each pair on the dates that it shares."""
        u, observed = self.padded.u, self.terms.observed
        if self.terms.is_complete:
            return self.correlations(u - u.mean(axis=1, keepdims=True))
        mean = (u * observed).sum(axis=1) / np.maximum(observed.sum(axis=1), 1)
        return self.correlations((u - mean[:, None]) * observed)

    def correlations(self, values: Array) -> Array:
        """The correlations about zero of ``values``, which are zero where a series is absent.

        A pair with under three shared dates gets the mean of the others.
        """
        products = np.einsum("in,jn->ij", values, values, optimize=self.k > 8)
        if self.terms.is_complete:
            scale = np.sqrt(products.diagonal())
            return products / np.outer(scale, scale)
        squares = (values * values) @ self.terms.observed.T
        known = (self.terms.pair_counts > 2) & (squares * squares.T > 0)
        out = products / np.sqrt(np.where(known, squares * squares.T, 1.0))
        return np.where(
            known, out, out[np.triu(known, 1)].mean() if np.triu(known, 1).any() else 0.0
        )

    @cached_property
    def stretch(self) -> StretchTable:
        """Turns the normal quantiles into those of a t distribution."""
        return StretchTable(self.normal_quantiles)


class Given:
    """The logits at which some series are held on the first dates of simulated paths: here none."""

    n_dates = 0
    # The paths over which the copula's parameters are averaged, for a forecast's record.
    recorded = slice(None)

    def on(self, date: int) -> Array | None:
        """None if no series is held on a date. Otherwise each series' logits, with NaN for one that
        is free, in a column for all the paths or for each. The dates are asked for in turn."""
        return None
