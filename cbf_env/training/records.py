"""The file that holds training runs. docs/algorithms.md describes the format."""

import contextlib
import json
from dataclasses import dataclass, field
from pathlib import Path

from ..evaluation.results import Evaluation
from ..storage import Document


@dataclass(frozen=True, kw_only=True)
class Mark:
    """How the scheduler of one moment played."""

    slots: int  # the mark
    yielded_at: int  # the slots that had really been served
    seconds: float  # of training until then, without scoring
    unseen: dict[str, float] = field(default_factory=dict)  # a setting that it never trained on
    evaluation: Evaluation  # with one row

    def __post_init__(self) -> None:
        if [row.error for row in self.evaluation] != [None]:
            raise ValueError("a mark does not hold one played row")


@dataclass(kw_only=True)
class RunRecord(Document):
    """One algorithm, track and seed."""

    FORMAT = ("cbf-env-run", 1)

    algorithm: str
    prior: str
    source: str | None
    digest: str | None
    url: str = ""
    env: str
    seed: int
    budget: int
    versions: dict[str, str] = field(default_factory=dict)
    slots: int = 0
    seconds: float = 0.0
    marks: list[Mark] = field(default_factory=list)
    #: For each mark that was passed without a scheduler in time, the slots at the next yield.
    missed: list[tuple[int, int]] = field(default_factory=list)
    #: Why it stopped before its budget.
    error: str | None = None
    #: Why the algorithm does not play this track, which is no error.
    unfit: str | None = None

    @property
    def key(self) -> tuple[str, str, int, int]:
        """A file has one run for each of these."""
        return self.algorithm, self.env, self.seed, self.budget


@dataclass(frozen=True, kw_only=True)
class TrainingFile(Document):
    FORMAT = ("cbf-env-training", 1)

    #: On validation channels, the rules and the ceiling. The test's ship with the package.
    validation: Evaluation | None = None
    runs: list[RunRecord]


def holds_training(path: Path) -> bool:
    """Whether this is such a file. Whoever then reads it says what is wrong with any other."""
    with contextlib.suppress(OSError, ValueError, AttributeError, RecursionError):
        if path.is_file():  # A pipe could not be read a second time.
            return bool(json.loads(path.read_bytes()).get("format") == TrainingFile.FORMAT[0])
    return False
