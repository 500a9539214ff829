"""One scheduler's result."""

import math
from dataclasses import dataclass
from typing import Literal

from ..objectives import OBJECTIVES, AllFields
from ..objectives.base import Quantity
from ..plugins import built_in_names
from ..statistics import Estimate
from ..tables import number

#: Of the result formats.
VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Row(AllFields):
    """One scheduler's result. Rates are in bit/s/Hz, and a failed row has only an `error`."""

    sees: Literal["nothing", "reports", "global_csi"]
    metric: str | None = None
    pruned: bool = False
    reporting: str = "table"
    per_cell: bool = False
    silent_bs: float | None = None  # in a slot, on average, where power is a choice
    mean_power: float | None = None  # likewise, as a share of a BS's power
    reports_per_slot: float | None = None
    backhaul_bits: float | None = None
    decision_microseconds: float | None = None
    note: str = ""
    about: str = ""
    url: str = ""
    method: str = ""  # a leaderboard pools the rows that share one, as training seeds
    remark: str = ""  # a caveat that stays with the row on a leaderboard
    built_in: bool = False
    source: str | None = None
    digest: str | None = None
    error: str | None = None
    version: int = VERSION  # of the format that it was first stored in, which a newer file keeps

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            numbers = value if isinstance(value, list | tuple) else [value]
            if any(isinstance(x, float) and not math.isfinite(x) for x in numbers):
                raise ValueError(f"{self.scheduler}'s {name} is not finite")

    @property
    def score(self) -> float:
        """What the track ranks by, with more being better: the sum rate, the geometric-mean user
        rate, or minus the loss.
        """
        for objective in reversed(OBJECTIVES.values()):  # every row has the first one's score too
            if (value := getattr(self, objective.figures[0].field)) is not None:
                return float(objective.figures[0].sign * value)
        return -math.inf


def label(row: Row, for_paper: bool = False) -> str:
    """Its name and note. In someone else's paper, a built-in rule is not "ours"."""
    posing = not row.built_in and row.scheduler in built_in_names()
    parts = [p for p in row.note.split(", ") if not (for_paper and row.built_in and p == "ours")]
    note = ", ".join(filter(None, ["not built in" * posing, *parts]))
    return f"{row.scheduler} ({note})" if note else row.scheduler


def estimate_of(row: Row, quantity: Quantity) -> Estimate:
    """The row's figure, whose value is None if it has none."""
    value = getattr(row, quantity.field)
    return Estimate(value, None if value is None else getattr(row, quantity.interval, None))


def cell(row: Row, quantity: Quantity) -> str:
    value, interval = estimate_of(row, quantity)
    return number(value, quantity.digits, interval)


def failure_notes(rows: list[Row]) -> list[str]:
    return [f"{row.scheduler} failed at {row.error}" for row in rows if row.error is not None]


def remark_notes(rows: list[Row]) -> list[str]:
    """Built-in schedulers with the same remark share a note."""
    alike: dict[tuple[str, str], list[str]] = {}
    for row in filter(lambda row: row.remark, rows):
        alike.setdefault((row.remark, "" if row.built_in else row.scheduler), []).append(
            row.scheduler
        )
    return [f"{', '.join(names)} {remark}" for (remark, _), names in alike.items()]


def joined(*remarks: str) -> str:
    return " It also ".join(filter(None, remarks))
