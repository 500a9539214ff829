"""Finding a scheduler from what a user typed or passed, and loading it as an `Entry`."""

import contextlib
import dataclasses
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, TooLarge, describe_failure, unknown
from ..plugins import built_in_names, is_built_in, plugins
from ..scenario import Scenario
from .copying import pack
from .function import FunctionScheduler
from .process_state import ProcessState, keeping_numpys_draws
from .protocol import Reference, Scheduler
from .user_code import Importer, digest_of, import_file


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
    is_from_file: bool = False
    state: ProcessState | None = None  # as a user's code has left it

    def packed(self, scheduler: Scheduler) -> bytes | None:
        """For a user's file, the scheduler with its class attributes and globals as they are."""
        if self.is_from_file:
            with contextlib.suppress(Exception):  # What cannot be pickled can still run here.
                return pack(scheduler)
        return None


#: What percentages are of: the optimum or, where that is out of reach, the best known.
OPTIMUM, BEST_KNOWN = YARDSTICKS = "O-GCSI", "LS-GCSI"
#: Continuous powers can pass both, and are compared with this.
WMMSE = "WMMSE"
#: The ceiling on late reports.
GENIE = "Genie"
#: Among named schedulers, this stands for the reference schedulers that suit each task.
ALL = Entry("all", Scheduler(), built_in=True)


def yardsticks_of(scenario: Scenario) -> tuple[str, ...]:
    """Percentages are of the first of these that is within the limits."""
    return (WMMSE,) if scenario.power == "continuous" else YARDSTICKS


def default_entries(scenario: Scenario) -> tuple[list[Entry], dict[str, list[str]]]:
    """What `evaluate` plays when none is named, and by cause those that are too large here."""
    entries: list[Entry] = []
    too_large: dict[str, list[str]] = {}
    for name in built_in_names():
        thing = plugins("schedulers")[name].load()
        try:
            if isinstance(thing, Reference) and thing.by_default(scenario):
                entries.append(Entry(name, thing, built_in=True))
        except TooLarge as error:
            too_large.setdefault(str(error), []).append(name)
    return entries, too_large


def _from_plugin(thing: Any, allow_pickle: bool) -> tuple[Scheduler, str | None] | None:
    """The scheduler, and its digest, that a package's loader makes of a path or an object."""
    found = (loader.load()(thing, allow_pickle) for loader in plugins("loaders").values())
    return next(filter(None, found), None)


def _as_scheduler(thing: Any, label: str) -> Scheduler:
    if inspect.isclass(thing.func if isinstance(thing, functools.partial) else thing):
        thing = thing()
    if (
        inspect.ismethod(thing)
        and isinstance(thing.__self__, Scheduler)
        and thing.__name__ == "act"
    ):
        thing = thing.__self__
    if isinstance(thing, Scheduler):
        return thing
    if found := _from_plugin(thing, allow_pickle=False):
        return found[0]
    if callable(thing):
        return FunctionScheduler(thing)
    raise InputError(
        f"{label} is not a scheduler. Give a function from an observation to an action, a class "
        "with __call__(self, obs), or a subclass of cbf_env.Scheduler."
    )


def _import_module(name: str) -> tuple[ModuleType, str | None]:
    module = Importer().module(name)
    return module, digest_of([Path(module.__file__)]) if module.__file__ else None


def named_in_code(place: str, attribute: str) -> tuple[Any, str | None]:
    """What a file or a module has under this name, and a digest of its code."""
    in_file = place.lower().endswith(".py")
    if in_file and not Path(place).is_file():
        raise InputError(f"There is no file {place}. Check the path.")
    if not in_file and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # `python -m` would do the same.
    module, digest = import_file(Path(place)) if in_file else _import_module(place)
    if not hasattr(module, attribute):
        own = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise unknown(f"name in {place}:", attribute, own)
    return getattr(module, attribute), digest


def _from_code(place: str, attribute: str) -> Entry:
    state, in_file = ProcessState(), place.lower().endswith(".py")
    with state.in_force():
        thing, digest = named_in_code(place, attribute)
        scheduler = _as_scheduler(thing, f"{place}:{attribute}")
    name = scheduler.name or attribute
    return Entry(name, scheduler, digest=digest, is_from_file=in_file, state=state)


def _from_entry_point(point: EntryPoint) -> Entry:
    if is_built_in(point):
        return Entry(point.name, _as_scheduler(point.load(), point.name), built_in=True)
    state = ProcessState()
    with state.in_force():
        Importer().module(point.module)
        return Entry(point.name, _as_scheduler(point.load(), point.name), state=state)


def _from_text(text: str, allow_pickle: bool) -> Entry:
    points, path = plugins("schedulers"), Path(text)
    point = points.get(text) or {name.lower(): p for name, p in points.items()}.get(text.lower())
    try:  # A saved agent goes before a name in the wrong case.
        if text not in points and (found := _from_plugin(path, allow_pickle)):
            return Entry(found[0].name, found[0], digest=found[1], state=ProcessState())
    except FileNotFoundError as error:
        if not point:
            raise InputError(str(error)) from error
    if point:
        return _from_entry_point(point)
    if path.suffix.lower() == ".py":
        raise InputError(f"Say which function or class in {text} to use: {text}:Name.")
    place, _, attribute = text.rpartition(":")
    if place and attribute.isidentifier():
        return _from_code(place, attribute)
    if len(path.parts) > 1:
        raise InputError(f"There is no saved agent at {text}. Name the folder that `train` wrote.")
    if "," in text:
        raise InputError(f"Unknown scheduler {text!r}. Repeat --scheduler for each one.")
    raise unknown("scheduler", text, points)


def load_entry(spec: Any, allow_pickle: bool = False) -> Entry:
    """Load a name, `file.py:Name`, `module:Name`, a saved agent, or a Python object."""
    try:
        if isinstance(spec, str | os.PathLike):
            with keeping_numpys_draws():
                entry = _from_text(os.fspath(spec), allow_pickle)
            return entry if entry.built_in else dataclasses.replace(entry, source=os.fspath(spec))
        scheduler = _as_scheduler(spec, repr(spec))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the scheduler {spec}: {describe_failure(error)}") from error
    name = scheduler.name or getattr(spec, "__name__", type(spec).__name__)
    return Entry(name, scheduler, state=ProcessState())


def _named(name: Any, spec: Any, allow_pickle: bool) -> Entry:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A dict of schedulers has the rows' names for keys, not {name!r}.")
    entry = load_entry(spec, allow_pickle)
    built_in = entry.built_in and name == entry.name
    if name in YARDSTICKS and not built_in:
        raise InputError(f"{name} names what every row is measured against. Choose another name.")
    return dataclasses.replace(entry, name=name, built_in=built_in)


def _means_all(spec: Any) -> bool:
    """A registered scheduler or a saved agent that has this name goes first."""
    if not isinstance(spec, str) or spec.lower() != ALL.name:
        return False
    try:
        load_entry(spec)
    except InputError:
        return True
    return False


def load_entries(specs: Any, allow_pickle: bool = False) -> list[Entry]:
    """Load one scheduler, several, or a mapping from names. Other names that clash are numbered."""
    if callable(specs) or isinstance(specs, str | Scheduler) or not isinstance(specs, Iterable):
        specs = [specs]
    if isinstance(specs, Mapping) and specs:
        own = {name: spec for name, spec in specs.items() if not _means_all(spec)}
        named = [_named(name, spec, allow_pickle) for name, spec in own.items()]
        return [*named, ALL] if len(own) < len(specs) else named
    entries: dict[str, Entry] = {}
    everything = False
    for spec in specs:
        entry = ALL if _means_all(spec) else load_entry(spec, allow_pickle)
        if entry is ALL or (entry.built_in and entry.name in entries):
            everything = everything or entry is ALL
            continue
        # Only the built-in scheduler may go by a built-in name.
        taken = {*entries, *([] if entry.built_in else built_in_names())}
        name, count = str(entry.name), 1
        while name in taken:
            count += 1
            name = f"{entry.name} ({count})"
        entries[name] = dataclasses.replace(entry, name=name)
    if not (entries or everything):
        raise InputError("Name at least one scheduler.")
    return [*entries.values(), ALL] if everything else list(entries.values())


def load_schedulers(
    specs: Any, allow_pickle: bool, method: str = "", url: str = ""
) -> list[Entry] | None:
    """`load_entries`, with a method and an address for the user's own. None stays None."""
    if not isinstance(method, str):
        raise InputError(f"method must be a name, not {method!r}.")
    if specs is None:
        if method or url:
            raise InputError("--method and --url describe your own schedulers. Add --scheduler.")
        return None
    entries = load_entries(specs, allow_pickle)
    if method and all(entry.built_in for entry in entries):
        warnings.warn(
            f"The method {method} is empty: a built-in scheduler is no training seed.", stacklevel=3
        )
    return [e if e.built_in else dataclasses.replace(e, method=method, url=url) for e in entries]
