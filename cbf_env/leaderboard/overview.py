"""One line per track: how far the closed division's best rule and agent are from a ceiling."""

from typing import NamedTuple

from ..evaluation.divisions import CLOSED, OPEN, total_bits
from ..evaluation.results import objective_of, track_title
from ..evaluation.summary import PERCENTAGE_OF
from ..objectives.base import SUM_RATE
from ..scenario import short_id
from ..schedulers.registry import GENIE
from ..tables import MISSING, Table, number
from .ranking import Board, Standing, is_agent
from .suite import is_suite_track

#: A track is solved if no more is left: in per cent of the ceiling, or in points of loss.
_MOST_LEFT = 3.0
_NO_LOSS = "no loss"
_CEILINGS = {
    "O-GCSI": "O-GCSI is the exact optimum. It sees every channel, which an entry cannot.",
    "LS-GCSI": "LS-GCSI, the best known, is a local search that sees every channel. It can be "
    "passed.",
    "WMMSE": "WMMSE sets powers, and sees every channel. It can be passed.",
    GENIE: "Genie knows exactly the old channels that the late reports are about, so no entry can "
    "expect more, up to Genie's own sampling error.",
    "PF-GCSI": "PF-GCSI sees every channel, but does not plan ahead, so it can be passed. Its line "
    "gives geometric-mean user rates.",
    _NO_LOSS: "Losing no packet may be impossible. That line gives the per cent of packets lost.",
}
_LEGEND = (
    "The best rule is a formula, and the best agent a trained network. Both are built in, and get "
    "the id's own reports. Sum rates are in per cent of O-GCSI, LS-GCSI or WMMSE, where one was "
    "played. Left is how far the best of the closed division is from the ceiling. A track is "
    f"solved if that is at most {_MOST_LEFT:g}%, or {_MOST_LEFT:g} points of loss. Otherwise its "
    "state is unknown: the ceiling knows more than any entry, so the room may not exist. The open "
    "division shows what has been reached with other reports."
)


class Ceiling(NamedTuple):
    name: str
    score: float


def _yardstick(board: Board) -> Ceiling | None:
    """What a track's percentages are of, if it ranks by the sum rate."""
    if objective_of(board.track).quantities[0] == SUM_RATE:
        for standing in board.standings:
            for name, percentage in PERCENTAGE_OF.items():
                if (percent := standing.estimates.get(percentage)) and percent.value:
                    return Ceiling(name, 100 * standing.score.value / percent.value)
    return None


def ceiling_of(board: Board) -> Ceiling | None:
    score = objective_of(board.track).quantities[0]
    if score.sign < 0:
        return Ceiling(_NO_LOSS, 0.0)
    name = GENIE if score == SUM_RATE else "PF-GCSI"
    own = [s for s in board.oracles if s.row.built_in and s.row.scheduler == name]
    return Ceiling(name, own[0].score.value) if own else _yardstick(board)


def _lacks_genie(board: Board) -> bool:
    """Whether reports are late, and the ceiling knows a present that cannot be predicted."""
    ceiling, settings = ceiling_of(board), board.track.scenario
    is_unforeseeable = settings.get("report_delay") and not settings.get("doppler")
    return bool(is_unforeseeable and ceiling and ceiling.name != GENIE)


def best_agent(board: Board) -> Standing | None:
    """A mean over seeds goes before any one of them, or a lucky seed would stand for it."""
    agents = (standing for standing in board.division(CLOSED) if is_agent(standing.row))
    return max(agents, key=lambda standing: len(standing.seeds), default=None)


def best_rule(board: Board) -> Standing | None:
    return next((s for s in board.division(CLOSED) if s.row.built_in and not is_agent(s.row)), None)


def best_entry(board: Board) -> Standing | None:
    return next((s for s in board.division(CLOSED) if not s.row.built_in), None)


def _line(board: Board) -> dict[str, str]:
    track, ceiling = board.track, ceiling_of(board)
    yardstick = _yardstick(board)

    def shown(score: float) -> str:
        if yardstick:
            return number(100 * score / yardstick.score, 1)
        return number(score, objective_of(track).quantities[0].digits)

    def named(standing: Standing | None) -> str:
        return f"{standing.row.scheduler} {shown(standing.score.value)}" if standing else MISSING

    rule, agent, entry = best_rule(board), best_agent(board), best_entry(board)
    scores = [standing.score.value for standing in (rule, agent, entry) if standing]
    line = {
        "Track": track_title(track).replace(track.env, short_id(track.env)),
        "Best rule": named(rule),
        "Best agent": shown(agent.score.value) if agent else MISSING,
        **dict.fromkeys(("Ceiling", "Left", "State"), MISSING),
        "Best entry": named(entry),
        "Open division": MISSING,
    }
    if ceiling:
        is_loss = ceiling.name == _NO_LOSS
        line["Ceiling"] = _NO_LOSS if is_loss else f"{ceiling.name} {shown(ceiling.score)}"
        if scores and (is_loss or ceiling.score):
            left = min(scores) if is_loss else 100 * (1 - max(scores) / ceiling.score)
            line["Left"] = number(left, 2) if is_loss else f"{number(left, 1)}%"
            if is_suite_track(track) and not _lacks_genie(board):
                line["State"] = "unknown" if left > _MOST_LEFT else "solved"
    for best in board.division(OPEN)[:1]:
        bits = number(total_bits(best.row, track.scenario), 0)
        line["Open division"] = f"{named(best)}, {bits} bits"
    return line


def overview(boards: list[Board]) -> Table:
    lines = list(map(_line, boards))
    if all(line["Best entry"] == MISSING for line in lines):
        for line in lines:
            del line["Best entry"]
    notes = [_LEGEND]
    agents = {line["Track"]: best_agent(b) for line, b in zip(lines, boards, strict=True)}
    if lone := [track for track, agent in agents.items() if agent and len(agent.seeds) == 1]:
        notes[0] += f" Agents' scores are means over seeds, except on {', '.join(lone)}."
    ceilings = dict.fromkeys(ceiling.name for ceiling in map(ceiling_of, boards) if ceiling)
    notes += filter(None, [" ".join(_CEILINGS[name] for name in ceilings)])
    if any(map(_lacks_genie, boards)):
        notes.append(
            "With late reports nobody can reach this ceiling. For the sum rate at full power, "
            "Genie is a fairer one."
        )
    headers = list(lines[0])
    return Table(
        "What is left to win",
        "The best scores on each id's own reports, and how far they are from a ceiling",
        headers,
        [[list(line.values()) for line in lines]],
        {index for index, header in enumerate(headers) if header in ("Track", "State")},
        notes,
        spare=["Open division"],
        folds=True,
    )
