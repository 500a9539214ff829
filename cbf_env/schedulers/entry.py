"""A scheduler on its way to play: an `Entry` once it is loaded, a `Player` once it is set up."""

import contextlib
from dataclasses import dataclass

from ..channels.streams import EpisodeKey, Part
from ..envs.view import View
from .copying import copies
from .protocol import Scheduler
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
    version: int | None = None  # of the result format, to replay a row that is older than today's

    def fresh(self, scheduler: Scheduler) -> Scheduler:
        """An unshared copy. For a user's file, that includes the globals its code uses."""
        if self.by_value:
            with contextlib.suppress(Exception):  # what cannot be pickled can still run here
                return unpack(pack(scheduler))  # type: ignore[no-any-return]
        return copies(scheduler, 1)[0]


@dataclass(frozen=True)
class Player:
    """An entry whose scheduler is set up for a task, and the view that it declared."""

    entry: Entry
    view: View
    whole: Scheduler  # which decides for all cells: the entry's own, or its copies together
    remark: str = ""  # a reference rule's caveat
    error: str | None = None  # why its setup failed


def begin(scheduler: Scheduler, n_episodes: int, first: EpisodeKey) -> None:
    scheduler.n_episodes, scheduler.rng = n_episodes, first.sealed_rng(Part.SCHEDULER)
    scheduler.reset()
