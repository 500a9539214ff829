"""Tables as plain cells, and their form in a terminal, Markdown and HTML."""

import abc
import html
import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import IO, Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from .statistics import Estimate, Interval

MISSING = "–"
TERMINAL_WIDTH, _GAP = 80, "  "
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
    headings: Sequence[str] = ()  # one over each group
    spare: Sequence[str] = ()  # the headers of columns that give way to a narrow page, in order
    folds: bool = False  # whether a terminal may show it in blocks, each with the first column
    meanings: Mapping[str, str] = field(default_factory=dict)  # a sentence for a column's header
    label: str = ""  # for LaTeX's \ref

    def footnotes(self) -> list[str]:
        """What the columns that are there mean, and then the notes."""
        legend = " ".join(filter(None, map(self.meanings.get, self.headers)))
        return [legend, *self.notes] if legend else list(self.notes)

    def wide(self) -> "Table":
        """The table with every column on one line, however wide that is."""
        return replace(self, spare=(), folds=False)

    def headed_groups(self) -> list[tuple[str, list[list[str]]]]:
        return list(zip(self.headings or [""] * len(self.groups), self.groups, strict=True))

    def __str__(self) -> str:
        text = io.StringIO()
        print_table(self, text)
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        title, subtitle, *notes = map(html_text, [self.title, self.subtitle, *self.footnotes()])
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
    scale = 10**digits  # Rounding outward never rules out a small loss.
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"{shown} ({low:z,.{digits}f}–{high:z,.{digits}f})"


def estimate_text(estimate: Estimate | None, digits: int) -> str:
    return MISSING if estimate is None else number(estimate.value, digits, estimate.interval)


def column_widths(table: Table) -> list[int]:
    columns = zip(table.headers, *(row for group in table.groups for row in group), strict=True)
    return [max(cell_len(one_line(cell)) for cell in column) for column in columns]


def width_of(table: Table) -> int:
    return sum(column_widths(table)) + len(_GAP) * (len(table.headers) - 1)


def _with_columns(table: Table, kept: Sequence[int]) -> Table:
    return replace(
        table,
        headers=[table.headers[i] for i in kept],
        groups=[[[row[i] for i in kept] for row in group] for group in table.groups],
        text_columns={place for place, i in enumerate(kept) if i in table.text_columns},
    )


def narrowed(table: Table, width: int = TERMINAL_WIDTH) -> Table:
    """Without as many spare columns as it takes. A cell is never cut: it could be misread."""
    for header in table.spare:
        if width_of(table) > width:
            table = _with_columns(table, [i for i, h in enumerate(table.headers) if h != header])
    return replace(table, spare=())


def _blocks(table: Table) -> list[Table]:
    blocks = [[0]]
    for column in range(1, len(table.headers)):
        is_full = width_of(_with_columns(table, [*blocks[-1], column])) > TERMINAL_WIDTH
        if is_full and len(blocks[-1]) > 1:
            blocks.append([0])
        blocks[-1].append(column)
    return [_with_columns(table, block) for block in blocks]


def _grid(table: Table) -> list[Text]:
    widths = column_widths(table)

    def line(cells: list[str], style: str = "") -> Text:
        padded = []
        for index, cell in enumerate(map(one_line, cells)):
            room = " " * (widths[index] - cell_len(cell))
            padded.append(cell + room if index in table.text_columns else room + cell)
        return Text(_GAP.join(padded).rstrip(), style)

    # A rule of hyphens, since legacy code pages lack the box-drawing characters.
    head = line(table.headers, "bold")
    lines = [head, Text("-" * max(head.cell_len, min(width_of(table), TERMINAL_WIDTH)))]
    for heading, group in table.headed_groups():
        if heading:
            lines.append(Text(heading, "italic"))
        lines += [*map(line, group), Text()]
    return lines


def print_table(table: Table, file: IO[str] | None = None) -> None:
    """To the terminal, or without styles to a file."""
    shown = narrowed(table)
    notes = shown.footnotes()
    if hidden := [header for header in table.headers if header not in shown.headers]:
        notes.append(f"Not shown: {', '.join(hidden)}. Add --wide, or print .table().wide().")
    console = Console(file=file, force_jupyter=False, color_system=None if file else "auto")
    # A terminal would break a sentence inside a word. In a file it stays one line, to be searched.
    console.print(Text(one_line(table.title), "bold"), soft_wrap=True)
    console.print(Text(one_line(table.subtitle)), end="\n\n", soft_wrap=not console.is_terminal)
    for block in _blocks(shown) if shown.folds else [shown]:
        for line in _grid(block):
            console.print(line, soft_wrap=True)
    for note in notes:
        console.print(Text(one_line(note)), soft_wrap=not console.is_terminal)


def markdown_text(text: str) -> str:
    escaped = one_line(text).translate(str.maketrans(_MARKDOWN))
    return re.sub(r"(?i)(?<=www)\.|:(?=//)|@", r"\\\g<0>", escaped)  # No link may form by itself.


def markdown_grid(table: Table) -> str:
    """The cells alone."""

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |"

    rule = ["---" if i in table.text_columns else "--:" for i in range(len(table.headers))]
    lines = [line(table.headers), line(rule)]
    for heading, group in table.headed_groups():
        if heading:
            lines.append(f"| **{markdown_text(heading)}** |{' |' * (len(rule) - 1)}")
        lines += map(line, group)
    return "\n".join(lines)


def markdown_table(table: Table) -> str:
    grid = markdown_grid(table)
    notes = (f"Note: {markdown_text(note)}" for note in table.footnotes())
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

    body, mark = "", iter(marks)
    for heading, group in table.headed_groups():
        if heading:
            across = f"<th class=text colspan={len(table.headers)}>{html_text(heading)}</th>"
            body += f"<tr class=heading>{across}</tr>\n"
        body += "".join(line(cells, "td", next(mark, None)) for cells in group)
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
