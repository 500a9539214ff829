"""Setting a loaded scheduler up for a task."""

import contextlib
import copy
import dataclasses
from dataclasses import dataclass

from ..channels.streams import EpisodeKey, Part
from ..channels.task import Task
from ..envs.view import View
from ..errors import DoesNotFit, FileError, InputError, describe_failure
from ..scenario import BUDGET
from .copying import copies, unpack
from .per_cell import PerCell
from .per_station import PerStation
from .process_state import ProcessState, in_force, keeping_numpys_draws
from .protocol import Reference, Scheduler
from .registry import Entry
from .requirements import Requirements
from .shared_setup import SharedSetup, has_imported_setup
from .station import Station


@dataclass(frozen=True)
class Player:
    """An entry whose scheduler is set up for a task, and the view that it asked for."""

    entry: Entry
    requirements: Requirements
    view: View
    joint: Scheduler  # decides for all cells: the entry's scheduler, or its copies together
    remark: str = ""  # a caveat that the scheduler gave
    error: str | None = None  # why it does not play
    packed: bytes | None = None  # `joint` straight after its setup, since a later one may alter it
    shared_setup: SharedSetup | None = None

    def prepare(self) -> None:
        """Have this process's classes and modules as the scheduler's setup left them."""
        if self.shared_setup:
            self.shared_setup.repeat_if_needed()

    def state_for(self, first: EpisodeKey) -> ProcessState | None:
        """The state in which the batch that starts with this episode is played."""
        state = self.entry.state
        return state.branch(first.episode) if state and first.episode else copy.deepcopy(state)

    def new_scheduler(self) -> Scheduler:
        """A copy of `joint` that has played nothing."""
        return _copy_of(self.joint, self.packed)


def _copy_of(scheduler: Scheduler, packed: bytes | None) -> Scheduler:
    return copies(scheduler, 1)[0] if packed is None else unpack(packed)


def begin_episodes(scheduler: Scheduler, n_episodes: int, first: EpisodeKey) -> None:
    scheduler.n_episodes, scheduler.rng = n_episodes, first.sealed_rng(Part.SCHEDULER)
    scheduler.reset()


def set_up(entry: Entry, task: Task) -> Player:
    """A copy that is ready for the task. Raises `DoesNotFit` if it cannot be."""
    state, shared = copy.deepcopy(entry.state), None
    if not entry.built_in and has_imported_setup(entry.scheduler):
        shared = SharedSetup(entry.scheduler, entry.state, task.env_id, task.scenario)
    with keeping_numpys_draws() if state else contextlib.nullcontext(), in_force(state):
        scheduler = _after_setup(entry, task)
        requirements = Requirements.of(scheduler)
        view = requirements.view_of(task)
        scheduler.scenario, joint = view.scenario, scheduler
        if isinstance(scheduler, Station) and view.reporting.content:
            vars(scheduler).update({name: getattr(view.scenario, name) for name in BUDGET})
        if view.per_cell:
            together = PerStation if view.reporting.rounds.n_bits else PerCell
            joint = together(scheduler, view, own_states=state is not None)
    remark = scheduler.remark if isinstance(scheduler, Reference) else ""
    own, packed = dataclasses.replace(entry, scheduler=scheduler, state=state), entry.packed(joint)
    return Player(own, requirements, view, joint, remark, packed=packed, shared_setup=shared)


def _after_setup(entry: Entry, task: Task) -> Scheduler:
    scheduler = _copy_of(entry.scheduler, entry.packed(entry.scheduler))
    if isinstance(scheduler, Reference) and task.scenario.reporting == "messages":
        scheduler = scheduler.as_station(task.scenario) or scheduler
    scheduler.env_id, scheduler.scenario = task.env_id, task.scenario
    try:
        scheduler.setup()
    except InputError as error:
        if entry.built_in or isinstance(error, DoesNotFit | FileError):
            raise
        # A user's setup may say with any `InputError` that it cannot play this scenario.
        raise DoesNotFit(str(error)) from error
    return scheduler


def player_for(entry: Entry, task: Task) -> Player:
    """As `set_up`, but a crash gives a player with an `error`, and so costs only its own row."""
    try:
        return set_up(entry, task)
    except DoesNotFit:
        raise
    except InputError as error:
        raise InputError(f"{entry.name} cannot be set up. {error}") from error
    except (Exception, SystemExit) as error:
        blind = Requirements(metric=None).view_of(task)
        failed = dataclasses.replace(entry, scheduler=Scheduler())
        cause = f"setup: {describe_failure(error)}"
        return Player(failed, Requirements(), blind, failed.scheduler, error=cause)
