"""A scheduler on its way to play: an `Entry` once it is loaded, a `Player` once it is set up."""

import contextlib
import copy
from dataclasses import dataclass

from ..channels.streams import EpisodeKey, Part
from ..envs.view import View
from .copying import copies
from .process_state import ProcessState
from .protocol import Scheduler
from .shared_setup import SharedSetup
from .user_code import pack, unpack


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
    state: ProcessState | None = None  # as a user's code has left it
    version: int | None = None  # of the result format, to replay a row that is older than today's
    uncorrected: bool = False  # whether it plays as in 0.3.0, to replay a row from then

    def packed(self, scheduler: Scheduler) -> bytes | None:
        """For a user's file, the scheduler with its class attributes and globals as they are."""
        if self.by_value:
            with contextlib.suppress(Exception):  # what cannot be pickled can still run here
                return pack(scheduler, self.uncorrected)
        return None


def unshared(scheduler: Scheduler, packed: bytes | None) -> Scheduler:
    return copies(scheduler, 1)[0] if packed is None else unpack(packed)


@dataclass(frozen=True)
class Player:
    """An entry whose scheduler is set up for a task, and the view that it declared."""

    entry: Entry
    view: View
    whole: Scheduler  # which decides for all cells: the entry's own, or its copies together
    remark: str = ""  # a caveat that the scheduler gave
    error: str | None = None  # why it does not play
    packed: bytes | None = None  # `whole` straight after its setup, since a later one may alter it
    shared_setup: SharedSetup | None = None

    def prepare(self) -> None:
        """Have this process's classes and modules as the scheduler's setup left them."""
        if self.shared_setup:
            self.shared_setup.repeat_if_needed()

    def state_for(self, first: EpisodeKey) -> ProcessState | None:
        """The state in which the batch that starts with this episode is played."""
        state = self.entry.state
        return state.branch(first.episode) if state and first.episode else copy.deepcopy(state)


def begin(scheduler: Scheduler, n_episodes: int, first: EpisodeKey) -> None:
    scheduler.n_episodes, scheduler.rng = n_episodes, first.sealed_rng(Part.SCHEDULER)
    scheduler.reset()
