"""Running a scheduler in a plain Gymnasium loop."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ..arrays import Observation
from ..channels.streams import EpisodeKey
from ..envs.env import simulator_of
from ..envs.simulator import Simulator
from ..envs.view import View
from ..errors import DoesNotFit, InputError
from ..scenario import metric_name
from .player import begin_episodes, set_up
from .process_state import in_force
from .registry import Entry, load_entry
from .split_rounds import SplitRounds


def _missing_settings(wanted: View, shown: View) -> list[str]:
    """What an environment that shows one view would have to be made with, to show the other."""
    own, has_messages = wanted.scenario, bool(wanted.reporting.rounds.n_bits)
    needed: dict[str, Any] = {"global_csi": True} if own.global_csi else {}
    if wanted.reporting.content or has_messages or shown.reporting.rounds.n_bits:
        needed |= {name: getattr(own, name) for name in wanted.reporting.settings}
        if own.n_choices != shown.scenario.n_choices or has_messages:
            needed["power"] = own.power
    elif not own.pruned:  # A pruned env cannot serve every choice, though an unpruned one can.
        needed["pruned"] = False
    if wanted.shows_gains and not shown.shows_gains:
        needed.setdefault("reporting", "swaps")
    return [
        f"{name}={metric_name(value) if callable(value) else value!r}"
        for name, value in needed.items()
        if getattr(shown.scenario, name) != value
    ]


class _Policy:
    """A scheduler that is set up for the task that a single environment plays now."""

    def __init__(self, entry: Entry, simulator: Simulator) -> None:
        self.task, self._simulator = simulator.task, simulator
        try:
            player = set_up(entry, self.task)
        except DoesNotFit as error:
            raise DoesNotFit(f"{entry.name} does not fit this environment. {error}") from error
        if player.remark:
            warnings.warn(f"{entry.name} {player.remark}", stacklevel=3)
        self._scheduler, self._state = player.joint, player.entry.state
        view, shown = player.view, simulator.loop.view
        missing = _missing_settings(view, shown)
        if missing and SplitRounds.can_fit(view, shown):
            missing, self._scheduler = [], SplitRounds(player.joint, view, shown.scenario)
        # A reference rule that cannot use the env's metric gets the reports that it asks for.
        lacks_metric = len(missing) == 1 and missing[0].startswith("metric=")
        if missing and not (player.remark and lacks_metric):
            raise InputError(
                f"This environment does not report what {entry.name} needs. "
                f"Make it with {', '.join(missing)}."
            )
        ours, theirs = view.reporting, shown.reporting
        is_alike = type(ours) is type(theirs) and ours.n_listed == theirs.n_listed
        #: What costs no backhaul need not be in the env's observation, and is then made here.
        self._own_reports = bool(missing) or not (ours.content or (is_alike and ours.is_per_cell))
        self._loop = simulator.loop.following(view, same_reports=not self._own_reports)
        keys, spaces = view.observation_space().keys(), simulator.observation_space
        self._shapes = {key: box.shape for key, box in spaces.items() if key in keys}
        self._given = self._shapes.keys() - (ours.spaces() if self._own_reports else {})
        self._episode: EpisodeKey | None = None

    def _returned(self, obs: Observation) -> Any:
        if (episode := self._simulator.episode_key(0)) is not self._episode:
            self._episode = episode
            begin_episodes(self._scheduler, 1, episode)
            if self._own_reports:
                self._loop.reporting.restart([0])
        made = self._loop.observe(None if self._own_reports else {})
        return self._scheduler.act(made | {key: np.array(obs[key])[None] for key in self._given})

    def act(self, obs: Observation, by_cell: bool) -> Any:
        """The env's action, or `by_cell` a place in each cell's list."""
        shapes, loop, played = self._shapes, self._loop, self._simulator.loop.actions
        is_dict = isinstance(obs, Mapping)
        if not is_dict or shapes != {key: np.shape(obs[key]) for key in shapes if key in obs}:
            raise InputError(
                f"The policy needs the env's own observation, a dict of the shapes {shapes}, and "
                "not a flattened, stacked or batched one. Call it inside any such wrapper."
            )
        with in_force(self._state):
            returned = self._returned(obs)
        if loop.reporting.rounds.n_bits:  # Stations give the env's own action.
            return np.asarray(returned, self._simulator.action_space.dtype)[0]
        decision = loop.actions.decode(loop.actions.from_scheduler(returned))
        if self._own_reports:
            loop.reporting.note_served(decision.choices, None)
        return played.places_of(decision) if by_cell else played.encode(decision)


def make_policy(
    scheduler: Any, env: gym.Env[Any, Any], *, allow_pickle: bool = False
) -> Callable[[Observation], Any]:
    """Turn a scheduler into a function from `env`'s observation to its action.

    `scheduler` is anything that `evaluate` accepts. The policy notices a new episode and new
    settings by itself, and takes its randomness from the env's seed.
    """
    simulator, entry = simulator_of(env, "make_policy"), load_entry(scheduler, allow_pickle)
    if entry.source is None:  # An object from the caller's program goes on in that program's state.
        entry = dataclasses.replace(entry, state=None)
    current = _Policy(entry, simulator)

    def policy(obs: Observation) -> Any:
        nonlocal current
        if current.task is not simulator.task:
            current = _Policy(entry, simulator)
        return current.act(obs, by_cell=isinstance(env.action_space, gym.spaces.MultiDiscrete))

    return policy
