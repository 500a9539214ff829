"""What was corrected after each release, and what that means for the rows stored before.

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
    """Whether it is from 0.2.0 or before."""
    return row.version < 3


def is_uncorrected(row: Row) -> bool:
    """Whether it is from 0.3.0 or before. An entry that is `uncorrected` plays as it did then."""
    return row.version < 4


def rule_behind(name: str, row: Row) -> str:
    """Today's name for the built-in scheduler that went by `name` when the row was made."""
    return _CAPPED.get(name, name) if is_old(row) else name


def name_today(row: Row) -> str:
    return rule_behind(row.scheduler, row) if row.built_in else row.scheduler


def correction(row: Row, settings: Mapping[str, Any], imported: bool) -> str | None:
    """What may have decided the row then and does not now, so that no replay need match."""
    causes = _shown_wrongly(row, settings, imported) if is_old(row) else {}
    has_ties = row.reporting == "channels" or (row.built_in and "M-LWDF" in row.scheduler)
    causes["the processor's last bit decided its ties"] = is_uncorrected(row) and has_ties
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
