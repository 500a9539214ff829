"""The single Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..arrays import Bools, Ints, Observation, unbatched
from ..channels.task import make_task
from ..errors import InputError
from ..scenario import DEFAULT_ID
from .attributes import Attributes
from .render import RENDER_MODES
from .scene import RENDER_FPS
from .simulator import Simulator


class BeamformingEnv(Attributes, gym.Env[Observation, Any]):
    """Pick one user in each of B cells, from what the base stations report.

    `gym.make` returns one of these. Each id's page in docs/envs gives its observation, action and
    reward. An episode is truncated after `episode_length` slots, and never terminates.

    Args:
        preset: The id whose settings are the defaults.
        render_mode: "rgb_array" or "human".
        settings: The fields of `Scenario`, `channels`, and the options of `load_channels`.
            `reset(options={"snr_db": 5})` changes a setting from that episode on.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, *, preset: str = DEFAULT_ID, render_mode: str | None = None, **settings: Any
    ) -> None:
        self._simulator = Simulator(make_task(preset, settings), 1, 1, render_mode)
        self.render_mode = render_mode
        self.observation_space = self._simulator.observation_space
        self.action_space = self._simulator.action_space
        self._playing = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        simulator = self._simulator
        simulator.reset({0: simulator.implied_seed(self) if seed is None else seed}, options)
        super().reset(seed=None if seed is None else int(seed))
        simulator.generator = self.np_random
        self._playing = True
        return self._observe(), self._info(simulator.blank_info())

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        simulator = self._simulator
        rewards, truncations, info, _ = simulator.step(simulator.loop.actions.batch_of(action))
        info = info or simulator.blank_info()
        truncated = bool(truncations[0])
        self._playing = not truncated
        return self._observe(), float(rewards[0]), False, truncated, self._info(info)

    def _observe(self) -> Observation:
        if self.render_mode == "human":
            self.render()
        return unbatched(self._simulator.loop.observe(), 0)  # type: ignore[no-any-return]

    def _info(self, batch: dict[str, np.ndarray]) -> dict[str, Any]:
        """Follows `_observe`, since the mask is for the action that comes next."""
        return unbatched(batch | self._simulator.loop.mask_info(), 0)  # type: ignore[no-any-return]

    @property
    def candidates(self) -> Ints:
        """The user of each cell in each of this slot's candidate sets: (sets, B)."""
        return self._simulator.candidates(0)

    def action_masks(self) -> Bools:
        """False for each action that only repeats another; such an action stays legal.

        There is an entry for each set of a table, and otherwise for each user of each cell.
        """
        return self._simulator.loop.masks()[0]  # type: ignore[no-any-return]

    def render(self) -> np.ndarray | None:
        return self._simulator.render(0)

    def close(self) -> None:
        self._simulator.close()


def simulator_of(env: gym.Env[Any, Any], user: str) -> Simulator:
    """The simulator inside a wrapped environment, for the package's own use."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, BeamformingEnv):
        raise InputError(f"{user} needs a single cbf-env environment from gym.make, not {env}.")
    return inner._simulator
