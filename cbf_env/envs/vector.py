"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Bools, Floats, Ints, Observation
from ..channels.task import make_task
from ..errors import InputError, unknown
from ..scenario import DEFAULT_ID, SETTINGS
from .attributes import Attributes
from .scene import RENDER_FPS
from .simulator import Positions, Simulator


def _masked(info: dict[str, np.ndarray], present: Bools) -> dict[str, Any]:
    """Gymnasium's batched info: zeros for the environments without a value, and a `_key` mask."""
    if not present.any():
        return {}
    masks = {f"_{key}": present.copy() for key in info}
    if present.all():
        return info | masks
    blanked = {key: value.copy() for key, value in info.items()}
    for value in blanked.values():
        value[~present] = None if value.dtype == object else 0
    return blanked | masks


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value):
            return known
    raise unknown("autoreset_mode", mode, [known.value for known in AutoresetMode])


def _known_setting(name: str) -> str:
    if name not in (*SETTINGS, "scenario"):
        raise unknown("setting", name, SETTINGS)
    return name


class BeamformingVectorEnv(Attributes, VectorEnv[Observation, Any, Any]):
    """`num_envs` copies of `BeamformingEnv`, stepped together in compiled code.

    Under the same seeds it matches `SyncVectorEnv`, but masks the info of an environment that was
    just reset or only passed messages, so that no blank is taken for a slot. `threads` uses more
    cores and changes no result. The other arguments are `BeamformingEnv`'s.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        preset: str = DEFAULT_ID,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if "max_episode_steps" in settings:
            raise InputError("The native vector env takes episode_length, not max_episode_steps.")
        if render_mode == "human":
            raise InputError("A vector env renders to 'rgb_array' only.")
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self._simulator = Simulator(make_task(preset, settings), num_envs, threads, render_mode)
        self.num_envs, self.render_mode = int(num_envs), render_mode
        self.metadata = {
            "autoreset_mode": self.autoreset_mode,
            "render_modes": ["rgb_array"],
            "render_fps": RENDER_FPS,
        }
        self.single_observation_space = self._simulator.observation_space
        self.single_action_space = self._simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = np.zeros(self.num_envs, np.bool_)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset all environments, or those in `options["reset_mask"]`. The i-th gets seed + i.

        Settings among the options apply to all environments, so they take no partial mask.
        """
        if seed is None or isinstance(seed, Integral):
            seeds = [None if seed is None else int(seed) + index for index in range(self.num_envs)]
        elif isinstance(seed, Sequence | np.ndarray) and len(seed) == self.num_envs:
            seeds = list(seed)
        else:
            raise InputError(f"seed must be an integer or a list of {self.num_envs}, not {seed!r}.")
        options = dict(options or {})  # Wrappers read the mask from the caller's dict afterwards.
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans with at least one True, not {mask}."
            )
        if not mask.all():
            self._simulator.require_reset()
        if None in seeds and (first := self._simulator.implied_seed(self)) is not None:
            seeds = [first + index if own is None else own for index, own in enumerate(seeds)]
        self._simulator.reset(
            {index: seeds[index] for index in np.flatnonzero(mask).tolist()}, options
        )
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        self._simulator.generator = self.np_random
        self._ended &= ~mask
        return self._simulator.loop.observe(), self._mask_info(mask)

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        resting = self._ended
        if resting.any():
            if self.autoreset_mode == AutoresetMode.DISABLED:
                raise ResetNeeded(
                    f"Environments {np.flatnonzero(resting).tolist()} have ended. "
                    "Call reset(options={'reset_mask': truncated})."
                )
            if np.shape(actions) == self.action_space.shape:
                actions = np.where(resting, 0, np.transpose(actions)).T  # Theirs are ignored.
        rewards, truncations, slot_info, served = self._simulator.step(actions)
        rewards[resting] = 0.0
        idle = resting if served is None else resting | ~served
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            info = _masked(slot_info, ~(truncations | idle))
            info |= self._final_info(slot_info, truncations)
            self._restart(truncations)
        else:
            info = _masked(slot_info, ~idle)
            self._restart(resting)
            self._ended = truncations.copy()
        observation = self._simulator.loop.observe()
        info |= self._mask_info(np.ones(self.num_envs, np.bool_))
        return observation, rewards, np.zeros_like(truncations), truncations, info

    def _mask_info(self, present: Bools) -> dict[str, Any]:
        """For the observation just made, so an environment that was reset has it too."""
        return _masked(self._simulator.loop.mask_info(), present)

    def _restart(self, ended: Bools) -> None:
        if ended.any():
            self._simulator.reset(dict.fromkeys(np.flatnonzero(ended).tolist()), None)

    def _final_info(self, info: dict[str, np.ndarray], ended: Bools) -> dict[str, Any]:
        if not ended.any():
            return {}
        batch, final = self._simulator.loop.observe(), np.full(self.num_envs, None, object)
        for index in np.flatnonzero(ended):
            final[index] = {key: value[index].copy() for key, value in batch.items()}
        return {
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": _masked(info | self._simulator.loop.mask_info(), ended),
            "_final_info": ended.copy(),
        }

    def blank_info(self) -> dict[str, np.ndarray]:
        """What single environments give as `info` when nobody was served, batched and unmasked."""
        return self._simulator.blank_info()

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """A setting, once for each environment, as Gymnasium's own vector classes give it."""
        return (getattr(self, _known_setting(name)),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Change a setting of all environments, from their next episode on."""
        each = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs or any(value != each[0] for value in each):
            raise InputError(
                f"These environments share their settings, so give one {name} for all. For one "
                "each, use gym.make_vec(..., vectorization_mode='sync')."
            )
        setattr(self, _known_setting(name), each[0])

    @property
    def positions(self) -> Positions | None:
        """As the single env's, with `users` (N, B, K, 2)."""
        return self._simulator.positions()

    @property
    def candidates(self) -> Ints:
        """(N, C, B): the users in each of the current actions."""
        return np.stack([self._simulator.candidates(index) for index in range(self.num_envs)])

    def action_masks(self) -> Bools:
        """The single env's masks, stacked."""
        return self._simulator.loop.masks()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(map(self._simulator.render, range(self.num_envs)))

    def close_extras(self, **kwargs: Any) -> None:
        self._simulator.close()
