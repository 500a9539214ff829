"""One agent per base station, as a PettingZoo parallel environment."""

import dataclasses
import secrets
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from ..arrays import Observation, one_row
from ..channels.task import make_task
from ..errors import InputError, unknown
from ..reporting import as_read
from ..scenario import DEFAULT_ID, SETTINGS
from .attributes import Attributes, Setting
from .render import RENDER_MODES
from .scene import RENDER_FPS
from .simulator import Simulator
from .view import View, flat_box, flattened

_REWARDS = ("team", "own")
_OPTIONS = ("channels", "max_cycles", *SETTINGS)
ByAgent = dict[str, Any]


def _in_our_words(settings: dict[str, Any]) -> dict[str, Any]:
    return {"episode_length" if k == "max_cycles" else k: value for k, value in settings.items()}


class BeamformingParallelEnv(Attributes, ParallelEnv):  # type: ignore[misc]
    """`cbf_env.parallel_env` makes one, and describes it."""

    metadata = {  # noqa: RUF012
        "name": "cbf_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    max_cycles = Setting("episode_length")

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
        task = make_task(preset, _in_our_words(settings))
        if "reporting" not in settings:
            by_cell = as_read(task.scenario, per_cell=True, pruned=task.scenario.pruned)
            task = dataclasses.replace(task, scenario=by_cell)
        self.render_mode, self._reward, self._with_mask = render_mode, reward, mask_in_observation
        self._view = View.of_cells(task.scenario, flat)
        self._simulator = Simulator(task, 1, 1, render_mode)
        self.possible_agents = [f"bs_{bs}" for bs in range(self.scenario.n_bs)]
        self.agents: list[str] = []
        everyone, n_users = self.possible_agents, self.scenario.n_users
        self.observation_spaces = {agent: self._agent_space() for agent in everyone}
        self.action_spaces: ByAgent = {agent: spaces.Discrete(n_users) for agent in everyone}
        self.state_space = flat_box(self._simulator.observation_space)
        self._whole: Observation = {}
        self._last_infos: ByAgent = {}

    def _agent_space(self) -> spaces.Space[Any]:
        own = self._view.cell_space()
        mask = spaces.Box(0, 1, (self.scenario.n_users,), np.int8)
        return spaces.Dict(observation=own, action_mask=mask) if self._with_mask else own

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        self._refuse_settings_on_wrappers()
        options = options or {}
        # PettingZoo asks that unknown options be accepted, and its tests pass {"options": 1}.
        for name in options.keys() - {"options", *_OPTIONS}:
            warnings.warn(f"{unknown('reset option', name, _OPTIONS)} It is ignored.", stacklevel=2)
        if seed is None and not self._whole:
            seed = secrets.randbits(128)
        known = _in_our_words({name: options[name] for name in _OPTIONS if name in options})
        self._simulator.reset({0: seed}, known)
        self.agents = list(self.possible_agents)
        # SuperSuit adds this key to an episode's last info, resets, and writes the reset's info
        # over it. Everybody else gets a step's keys, which TorchRL needs.
        merging = any("terminal_observation" in info for info in self._last_infos.values())
        observations, infos = self._observe(), self._infos(self._simulator.blank_info())
        if merging:
            infos = {agent: {"action_mask": info["action_mask"]} for agent, info in infos.items()}
        return observations, infos

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        everyone = self.possible_agents
        if not isinstance(actions, dict) or actions.keys() != set(everyone):
            raise InputError(f"Give a dict with an action for each of {everyone}, not {actions!r}.")
        users = [np.squeeze(np.asarray(actions[agent])) for agent in everyone]
        if any(user.shape for user in users):
            raise InputError(f"Each agent's action is one integer, not as in {actions!r}.")
        team, (ended,), info = self._simulator.step([users])
        rewards = team.repeat(len(everyone))
        if self._reward == "own":
            rewards = self._simulator.unit.objective.shares(info["rates"])[0]
        self.agents = [] if ended else self.agents
        return (
            self._observe(),
            dict(zip(everyone, rewards.tolist(), strict=True)),
            dict.fromkeys(everyone, False),
            dict.fromkeys(everyone, bool(ended)),
            self._infos(info),
        )

    def _observe(self) -> ByAgent:
        if self.render_mode == "human":
            self.render()
        self._whole = self._simulator.observe()
        local = {key: self._whole[key] for key in self._view.observation_space()}
        agents = enumerate(self.possible_agents)
        seen = {agent: one_row(self._view.of_cell(local, bs), 0) for bs, agent in agents}
        if not self._with_mask:
            return seen
        pairs = zip(seen.items(), self._simulator.unit.sampling_masks()[0], strict=True)
        return {agent: {"observation": own, "action_mask": mask} for (agent, own), mask in pairs}

    def _infos(self, info: dict[str, np.ndarray]) -> ByAgent:
        team = one_row(info, 0)
        own = {"user": team.pop("users"), "rate": team.pop("rates"), "sinr": team.pop("sinr")}
        own["action_mask"] = self._simulator.unit.sampling_masks()[0]
        agents = enumerate(self.possible_agents)
        self._last_infos = {agent: one_row(own, bs) | team for bs, agent in agents}
        return self._last_infos

    def state(self) -> np.ndarray:
        """For a central critic: the Gymnasium env's whole observation, flattened."""
        self._simulator.require_reset()
        return flattened(self._whole)[0]  # type: ignore[no-any-return]

    def render(self) -> np.ndarray | None:
        return self._simulator.render(0)

    def close(self) -> None:
        self._simulator.close()
