"""Checking that cells which decide apart learn of each other only as their track allows.

Some episodes are played, and every action is recorded. Then each BS's copy plays them again in a
process of its own, while the recording stands in for the others. It must do the same. This catches
accidents; it is no sandbox.
"""

import dataclasses
import itertools
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Observation
from ..errors import describe_failure
from ..evaluation.plan import Plan
from ..evaluation.play import Batch
from ..evaluation.results import Evaluation
from ..evaluation.rows import as_failed
from ..evaluation.workers import in_new_processes
from ..schedulers.copying import pack, unpack
from ..schedulers.per_cell import PerCell
from ..schedulers.player import Player, begin_episodes
from ..schedulers.process_state import in_force, keeping_numpys_draws

_MOST_EPISODES, _MOST_SLOTS = 16, 300
_SHARED = (
    "Its copies share something that no BS was sent: a global, a class attribute, a module or a "
    "function made in setup(). Or they draw from a generator that nothing seeds, or that an "
    "installed module holds. Keep state on self, and draw from self.rng"
)
_MIXED = (
    "It passes news between the episodes of a batch, as by a mean over the batch, or by drawing "
    "more or fewer random numbers for what it sees. Treat each episode on its own, and draw a "
    "fixed amount, as self.rng.random(shape) and argmax_random do"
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
    packed: bytes, decide: Callable[[PerCell, list[Any], int, Observation], list[_Turn]]
) -> None:
    """Play a batch. `decide(cells, generators, step, observation)` gives each step's turns."""
    batch: Batch = unpack(packed)
    (player,), (feed, (loop,)), steps = batch.players, batch.start(), itertools.count()
    with in_force(player.state_for(batch.keys[0])):
        cells = player.new_scheduler()
        assert isinstance(cells, PerCell)
        generators = cells.shared_generators()
        begin_episodes(cells, len(batch.keys), batch.keys[0])
        generators.append(cells.rng.bit_generator)

        def act(obs: Observation) -> NDArray[Any]:
            return cells.joined([turn.part for turn in decide(cells, generators, next(steps), obs)])

        for _ in range(min(batch.length, _MOST_SLOTS)):
            loop.play_slot(act)
            feed.advance()


def _record(packed: bytes, n_bs: int) -> list[list[_Turn]]:
    steps: list[list[_Turn]] = []

    def decide(cells: PerCell, generators: list[Any], step: int, obs: Observation) -> list[_Turn]:
        steps.append([])
        for bs in range(n_bs):
            states = pack(list(map(_state_of, generators)))
            steps[-1].append(_Turn(states, cells.part(bs, obs).copy()))
        return steps[-1]

    with keeping_numpys_draws():
        _play(packed, decide)
    return steps


def _replay(packed: bytes, steps: list[list[_Turn]], bs: int, sources: Ints) -> None:
    """Show one BS episode sources[i] in the place of i, and compare those that stay in place."""
    kept = sources == np.arange(len(sources))

    def decide(cells: PerCell, generators: list[Any], step: int, obs: Observation) -> list[_Turn]:
        states, recorded = steps[step][bs]
        for generator, state in zip(generators, unpack(states), strict=True):
            _restore(generator, state)
        own = cells.part(bs, {key: value[sources] for key, value in obs.items()})
        # A share of power may be rounded in another way by another number of threads.
        if own.shape != recorded.shape or not np.allclose(own[kept], recorded[kept], 0, 1e-5):
            raise _Departed(step)
        return steps[step]

    _play(packed, decide)


def _halves(n_episodes: int) -> Iterator[Ints]:
    """Two lists of sources. Each keeps a random half of the episodes, and repeats those."""
    order = np.random.default_rng(0).permutation(n_episodes)
    for kept in np.array_split(order, 2) if n_episodes > 1 else ():
        sources = np.resize(kept, n_episodes)
        sources[kept] = kept
        yield sources


def _fault_of(packed: bytes, steps: list[list[_Turn]], bs: int, n_steps: int) -> str | None:
    n_episodes = len(steps[0][bs].part)
    trials = [(np.arange(n_episodes), "when it played alone in a new process", _SHARED)]
    if n_steps > 1:  # One episode's messages could carry news of another.
        trials += [(half, "when other episodes changed", _MIXED) for half in _halves(n_episodes)]
    for sources, when, cause in trials:
        try:
            _replay(packed, steps, bs, sources)
        except _Departed as departed:
            slot, n_played = divmod(departed.args[0], n_steps)
            what = "pick" if n_played == n_steps - 1 else f"message in round {n_played + 1}"
            return f"BS {bs}'s {what} of slot {slot} changed {when}. {cause}"
        except (Exception, SystemExit) as error:
            return f"BS {bs} failed {when} ({describe_failure(error)}). {cause}"
    return None


def to_be_checked(plan: Plan) -> dict[str, Player]:
    """By name, the users' schedulers whose cells decide apart. The tests check our own."""
    apart = (p for p in plan.players if isinstance(p.joint, PerCell) and not p.entry.built_in)
    return {player.entry.name: player for player in apart}


def budget_fault(plan: Plan, player: Player) -> str | None:
    """How its cells learn more of each other than the track allows, or None if they do not."""
    batch, scenario = next(plan.batches()), player.view.scenario
    try:
        keys, streams = batch.keys[:_MOST_EPISODES], batch.streams[:_MOST_EPISODES]
        packed = pack(dataclasses.replace(batch, keys=keys, streams=streams, players=[player]))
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


def with_budgets_checked(plan: Plan, track: Evaluation) -> Evaluation:
    """A row whose cells share what they must not fails, so that it gets no rank."""
    players, rows = to_be_checked(plan), []
    for row in track:
        if row.error is None and row.scheduler in players:
            if fault := budget_fault(plan, players[row.scheduler]):
                row = as_failed(row, f"the check of its budget: {fault}.")
            else:
                row = dataclasses.replace(row, budget_checked=True)
        rows.append(row)
    return dataclasses.replace(track, results=rows)
