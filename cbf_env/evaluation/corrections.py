"""What was corrected after format version 2, and what that means for the rows stored before.

docs/leaderboard.md lists the same for users.
"""

from collections.abc import Mapping
from typing import Any

from .rows import Row

#: Until then, these names stood for rules that cap each rate at the queue's length.
_CAPPED = {
    name: f"{name}-capped" for name in ("EDF", "M-LWDF", "Max-Rate", "MaxWeight", "EDF-GCSI")
}


def is_old(row: Row) -> bool:
    return row.version < 3


def rule_behind(name: str, row: Row) -> str:
    """Today's name for the built-in scheduler that went by `name` when the row was made."""
    return _CAPPED.get(name, name) if is_old(row) else name


def name_today(row: Row) -> str:
    return rule_behind(row.scheduler, row) if row.built_in else row.scheduler


def correction(row: Row, settings: Mapping[str, Any], imported: bool) -> str | None:
    """What the row's scheduler may have been shown then and is not now, so no replay can match."""
    if not is_old(row):
        return None
    delay, queues = settings.get("report_delay"), settings.get("objective") == "deadline"
    with_gains = row.reporting in ("swaps", "tracking", "local")
    sent_metric = row.metric is not None and row.reporting != "channels"
    from_reports = row.metric is not None or row.pruned or row.reporting != "table"
    causes = {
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
    return ", and ".join(cause for cause, applies in causes.items() if applies) or None
