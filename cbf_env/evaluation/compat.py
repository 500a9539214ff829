"""All that results from earlier releases need in order to open, rank, verify and resume.

The rest of the package plays as today's release does. To replay an old row, this module puts the
old behaviour into a plan. CHANGELOG.md lists the corrections for users.
"""

import contextlib
import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import statistics
from ..arrays import Ints
from ..objectives.base import SUM_RATE, Objective
from ..objectives.deadlines import Deadlines, worst_users
from ..plugins import plugins
from ..reporting.channels import QuantisedChannels
from ..reporting.messages import Messages
from ..schedulers.copying import CodePickler
from ..schedulers.process_state import in_force
from ..schedulers.protocol import Scheduler
from ..schedulers.registry import Entry
from .plan import Plan
from .rows import Row, joined
from .workers import Workers

#: Up to 0.2.0, these names stood for rules that cap each rate at the queue's length.
_CAPPED = {
    name: f"{name}-capped" for name in ("EDF", "M-LWDF", "Max-Rate", "MaxWeight", "EDF-GCSI")
}


def _is_before_0_3_0(row: Row) -> bool:
    return row.version < 3


def is_before_0_4_0(row: Row) -> bool:
    return row.version < 4


def date_rows(track: Any, version: int) -> None:
    """Give a stored track's rows their file's version, unless they are older still."""
    rows = track.get("results") if isinstance(track, dict) else None
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict):
            row.setdefault("version", version)


def restore_remarks(rows: list[Row], notes: list[str]) -> None:
    """Release 0.1.0 kept a row's remark among the notes only."""
    for index, row in enumerate(rows):
        for note in notes:
            if not row.remark and note.startswith(f"{row.scheduler} was trained "):
                remark = note.removeprefix(f"{row.scheduler} ")
                rows[index] = dataclasses.replace(row, remark=remark)


def rule_behind(name: str, row: Row) -> str:
    """Today's name for the built-in scheduler that went by `name` when the row was made."""
    return _CAPPED.get(name, name) if _is_before_0_3_0(row) else name


def name_today(row: Row) -> str:
    return rule_behind(row.scheduler, row) if row.built_in else row.scheduler


def renaming_notes(rows: list[Row]) -> list[str]:
    return [
        f"{row.scheduler} is from an earlier release. That rule is now {name_today(row)}."
        for row in rows
        if name_today(row) != row.scheduler
    ]


def for_tables(
    row: Row, objective: type[Objective], settings: Mapping[str, Any], sizes: list[int]
) -> Row:
    """The row with today's interval, which allows for rare losses."""
    if not _is_before_0_3_0(row) or row.error is not None:
        return row
    estimate = objective.estimate(settings, vars(row), sizes)
    interval: dict[str, Any] = {objective.quantities[0].interval: estimate.interval}
    return dataclasses.replace(row, **interval)


def for_ranking(row: Row, settings: Mapping[str, Any], imported: bool) -> Row:
    """The row under today's name, with any correction noted, and without a withdrawn figure."""
    remark = row.remark
    if cause := correction(row, settings, imported):
        remark = joined(remark, f"played before a correction: {cause}.")
    withdrawn: dict[str, Any] = {"worst_users_loss": None} if _is_before_0_3_0(row) else {}
    return dataclasses.replace(row, scheduler=name_today(row), remark=remark, **withdrawn)


def correction(row: Row, settings: Mapping[str, Any], imported: bool) -> str | None:
    """What may have decided the row then and does not now, so that no replay need match."""
    causes = _shown_wrongly(row, settings, imported) if _is_before_0_3_0(row) else {}
    has_ties = row.reporting == "channels" or (row.built_in and "M-LWDF" in row.scheduler)
    causes["the processor's last bit decided its ties"] = is_before_0_4_0(row) and has_ties
    return ", and ".join(cause for cause, applies in causes.items() if applies) or None


def _shown_wrongly(row: Row, settings: Mapping[str, Any], imported: bool) -> dict[str, Any]:
    delay, queues = settings.get("report_delay"), settings.get("objective") == "deadline"
    with_gains = row.reporting in ("swaps", "tracking", "local")
    sent_metric = row.metric is not None and row.reporting != "channels"
    from_reports = row.metric is not None or row.pruned or row.reporting != "table"
    return {
        "the gains of imported channels gave away each slot's true powers": imported and with_gains,
        "the gains of users who move were not delayed": (
            delay and with_gains and settings.get("fixed_positions") is False
        ),
        "delayed reports were made for a later base set": delay and row.reporting == "tracking",
        "delayed reports were made for later queues": delay and queues and from_reports,
        "the quantiser's range did not allow for empty queues": (
            queues and sent_metric and settings.get("report_bits")
        ),
    }


class _DeadlinesOf020(Deadlines):
    """It chose the worst users in hindsight, and had no queued share and Student's interval."""

    def _worst(self, early: Ints, late: Ints) -> Ints:
        return worst_users(early + late, early + late)

    @classmethod
    def row_fields(
        cls, scenario: Any, episodes: Any, sample_of: Ints, sizes: Ints
    ) -> dict[str, Any]:
        fields = super().row_fields(scenario, episodes, sample_of, sizes)
        interval = statistics.mean(fields["loss_samples"], sizes).interval
        return fields | {"queued_percent": None, "loss_interval": interval}


def with_old_figures(plan: Plan, stored: Mapping[str, Row]) -> Plan:
    """Have each player's fields mean what they did in the stored row of its name."""
    for player in plan.players:
        row = stored.get(player.entry.name)
        if row and _is_before_0_3_0(row) and player.view.objective is Deadlines:
            player.view.objective = _DeadlinesOf020
    return plan


class _PicklerOf030(CodePickler):
    GLOBAL_GENERATORS = ()


class _EntryOf030(Entry):
    """A function that a file imported from `random` drew from a copy of the global generator."""

    def packed(self, scheduler: Scheduler) -> bytes | None:
        return super().packed(scheduler) and _PicklerOf030(scheduler).packed


@contextlib.contextmanager
def as_in_0_3_0(entries: list[Entry], plan_for: Callable[[list[Entry]], Plan]) -> Iterator[Plan]:
    """A plan without the corrections since 0.3.0. Play it in this block, and in this process."""
    old_rule = plugins("compat")["rules"].load()
    older: list[Entry] = [
        dataclasses.replace(_EntryOf030(**vars(e)), scheduler=old_rule(e.scheduler), state=None)
        for e in entries
    ]
    # All schedulers shared the global generators and modes, as the last file had left them.
    with in_force(copy.deepcopy(next((e.state for e in entries[::-1] if e.state), None))):
        plan = plan_for(older)
        for player in plan.players:
            reporting = player.view.reporting
            if isinstance(reporting, QuantisedChannels):
                reporting.precision = np.float64
            if isinstance(reporting, Messages) and player.requirements.metric is None:
                reporting.is_silent = True
        yield plan


def still_held(plan: Plan, stored: list[Row], n_slots: int, workers: Workers) -> set[str]:
    """A run of 0.1.0 noted no probes, so it keeps the rows whose first sample replays."""
    rows = {row.scheduler: row for row in stored if row.error is None}
    same = {e.name for e in plan.entries if e.name in rows and rows[e.name].digest == e.digest}
    batch = plan.opening(n_slots, same)
    return {
        name
        for name, totals in next(workers([batch])).totals.items()
        if SUM_RATE.agrees(rows[name].sum_rate_samples[0], totals.sum_rates[: batch.length].mean())
    }
