"""statsmodels' summary tables, kept to 80 columns and escaped in every export."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from copulamodels.common.messages import Note

WIDTH = 80
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_GREEK = re.compile(
    "(alpha|beta|gamma|delta|eta|theta|kappa|lambda|mu|nu|xi|rho|tau|phi|omega)"
    r"(?:_(lower|upper))?(?:\[(\d+)\])?"
)


def worded(note: Note) -> str:
    """A note as a summary prints it."""
    return f"{'Warning' if note.category else 'Note'}: {note.text}"


def _width(text: str) -> int:
    """The columns that ``text`` takes in a terminal."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _pad(text: str, width: int, align: str) -> str:
    padding = " " * (width - _width(text))
    return text + padding if align == "l" else padding + text


def _wrap(text: str, width: int) -> list[str]:
    if _width(text) <= width:
        return [text]
    return textwrap.wrap(text, width if _width(text) == len(text) else width // 2)


def _as_text(cell: str) -> str:
    """``cell``, with an apostrophe in front if a spreadsheet would take it for a formula."""
    try:
        float(cell)
    except ValueError:
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return out.getvalue().rstrip("\n")


class Table(SimpleTable):
    """Rows of text, the first of them a heading if ``headed``. ``aligns`` has "l" or "r" for each
    column. ``sections`` has the titles that stand above some rows, by the number of the row."""

    _has_bold_stubs = True

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        aligns: str,
        headed: bool = True,
        title: str = "",
        sections: Mapping[int, str] | None = None,
    ) -> None:
        body = rows[1:] if headed else rows
        super().__init__(body, headers=list(rows[0]) if headed else None, title=title)
        self._aligns, self._headed, self._sections = aligns, headed, dict(sections or {})

    def _cells(self) -> list[list[str]]:
        return [[" ".join(str(cell).splitlines()) for cell in row] for row in self.data]

    def as_text(self, **fmt_dict: Any) -> str:
        """The table in 80 columns. A name that is too long gets a line of its own."""
        rows, last = self._cells(), len(self._aligns) - 1
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        wraps = self._aligns[-1] == "l"
        if wraps:
            widths[0] = min(widths[0], 24)
        gap = 2 if sum(widths) + 2 * last <= WIDTH or wraps else 1
        spare = WIDTH - sum(widths) - gap * last
        if wraps or spare < 0:
            widths[last if wraps else 0] += spare
        else:
            right = [j for j, align in enumerate(self._aligns) if align == "r"]
            for j in right:
                widths[j] += spare // len(right)
            widths[0] += spare % len(right)
        lines = [self.title.center(WIDTH).rstrip()] if self.title else []
        lines.append("=" * WIDTH)
        for number, row in enumerate(rows):
            if number in self._sections:
                if number > self._headed:
                    lines.append("-" * WIDTH)
                lines += _wrap(self._sections[number], WIDTH)
            if _width(row[0]) > widths[0]:
                lines += _wrap(row[0], WIDTH)
                row[0] = ""
            for piece in _wrap(row[last], widths[last]):
                cells = map(_pad, [*row[:last], piece], widths, self._aligns)
                lines.append((" " * gap).join(cells).rstrip())
                row = [""] * len(row)
            if self._headed and number == 0:
                lines.append("-" * WIDTH)
        return "\n".join([*lines, "=" * WIDTH])

    def as_csv(self, **fmt_dict: Any) -> str:
        """The table as CSV."""
        return _csv([[self.title], *self._cells()] if self.title else self._cells())

    def as_html(self, **fmt_dict: Any) -> str:
        """The table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for number, row in enumerate(self._cells()):
            if number in self._sections:
                title = html.escape(self._sections[number])
                lines.append(
                    f'<tr><th colspan="{len(row)}" style="text-align: left">{title}</th></tr>'
                )
            tags = [
                "th" if j == 0 or (self._headed and not number) else "td" for j in range(len(row))
            ]
            cells = (f"<{tag}>{html.escape(c)}</{tag}>" for tag, c in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def _latex(self, cell: str) -> str:
        return cell.translate(_LATEX)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """The table as LaTeX, which needs the booktabs package."""
        lines = [rf"\begin{{tabular}}{{{self._aligns}}}"]
        if self.title:
            title = self.title.translate(_LATEX)
            lines.append(rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{title}}} \\")
        lines.append(r"\toprule")
        for number, row in enumerate(self._cells()):
            if number in self._sections:
                title = self._sections[number].translate(_LATEX)
                if number > self._headed:
                    lines.append(r"\midrule")
                lines.append(rf"\multicolumn{{{len(row)}}}{{l}}{{\textit{{{title}}}}} \\")
            cells = [self._latex(cell) for cell in row]
            heading = self._headed and number == 0
            bold = [
                rf"\textbf{{{c}}}" if heading or (j == 0 and self._has_bold_stubs) else c
                for j, c in enumerate(cells)
            ]
            lines.append(" & ".join(bold) + r" \\")
            if heading:
                lines.append(r"\midrule")
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


class PaperTable(Table):
    """A table whose LaTeX is small enough for a page, with Greek letters and raised stars."""

    _has_bold_stubs = False

    def _latex(self, cell: str) -> str:
        if starred := re.fullmatch(r"(-?[\d.]+(?:e[-+]\d+)?)(\*+)", cell):
            return rf"{starred[1]}\rlap{{$^{{{starred[2]}}}$}}"
        if named := _GREEK.fullmatch(cell):
            letter, side, lag = named.groups()
            above, below = f"^{side[0].upper()}" if side else "", f"_{{{lag}}}" if lag else ""
            return f"$\\{letter}{above}{below}$"
        owner, _, symbol = cell.rpartition(".")  # as in rho.omega or dcc.alpha
        if re.fullmatch(r"\w+", owner) and symbol.isalpha() and _GREEK.fullmatch(symbol):
            return rf"$\{symbol}_{{\mbox{{\scriptsize {self._latex(owner)}}}}}$"
        return super()._latex(cell)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """The table as LaTeX, which needs the booktabs package."""
        tabular = "{\\footnotesize\n" + super().as_latex_tabular(False) + "}"
        return "\n".join([r"\begin{center}", tabular, r"\end{center}"]) if center else tabular


class ModelSummary(Summary):
    """Tables, and notes with one paragraph on each line of ``extra_txt``."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[Note] = ()) -> None:
        super().__init__()
        self.tables = list(tables)
        if notes:
            self.add_extra_txt([" ".join(worded(note).splitlines()) for note in notes])

    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        """The summary in 80 columns."""
        tables = [table.as_text() for table in self.tables]
        text = "\n".join([table.rpartition("\n")[0] for table in tables[:-1]] + tables[-1:])
        notes = [line for note in self._notes() for line in _wrap(note, WIDTH)]
        return "\n".join([text, "", *notes] if notes else [text])

    def as_latex(self) -> str:
        """The summary as LaTeX, which needs the booktabs package."""
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join(tables + [note.translate(_LATEX) for note in self._notes()])

    def as_html(self) -> str:
        """The summary as HTML."""
        tables = [table.as_html() for table in self.tables]
        return "\n".join(tables + [f"<p>{html.escape(note)}</p>" for note in self._notes()])

    def as_csv(self) -> str:
        """The summary as CSV."""
        notes = [_csv([[note]]) for note in self._notes()]
        return "\n".join([table.as_csv() for table in self.tables] + notes)


def number(value: float) -> str:
    """Four decimals, or four significant digits where that would hide or waste them."""
    if value == 0 or 0.1 <= abs(value) < 1e4:
        return f"{value:.4f}"
    return f"{value:#.4g}" if 1e-3 <= abs(value) < 0.1 else f"{value:.3e}"
