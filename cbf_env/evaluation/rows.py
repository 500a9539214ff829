"""One scheduler's result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ..envs.view import View
from ..errors import InputError
from ..objectives import OBJECTIVES, AllFields
from ..objectives.base import Quantity
from ..plugins import built_in_names
from ..statistics import Estimate
from ..tables import number

#: Of the result formats.
VERSION = 4
#: The fields of a row that say what its scheduler was shown.
SHOWN = ("sees", "reporting", "metric", "pruned", "per_cell")


@dataclass(frozen=True, kw_only=True)
class Row(AllFields):
    """One scheduler's result. Rates are in bit/s/Hz, and a failed row has only an `error`.

    A field that does not apply is None. Each `…_interval` holds the ends of a 95% interval, and
    each `…_samples` the means of the blocks of slots that it is taken over.

    Attributes:
        sum_rate: The mean over all slots, with `sum_rate_interval`.
        percent_of_optimum: That mean in per cent of O-GCSI's, with `percent_interval`. Where there
            are too many sets it is `percent_of_best_known`, and with continuous power
            `percent_of_wmmse`.
        geometric_mean_rate: The fair objective's score, with `geometric_mean_interval`,
            `jain_index` and `fifth_percentile_rate`.
        loss_percent: With deadlines, the packets lost, with `loss_interval`. `loss_samples` are
            that ratio linearised, so that two rows can be paired; one of them can be negative.
        mean_delay: Of delivered packets, in slots, and likewise `p95_delay`. A packet that is
            delivered in the slot in which it came has waited 1.
        delivered_rate: The size of the delivered packets per slot, over all cells.
        queued_percent: The packets that were still queued when their episode ended.
        worst_users_loss: The loss of the tenth of users who lose most in one half of an episode,
            counted in its other half, so that bad luck alone does not make users look unequal.
            With few packets per user it errs low.
        silent_bs: Where power is a choice, the mean number of silent base stations in a slot.
            `mean_power` is the mean share of its power that one sends with.
        sees: "nothing", "reports" or "global_csi". `reporting`, `metric`, `pruned` and `per_cell`
            say which reports.
        reports_per_slot: The distinct reports that one base station sends in a slot.
        backhaul_bits: The bits of those reports or messages. Tables and `records()` also have
            `total_bits`, which adds the bits that name users.
        decision_microseconds: The time inside the scheduler per slot, without making the reports.
        method: A leaderboard pools the rows that share one, as training seeds.
        learned_from: What a trained scheduler says that it learned from, with `training_slots`.
        remark: A caveat, which tables and leaderboards show as a note.
        budget_checked: Whether `benchmark` found that its cells, which decide apart, learn of each
            other only as the track allows.
        source: The scheduler as it was named, with a `digest` of its file or weights, any `url`,
            and whether it is `built_in`.
        error: For a failed row, the slot and the cause.
        version: Of the format that it was first stored in, which a newer file keeps.
    """

    sees: Literal["nothing", "reports", "global_csi"]
    metric: str | None = None
    pruned: bool = False
    reporting: str = "table"
    per_cell: bool = False
    silent_bs: float | None = None
    mean_power: float | None = None
    reports_per_slot: float | None = None
    backhaul_bits: float | None = None
    decision_microseconds: float | None = None
    note: str = ""
    about: str = ""
    url: str = ""
    method: str = ""
    learned_from: str = ""
    training_slots: int | None = None
    remark: str = ""
    budget_checked: bool = False
    built_in: bool = False
    source: str | None = None
    digest: str | None = None
    error: str | None = None
    version: int = VERSION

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
        for objective in reversed(OBJECTIVES.values()):  # Every row has a sum rate as well.
            if (value := getattr(self, objective.quantities[0].field)) is not None:
                return float(objective.quantities[0].sign * value)
        return -math.inf


def shown_to(view: View) -> dict[str, Any]:
    """The fields of `SHOWN`, for a scheduler that has this view."""
    scenario, metric = view.scenario, view.reporting.content
    sees = "global_csi" if scenario.global_csi else "reports" if metric else "nothing"
    values = sees, scenario.reporting, metric, scenario.pruned, bool(view.per_cell)
    return dict(zip(SHOWN, values, strict=True))


def check_seeds(method: str, env_id: str, seeds: Mapping[str, Mapping[str, Any]]) -> None:
    """Refuse seeds, given by name with what each was shown, that did not have the same problem."""
    for name, shown in seeds.items():
        first, expected = next(iter(seeds.items()))
        for field in SHOWN:
            if shown[field] != expected[field]:
                raise InputError(
                    f"{first} and {name} cannot be seeds of one method, {method}, on {env_id}. "
                    f"They are shown different things: {field} is {expected[field]!r} for the one "
                    f"and {shown[field]!r} for the other. Give each kind its own --method."
                )


def as_failed(row: Row, error: str) -> Row:
    """The row without its figures."""
    kept = {name: value for name, value in vars(row).items() if isinstance(value, str | int)}
    return Row(**kept | {"error": error})  # type: ignore[arg-type]


def label(row: Row, for_paper: bool = False) -> str:
    """Its name and note. In someone else's paper, a built-in rule is not "ours"."""
    parts = [p for p in row.note.split(", ") if not (for_paper and row.built_in and p == "ours")]
    if not row.built_in and row.scheduler in built_in_names():
        parts.insert(0, "not built in")
    note = ", ".join(filter(None, parts))
    return f"{row.scheduler} ({note})" if note else row.scheduler


def estimate_of(row: Row, quantity: Quantity) -> Estimate:
    """The row's figure, whose value is None if it has none."""
    value = getattr(row, quantity.field)
    return Estimate(value, None if value is None else getattr(row, quantity.interval, None))


def formatted(row: Row, quantity: Quantity) -> str:
    value, interval = estimate_of(row, quantity)
    return number(value, quantity.digits, interval)


def failure_notes(rows: list[Row]) -> list[str]:
    return [f"{row.scheduler} failed at {row.error}" for row in rows if row.error is not None]


def learning_notes(rows: list[Row]) -> list[str]:
    notes = []
    for row in rows:
        source = f"from {row.learned_from}" if row.learned_from else ""
        cost = "" if row.training_slots is None else f"on {row.training_slots:,} slots"
        if source or cost:
            notes.append(f"Training of {row.scheduler}: {', '.join(filter(None, [cost, source]))}.")
    return notes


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
