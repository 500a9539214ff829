"""A copy of the scheduler that an algorithm yields, so that scoring cannot disturb the training."""

import contextlib
import dataclasses
import io
import sys
import threading
from collections.abc import Iterator
from types import GeneratorType, SimpleNamespace
from typing import Any, NoReturn

from ..channels.task import Task
from ..errors import InputError, describe_failure
from ..schedulers.copying import CodePickler, unpack
from ..schedulers.process_state import ProcessState, keeping_numpys_draws
from ..schedulers.registry import Entry, load_entry
from ..schedulers.requirements import default_to_own_reports
from .counted import CountedSimulator, Run

#: An agent's logs hold such things. They cannot be pickled, and deciding does not need them.
_RESOURCES = io.IOBase, GeneratorType, threading.Thread, type(threading.Lock())
_RESOURCES += (type(threading.RLock()),)  # type: ignore[assignment]


class _NoSimulator:
    """Stands in for an environment's simulator, and knows only its settings."""

    def __init__(self, task: Task) -> None:
        self.task = self.next_task = task

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            "A scheduler is scored without the environment that it trained in. Let it read its "
            "observation alone. For masks in that, give it the attribute action_mask = True."
        )


class _Pickler(CodePickler):
    """The scheduler may hold its run and environments. Of those, the copy gets only the facts."""

    def __init__(self, thing: object) -> None:
        #: The attributes of each class from a user's file, as they are now.
        self.classes: dict[type, dict[str, Any]] = {}
        super().__init__(thing)

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, Run):
            names = "env_id", "scenario", "seed", "budget", "slots"
            return SimpleNamespace, (), {name: getattr(thing, name) for name in names}
        if isinstance(thing, CountedSimulator):
            return _NoSimulator, (thing.task,)
        if isinstance(thing, _RESOURCES) and thing not in (sys.stdout, sys.stderr):
            return type(None), ()
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and reduced is not NotImplemented:
            self.classes[thing] = dict(vars(thing))
        return reduced


@contextlib.contextmanager
def snapshot(yielded: Any, name: str) -> Iterator[Entry]:
    """An entry that shares nothing with what was yielded, in a block with its own random state."""
    with keeping_numpys_draws(), ProcessState().in_force():
        # A class must be called on the copy. Of an SB3 model, only what decides is copied.
        deciding = yielded if callable(yielded) else load_entry(yielded).scheduler
        try:
            pickler = _Pickler(deciding)
        except Exception as error:
            raise InputError(
                f"It cannot be copied ({describe_failure(error)}). Yield a scheduler that holds "
                "only what it needs to decide."
            ) from error
        try:
            entry = load_entry(unpack(pickler.packed))
            default_to_own_reports(entry.scheduler)
            yield dataclasses.replace(entry, name=name)
        finally:
            # Unpickling gives a class that exists here the copy's attributes, and with its methods
            # the copy's globals.
            for kind, attributes in pickler.classes.items():
                for attribute, value in attributes.items():
                    if vars(kind).get(attribute) is not value:
                        with contextlib.suppress(AttributeError):  # Some are made anew when read.
                            setattr(kind, attribute, value)
