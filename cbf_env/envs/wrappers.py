"""Wrappers for the single environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..arrays import Bools, Observation
from ..errors import InputError
from .env import simulator_of


class PerCellAction(gym.ActionWrapper[Observation, Any, Any], gym.utils.RecordConstructorArgs):
    """Offer the action as `MultiDiscrete`: a user for each BS, or a place in its pruned list."""

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ActionWrapper.__init__(self, env)
        self._simulator = simulator_of(env, "PerCellAction")
        if extension := self._simulator.loop.actions.extension:
            raise InputError(f"With {extension} the action is by cell already. Drop PerCellAction.")
        _, n_bs, n_listed = self._simulator.loop.reporting.lists.shape
        self._sizes = (n_listed,) * n_bs
        self.action_space = gym.spaces.MultiDiscrete(list(self._sizes))

    def action(self, action: Any) -> Any:
        try:
            return self._simulator.loop.actions.from_places(action)
        except (TypeError, ValueError):
            raise InputError(
                f"The action must be {len(self._sizes)} integers from 0 to {self._sizes[0] - 1}, "
                f"one for each cell; got {action!r}."
            ) from None

    def action_masks(self) -> Bools:
        """(B·L,): each BS's mask over its list, joined as MaskablePPO expects."""
        loop = self._simulator.loop
        return loop.actions.distinct(loop.objective.active).ravel()

    def _with_own_mask(self, outcome: Any) -> Any:
        masks = self.action_masks().view(np.int8).reshape(len(self._sizes), -1)
        return *outcome[:-1], outcome[-1] | {"action_mask": tuple(masks)}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self._with_own_mask(super().reset(seed=seed, options=options))

    def step(self, action: Any) -> Any:
        return self._with_own_mask(super().step(action))
