"""A board as the cells that every output format shows."""

import textwrap

from ..evaluation.divisions import CLOSED, OPEN, total_bits
from ..evaluation.results import objective_of, power_columns, scenario_summary, track_title
from ..evaluation.rows import failure_notes, label
from ..objectives.base import PERCENTAGES, SUM_RATE, Quantity
from ..tables import (
    TERMINAL_WIDTH,
    Table,
    estimate_text,
    narrowed,
    number,
    one_line,
    print_table,
)
from .overview import overview
from .ranking import Board, Standing
from .suite import TRACKS, is_suite_track

LEGEND = (
    "Entries in the closed division get the id's own reports, or fewer; with messages, they keep "
    "to its bits. Those in the open division ask for other reports. Oracles see every channel, and "
    "are not ranked. Rates are in bit/s/Hz, and ± gives a 95% interval. Gap is the distance from "
    "the division's leader, on the same channels. Rows share a rank, marked =, if none of them is "
    "clearly ahead. Bits are what one base station sends per slot. Any decision times depend on "
    "the machine that made each result. In a heading, B counts base stations, K users per cell and "
    "Nt antennas."
)
_HEADINGS = {CLOSED: "Closed division", OPEN: "Open division", None: "Oracles"}


def _sees(standing: Standing) -> str:
    row = standing.row
    if row.sees != "reports":
        return "global CSI" if row.sees == "global_csi" else "nothing"
    metric = row.metric or ""
    parts = [metric.upper() if metric.isalnum() else metric]
    if row.pruned:
        parts.append("pruned")
    if row.reporting not in ("table", *metric.split(",")):
        parts.append(row.reporting)
    if row.per_cell and row.reporting != "messages":  # Stations always decide per cell.
        parts.append("per cell")
    return ", ".join(filter(None, parts))


def _gap_header(score: Quantity) -> str:
    """With its unit, since it may stand beside a percentage."""
    return "Gap (points)" if score.sign < 0 else "Gap (bit/s/Hz)"


def _cells(
    board: Board, standing: Standing, quantities: tuple[Quantity, ...], for_paper: bool
) -> dict[str, str]:
    row = standing.row
    rank = "oracle" if standing.rank is None else standing.place
    # A real gap must not read as zero.
    gap = estimate_text(standing.gap, 5 if standing.gap and abs(standing.gap.value) < 0.001 else 3)
    cells = {"Rank": rank, "Scheduler": label(row, for_paper)}
    for quantity in quantities:
        cells[quantity.header] = estimate_text(standing.estimates.get(quantity), quantity.digits)
        if quantity == objective_of(board.track).quantities[0]:
            cells[_gap_header(quantity)] = gap
    return cells | {
        "Sees": _sees(standing),
        "Bits": number(total_bits(row, board.track.scenario), 0),
        "µs/decision": number(row.decision_microseconds, 1),
    }


def board_table(board: Board, for_paper: bool = False) -> Table:
    track = board.track
    score, *others = objective_of(track).quantities
    percentages = [q for q in PERCENTAGES if any(q in s.estimates for s in board.standings)]
    quantities = (
        *(percentages if score == SUM_RATE else ()),
        score,
        *others,
        *power_columns(track),
    )
    groups = {
        heading: [_cells(board, standing, quantities, for_paper) for standing in group]
        for division, heading in _HEADINGS.items()
        if (group := board.division(division))
    }
    headers = next((list(group[0]) for group in groups.values()), ["Rank", "Scheduler"])
    origin = f"suite {TRACKS[track.env].suite}" if is_suite_track(track) else "not a suite track"
    # The first figure has to stay, and so does the score if a row has no other.
    needed = {
        next(q for q in quantities if q in standing.estimates) for standing in board.standings
    }
    lesser = [quantity.header for quantity in reversed(quantities) if quantity not in needed]
    return Table(
        track_title(track),
        f"{scenario_summary(track)}; {origin}",
        headers,
        [[list(cells.values()) for cells in group] for group in groups.values()],
        {index for index, header in enumerate(headers) if header in ("Rank", "Scheduler", "Sees")},
        [*track.notes, *failure_notes(board.failed)],
        headings=list(groups),
        spare=["µs/decision", *lesser, "Sees", _gap_header(score)],
        meanings={quantity.header: quantity.meaning for quantity in quantities},
    )


def question(board: Board) -> str:
    track = board.track
    return TRACKS[track.env].question if track_title(track) in TRACKS else "A scenario of its own."


def places(boards: list[Board], sources: set[str | None]) -> list[str]:
    """A sentence for each ranked entry that was played from one of these sources."""
    return [
        f"{one_line(standing.row.scheduler)} is in place {standing.place} of "
        f"{len(board.division(standing.division))} in the {standing.division} division on "
        f"{board.track.env}."
        for board in boards
        for standing in board.ranked
        if standing.seeds[0].source in sources
    ]


def print_boards(boards: list[Board], wide: bool = False) -> None:
    tables = [overview(boards), *map(board_table, boards)] if boards else []
    shown = [table.wide() if wide else narrowed(table) for table in tables]
    for table in shown:
        print_table(table)
        if table.footnotes():
            print()
    is_whole = all(a.headers == b.headers for a, b in zip(tables, shown, strict=True))
    legend = LEGEND if is_whole else f"{LEGEND} Add --wide for every column."
    print(textwrap.fill(legend, TERMINAL_WIDTH))
