"""What the BSs send to the central unit. Each file holds one way of reporting."""

import dataclasses
from typing import Any

from ..errors import DoesNotFit
from ..scenario import Scenario
from .base import Readers, Reporting
from .channels import QuantisedChannels
from .local import Local
from .pruned import PrunedTable
from .swaps import Swaps
from .table import FullTable
from .tracking import Tracking

_BY_NAME: dict[str, type[Reporting]] = {
    "table": FullTable,
    "swaps": Swaps,
    "tracking": Tracking,
    "channels": QuantisedChannels,
    "local": Local,
}


def reporting_of(scenario: Scenario) -> type[Reporting]:
    return PrunedTable if scenario.pruned else _BY_NAME[scenario.reporting]


def as_read(
    scenario: Scenario,
    reporting: str | tuple[str, ...] | None = None,
    per_cell: bool | str = False,
    pruned: bool | None = None,
    metric: Any = "scenario",
    **own: Any,
) -> Scenario:
    """The scenario as it is shown to a scheduler that declares these. `Scheduler` describes them.

    Each case names the ways that the scheduler can read. It gets the scenario's if that is among
    them, and otherwise the first.
    """
    if reporting not in (None, "scenario"):
        ways = list(reporting) if isinstance(reporting, tuple | list) else [reporting]
    elif per_cell:
        ways = [name for name, kind in _BY_NAME.items() if Readers.CELLS in kind.readers]
    elif pruned:
        ways = ["table"]
    elif reporting == "scenario":
        ways = [scenario.reporting]
    elif metric is None:  # it reads nothing, and without a metric these send nothing
        ways = ["swaps", "tracking", "table"]
    elif scenario.reporting == "table":
        ways = ["table"]
    else:
        raise DoesNotFit(
            f"It is taken to need a table of reports, but reporting is {scenario.reporting!r}. "
            "If it was written for that, give it the attribute reporting = 'scenario'. If it was "
            "written for a table, set reporting = 'table'."
        )
    way = scenario.reporting if scenario.reporting in ways or not ways else ways[0]
    return dataclasses.replace(
        scenario,
        reporting=way,
        metric=scenario.metric if metric in ("scenario", None) else metric,
        pruned=scenario.pruned and way == "table" if pruned is None else bool(pruned),
        **{name: value for name, value in own.items() if value is not None},
    )
