"""What the BSs send. Each file holds one way of reporting."""

import dataclasses
from typing import Any

from ..errors import DoesNotFit, unknown
from ..scenario import BUDGET, POWER_CONTROLS, Scenario
from .base import Reporting
from .channels import QuantisedChannels
from .local import Local
from .messages import Messages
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
    "messages": Messages,
}
_FREE_ROUNDS = 4  # into which any budget of bits may be split


def reporting_of(scenario: Scenario) -> type[Reporting]:
    return reporting_named(scenario.reporting, scenario.pruned)


def reporting_named(name: str, pruned: bool) -> type[Reporting]:
    if name not in _BY_NAME:
        raise unknown("reporting", name, _BY_NAME)
    return PrunedTable if pruned else _BY_NAME[name]


def as_read(
    scenario: Scenario,
    reporting: str | tuple[str, ...] | None = None,
    per_cell: bool | str = False,
    pruned: bool | None = None,
    metric: Any = "scenario",
    power_control: str | None = None,
    **own: Any,
) -> Scenario:
    """The scenario as it is shown to a scheduler that declares these. `Scheduler` describes them.

    Each case names the ways that the scheduler can read. It gets the scenario's if that is among
    them, and otherwise the first.
    """
    if reporting not in (None, "scenario"):
        ways = list(reporting) if isinstance(reporting, tuple | list) else [reporting]
    elif reporting == "scenario" and scenario.reporting == "messages":
        ways = ["messages"]
    elif per_cell:
        ways = ["swaps", "tracking", "local"]
    elif pruned:
        ways = ["table"]
    elif reporting == "scenario":
        ways = [scenario.reporting]
    elif metric is None:  # it reads nothing, and without a metric these send nothing
        ways = ["swaps", "tracking", "table"]
    elif scenario.reporting == "table":
        ways = ["table"]
    elif scenario.reporting == "messages":
        raise DoesNotFit(
            "Here the stations send messages, and there is no central unit. Write a "
            "cbf_env.Station. To play this one as a reference past the budget, give it the "
            "attribute reporting = 'table'."
        )
    else:
        raise DoesNotFit(
            f"It is taken to need a table of reports, but reporting is {scenario.reporting!r}. "
            "If it was written for that, give it the attribute reporting = 'scenario'. If it was "
            "written for a table, set reporting = 'table'."
        )
    way = scenario.reporting if scenario.reporting in ways or not ways else ways[0]
    if way != "messages":
        own |= {name: getattr(Scenario, name) for name in BUDGET}
    elif scenario.reporting != way:
        raise DoesNotFit(
            "It sends messages, so it needs reporting='messages', as in cbf/Messages-v0. On the "
            "command line, add --env Messages."
        )
    read = dataclasses.replace(
        scenario,
        reporting=way,
        power=_power_used(scenario.power, power_control),
        metric=scenario.metric if metric in ("scenario", None) else metric,
        pruned=scenario.pruned and way == "table" if pruned is None else bool(pruned),
        **{name: value for name, value in own.items() if value is not None},
    )
    if way == "messages":
        _check_budget(read, scenario)
    return read


def _power_used(offered: str, wanted: str | None) -> str:
    """A scheduler may leave the scenario's freedom unused, but cannot have more."""
    if not (isinstance(wanted, str) and wanted in POWER_CONTROLS):
        if wanted is None or offered == "full":  # one from before 0.3.0 may mean something else
            return offered
        raise unknown("power_control", wanted, POWER_CONTROLS)
    if POWER_CONTROLS.index(wanted) > POWER_CONTROLS.index(offered):
        raise DoesNotFit(f"It controls power, so it needs power={wanted!r} (--power {wanted}).")
    return wanted


def budget_of(message_rounds: int, message_bits: int) -> tuple[int, int]:
    """The most bits, and the most rounds, that a station may use in a slot."""
    return message_rounds * message_bits, max(_FREE_ROUNDS, message_rounds)


def _check_budget(wanted: Scenario, allowed: Scenario) -> None:
    most_bits, most_rounds = budget_of(allowed.message_rounds, allowed.message_bits)
    n_rounds, n_bits = wanted.message_rounds, wanted.message_bits
    if n_rounds * n_bits > most_bits or n_rounds > most_rounds:
        raise DoesNotFit(
            f"It declares message_rounds={n_rounds} and message_bits={n_bits}, but the budget is "
            f"{most_bits} bits in all, in at most {most_rounds} rounds."
        )


def as_cells_read(scenario: Scenario, pruned: bool | None = None) -> Scenario:
    """The scenario as the agents of a multi-agent env are shown it."""
    return as_read(scenario, "scenario", per_cell=True, pruned=pruned)
