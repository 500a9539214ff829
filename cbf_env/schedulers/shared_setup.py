"""Repeating a `setup` for the sake of what it leaves on an imported class or module.

A copy of the scheduler does not carry that to another process, and the next scenario's setup
overwrites it. A class from a user's file needs none of this, since it is copied whole.
"""

import contextlib
import copy
import os
import sys
import uuid
import weakref

from ..scenario import Scenario
from .copying import copies
from .process_state import ProcessState, in_force
from .protocol import Scheduler

#: By class: the id and scenario that it was last set up for in this process, and by which setups.
_LATEST: weakref.WeakKeyDictionary[type, tuple[object, set[uuid.UUID]]] = (
    weakref.WeakKeyDictionary()
)


def has_imported_setup(scheduler: Scheduler) -> bool:
    """Whether a class from an imported module, other than ours, gives it a `setup`."""
    modules = {kind.__module__ for kind in type(scheduler).__mro__ if "setup" in vars(kind)}
    return any(name in sys.modules and not name.startswith("cbf_") for name in modules)


class SharedSetup:
    """A setup that is about to run in this process, from this scheduler and state."""

    def __init__(
        self, scheduler: Scheduler, state: ProcessState | None, env_id: str, scenario: Scenario
    ) -> None:
        self._scheduler, self._state = scheduler, state
        self._env_id, self._scenario = env_id, scenario
        self._id, self._pid = uuid.uuid4(), os.getpid()
        self._done().add(self._id)

    def _done(self) -> set[uuid.UUID]:
        """The setups that still hold once this one has run."""
        kind, task = type(self._scheduler), (self._env_id, self._scenario.describe())
        if kind not in _LATEST or _LATEST[kind][0] != task:
            _LATEST[kind] = task, set()
        return _LATEST[kind][1]

    def repeat_if_needed(self) -> None:
        if os.getpid() != self._pid and type(self._scheduler).__module__ == "__main__":
            return  # A script's or a notebook's class is sent whole.
        if self._id in self._done():
            return
        # A cluster's worker may lack a file that only the setup reads. If more is missing, the
        # row then fails with the cause.
        with in_force(copy.deepcopy(self._state)), contextlib.suppress(Exception):
            (spare,) = copies(self._scheduler, 1)
            spare.env_id, spare.scenario = self._env_id, self._scenario
            spare.setup()
        self._done().add(self._id)
