"""The leaderboard as Markdown, LaTeX and CSV. Names stay text in each."""

from dataclasses import replace
from typing import Any

from ..evaluation.divisions import total_bits
from ..latex import latex_tables
from ..objectives import OBJECTIVES, QUANTITIES
from ..objectives.base import POWER_USE
from ..statistics import Estimate
from ..storage import csv_text
from ..tables import markdown_table, markdown_text
from .board_tables import LEGEND, board_table
from .overview import overview
from .ranking import Board, Standing

_FOR_PAPER = (
    "Closed: on the id's own reports, or within its budget. Open: on any others. Oracles see every "
    "channel. Rates are in bit/s/Hz, intervals are 95%, and = marks a tie. Bits are per BS and "
    "slot."
)


def to_markdown(boards: list[Board]) -> str:
    first, *tracks = map(markdown_table, [overview(boards), *map(board_table, boards)])
    return "\n\n".join(["# cbf-env leaderboard", first, markdown_text(LEGEND), *tracks]) + "\n"


def to_latex(boards: list[Board], wide: bool = False) -> str:
    tables = (board_table(board, for_paper=True) for board in boards)
    return latex_tables((replace(t, notes=[_FOR_PAPER, *t.notes]) for t in tables), wide)


def _record(board: Board, standing: Standing) -> dict[str, Any]:
    row, missing = standing.row, Estimate(None)  # type: ignore[arg-type]
    record: dict[str, Any] = {"env": board.track.env, "rank": standing.rank, "tied": standing.tied}
    record |= {"scheduler": row.scheduler, "oracle": row.sees == "global_csi"}
    for name, quantity in QUANTITIES.items():
        record |= standing.estimates.get(quantity, missing).columns(name)
    record |= (standing.gap or missing).columns("gap_to_leader")
    plain = [
        q.field for objective in OBJECTIVES.values() for q in objective.quantities if not q.label
    ]
    plain += [name for objective in OBJECTIVES.values() for name in objective.unprinted]
    plain += ["sees", "metric", "pruned", "backhaul_bits", "decision_microseconds"]
    plain += [quantity.field for quantity in POWER_USE]
    record |= {name: getattr(row, name) for name in plain}
    bits = total_bits(row, board.track.scenario)
    cost = {"learned_from": row.learned_from, "training_slots": row.training_slots}
    return (
        record
        | {"division": standing.division, "reporting": row.reporting, "total_bits": bits}
        | cost
    )


def to_csv(boards: list[Board]) -> str:
    records = []
    for board in boards:
        records += [_record(board, standing) for standing in board.standings]
        records += [
            {"env": board.track.env, "scheduler": row.scheduler, "error": row.error}
            for row in board.failed
        ]
    return csv_text(records)
