"""Checking that stations learn of each other through their inboxes alone.

One batch of episodes is played, and every action recorded. Then each BS's copy plays it again in a
process of its own, while the recording stands in for the others. It must do the same. This catches
accidents; it is no sandbox.
"""

import contextlib
import dataclasses
import sys
from collections.abc import Callable

import numpy as np

from ..arrays import Ints, Observation
from ..channels.feed import Feed
from ..envs.unit import CentralUnit
from ..evaluation.plan import Plan
from ..evaluation.play import Batch
from ..evaluation.workers import in_new_process
from ..schedulers.conversation import Conversation
from ..schedulers.entry import Player, begin
from ..schedulers.protocol import Scheduler
from ..schedulers.user_code import describe_failure, pack, unpack
from ..threads import RowPool

_MOST_SLOTS = 300
_SHARED = (
    "Its copies share something besides their messages: a global, a class attribute, a module, a "
    "function made in setup(), or torch's or NumPy's global random numbers. Keep state on self, "
    "and seed any generator from self.rng in reset()"
)
_MIXED = (
    "It passes news between the episodes of a batch, as by a mean over the batch, or by drawing "
    "more or fewer random numbers for what it sees. Treat each row on its own, and draw a fixed "
    "amount, as self.rng.random(shape) and argmax_random do"
)


class _Departed(Exception):
    """A BS did not do what was recorded."""


def _play(
    packed: bytes, decide: Callable[[Scheduler, int, Observation], Ints], bs: int = -1
) -> None:
    """Play a batch from its start. `decide(stations, step, observation)` gives each action."""
    batch: Batch = unpack(packed)
    (player,) = batch.players
    assert isinstance(player.whole, Conversation)
    stations, n_rows = player.whole if bs < 0 else player.whole.alone(bs), len(batch.streams)
    feed = Feed(batch.scenario, n_rows, RowPool(), player.view.shows_gains)
    feed.start(dict(enumerate(batch.streams)))
    unit, n_steps = CentralUnit(player.view, feed, RowPool()), player.view.scenario.steps_per_slot
    unit.restart(dict(enumerate(batch.keys)))
    begin(stations, n_rows, batch.key)
    for slot in range(min(batch.streams[0].length, _MOST_SLOTS)):
        for step in range(slot * n_steps, (slot + 1) * n_steps):
            decision = unit.power.submit(decide(stations, step, unit.observe()))
        unit.serve(decision)
        feed.advance()


def _record(packed: bytes) -> list[Ints]:
    actions: list[Ints] = []

    def decide(stations: Scheduler, step: int, observation: Observation) -> Ints:
        actions.append(np.asarray(stations.act(observation)))
        return actions[-1]

    _play(packed, decide)
    return actions


def _replay(packed: bytes, actions: list[Ints], bs: int, sources: Ints) -> None:
    """Show one BS's row i the episode sources[i], and compare the rows that get their own."""
    kept = sources == np.arange(len(sources))

    def decide(station: Scheduler, step: int, observation: Observation) -> Ints:
        own = np.asarray(station.act({key: value[sources] for key, value in observation.items()}))
        recorded = actions[step].reshape(len(own), -1, own.shape[1])[:, bs]
        if (own != recorded)[kept].any():
            raise _Departed(step)
        return actions[step]

    _play(packed, decide, bs)


def _halves(n_rows: int) -> list[Ints]:
    """Two lists of sources. Each keeps a random half of the rows, and fills the rest from those."""
    order, lists = np.random.default_rng(0).permutation(n_rows), []
    for kept in np.array_split(order, 2) if n_rows > 1 else ():
        lists.append(np.resize(kept, n_rows))
        lists[-1][kept] = kept
    return lists


def _prepare_modules(packed: bytes) -> None:
    """What `setup` left on an installed class or module, such as weights, did not travel here."""
    with contextlib.suppress(Exception):  # the replay then says what is wrong
        (player,) = unpack(packed).players
        if not player.entry.by_value:
            player.entry.scheduler.setup()


def _fault_of(packed: bytes, actions: list[Ints], bs: int, n_steps: int) -> str | None:
    _prepare_modules(packed)
    n_rows = len(actions[0])
    trials = [(np.arange(n_rows), "when it played alone in a new process", _SHARED)]
    trials += [(half, "when other episodes changed", _MIXED) for half in _halves(n_rows)]
    for sources, when, cause in trials:
        try:
            _replay(packed, actions, bs, sources)
        except _Departed as departed:
            slot, over = divmod(departed.args[0], n_steps)
            what = "pick" if over == n_steps - 1 else f"message in round {over + 1}"
            return f"BS {bs}'s {what} of slot {slot} changed {when}. {cause}"
        except (Exception, SystemExit) as error:
            return f"BS {bs} failed {when} ({describe_failure(error)}). {cause}"
    return None


class Isolation:
    """The check of one player. Make it before that plays, so that it keeps no trace of the play."""

    def __init__(self, plan: Plan, player: Player) -> None:
        self._name, self._scenario = player.entry.name, player.view.scenario
        self._packed, self._unsent = b"", ""
        try:
            self._packed = pack(dataclasses.replace(next(plan.batches(())), players=[player]))
        except Exception as error:
            self._unsent = describe_failure(error)

    def fault(self) -> str | None:
        """Why the stations did not keep to their messages, or None if they did."""
        if self._unsent:
            return (
                f"it cannot be sent to a new process, to check its budget ({self._unsent}). Open "
                "such resources in its reset()"
            )
        print(f"Replaying each BS of {self._name} alone.", file=sys.stderr)
        try:
            actions = _record(self._packed)
        except (Exception, SystemExit) as error:
            return f"it failed when it played again ({describe_failure(error)}). {_SHARED}"
        for bs in range(self._scenario.n_bs):
            work = self._packed, actions, bs, self._scenario.steps_per_slot
            if fault := in_new_process(_fault_of, *work):
                return fault
        return None


def isolations(plan: Plan) -> dict[str, Isolation]:
    """A check for each user's scheduler that plays through messages. The tests check our own."""
    return {
        player.entry.name: Isolation(plan, player)
        for player in plan.players
        if isinstance(player.whole, Conversation) and not player.entry.built_in
    }
