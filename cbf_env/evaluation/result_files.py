"""The files that hold results. docs/leaderboard.md describes the format."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..storage import Document, PathLike, read_document
from .compat import date_rows, restore_remarks
from .results import Evaluation


@dataclass(frozen=True, kw_only=True)
class ResultFile(Document):
    """A run of the suite. A lone evaluation reads as one track with no suite."""

    FORMAT = ("cbf-env-benchmark", Evaluation.FORMAT[1])

    suite: str | None
    complete: bool
    #: The rows of runs that have not ended, each with a digest of how its scheduler played.
    unfinished: dict[str, str] = dataclasses.field(default_factory=dict)
    tracks: list[Evaluation]

    @classmethod
    def _migrate(cls, document: dict[str, Any]) -> None:
        tracks = document.get("tracks")
        for track in tracks if isinstance(tracks, list) else ():
            date_rows(track, document["version"])


def read_results(path: PathLike) -> ResultFile:
    """Read either kind of result file. This runs no code from it."""
    results = read_document(path, Evaluation, ResultFile)
    if isinstance(results, Evaluation):
        results = ResultFile(suite=None, complete=True, tracks=[results])
    assert isinstance(results, ResultFile)
    if not results.tracks:
        raise InputError(f"{path} holds no results.")
    for track in results.tracks:
        restore_remarks(track.results, track.notes)
    return results


def load_results(path: PathLike) -> list[Evaluation]:
    """Read a result file: one evaluation per track, as `evaluate` returns them."""
    return read_results(path).tracks
