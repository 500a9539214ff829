"""What is known of some algorithms at one mark, with the one number that sums each up."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import statistics
from ...errors import InputError, unknown, whole_number
from ...evaluation.results import Evaluation
from ...statistics import Estimate
from ...training.records import RunRecord
from ...training.runner import FULL_BUDGET
from ..ranking import read_tracks
from ..suite import CORE, REFERENCE, UNSEEN, is_suite_track
from .curves import CEILING, RANDOM, Curves, Entry, Point, curves_of, entries_of


@dataclass(frozen=True)
class Standings:
    entries: list[Entry]
    tracks: list[Curves]
    mark: int
    #: By entry, for those that are ranked on all of `core` at that mark.
    summaries: dict[str, Estimate]

    def point(self, entry: Entry, curves: Curves, setting: str = "") -> Point | None:
        return curves.points.get(entry.name, {}).get((self.mark, setting))


def summary_of(name: str, tracks: list[Curves], mark: int) -> Estimate | None:
    """The interquartile mean of all scores, each scaled from Random (0) to the ceiling (100)."""
    scaled = []
    for curves in tracks:
        point = curves.points.get(name, {}).get((mark, ""))
        if point and point.is_whole and curves.track.env in CORE and is_suite_track(curves.track):
            low, high = (curves.levels[""][role].score.value for role in (RANDOM, CEILING))
            scaled.append([100 * (score - low) / (high - low) for score in point.by_seed.values()])
    if len(scaled) < len(CORE):
        return None
    n_seeds = min(map(len, scaled))  # A track with more seeds must not count for more.
    return statistics.interquartile_mean(np.array([own[:n_seeds] for own in scaled]))


def _chosen(entries: list[Entry], names: list[str] | None) -> list[Entry]:
    known = dict.fromkeys(n for entry in entries for n in (entry.runs[0].algorithm, entry.name))
    for name in set(names or ()) - set(known):
        raise unknown("entry", name, known)
    return [e for e in entries if not names or {e.name, e.runs[0].algorithm} & set(names)]


def _mark(entries: list[Entry], tracks: list[Curves], wanted: int | None) -> int:
    marks = {mark for curves in tracks for own in curves.points.values() for mark, _ in own}
    marks |= {entry.runs[0].budget for entry in entries}
    if wanted is None:
        return FULL_BUDGET if FULL_BUDGET in marks else max(marks)
    if whole_number("mark", wanted, 0) not in marks:
        known = ", ".join(map(str, sorted(marks)))
        raise InputError(f"No run has a mark at {wanted:,} slots. Choose from: {known}.")
    return wanted


def standings_of(
    runs: list[RunRecord],
    validations: list[Evaluation],
    mark: int | None = None,
    names: list[str] | None = None,
) -> Standings:
    entries = _chosen(entries_of(runs), names)
    references = [(Path("validation"), track) for track in validations]
    tracks = curves_of(entries, references + read_tracks([REFERENCE, UNSEEN]), list(CORE))
    mark = _mark(entries, tracks, mark)
    summaries = {entry.name: summary_of(entry.name, tracks, mark) for entry in entries}
    return Standings(entries, tracks, mark, {name: s for name, s in summaries.items() if s})
