"""Tables as LaTeX that fits one column of a paper, and needs no package."""

import re
import unicodedata
from collections.abc import Iterable

from .tables import Table, column_widths, narrowed, one_line, width_of

#: The characters that fit a column of 3.2 inches at 8, 7 and 6 points. Only a wide table, which may
#: drop no column, gets the last.
_SIZES = {50: r"\footnotesize", 56: r"\scriptsize", 61: r"\fontsize{6}{7}\selectfont"}
_NARROWEST = 12  # of a column that wraps
_SYMBOLS = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # A row that starts with a bare one would extend the previous row's \\.
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "ρ": r"$\rho$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "–": "--",
}
# An ASCII letter with one of the accents that every LaTeX font has.
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_HEAD = r"""% Compile this file as it is, \input it, or copy a table from it.
% It needs no package, and uses booktabs if that is loaded.
% Names in other scripts need XeLaTeX or LuaLaTeX, and a font.
\expandafter\ifx\csname @nodocument\endcsname\relax \let\cbfend\relax \else
\def\cbfend{\csname end\endcsname{document}}\documentclass[twocolumn]{article}\begin{document}\fi
"""
_RULE = r"\hline\noalign{\vskip 2pt}"  # A bare one would touch the row below.
_RULES = "".join(rf"\providecommand{{\{name}rule}}{{{_RULE}}}" for name in ("top", "mid", "bottom"))


def _character(sign: str) -> str:
    """pdfLaTeX stops at most characters beyond ASCII, so there it gets their numbers."""
    is_accented = sign < "\u0180" and _ACCENTED.fullmatch(unicodedata.normalize("NFD", sign))
    if sign in _SYMBOLS or sign.isascii() or is_accented:
        return _SYMBOLS.get(sign, sign)
    return rf"{{\ifdefined\Umathchar {sign}\else(U+{ord(sign):04X})\fi}}"


def _text(text: str) -> str:
    pieces = re.split("(?<=-)(?=-)", one_line(text))  # Two hyphens would become a dash.
    return "{}".join("".join(map(_character, piece)) for piece in pieces)


def _line(cells: list[str], may_wrap: bool = False) -> str:
    # A star at the start would be read as part of the previous row's \\.
    guard = "{}" if cells[0].lstrip().startswith("*") else ""
    line = guard + " & ".join(map(_text, cells)) + r" \\"
    return line.replace(r"\_", r"\_\allowbreak{}") if may_wrap else line


def _wrapped_widths(table: Table, room: int) -> dict[int, int]:
    """The text columns that must wrap for the table to fit, and their widths, in characters."""
    widths, excess, wrapped = column_widths(table), width_of(table) - room, {}
    for column in sorted(table.text_columns, key=lambda column: -widths[column]):
        if (cut := min(excess, widths[column] - _NARROWEST)) > 0:
            wrapped[column], excess = widths[column] - cut, excess - cut
    return wrapped


def _float(whole: Table, wide: bool) -> str:
    sizes = {count * (1 + wide): size for count, size in list(_SIZES.items())[: 2 + wide]}
    room = max(sizes)
    table, kind = (whole, "table*") if wide else (narrowed(whole, room), "table")
    size = sizes[min((count for count in sizes if count >= width_of(table)), default=room)]
    n_columns = len(table.headers)
    kinds = ["l" if i in table.text_columns else "r" for i in range(n_columns)]
    wrapped = _wrapped_widths(table, room)
    for column, width in wrapped.items():
        kinds[column] = rf"p{{{width / room:.2f}\linewidth}}"
    alignment, hidden = "".join(kinds), [h for h in whole.headers if h not in table.headers]
    lines = [f"% Left out, unless --wide is given: {_text(', '.join(hidden))}."] if hidden else []
    lines += [
        rf"\begin{{{kind}}}",
        rf"\caption{{{_text(f'{table.title}: {table.subtitle}.')}}}",
        *([rf"\label{{{table.label}}}"] if table.label else []),
        rf"\smallskip\centering{size}\setlength{{\tabcolsep}}{{2.5pt}}{_RULES}",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        _line(table.headers),
    ]
    for heading, group in table.headed_groups():
        lines.append(r"\midrule")
        if heading:
            lines.append(rf"\multicolumn{{{n_columns}}}{{@{{}}l}}{{\emph{{{_text(heading)}}}}} \\")
        lines += (_line(cells, bool(wrapped)) for cells in group)
    notes = rf"\par\smallskip\raggedright{{}}{_text(' '.join(table.footnotes()))}"
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", notes, rf"\end{{{kind}}}"])


def latex_tables(tables: Iterable[Table], wide: bool = False) -> str:
    """If `wide`, with all their columns, across both of a paper's."""
    return _HEAD + "\n" + "\n\n".join(_float(table, wide) for table in tables) + "\n\n\\cbfend\n"
