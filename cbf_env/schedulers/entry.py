"""A scheduler on its way to play: loaded, set up for a task, and begun on a batch."""

import contextlib
import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

from ..channels.streams import EpisodeKey, Part
from ..channels.task import Task
from ..envs.view import View
from ..errors import InputError
from ..reporting import per_cell_reporting, reporting_of
from ..scenario import Scenario
from .adapters import CellByCell, declared
from .copying import copies
from .protocol import Reference, Scheduler
from .user_code import pack, unpack

_BITS = ("direction_bits", "gain_bits")


@dataclass(frozen=True)
class Entry:
    """A loaded scheduler, and where it came from."""

    name: str
    scheduler: Scheduler
    built_in: bool = False
    digest: str | None = None  # of the user's file or agent, to notice that it changed
    source: str | None = None  # as the user typed it
    method: str = ""  # the entry that it is one training seed of
    url: str = ""  # where its code is
    by_value: bool = False
    version: int | None = None  # of the result format, to replay a row that is older than today's
    error: str | None = None  # why its setup failed

    @property
    def remark(self) -> str:
        """A reference rule's caveat, once it is set up."""
        return self.scheduler.remark if isinstance(self.scheduler, Reference) else ""

    def fresh(self) -> Scheduler:
        """An unshared copy. For a user's file, that includes the globals its code uses."""
        if self.by_value:
            with contextlib.suppress(Exception):  # what cannot be pickled can still run here
                scheduler: Scheduler = unpack(pack(self.scheduler))
                return scheduler
        return copies(self.scheduler, 1)[0]

    def set_up(self, task: Task) -> "Player":
        """A copy that is ready for the task. Raises `InputError` if it does not fit."""
        scheduler, scenario = self.fresh(), task.scenario
        scheduler.env_id, scheduler.scenario = task.env_id, scenario
        scheduler.setup()
        metric, reporting = declared(scheduler, "metric"), _reporting(scheduler, scenario)
        pruned = scheduler.pruned
        own = dataclasses.replace(
            scenario,
            reporting=reporting,
            metric=scenario.metric if metric in ("scenario", None) else metric,
            pruned=scenario.pruned and reporting == "table" if pruned is None else bool(pruned),
            global_csi=bool(scheduler.global_csi),
            **{name: bits for name in _BITS if (bits := getattr(scheduler, name)) is not None},
        )
        view = View(own, metric is not None, bool(scheduler.action_mask), scheduler.per_cell)
        if view.reporting.stays_in_cell and not view.per_cell:
            raise InputError(f"With reporting={reporting!r} nothing is sent. Declare per_cell.")
        view.calibrate(task.source)
        scheduler.scenario = view.scenario
        return Player(dataclasses.replace(self, scheduler=scheduler), view)


def _reporting(scheduler: Scheduler, scenario: Scenario) -> str:
    if scheduler.reporting not in (None, "scenario"):
        return str(scheduler.reporting)
    if scheduler.per_cell:
        return per_cell_reporting(scenario)
    if scheduler.pruned:
        return "table"
    reads_table = scheduler.reporting is None and scheduler.metric is not None
    if reads_table and scenario.reporting != "table":
        raise InputError(
            f"It is taken to need a table of reports, but reporting is {scenario.reporting!r}. "
            "If it was written for that, give it the attribute reporting = 'scenario'. If it was "
            "written for a table, set reporting = 'table'."
        )
    if scheduler.reporting is None and not reporting_of(scenario).uses_metric:
        return "swaps"  # which sends nothing without a metric
    return scenario.reporting


class Player(NamedTuple):
    """An entry that is set up, and the view that it declared."""

    entry: Entry
    view: View

    def seated(self) -> Scheduler:
        """A copy of the scheduler that decides for all cells."""
        scheduler = self.entry.fresh()
        return CellByCell(scheduler, self.view) if self.view.per_cell else scheduler


def begin(scheduler: Scheduler, n_episodes: int, first: EpisodeKey) -> None:
    scheduler.n_episodes, scheduler.rng = n_episodes, first.sealed_rng(Part.SCHEDULER)
    scheduler.reset()
