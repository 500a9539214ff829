"""A board as the cells that every output format shows."""

import textwrap

from ..evaluation.results import legend_of, objective_of, power_of, scenario_summary, track_title
from ..evaluation.rows import failure_notes, label
from ..objectives.base import PERCENTAGES, SUM_RATE, Quantity
from ..statistics import Estimate
from ..tables import MISSING, Table, number, print_table
from .ranking import Board, Standing
from .suite import TRACKS, is_suite_track

LEGEND = (
    "Rates are in bit/s/Hz. Intervals are 95%, and a figure without one only describes its run. "
    "The gap to the leader is from paired samples. Rows share a rank, marked =, if none of them is "
    "clearly ahead of another. Oracles see every channel and are not ranked, nor are rows "
    "that ignore a track's budget of bits. Bits are backhaul per BS per slot. Decision times "
    "depend on the machine that made each result."
)


def _shown(estimate: Estimate | None, digits: int) -> str:
    return MISSING if estimate is None else number(estimate.value, digits, estimate.interval)


def _sees(standing: Standing) -> str:
    row = standing.row
    if row.sees != "reports":
        return "global CSI" if row.sees == "global_csi" else "nothing"
    metric = row.metric or ""
    details = [
        "pruned" * row.pruned,
        row.reporting * (row.reporting not in ("table", *metric.split(","))),
    ]
    is_per_cell = row.per_cell and row.reporting != "messages"  # which goes without saying
    name = metric.upper() if metric.isalnum() else metric
    return ", ".join(filter(None, [name, *details, "per cell" * is_per_cell]))


def _cells(standing: Standing, figures: tuple[Quantity, ...], score: Quantity) -> dict[str, str]:
    row = standing.row
    apart = "oracle" if row.sees == "global_csi" else "no budget"
    rank = apart if standing.rank is None else f"{standing.rank}{'=' * standing.tied}"
    # A real gap must not read as zero.
    gap = _shown(standing.gap, 5 if standing.gap and abs(standing.gap.value) < 0.001 else 3)
    cells = {"Rank": rank, "Scheduler": label(row)}
    for quantity in figures:
        cells[quantity.header] = _shown(standing.figures.get(quantity), quantity.digits)
        if quantity == score:
            cells["Gap"] = gap
    return cells | {
        "Sees": _sees(standing),
        "Bits": number(row.backhaul_bits, 0),
        "µs/decision": number(row.decision_microseconds, 1),
    }


def board_table(board: Board) -> Table:
    track, standings = board.track, board.ranked + board.oracles
    score, *others = objective_of(track).figures
    shares = [q for q in PERCENTAGES if any(q in s.figures for s in standings)]
    figures = (*(shares if score == SUM_RATE else ()), score, *others, *power_of(track).figures)
    groups = [
        [_cells(standing, figures, score) for standing in group]
        for group in (board.ranked, board.oracles)
        if group
    ]
    headers = list(groups[0][0]) if groups else ["Rank", "Scheduler"]
    origin = f"suite {TRACKS[track.env].suite}" if is_suite_track(track) else "not a suite track"
    return Table(
        track_title(track),
        f"{scenario_summary(track)}; {origin}",
        headers,
        [[list(cells.values()) for cells in group] for group in groups],
        {index for index, header in enumerate(headers) if header in ("Rank", "Scheduler", "Sees")},
        [*filter(None, [legend_of(track)]), *track.notes, *failure_notes(board.failed)],
    )


def question(board: Board) -> str:
    track = board.track
    return TRACKS[track.env].question if track_title(track) in TRACKS else "A scenario of its own."


def headline(board: Board, standing: Standing) -> str:
    """The figure that a track is best summed up by, with its unit."""
    score = objective_of(board.track).figures[0]
    shares = [q for q in PERCENTAGES if q in standing.figures and score == SUM_RATE]
    shown = (shares or [score])[0]
    return f"{shown.header}: {_shown(standing.figures[shown], shown.digits)}"


def print_boards(boards: list[Board]) -> None:
    for board in boards:
        print_table(board_table(board))
    print(textwrap.fill(LEGEND, 100))
