"""The algorithms' standings as tables and as plain records."""

import math
from collections.abc import Callable
from typing import Any

from ...evaluation.results import scenario_summary, track_title
from ...scenario import short_id
from ...statistics import Estimate
from ...tables import MISSING, Table, estimate_text
from ...training.counted import GRACE_PERCENT, HOW_TO_YIELD
from ..suite import is_suite_track
from .curves import FEWEST_SEEDS, Curves, Entry, Level, Point
from .standings import Standings, summary_of

_HEADINGS = {False: "From scratch", True: "With a prior"}
_REFERENCES = "For reference, on any number of slots"
_INTERVALS = "Intervals are 95%, over training seeds and channels."
_STAR = (
    f"A score with a * has fewer than {FEWEST_SEEDS} seeds, or lacks one that crashed or was "
    "late. It gets no rank, and its interval may be too short."
)
_IQM = (
    "IQM is the interquartile mean over the five core tracks and the seeds, of scores scaled from "
    "Random (0) to the ceiling (100). Its 95% interval resamples the seeds within each track."
)


def _digits(curves: Curves) -> int:
    return 1 if curves.unit.header.startswith("%") else curves.unit.digits


def _score(found: Level | Point | None, curves: Curves) -> str:
    star = "*" if isinstance(found, Point) and not found.is_whole else ""
    return estimate_text(found.score if found else None, _digits(curves)) + star


def _on_intervals(tracks: list[Curves]) -> str:
    points = (p for curves in tracks for own in curves.points.values() for p in own.values())
    return _INTERVALS if all(point.is_whole for point in points) else f"{_INTERVALS} {_STAR}"


def _meaning(curves: Curves) -> str:
    """Such as "per cent of the optimum"."""
    label = curves.plain_unit
    return label[0].lower() + label[1:] + (", where less is better" if curves.unit.sign < 0 else "")


def _groups(entries: list[Entry], line: Callable[[Entry], list[str]]) -> dict[str, list[list[str]]]:
    groups = {
        heading: [line(entry) for entry in entries if bool(entry.prior) == has_prior]
        for has_prior, heading in _HEADINGS.items()
    }
    return {heading: lines for heading, lines in groups.items() if lines}


def _remarks(entry: Entry) -> list[str]:
    """Its prior, and what went wrong. Runs with the same trouble share a sentence."""
    troubles: dict[tuple[str, str], list[str]] = {}
    for run in entry.runs:
        texts = [run.unfit and f"does not play. {run.unfit}", run.error and f"stopped. {run.error}"]
        if run.missed:
            late = ", ".join(f"{mark:,} (at {slots:,})" for mark, slots in run.missed)
            texts.append(
                f"yielded more than {GRACE_PERCENT}% late for these marks, so they have no score: "
                f"{late}. {HOW_TO_YIELD}"
            )
        for text in filter(None, texts):
            troubles.setdefault((short_id(run.env), text), []).append(str(run.seed))
    remarks = [f"{entry.name}'s prior: {entry.prior}"] if entry.prior else []
    return remarks + [
        f"On {track}, {entry.name} (seed{'s' if seeds[1:] else ''} {', '.join(seeds)}) {text}"
        for (track, text), seeds in troubles.items()
    ]


def summary_table(standings: Standings) -> Table:
    """A line for each entry, and a column for each track."""
    tracks, summaries = standings.tracks, standings.summaries

    def line(entry: Entry) -> list[str]:
        scores = [_score(standings.point(entry, curves), curves) for curves in tracks]
        return [
            entry.name,
            *([estimate_text(summaries.get(entry.name), 1)] if summaries else []),
            *scores,
        ]

    entries = sorted(
        standings.entries, key=lambda e: -summaries.get(e.name, Estimate(-math.inf)).value
    )
    groups = _groups(entries, line)
    roles = dict.fromkeys(role for curves in tracks for role in curves.levels[""])
    if roles:
        groups[_REFERENCES] = [
            [
                role,
                *([""] if summaries else []),
                *(_score(c.levels[""].get(role), c) for c in tracks),
            ]
            for role in roles
        ]
    meanings: dict[str, list[str]] = {}
    for curves in tracks:
        meanings.setdefault(_meaning(curves), []).append(short_id(curves.track.env))
    units = [f"{', '.join(names)}: {meaning}." for meaning, names in meanings.items()]
    return Table(
        "Learning algorithms on cbf-env",
        f"scores after {standings.mark:,} slots of training",
        ["Algorithm", *(["IQM"] if summaries else []), *(short_id(c.track.env) for c in tracks)],
        list(groups.values()),
        {0},
        [
            " ".join([*units, _on_intervals(tracks)]),
            *(text for entry in entries for text in _remarks(entry)),
        ],
        headings=list(groups),
        folds=True,
        meanings={"IQM": _IQM},
        label="tab:cbf-algorithms",
    )


def track_table(standings: Standings, curves: Curves) -> Table:
    """The ranking at the chosen mark, with any unseen settings that were played there."""
    mark, track = standings.mark, curves.track
    played = {setting for own in curves.points.values() for at, setting in own if at == mark}
    settings = ["", *(setting for setting in curves.levels if setting and setting in played)]

    def line(entry: Entry) -> list[str]:
        points = [standings.point(entry, curves, setting) for setting in settings]
        place, cost = MISSING, ["0", MISSING]
        if point := points[0]:
            place = point.place or MISSING
            cost = [str(len(point.by_seed)), f"{point.seconds / 60:.1f}"]
        return [entry.name, place, *(_score(point, curves) for point in points), *cost]

    def order(entry: Entry) -> tuple[bool, float]:
        point = standings.point(entry, curves)
        if point is None:
            return True, math.inf
        return point.rank is None, -curves.unit.sign * point.score.value

    entries = sorted((e for e in standings.entries if e.name in curves.points), key=order)
    groups = _groups(entries, line)
    groups[_REFERENCES] = []
    for role, level in curves.levels[""].items():
        scores = [_score(curves.levels[setting].get(role), curves) for setting in settings]
        name = role if level.name == role else f"{role}: {level.name}"
        groups[_REFERENCES].append([name, "", *scores, "", ""])
    notes = [
        _on_intervals([curves]),
        "A tie (=) means that none is clearly ahead. Ranks compare seeds on the same channels, so "
        "intervals that overlap need not tie.",
    ]
    if settings[1:]:
        notes.append(
            f"No run trained on {' or '.join(settings[1:])}. Each plays those at its last mark."
        )
    channels = "the test channels"
    if not is_suite_track(track):
        channels = f"validation channels ({scenario_summary(track)})"
    return Table(
        track_title(track).replace(track.env, short_id(track.env)),
        f"{_meaning(curves)}, after {mark:,} slots of training, on {channels}",
        ["Algorithm", "Rank", "Score", *settings[1:], "Seeds", "Minutes"],
        list(groups.values()),
        {0, 1},
        [" ".join(notes)],
        headings=list(groups),
        spare=["Minutes", "Seeds"],
        meanings={"Minutes": "Minutes are of training, for one seed."},
        label=f"tab:cbf-{short_id(track.env).lower()}",
    )


def marks_table(standings: Standings) -> Table:
    """The curves in figures."""
    tracks = standings.tracks
    marks = sorted({mark for curves in tracks for own in curves.points.values() for mark, _ in own})
    groups = [
        [
            [name, *(_score(own.get((mark, "")), curves) for mark in marks)]
            for name, own in curves.points.items()
        ]
        for curves in tracks
    ]
    return Table(
        "Learning curves on cbf-env",
        "scores after each number of slots of training",
        ["Algorithm", *(f"{mark:,}" for mark in marks)],
        groups,
        {0},
        [_on_intervals(tracks)],
        headings=[f"{short_id(curves.track.env)}: {_meaning(curves)}" for curves in tracks],
        folds=True,
        label="tab:cbf-curves",
    )


def _records(standings: Standings, entry: Entry, curves: Curves) -> list[dict[str, Any]]:
    own, records = curves.points.get(entry.name, {}), []
    for mark in sorted(mark for mark, setting in own if not setting):
        point = own[mark, ""]
        record: dict[str, Any] = {"env": curves.track.env, "algorithm": entry.name}
        record |= {"train_slots": mark, **point.score.columns("score"), "unit": curves.unit.label}
        record |= {"rank": point.rank, "tied": point.tied, "from_scratch": not entry.prior}
        record |= {"seeds": len(point.by_seed), "train_seconds": point.seconds}
        record |= {f"score_seed_{seed}": score for seed, score in point.by_seed.items()}
        for role, level in curves.levels[""].items():
            record[role.lower().replace(" ", "_")] = level.score.value
        if summary := summary_of(entry.name, standings.tracks, mark):
            record |= summary.columns("iqm")
        unseen = [setting for setting in curves.levels if setting and (mark, setting) in own]
        for place, setting in enumerate(unseen, 1):
            record[f"unseen_{place}"] = setting
            record |= own[mark, setting].score.columns(f"unseen_{place}_score")
        records.append(record)
    return records


def records_of(standings: Standings) -> list[dict[str, Any]]:
    pairs = ((entry, curves) for curves in standings.tracks for entry in standings.entries)
    return [record for entry, curves in pairs for record in _records(standings, entry, curves)]
