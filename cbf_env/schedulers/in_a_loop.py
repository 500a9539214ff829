"""Running a scheduler in a plain Gymnasium loop."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ..arrays import Observation, as_pairs
from ..channels.streams import EpisodeKey
from ..envs.env import simulator_of
from ..envs.simulator import Simulator
from ..envs.view import View
from ..errors import DoesNotFit, InputError
from ..reporting.base import Readers
from ..scenario import metric_name
from .entry import Entry, begin
from .lineup import set_up
from .long_rounds import LongRounds
from .process_state import in_force
from .registry import load_entry


def _missing_settings(wanted: View, shown: View) -> list[str]:
    own = wanted.scenario
    missing: dict[str, Any] = {"global_csi": True} if own.global_csi else {}
    if wanted.reporting.content or own.steps_per_slot > 1 or shown.scenario.steps_per_slot > 1:
        missing |= {name: getattr(own, name) for name in wanted.reporting.settings}
        if own.n_choices != shown.scenario.n_choices or own.steps_per_slot > 1:
            missing["power"] = own.power
    elif not own.pruned:  # a choice from pruned lists can be served by an unpruned env too
        missing["pruned"] = False
    if wanted.shows_gains and not shown.shows_gains:
        missing.setdefault("reporting", "swaps")
    return [
        f"{name}={metric_name(value) if callable(value) else value!r}"
        for name, value in missing.items()
        if getattr(shown.scenario, name) != value
    ]


class _Loop:
    """A scheduler that is set up for the task that a single environment plays now."""

    def __init__(self, entry: Entry, simulator: Simulator) -> None:
        try:
            player = set_up(entry, simulator.task)
        except DoesNotFit as error:
            raise DoesNotFit(f"{entry.name} does not fit this environment. {error}") from error
        view, played = player.view, simulator.task.scenario
        # A reference rule that cannot use the env's metric gets the reports that it asks for.
        if remark := player.remark:
            warnings.warn(f"{entry.name} {remark}", stacklevel=3)
        missing, whole = _missing_settings(view, simulator.view), player.whole
        if missing and view.scenario.steps_per_slot > 1 and view.scenario.power == played.power:
            spread = LongRounds(whole, view, played)
            if spread.fits:
                missing, whole = [], spread
        if missing and not (remark and len(missing) == 1 and missing[0].startswith("metric=")):
            raise InputError(
                f"This environment does not report what {entry.name} needs. "
                f"Make it with {', '.join(missing)}."
            )
        self.task, self._simulator, self._view = simulator.task, simulator, view
        self._scheduler, shown = whole, simulator.unit.reporting
        is_alike = Readers.CELLS in shown.readers and type(view.reporting) is type(shown)
        is_alike &= view.reporting.n_listed == shown.n_listed
        is_shown = view.reporting.content or is_alike
        #: What costs no backhaul need not be in the env's observation.
        self._own = None if is_shown and not missing else view.reporting.opened(1, simulator.pool)
        self._power = type(view.power)(self._own or shown, 1)
        self._keys = list(view.observation_space().spaces)
        spaces = simulator.observation_space.items()
        self._shapes = {key: box.shape for key, box in spaces if key in self._keys}
        self._episode: EpisodeKey | None = None
        self.state = player.entry.state

    def choose(self, obs: Observation) -> Any:
        """A `Decision`, or with messages the env's action."""
        shapes, unit, own = self._shapes, self._simulator.unit, self._own
        is_dict = isinstance(obs, Mapping)
        if not is_dict or shapes != {key: np.shape(obs[key]) for key in shapes if key in obs}:
            raise InputError(
                f"The policy needs the env's own observation, a dict of the shapes {shapes}, and "
                "not a flattened, stacked or batched one. Call it inside any such wrapper."
            )
        if (episode := self._simulator.episode_key(0)) is not self._episode:
            self._episode = episode
            begin(self._scheduler, 1, episode)
            if own:
                own.restart([0])
        batch = own.observe(unit.slot, self._view.labelled) if own else {}
        if self._view.shows_reported_csi:
            batch["reported_channels"] = as_pairs(unit.slot.reported).copy()
        batch |= {key: np.array(obs[key])[None] for key in self._keys if key not in batch}
        reporting = own or unit.reporting
        if self._view.with_mask:
            batch["action_mask"] = reporting.masks(unit.objective.active)
        actions = self._scheduler.act(batch)
        if self.task.scenario.steps_per_slot > 1:
            return np.asarray(actions, self._simulator.action_space.dtype)[0]
        decision = self._power.submit(self._power.as_action(actions))
        if own:
            own.note_served(decision.choices)
        return decision


def make_policy(
    scheduler: Any, env: gym.Env[Any, Any], *, allow_pickle: bool = False
) -> Callable[[Observation], Any]:
    """Turn a scheduler into a function from `env`'s observation to its action.

    `scheduler` is anything that `evaluate` accepts. The policy notices a new episode and new
    settings by itself, and takes its randomness from the env's seed.
    """
    simulator, entry = simulator_of(env, "make_policy"), load_entry(scheduler, allow_pickle)
    if entry.source is None:  # an object from the caller's program goes on in that program's state
        entry = dataclasses.replace(entry, state=None)
    loop = _Loop(entry, simulator)

    def policy(obs: Observation) -> Any:
        nonlocal loop
        if loop.task is not simulator.task:
            loop = _Loop(entry, simulator)
        with in_force(loop.state):
            decision = loop.choose(obs)
        power = simulator.unit.power
        if simulator.task.scenario.steps_per_slot > 1:
            return decision
        per_cell = isinstance(env.action_space, gym.spaces.MultiDiscrete)
        return power.positions_of(decision) if per_cell else power.action_of(decision)

    return policy
