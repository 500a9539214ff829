"""The terms on which a row was played: what all rows share, its bits and its division.

All follow from a track's stored settings and a row's record of its reports, in files of any age.
"""

from collections.abc import Iterable
from typing import Any

from ..reporting import reporting_named
from ..scenario import BUDGET, PRESETS, Scenario, auto_metric
from ..schedulers.requirements import DECLARATIONS
from .rows import Row

CLOSED, OPEN = DIVISIONS = "closed", "open"
#: A scheduler picks its own reports, within the track's budget. The last two change no score.
_NOT_SHARED = DECLARATIONS - {*BUDGET} | {"optimum_in_info", "unbounded_channels"}


def conditions(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that all of a track's schedulers share. One that a file lacks is newer than it,
    and was at its default.
    """
    settings = Scenario().describe() | settings
    shared = {name: value for name, value in settings.items() if name not in _NOT_SHARED}
    return shared | {"limit on the backhaul": has_budget(settings)}


def has_budget(settings: dict[str, Any]) -> bool:
    return settings.get("reporting") == "messages"


def is_past_budget(row: Row, settings: dict[str, Any]) -> bool:
    """Whether messages limit the backhaul, and the row was played with a central unit."""
    return has_budget(settings) and row.reporting not in ("messages", "local")


def apart_note(names: Iterable[str]) -> str:
    return f"These are not bound by the budget, and are only references: {', '.join(names)}."


def own_reports(env: str, settings: dict[str, Any]) -> tuple[str, str]:
    """The id's own reporting and metric. A run's `--metric` or `--reporting` is no part of it."""
    own = Scenario().describe() | PRESETS.get(env, settings)
    played = conditions(settings)
    if own["metric"] == "auto":
        own["metric"] = auto_metric(played["n_bs"], played["n_antennas"])
    return own["reporting"], own["metric"]


def division_of(row: Row, env: str, settings: dict[str, Any]) -> str | None:
    """Closed on the id's own reports or none, or within a budget of bits. An oracle has none."""
    if row.sees == "global_csi":
        return None
    if has_budget(settings):
        return OPEN if is_past_budget(row, settings) else CLOSED
    is_own = (row.reporting, row.metric) == own_reports(env, settings)
    return CLOSED if is_own or row.sees == "nothing" else OPEN


def total_bits(row: Row, settings: dict[str, Any]) -> float | None:
    """Per BS and slot: its reports, and the indices of the users that they are about."""
    if row.backhaul_bits is None or row.metric is None:
        return row.backhaul_bits
    reporting = reporting_named(row.reporting, row.pruned)
    return row.backhaul_bits + reporting.index_bits(conditions(settings))
