"""What a summary says about the intervals that come from a profile likelihood."""

import numpy as np

from copulamodels.common.messages import Note, listed
from copulamodels.core.parameter import RECURSION_ROLES, Role
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.intervals import Intervals, as_parameter, normal_quantile
from copulamodels.inference.nulls import z_tests
from copulamodels.inference.stage_profile import ProfileSet, stage_profile

_EXPLOSIVE = "The recursion is explosive, so its intervals can be far too wide or too narrow."


class _Sets:
    """The profile sets of some ``coordinates``, at ``z`` standard errors."""

    def __init__(self, fitted: FittedModel, z: float, coordinates: list[int]) -> None:
        self._fitted, self._z, self._records = fitted, z, fitted.likelihood.parameters
        self._sets: dict[int, ProfileSet] = {}
        self._unbounded: list[int] = []
        for i in coordinates:
            profile, position = stage_profile(fitted, i)
            self._sets[i] = profile.confidence_set(position, z)
            if profile.is_unidentified(position, z):
                self._unbounded.append(i)
        first = fitted.likelihood.copula_slice.start
        self._coefficients = [
            i for i in coordinates if i >= first and self._records[i].role in RECURSION_ROLES
        ]

    def _names(self, coordinates: list[int]) -> str:
        return listed([self._records[i].name for i in coordinates])

    def _constant(self, coordinates: list[int]) -> str:
        """Names what stands still if the recursions of these coefficients do."""
        recursion = self._fitted.structure.copula.recursion
        assert recursion is not None
        moved = [
            m for m in recursion.moving if any(self._records[i].moves == m for i in coordinates)
        ]
        symbols = " or ".join(recursion.kernel.parameters[m].symbol for m in moved)
        return f"a constant {symbols if len(recursion.moving) > 1 else 'copula'}"

    def _pieces(self) -> list[str]:
        texts = []
        for i, found in self._sets.items():
            if len(found.pieces) > 1:
                ends = as_parameter(self._fitted, i, np.ravel(found.pieces).tolist()).reshape(-1, 2)
                shown = " and ".join(f"[{low:.3g}, {high:.3g}]" for low, high in ends)
                texts.append(
                    f"The interval of {self._names([i])} spans the separate pieces {shown}."
                )
        return texts

    def _unidentified(self) -> list[str]:
        if not (coordinates := self._unbounded):
            return []
        return [
            f"The data allow any value of {self._names(coordinates)}, since they do not reject "
            f"{self._constant(coordinates)}. The standard errors and z tests of these parameters "
            "are not valid."
        ]

    def _has_zero(self, i: int) -> bool:
        pieces = self._sets[i].pieces
        return pieces[0][0] <= 0 <= pieces[-1][1]

    def _contradicted(self) -> list[str]:
        sizes = np.abs(z_tests(self._fitted)[0][self._fitted.free])
        records = self._records
        covariates = [
            i for i in self._sets if records[i].role is Role.REGRESSOR and records[i].is_skewed
        ]
        tested = (
            i
            for i in self._coefficients + covariates
            if i not in self._unbounded and np.isfinite(sizes[i])
        )
        found = [i for i in tested if self._has_zero(i) == (sizes[i] > self._z)]
        text = (
            f"For {self._names(found)}, the z test and the interval disagree about zero. Report "
            "the interval: the z test needs a likelihood that is nearly quadratic."
        )
        return [text] if found else []

    def sentences(self) -> list[str]:
        fitted = self._fitted.before_appending
        if self._coefficients and fitted.likelihood.is_explosive(fitted.x):
            return [*self._pieces(), _EXPLOSIVE]
        return self._pieces() + self._unidentified() + self._contradicted()


def profile_notes(fitted: FittedModel, alpha: float, intervals: Intervals) -> list[Note]:
    """A note on these ``intervals`` of level ``1 - alpha``, unless all are plain normal ones."""
    if not intervals.profiled:
        return []
    names = listed([fitted.likelihood.names[i] for i in intervals.profiled])
    text = (
        f"For {names}, the interval is from the profile likelihood and not from the standard error."
    )
    more = _Sets(fitted, normal_quantile(alpha), intervals.profiled).sentences()
    return [Note(" ".join([text, *more]))]
