"""What a scheduler asks to be shown, and the view that this gives it of a task."""

import dataclasses
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Metric
from ..channels.task import Task
from ..envs.view import View
from ..errors import DoesNotFit, InputError, unknown
from ..scenario import BUDGET, POWER_CONTROLS, Scenario
from .protocol import Reference, Scheduler
from .station import Station

_FREE_ROUNDS = 4  # Any budget of bits may be split into so many.


def declared(holder: Any, name: str) -> Any:
    """An attribute. A metric function in a class body stays unbound, unless it takes `self`."""
    static = inspect.getattr_static(holder, name, None)
    if inspect.isfunction(static) and "self" not in inspect.signature(static).parameters:
        return static
    return getattr(holder, name)


def default_to_own_reports(scheduler: Scheduler) -> None:
    """Unless it names a kind of report, give it the scenario's, and not a table."""
    scheduler.reporting = scheduler.reporting or "scenario"


def budget_of(message_rounds: int, message_bits: int) -> tuple[int, int]:
    """The most bits, and the most rounds, that a station may use in a slot."""
    return message_rounds * message_bits, max(_FREE_ROUNDS, message_rounds)


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """A scheduler's declarations. `Scheduler`, `Station` and `Reference` describe each."""

    reporting: str | Sequence[str] | None = None
    metric: Metric | None = "scenario"
    pruned: bool | None = None
    global_csi: bool = False
    action_mask: bool = False
    per_cell: bool | str = False
    power_control: str | None = None
    direction_bits: int | None = None
    gain_bits: int | None = None
    message_rounds: int | None = None
    message_bits: int | None = None
    reported_csi: tuple[str, ...] = ()
    #: Whether it is a station that defines no `send`.
    is_silent: bool = False

    @classmethod
    def of(cls, scheduler: Scheduler) -> "Requirements":
        """Read them after `setup`, which may change them."""
        is_station = isinstance(scheduler, Station)
        return cls(
            reporting=scheduler.reporting,
            metric=declared(scheduler, "metric"),
            pruned=scheduler.pruned,
            global_csi=bool(scheduler.global_csi),
            action_mask=bool(scheduler.action_mask),
            per_cell=scheduler.per_cell,
            power_control=scheduler.power_control,
            direction_bits=scheduler.direction_bits,
            gain_bits=scheduler.gain_bits,
            # Only `Station` has these two, but a scheduler of any other form may declare them.
            message_rounds=getattr(scheduler, "message_rounds", None),
            message_bits=getattr(scheduler, "message_bits", None),
            reported_csi=scheduler.reported_csi if isinstance(scheduler, Reference) else (),
            is_silent=is_station and getattr(scheduler.send, "__func__", 0) is Station.send,  # type: ignore[attr-defined]
        )

    def view_of(self, task: Task) -> View:
        """What it is shown of this task. Raises `DoesNotFit` if the task cannot give that."""
        scenario = self._applied_to(task.scenario)
        if self.is_silent and (self.message_rounds or self.message_bits):
            raise InputError(
                "It declares the size of its messages, but defines no send(self, obs)."
            )
        # Reports are made from a metric, but messages need none.
        has_content = self.metric is not None or scenario.reporting == "messages"
        view = View(
            scenario,
            reports=has_content and not self.is_silent,
            with_mask=self.action_mask,
            per_cell=self.per_cell,
            imported=task.is_imported,
            reported_csi=self.reported_csi,
        )
        if not (self.per_cell or view.reporting.is_central):
            raise DoesNotFit(
                f"With reporting={scenario.reporting!r} there is no central unit: each cell "
                "decides on its own observation. Declare per_cell, or with messages write a "
                "cbf_env.Station."
            )
        view.reporting.calibrate(task.source, view.objective.has_idle_users)
        return view

    def _applied_to(self, offered: Scenario) -> Scenario:
        reporting = self._reporting(offered.reporting)
        bits = {"direction_bits": self.direction_bits, "gain_bits": self.gain_bits}
        if reporting != "messages":
            bits |= {name: getattr(Scenario, name) for name in BUDGET}
        elif offered.reporting == reporting:
            bits |= {"message_rounds": self.message_rounds, "message_bits": self.message_bits}
        else:
            raise DoesNotFit(
                "It sends messages, so it needs reporting='messages', as in cbf/Messages-v0. On "
                "the command line, add --env Messages."
            )
        changes: dict[str, Any] = {name: count for name, count in bits.items() if count is not None}
        if self.metric not in ("scenario", None):
            changes["metric"] = self.metric
        pruned = offered.pruned and reporting == "table" if self.pruned is None else self.pruned
        changes |= {"pruned": bool(pruned), "power": self._power(offered.power)}
        own = dataclasses.replace(
            offered, reporting=reporting, global_csi=self.global_csi, **changes
        )
        if reporting == "messages":
            _check_budget(own, offered)
        return own

    def _reporting(self, offered: str) -> str:
        """The offered kind of report if it can read that, and otherwise the first that it can."""
        readable = self._readable(offered)
        if offered in readable:
            return offered
        if readable:
            return readable[0]
        if offered == "messages":
            raise DoesNotFit(
                "Here the stations send messages, and there is no central unit. Write a "
                "cbf_env.Station. To play this one as a reference past the budget, give it the "
                "attribute reporting = 'table'."
            )
        if offered != "table":
            raise DoesNotFit(
                f"It is taken to need a table of reports, but reporting is {offered!r}. If it was "
                "written for that, give it the attribute reporting = 'scenario'. If it was "
                "written for a table, set reporting = 'table'."
            )
        return offered

    def _readable(self, offered: str) -> Sequence[str]:
        """Those that it names, or that its other declarations imply. With none, it says nothing."""
        if isinstance(self.reporting, tuple | list):
            return self.reporting or [offered]
        if self.reporting not in (None, "scenario"):
            return [str(self.reporting)]
        if self.reporting and (offered == "messages" or not (self.per_cell or self.pruned)):
            return [offered]
        if self.per_cell:
            return ["swaps", "tracking", "local"]
        if self.pruned:
            return ["table"]
        # Without a metric, these three send nothing.
        return ["swaps", "tracking", "table"] if self.metric is None else []

    def _power(self, offered: str) -> str:
        """A scheduler may leave the scenario's freedom unused, but cannot have more."""
        wanted = self.power_control
        if not (isinstance(wanted, str) and wanted in POWER_CONTROLS):
            # Where power is no choice, an attribute of this name may mean something else.
            if wanted is None or offered == "full":
                return offered
            raise unknown("power_control", wanted, POWER_CONTROLS)
        if POWER_CONTROLS.index(wanted) > POWER_CONTROLS.index(offered):
            raise DoesNotFit(f"It controls power, so it needs power={wanted!r} (--power {wanted}).")
        return wanted


def _check_budget(wanted: Scenario, allowed: Scenario) -> None:
    most_bits, most_rounds = budget_of(allowed.message_rounds, allowed.message_bits)
    n_rounds, n_bits = wanted.message_rounds, wanted.message_bits
    if n_rounds * n_bits > most_bits or n_rounds > most_rounds:
        raise DoesNotFit(
            f"It declares message_rounds={n_rounds} and message_bits={n_bits}, but the budget is "
            f"{most_bits} bits in all, in at most {most_rounds} rounds."
        )


_FIELDS = {field.name for field in dataclasses.fields(Requirements)}
#: The attributes through which a scheduler of any form states its requirements.
DECLARATIONS = _FIELDS - {"reported_csi", "is_silent"}
