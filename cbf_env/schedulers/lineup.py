"""Setting entries up for a task, and finding which of them fit it."""

import contextlib
import copy
import dataclasses

from ..channels.task import Task
from ..envs.view import View
from ..errors import DoesNotFit, InputError, TooLarge
from ..objectives import OBJECTIVES
from ..reporting import as_read
from ..reporting.base import Readers
from ..scenario import BUDGET
from .adapters import declared
from .cells import CellByCell
from .conversation import Conversation
from .entry import Entry, Player, unshared
from .process_state import in_force, keeping_numpys_draws
from .protocol import Reference, Scheduler
from .registry import ALL, OPTIMUM, YARDSTICKS, default_entries, load_entry, yardsticks_of
from .shared_setup import SharedSetup, imported_setups
from .station import Station, is_silent
from .user_code import describe_failure, raised_by_a_user

_SETTINGS = ("reporting", "per_cell", "pruned", "metric", "direction_bits", "gain_bits")
_NAME_TAKEN = "A scheduler of yours has the same name."


def set_up(entry: Entry, task: Task) -> Player:
    """A copy that is ready for the task. Raises `DoesNotFit` if it cannot be."""
    own = dataclasses.replace(entry, state=copy.deepcopy(entry.state))
    shared = None
    if imported_setups(entry.scheduler):
        shared = SharedSetup(entry.scheduler, entry.state, task.env_id, task.scenario)
    with keeping_numpys_draws() if own.state else contextlib.nullcontext(), in_force(own.state):
        player = _set_up(own, task)
    return dataclasses.replace(player, packed=entry.packed(player.whole), shared_setup=shared)


def _set_up(entry: Entry, task: Task) -> Player:
    scheduler = unshared(entry.scheduler, entry.packed(entry.scheduler))
    if isinstance(scheduler, Reference):
        scheduler._uncorrected = entry.uncorrected
        if task.scenario.steps_per_slot > 1:
            scheduler = scheduler.as_station(task.scenario) or scheduler
    scheduler.env_id, scheduler.scenario = task.env_id, task.scenario
    try:
        scheduler.setup()
    except InputError as error:
        if raised_by_a_user(error):  # which up to 0.2.0 was how to say so
            raise DoesNotFit(str(error)) from error
        raise
    own = {name: declared(scheduler, name) for name in _SETTINGS}
    own |= {name: getattr(scheduler, name, None) for name in (*BUDGET, "power_control")}
    scenario = as_read(task.scenario, global_csi=bool(scheduler.global_csi), **own)
    silent = is_silent(scheduler)
    sends = own["metric"] is not None and not silent
    if scenario.steps_per_slot > 1 and not entry.uncorrected:  # a message is made from no metric
        sends = not silent
    if silent and (own["message_rounds"] or own["message_bits"]):
        raise InputError("It declares the size of its messages, but defines no send(self, obs).")
    view = View(scenario, sends, bool(scheduler.action_mask), own["per_cell"], task.is_imported)
    if isinstance(scheduler, Reference) and scheduler.reported_csi and scenario.global_csi:
        view.show_reported_csi(with_gains="gains" in scheduler.reported_csi)
    if not (view.per_cell or Readers.CENTRE in view.reporting.readers):
        raise DoesNotFit(
            f"With reporting={scenario.reporting!r} there is no central unit: each cell decides on "
            "its own observation. Declare per_cell, or with messages write a cbf_env.Station."
        )
    view.reporting.uncorrected = entry.uncorrected
    view.calibrate(task.source)
    scheduler.scenario, whole = view.scenario, scheduler
    if isinstance(scheduler, Station) and sends:
        vars(scheduler).update({name: getattr(scenario, name) for name in BUDGET})
    if view.per_cell:
        together = Conversation if scenario.steps_per_slot > 1 else CellByCell
        whole = together(scheduler, view, own_states=entry.state is not None)
    remark = scheduler.remark if isinstance(scheduler, Reference) else ""
    return Player(dataclasses.replace(entry, scheduler=scheduler), view, whole, remark)


def _player(entry: Entry, task: Task) -> Player:
    """Bad input stops everything before it starts. A crash is one failed row."""
    try:
        return set_up(entry, task)
    except DoesNotFit:
        raise
    except InputError as error:
        raise InputError(f"{entry.name} cannot be set up. {error}") from error
    except (Exception, SystemExit) as error:
        blind = View(as_read(task.scenario, metric=None, global_csi=False), reports=False)
        failed = dataclasses.replace(entry, scheduler=Scheduler())
        return Player(failed, blind, failed.scheduler, error=f"setup: {describe_failure(error)}")


def yardstick_for(task: Task) -> Player | None:
    for name in yardsticks_of(task.scenario):
        with contextlib.suppress(TooLarge):
            return _player(load_entry(name), task)
    return None


def line_up(
    task: Task, entries: list[Entry], n_episodes: int, optimum: bool, strict: bool
) -> tuple[list[Player], list[str]]:
    """The players among `entries`, which may hold `ALL`, and notes on the others.

    If `strict`, a named scheduler that does not fit is an error.
    """
    unfit: dict[str, list[str]] = {}
    named = {entry.name: entry for entry in entries if entry is not ALL}
    if len(named) < len(entries):
        references, unfit = default_entries(task.scenario)
        references = [entry for entry in references if optimum or entry.name not in YARDSTICKS]
        for name in (e.name for e in references if e.name in named and not named[e.name].built_in):
            unfit.setdefault(_NAME_TAKEN, []).append(f"The built-in {name}")
        entries = [*named.values(), *(entry for entry in references if entry.name not in named)]
    measured = optimum and OBJECTIVES[task.scenario.objective].shows_percent
    players, measured = [], measured and OPTIMUM in yardsticks_of(task.scenario)
    for entry in entries:
        try:
            player = _player(entry, task)
            player.view.check_batch(n_episodes)
            players.append(player)
        except DoesNotFit as error:
            too_large = isinstance(error, TooLarge)
            is_spare = too_large and entry.name in YARDSTICKS and len(entries) > 1
            if strict and entry.name in named and not is_spare:
                raise DoesNotFit(f"{entry.name} does not fit this scenario. {error}") from error
            if not (too_large and measured and entry.name == OPTIMUM):  # which has its own note
                unfit.setdefault(str(error), []).append(entry.name)
    return players, [
        f"{', '.join(names)} {'were' if names[1:] else 'was'} left out. {cause}"
        for cause, names in unfit.items()
    ]
