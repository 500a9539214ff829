"""What the BSs send. Each file holds one family of reports."""

import dataclasses

from ..errors import unknown
from ..scenario import Scenario
from .base import Reporting
from .channels import QuantisedChannels
from .local import Local
from .messages import Messages
from .swaps import Swaps, Tracking
from .table import FullTable, PrunedTable

_BY_NAME: dict[str, type[Reporting]] = {
    "table": FullTable,
    "swaps": Swaps,
    "tracking": Tracking,
    "channels": QuantisedChannels,
    "local": Local,
    "messages": Messages,
}


def reporting_of(scenario: Scenario) -> type[Reporting]:
    return reporting_named(scenario.reporting, scenario.pruned)


def reporting_named(name: str, pruned: bool) -> type[Reporting]:
    if name not in _BY_NAME:
        raise unknown("reporting", name, _BY_NAME)
    return PrunedTable if pruned else _BY_NAME[name]


def as_cells_read(scenario: Scenario, pruned: bool = False) -> Scenario:
    """The scenario as the agents of a multi-agent env are shown it: with swaps for a table."""
    if reporting_of(scenario).is_per_cell:
        return scenario
    return dataclasses.replace(scenario, reporting="swaps", pruned=pruned)
