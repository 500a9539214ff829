"""One agent per base station, as a PettingZoo parallel environment."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ..arrays import Observation, as_array, unbatched
from ..channels.task import make_task
from ..errors import InputError, unknown, whole_number
from ..reporting import as_cells_read
from ..scenario import DEFAULT_ID, SETTINGS
from .attributes import Attributes
from .render import RENDER_MODES
from .scene import RENDER_FPS
from .simulator import Simulator
from .view import View, flat_box, flattened

_REWARDS = ("team", "own")
_OPTIONS = ("channels", "max_cycles", *SETTINGS)
ByAgent = dict[str, Any]


def _in_slots(cycles: Any, steps_per_slot: int) -> int:
    """The slots that so many of PettingZoo's cycles, which are our steps, begin."""
    return math.ceil(whole_number("max_cycles", cycles, 1) / steps_per_slot)


def _in_our_words(settings: dict[str, Any], steps_per_slot: int) -> dict[str, Any]:
    ours = dict(settings)
    if "max_cycles" in ours:
        ours["episode_length"] = _in_slots(ours.pop("max_cycles"), steps_per_slot)
    return ours


class BeamformingParallelEnv(Attributes, ParallelEnv):  # type: ignore[misc]
    """`cbf_env.parallel_env` makes one, and describes it."""

    metadata = {  # noqa: RUF012
        "name": "cbf_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    _steps_per_slot, _cycles = 1, 0

    def __init__(
        self,
        preset: str = DEFAULT_ID,
        *,
        flat: bool = False,
        reward: str = "team",
        mask_in_observation: bool = False,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if reward not in _REWARDS:
            raise unknown("reward", reward, _REWARDS)
        task = make_task(preset, _in_our_words(settings, 1))
        if "reporting" not in settings:
            by_cell = as_cells_read(task.scenario, task.scenario.pruned)
            task = dataclasses.replace(task, scenario=by_cell)
        self._steps_per_slot = task.scenario.steps_per_slot
        self._cycles = settings.get("max_cycles", 0)
        # Only the task says how many steps a slot has, so a length in steps is corrected now.
        if self._cycles and self._steps_per_slot > 1:
            task = task.changed({"episode_length": _in_slots(self._cycles, self._steps_per_slot)})
        self.render_mode, self._reward, self._with_mask = render_mode, reward, mask_in_observation
        self._view = View.of_cells(task.scenario, flat, task.is_imported)
        if mask_in_observation and (extension := self._view.actions.extension):
            raise InputError(f"With {extension} there are no masks. Leave mask_in_observation out.")
        self._simulator = Simulator(task, 1, 1, render_mode)
        self.possible_agents = [f"bs_{bs}" for bs in range(self.scenario.n_bs)]
        self.agents: list[str] = []
        everyone, actions = self.possible_agents, self._view.actions
        self.observation_spaces = {agent: self._agent_space() for agent in everyone}
        self.action_spaces: ByAgent = {agent: actions.cell_space() for agent in everyone}
        self.state_space = flat_box(self._simulator.observation_space)
        self._local_keys = list(self._view.observation_space())
        self._state: Observation = {}

    @property
    def max_cycles(self) -> int:
        """The steps of the next episode. With messages, it may end in the middle of a slot."""
        n_slots: int = self.episode_length
        is_cut = self._cycles and _in_slots(self._cycles, self._steps_per_slot) == n_slots
        return self._cycles if is_cut else n_slots * self._steps_per_slot

    @max_cycles.setter
    def max_cycles(self, cycles: int) -> None:
        self.episode_length = _in_slots(cycles, self._steps_per_slot)
        self._cycles = cycles

    def _agent_space(self) -> spaces.Space[Any]:
        own = self._view.cell_space()
        mask = spaces.Box(0, 1, (self.scenario.n_choices,), np.int8)
        return spaces.Dict(observation=own, action_mask=mask) if self._with_mask else own

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        options = options or {}
        # PettingZoo asks that unknown options be accepted, and its tests pass {"options": 1}.
        for name in options.keys() - {"options", *_OPTIONS}:
            warnings.warn(f"{unknown('reset option', name, _OPTIONS)} It is ignored.", stacklevel=2)
        if seed is None and not self._state:
            seed = self._simulator.fresh_seed()
        known = {name: options[name] for name in _OPTIONS if name in options}
        self._simulator.reset({0: seed}, _in_our_words(known, self._steps_per_slot))
        self._cycles = known.get("max_cycles", 0 if "episode_length" in known else self._cycles)
        self._steps_left = math.inf if "channels" in known else self.max_cycles
        self.agents = list(self.possible_agents)
        return self._observe(), self._infos(self._simulator.blank_info(), at_boundary=True)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        everyone = self.possible_agents
        if not isinstance(actions, dict) or actions.keys() != set(everyone):
            raise InputError(f"Give a dict with an action for each of {everyone}, not {actions!r}.")
        team, (ended,), info, _ = self._simulator.step(self._joined(actions))
        rewards = team.repeat(len(everyone))
        if self._reward == "own" and info:
            rewards = self._simulator.loop.objective.cell_rewards(info["rates"])[0]
        self._steps_left -= 1
        ended = ended or not self._steps_left
        self.agents = [] if ended else self.agents
        return (
            self._observe(),
            dict(zip(everyone, rewards.tolist(), strict=True)),
            dict.fromkeys(everyone, False),
            dict.fromkeys(everyone, bool(ended)),
            self._infos(info or self._simulator.blank_info(), at_boundary=bool(ended)),
        )

    def _joined(self, actions: ByAgent) -> np.ndarray:
        """The agents' actions as a batch of one. Each may have further axes of length 1."""
        parts = [actions[agent] for agent in self.possible_agents]
        space, joined = self.action_spaces[self.possible_agents[0]], as_array(parts)
        if joined.shape[1:] != space.shape or joined.dtype == object:
            joined = as_array([np.squeeze(as_array(part)) for part in parts])
        wrong_shape = joined.ndim > 2 or joined.size != len(parts) * math.prod(space.shape)
        if wrong_shape or (joined.dtype.kind == "f" and space.dtype.kind != "f"):
            raise InputError(f"Each agent's action must lie in {space}, not as in {actions!r}.")
        return joined.reshape(1, -1)

    def _by_agent(self, arrays: dict[str, np.ndarray], common: dict[str, Any]) -> ByAgent:
        """For each agent, a dict of its row of each array (B, …), and of what is common."""
        dicts: ByAgent = {agent: {} for agent in self.possible_agents}
        for bs, own in enumerate(dicts.values()):
            for key, rows in arrays.items():
                own[key] = rows[bs]
            own |= common
        return dicts

    def _observe(self) -> ByAgent:
        if self.render_mode == "human":
            self.render()
        self._state = self._simulator.loop.observe()
        parts = self._view.by_cell({key: self._state[key] for key in self._local_keys})
        # These are copies, so that an agent cannot change the state.
        rows = {key: value[0].copy() for key, value in parts.items()}
        if self._view.per_cell == "flat":
            seen = dict(zip(self.possible_agents, flattened(rows), strict=True))
        else:
            seen = self._by_agent(rows, {})
        if not self._with_mask:
            return seen
        pairs = zip(seen.items(), self._masks(), strict=True)
        return {agent: {"observation": own, "action_mask": mask} for (agent, own), mask in pairs}

    def _masks(self) -> np.ndarray:
        """(B, L): each agent's mask, as its action space's `sample` takes it."""
        loop = self._simulator.loop
        masks: np.ndarray = loop.actions.distinct(loop.objective.active)[0]
        return masks.view(np.int8)

    def _infos(self, info: dict[str, np.ndarray], at_boundary: bool) -> ByAgent:
        team = unbatched(info, 0)
        own = {"user": team.pop("users"), "rate": team.pop("rates"), "sinr": team.pop("sinr")}
        if "powers" in team:
            own["power"] = team.pop("powers")
        if not self._view.actions.extension:
            own["action_mask"] = self._masks()
        # Without this key, Stable-Baselines3 takes an episode's end for a terminal state. A reset
        # sets it too, since vector wrappers write a reset's info over that of the step before.
        team["TimeLimit.truncated"] = at_boundary
        return self._by_agent(own, team)

    def state(self) -> np.ndarray:
        """For a central critic: the Gymnasium env's whole observation, flattened."""
        self._simulator.require_reset()
        return flattened(self._state)[0]  # type: ignore[no-any-return]

    def render(self) -> np.ndarray | None:
        return self._simulator.render(0)

    def close(self) -> None:
        self._simulator.close()
