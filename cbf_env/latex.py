"""Tables as LaTeX that fits one column of a paper, and needs no package."""

import re
import unicodedata
from collections.abc import Iterable

from .tables import Table, column_widths, narrowed, one_line, width_of

#: The characters that fit a column of 3.2 inches, at 8 and at 7 points.
_IN_A_COLUMN = 50, 56
_SYMBOLS = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or a row that starts with it would extend the previous row's \\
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
_RULE = r"\hline\noalign{\vskip 2pt}"  # a bare one would touch the row below
_RULES = "".join(rf"\providecommand{{\{name}rule}}{{{_RULE}}}" for name in ("top", "mid", "bottom"))


def _character(sign: str) -> str:
    """pdfLaTeX stops at most characters beyond ASCII, so there it gets their numbers."""
    is_accented = sign < "\u0180" and _ACCENTED.fullmatch(unicodedata.normalize("NFD", sign))
    if sign in _SYMBOLS or sign.isascii() or is_accented:
        return _SYMBOLS.get(sign, sign)
    return rf"{{\ifdefined\Umathchar {sign}\else(U+{ord(sign):04X})\fi}}"


def _text(text: str) -> str:
    pieces = re.split("(?<=-)(?=-)", one_line(text))  # two hyphens would become a dash
    return "{}".join("".join(map(_character, piece)) for piece in pieces)


def _line(cells: list[str]) -> str:
    guard = "{}" * cells[0].lstrip().startswith("*")  # as for a bracket
    return guard + " & ".join(map(_text, cells)) + r" \\"


def _float(whole: Table, wide: bool) -> str:
    at_8_points, at_7_points = (count * (1 + wide) for count in _IN_A_COLUMN)
    table, kind = (whole, "table*") if wide else (narrowed(whole, at_7_points), "table")
    size = r"\footnotesize" if width_of(table) <= at_8_points else r"\scriptsize"
    n_columns = len(table.headers)
    kinds = ["l" if i in table.text_columns else "r" for i in range(n_columns)]
    if (excess := width_of(table) - at_7_points) > 0:  # so the names wrap
        widths = column_widths(table)
        names = max(table.text_columns, key=widths.__getitem__)
        kinds[names] = rf"p{{{max(widths[names] - excess, 12) / at_7_points:.2f}\linewidth}}"
    alignment = "".join(kinds)
    lines = [
        rf"\begin{{{kind}}}",
        rf"\caption{{{_text(f'{table.title}: {table.subtitle}.')}}}",
        rf"\smallskip\centering{size}\setlength{{\tabcolsep}}{{2.5pt}}{_RULES}",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\toprule",
        _line(table.headers),
    ]
    for heading, group in table.headed_groups():
        lines.append(r"\midrule")
        if heading:
            lines.append(rf"\multicolumn{{{n_columns}}}{{@{{}}l}}{{\emph{{{_text(heading)}}}}} \\")
        lines += map(_line, group)
    notes = rf"\par\smallskip\raggedright{{}}{_text(' '.join(table.footnotes()))}"
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", notes, rf"\end{{{kind}}}"])


def latex_tables(tables: Iterable[Table], wide: bool = False) -> str:
    """If `wide`, with all their columns, across both of a paper's."""
    return _HEAD + "\n" + "\n\n".join(_float(table, wide) for table in tables) + "\n\n\\cbfend\n"
