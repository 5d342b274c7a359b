"""The date from which paths go on: the series that it has, and their filters there."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import show
from copulamodels.exceptions import DataError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.simulated import Known
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.margins.schedule import schedule_after
from copulamodels.margins.stepping import Equations, Schedule, step_together


def last_rows(structure: Structure, stop: int) -> Array:
    """The row of each margin's last term before the row ``stop``; -1 if it has none."""
    each = (marginal.rows for marginal in structure.marginals)
    return np.array([np.append(-1, rows)[np.searchsorted(rows, stop)] for rows in each])


def live_columns(structure: Structure, stop: int) -> Array:
    """The series that are under way before the row ``stop``, or an error if no forecast can start
    from there."""
    ends, index = last_rows(structure, stop), structure.index
    missed = stop - 1 - ends
    if structure.overlap[0] >= stop:
        raise DataError(
            f"The copula begins at {show(index[structure.overlap[0]])}, so a forecast must start "
            "after that date."
        )

    def refuse(flags: Array, reason: str, other_remedy: str = "") -> DataError:
        texts = [
            f"column {structure.columns[j]!r} ends at {show(index[ends[j]])}"
            for j in np.flatnonzero(flags)
        ]
        return DataError(
            f"A forecast starts from the last date, {show(index[stop - 1])}, but "
            f"{listed(texts, 6)}. {reason} Cut the data at {show(index[ends[flags].min()])}"
            f"{other_remedy}."
        )

    ended = (missed > LONGEST_HOLIDAY) & (ends >= 0)
    is_live = ~ended & (ends >= 0)
    if is_live.sum() < 2:
        raise refuse(ended, "That leaves one series.")
    if ended.any() and structure.copula.recursion is not None and not structure.is_partial:
        raise refuse(
            ended, "The copula's recursion stopped then.", ', or fit with overlap="partial"'
        )
    with_regressors = np.array([any(x.given for x in m.filter.tables) for m in structure.marginals])
    if (stuck := with_regressors & (missed > 0) & is_live).any():
        raise refuse(stuck, "A margin with regressors cannot be stepped forward.")
    return np.flatnonzero(is_live)


@dataclass(frozen=True)
class Origin:
    """A date within the sample of ``likelihood`` or at its end, from which the ``live`` series go
    on.

    Attributes
    ----------
    row : int
        The row of the first date ahead.
    labels : sequence
        The label of every series of the model.
    n_fitted : int
        How many dates of the overlap the estimates come from.
    regressors : Known
        Those of each live series and of the copula, on the dates ahead.
    missed : array
        For each live series, how many of the last dates it is first stepped through.
    scenario : array
        The returns that are held, by date and live series, with NaN for a free one.
    kept : dict, optional
        Keeps the innovations for later origins, if their law is the same there.
    held : list of str
        The regressors that stay at their last known values.
    """

    likelihood: Likelihood
    row: int
    labels: Sequence[Hashable]
    n_fitted: int
    live: Array
    regressors: Known
    missed: Array
    scenario: Array = field(default_factory=lambda: np.empty((0, 0)))
    kept: dict[Hashable, tuple[list[Array], Array]] | None = None
    held: list[str] = field(default_factory=list)

    @property
    def horizon(self) -> int:
        """The number of dates ahead."""
        return len(self.regressors.of_copula)

    @property
    def dates(self) -> range:
        """Their places among the copula's dates."""
        first = int(np.searchsorted(self.likelihood.structure.overlap, self.row))
        return range(first, first + self.horizon)

    @property
    def is_at_end(self) -> bool:
        """Whether the sample has no date ahead."""
        return bool(self.row > self.likelihood.calendar[-1])

    @cached_property
    def schedule(self) -> Schedule:
        """How the live series step through the dates that they missed, and those ahead."""
        filters = [self.likelihood.structure.marginals[j].filter for j in self.live]
        return schedule_after(filters, self.row, self.horizon, self.missed.tolist())

    def margins(self, x: Array) -> list[FittedMargin]:
        """The live series' margins at the coordinates ``x``, as they stand here."""
        every = self.likelihood.fitted_margins(x)
        return [every[j].before(self.row) for j in self.live]

    def zeros(self, n: int) -> list[Array]:
        """Room for each live series' innovations on ``n`` paths, its missed dates first."""
        return [np.zeros((gap + self.horizon, n)) for gap in self.missed]

    def equations(self, margins: Sequence[FittedMargin], draws: Sequence[Array]) -> list[Equations]:
        """Those of the live series, for such innovations."""
        each = zip(margins, draws, self.regressors.of_margins, self.missed.tolist(), strict=True)
        with np.errstate(all="ignore"):
            return [m.equations_ahead(z, np.vstack([x[:1]] * gap + [x])) for m, z, x, gap in each]

    def filtered(
        self, margins: Sequence[FittedMargin], draws: Sequence[Array]
    ) -> list[tuple[Array, Array]]:
        """The live series' means and volatilities, for such innovations."""
        with np.errstate(all="ignore"):
            return step_together(self.equations(margins, draws), self.schedule)

    def hold(self, margins: Sequence[FittedMargin], draws: Sequence[Array], date: int) -> Array:
        """Put into ``draws`` the innovations that give the scenario's returns on a date, after
        those before it. Return the places of the held series, which have missed no date."""
        held = np.flatnonzero(~np.isnan(self.scenario[date]))
        ahead = self.filtered(margins, draws) if held.size else []
        for j in held.tolist():
            draws[j][date] = (self.scenario[date, j] - ahead[j][0][date]) / ahead[j][1][date]
        return held
