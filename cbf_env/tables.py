"""Tables as plain cells, and their form in a terminal, Markdown and HTML."""

import abc
import html
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import IO, Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from .statistics import Interval

MISSING = "–"
# A rule of hyphens, since legacy code pages lack the box-drawing characters.
_RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_MARKDOWN = {"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {c: f"\\{c}" for c in "\\`*_[]|~#$"}


@dataclass(frozen=True)
class Table:
    """Cells are text, never markup: each output format escapes them."""

    title: str
    subtitle: str
    headers: list[str]
    groups: list[list[list[str]]]  # rows, in groups that a rule sets apart
    text_columns: set[int]  # aligned left; the rest hold numbers
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        text = io.StringIO()
        print_table(self, text)
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        title, subtitle, *notes = map(html_text, [self.title, self.subtitle, *self.notes])
        below = "".join(f"<p><small>{note}</small></p>" for note in notes)
        # The classes keep a notebook from typesetting a name between dollar signs.
        start = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{start}<p><b>{title}</b><br>{subtitle}</p>{html_table(self)}{below}</div>"


def one_line(text: str) -> str:
    """Replace line breaks, terminal escapes and other control characters by spaces."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in text)


def number(value: float | None, digits: int, interval: Interval | None = None) -> str:
    """`12.34` or `12.34 ± 0.05`, or `0.00 (0.00–0.45)` where the interval is lopsided."""
    if value is None:
        return MISSING
    shown = f"{value:z,.{digits}f}"
    if not interval:
        return shown
    low, high = interval
    if math.isclose(high - value, value - low, rel_tol=0.02, abs_tol=1e-9):
        return f"{shown} ± {(high - low) / 2:.{digits}f}"
    scale = 10**digits  # rounded outward, so that a small loss is not ruled out
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"{shown} ({low:z,.{digits}f}–{high:z,.{digits}f})"


def print_table(table: Table, file: IO[str] | None = None) -> None:
    """To the terminal, or without styles to a file."""
    grid = RichTable(box=_RULED, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(table.headers):
        grid.add_column(Text(header), justify="left" if index in table.text_columns else "right")
    rows = [[one_line(cell) for cell in row] for group in table.groups for row in group]
    for group in table.groups:
        for row in group:
            grid.add_row(*(Text(one_line(cell)) for cell in row))
        grid.add_section()
    # As wide as the cells need: a figure that is cut short or wrapped could be misread.
    width = sum(max(map(cell_len, column)) + 2 for column in zip(table.headers, *rows, strict=True))
    console = Console(
        file=file, width=width, force_jupyter=False, color_system=None if file else "auto"
    )
    console.print(Text(one_line(table.title), style="bold"), soft_wrap=True)
    console.print(Text(one_line(table.subtitle)), end="\n\n", soft_wrap=True)
    console.print(grid)
    console.print()
    for note in table.notes:
        console.print(Text(one_line(note)), soft_wrap=True)


def markdown_text(text: str) -> str:
    escaped = one_line(text).translate(str.maketrans(_MARKDOWN))
    return re.sub(r"(?i)(?<=www)\.|:(?=//)|@", r"\\\g<0>", escaped)  # no automatic links


def markdown_table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |"

    rule = ["---" if i in table.text_columns else "--:" for i in range(len(table.headers))]
    rows = [line(row) for group in table.groups for row in group]
    grid = "\n".join([line(table.headers), line(rule), *rows])
    notes = (f"Note: {markdown_text(note)}" for note in table.notes)
    return "\n\n".join(
        [f"## {markdown_text(table.title)}", markdown_text(table.subtitle), grid, *notes]
    )


def html_text(text: str) -> str:
    return html.escape(one_line(text))


def html_table(table: Table, marks: Sequence[str] = ()) -> str:
    """The cells alone. `marks` gives each row a class."""

    def line(cells: list[str], tag: str, mark: str | None = None) -> str:
        kinds = ("text" if i in table.text_columns else "number" for i in range(len(cells)))
        shown = (
            f"<{tag} class={kind}><bdi>{html_text(cell)}</bdi></{tag}>"
            for kind, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr{f' class={mark}' if mark else ''}>{''.join(shown)}</tr>\n"

    rows = zip_longest((row for group in table.groups for row in group), marks)
    body = "".join(line(cells, "td", mark) for cells, mark in rows)
    return f"<table><thead>{line(table.headers, 'th')}</thead><tbody>\n{body}</tbody></table>"


class Tabulated(abc.ABC):
    """Shows as its table, in a terminal or a notebook."""

    @abc.abstractmethod
    def table(self) -> Table: ...

    def __str__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
