"""Checking that cells which decide apart learn of each other only as their track allows.

Some episodes are played, and every action is recorded. Then each BS's copy plays them again in a
process of its own, while the recording stands in for the others. It must do the same. This catches
accidents; it is no sandbox.
"""

import dataclasses
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Observation
from ..channels.feed import Feed
from ..envs.unit import CentralUnit
from ..evaluation.plan import Plan
from ..evaluation.play import Batch
from ..evaluation.workers import in_new_processes
from ..schedulers.cells import Cells
from ..schedulers.entry import Player, begin, unshared
from ..schedulers.process_state import in_force, keeping_numpys_draws
from ..schedulers.user_code import describe_failure, pack, unpack
from ..threads import RowPool

_MOST_EPISODES, _MOST_SLOTS = 16, 300
_SHARED = (
    "Its copies share something that no BS was sent: a global, a class attribute, a module or a "
    "function made in setup(). Or they draw from a generator that nothing seeds, or that an "
    "installed module holds. Keep state on self, and draw from self.rng"
)
_MIXED = (
    "It passes news between the episodes of a batch, as by a mean over the batch, or by drawing "
    "more or fewer random numbers for what it sees. Treat each row on its own, and draw a fixed "
    "amount, as self.rng.random(shape) and argmax_random do"
)


class _Turn(NamedTuple):
    """What one BS did in one step."""

    #: The cells may draw in turn from the same generators. These are their states before this turn.
    states: bytes
    part: NDArray[Any]


class _Departed(Exception):
    """A BS did not do what was recorded."""


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _play(
    packed: bytes, decide: Callable[[Cells, list[Any], int, Observation], list[_Turn]]
) -> None:
    """Play a batch. `decide(cells, generators, step, observation)` gives each step's turns."""
    batch: Batch = unpack(packed)
    (player,), n_rows = batch.players, len(batch.streams)
    feed = Feed(batch.scenario, n_rows, RowPool(), player.view.shows_gains)
    feed.start(dict(enumerate(batch.streams)))
    unit, n_steps = CentralUnit(player.view, feed, RowPool()), player.view.scenario.steps_per_slot
    unit.restart(dict(enumerate(batch.keys)))
    player.prepare()
    with in_force(player.state_for(batch.key)):
        cells = unshared(player.whole, player.packed)
        assert isinstance(cells, Cells)
        generators = cells.shared_generators()
        begin(cells, n_rows, batch.key)
        generators.append(cells.rng.bit_generator)
        for slot in range(min(batch.streams[0].length, _MOST_SLOTS)):
            for step in range(slot * n_steps, (slot + 1) * n_steps):
                turns = decide(cells, generators, step, unit.observe())
                action = cells.joined([turn.part for turn in turns])
                decision = unit.power.submit(unit.power.as_action(action))
            unit.serve(decision)
            feed.advance()


def _record(packed: bytes, n_bs: int) -> list[list[_Turn]]:
    steps: list[list[_Turn]] = []

    def decide(cells: Cells, generators: list[Any], step: int, obs: Observation) -> list[_Turn]:
        steps.append([])
        for bs in range(n_bs):
            states = pack(list(map(_state_of, generators)))
            steps[-1].append(_Turn(states, cells.part(bs, obs).copy()))
        return steps[-1]

    with keeping_numpys_draws():
        _play(packed, decide)
    return steps


def _replay(packed: bytes, steps: list[list[_Turn]], bs: int, sources: Ints) -> None:
    """Show one BS's row i the episode sources[i], and compare the rows that get their own."""
    kept = sources == np.arange(len(sources))

    def decide(cells: Cells, generators: list[Any], step: int, obs: Observation) -> list[_Turn]:
        states, recorded = steps[step][bs]
        for generator, state in zip(generators, unpack(states), strict=True):
            _restore(generator, state)
        own = cells.part(bs, {key: value[sources] for key, value in obs.items()})
        # A share of power may be rounded in another way by another number of threads.
        if own.shape != recorded.shape or not np.allclose(own[kept], recorded[kept], 0, 1e-5):
            raise _Departed(step)
        return steps[step]

    _play(packed, decide)


def _halves(n_rows: int) -> Iterator[Ints]:
    """Two lists of sources. Each keeps a random half of the rows, and fills the rest from those."""
    order = np.random.default_rng(0).permutation(n_rows)
    for kept in np.array_split(order, 2) if n_rows > 1 else ():
        sources = np.resize(kept, n_rows)
        sources[kept] = kept
        yield sources


def _fault_of(packed: bytes, steps: list[list[_Turn]], bs: int, n_steps: int) -> str | None:
    n_rows = len(steps[0][bs].part)
    trials = [(np.arange(n_rows), "when it played alone in a new process", _SHARED)]
    if n_steps > 1:  # one episode's messages could carry news of another
        trials += [(half, "when other episodes changed", _MIXED) for half in _halves(n_rows)]
    for sources, when, cause in trials:
        try:
            _replay(packed, steps, bs, sources)
        except _Departed as departed:
            slot, over = divmod(departed.args[0], n_steps)
            what = "pick" if over == n_steps - 1 else f"message in round {over + 1}"
            return f"BS {bs}'s {what} of slot {slot} changed {when}. {cause}"
        except (Exception, SystemExit) as error:
            return f"BS {bs} failed {when} ({describe_failure(error)}). {cause}"
    return None


def to_be_checked(plan: Plan) -> dict[str, Player]:
    """By name, the users' schedulers whose cells decide apart. The tests check our own."""
    apart = (p for p in plan.players if isinstance(p.whole, Cells) and not p.entry.built_in)
    return {player.entry.name: player for player in apart}


def budget_fault(plan: Plan, player: Player) -> str | None:
    """How its cells learn more of each other than the track allows, or None if they do not."""
    batch, scenario = next(plan.batches(())), player.view.scenario
    try:
        streams = batch.streams[:_MOST_EPISODES]
        packed = pack(dataclasses.replace(batch, streams=streams, players=[player]))
    except Exception as error:
        return (
            "it cannot be sent to a new process, to check its budget "
            f"({describe_failure(error)}). Open such resources in its reset()"
        )
    print(f"{plan.task.env_id}: replaying each BS of {player.entry.name} alone.", file=sys.stderr)
    try:
        steps = _record(packed, scenario.n_bs)
    except (Exception, SystemExit) as error:
        return f"it failed when it played again ({describe_failure(error)}). {_SHARED}"
    calls = ((packed, steps, bs, scenario.steps_per_slot) for bs in range(scenario.n_bs))
    return next(filter(None, in_new_processes(_fault_of, calls)), None)
