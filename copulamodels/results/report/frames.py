"""pandas objects that carry more than their values. Whatever is computed from one is plain."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from copulamodels.common.labels import label_text
from copulamodels.common.messages import Note
from copulamodels.forecasting.risk import Simulated
from copulamodels.results.report.tables import WIDTH, ModelSummary, PaperTable, number


class SimulatedSeries(pd.Series):
    """A Series whose ``std_err`` has each value's simulation error."""

    _metadata = ["_name", "std_err"]  # noqa: RUF012

    @classmethod
    def of(cls, values: Mapping[Any, Simulated]) -> Self:
        """From the values by label."""
        out = cls(dict(values), dtype=float)
        out.std_err = pd.Series([value.std_err for value in values.values()], out.index)
        return out

    def __repr__(self) -> str:
        return f"{pd.Series(self)!r}\nSimulation error: at most {self.std_err.max():.2g}"


class NotedTable(pd.DataFrame):
    """A DataFrame with ``notes``, which exports as a summary does.

    ``std_err`` has each value's simulation error, if the values are simulated.
    """

    _metadata = ["notes", "std_err"]  # noqa: RUF012

    @classmethod
    def of(cls, table: pd.DataFrame, notes: Sequence[str], std_err: Any = None) -> Self:
        """The ``table`` with its notes."""
        out = cls(table)
        out.notes, out.std_err = list(notes), std_err
        return out

    def __repr__(self) -> str:
        lines = (textwrap.fill(note, WIDTH) for note in self.notes)
        return "\n".join([repr(pd.DataFrame(self)), *lines])

    def _repr_html_(self) -> str:
        return pd.DataFrame(self)._repr_html_() + ModelSummary([], self._notes()).as_html()

    def _notes(self) -> list[Note]:
        return [Note(text) for text in self.notes]

    def _summary(self) -> ModelSummary:
        def cell(value: Any) -> str:
            if not isinstance(value, float):
                return str(value)
            return "" if np.isnan(value) else number(value)

        rows = [[label_text(label), *map(cell, row)] for label, *row in self.itertuples()]
        table = PaperTable([["", *map(label_text, self.columns)], *rows], "l" + "r" * self.shape[1])
        return ModelSummary([table], self._notes())

    def as_text(self) -> str:
        """The table and its notes as text."""
        return self._summary().as_text()

    def as_latex(self) -> str:
        """The table and its notes as LaTeX, which needs the booktabs package."""
        return self._summary().as_latex()

    def as_html(self) -> str:
        """The table and its notes as HTML."""
        return self._summary().as_html()

    def as_csv(self) -> str:
        """The table and its notes as CSV."""
        return self._summary().as_csv()
