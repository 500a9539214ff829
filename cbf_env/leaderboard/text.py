"""The leaderboard as Markdown, LaTeX and CSV. Names stay text in each."""

import re
from typing import Any

from ..objectives import OBJECTIVES, QUANTITIES
from ..power import USAGE
from ..statistics import Estimate
from ..storage import csv_text
from ..tables import markdown_table, markdown_text, one_line
from .cells import LEGEND, board_table
from .ranking import Board, Standing

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or a row that starts with it would extend the previous row's \\
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "–": "--",
}
_LATEX_HEAD = (
    "% Needs \\usepackage{booktabs,graphicx}. For names in other scripts, compile with XeLaTeX\n"
    "% or LuaLaTeX and a font that has them.\n"
)


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text)).translate(str.maketrans(_LATEX))


def to_markdown(boards: list[Board]) -> str:
    sections = (markdown_table(board_table(board)) for board in boards)
    return "\n\n".join(["# cbf-env leaderboard", markdown_text(LEGEND), *sections]) + "\n"


def to_latex(boards: list[Board]) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    blocks = []
    for table in map(board_table, boards):
        alignment = "".join(
            "l" if i in table.text_columns else "r" for i in range(len(table.headers))
        )
        caption = " ".join([f"{table.title}: {table.subtitle}.", LEGEND, *table.notes])
        lines = [
            r"\begin{table*}",
            rf"\caption{{{_latex(caption)}}}",
            r"\resizebox{\linewidth}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            line(table.headers),
        ]
        for group in table.groups:
            lines += [r"\midrule", *map(line, group)]
        blocks.append("\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table*}"]))
    return _LATEX_HEAD + "\n\n".join(blocks) + "\n"


def _record(board: Board, standing: Standing) -> dict[str, Any]:
    row, missing = standing.row, Estimate(None)  # type: ignore[arg-type]
    record: dict[str, Any] = {"env": board.track.env, "rank": standing.rank, "tied": standing.tied}
    record |= {"scheduler": row.scheduler, "oracle": row.sees == "global_csi"}
    for name, quantity in QUANTITIES.items():
        record |= standing.figures.get(quantity, missing).columns(name)
    record |= (standing.gap or missing).columns("gap_to_leader")
    plain = [q.field for objective in OBJECTIVES.values() for q in objective.figures if not q.label]
    plain += [name for objective in OBJECTIVES.values() for name in objective.unprinted]
    plain += ["sees", "metric", "pruned", "backhaul_bits", "decision_microseconds"]
    plain += [quantity.field for quantity in USAGE]
    return record | {name: getattr(row, name) for name in plain}


def to_csv(boards: list[Board]) -> str:
    records = []
    for board in boards:
        records += [_record(board, standing) for standing in board.ranked + board.oracles]
        records += [
            {"env": board.track.env, "scheduler": row.scheduler, "error": row.error}
            for row in board.failed
        ]
    return csv_text(records)
