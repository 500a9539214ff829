"""Training the forecast network, with the present slot's true channels as labels."""

from collections import deque
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from cbf_baselines.moving.frames import closest_turn
from cbf_baselines.moving.reconstruct import unmet_need
from cbf_baselines.moving.stokes import to_stokes
from cbf_baselines.moving.tracker import Tracker
from cbf_env import InputError, Scenario
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import Task

from ..networks.forecast import ForecastNetwork, Links, links_of
from ..recipe import Recipe
from .base import Trainer, vector_env
from .checkpoint import RunState
from .muon import Muon

_MOST_LINKS = 2**22  # in the buffer, at about 500 bytes each


def forecast_loss(predicted: Tensor, true: Tensor, powers: Tensor) -> Tensor:
    """The mean distance of (M, L, 4), once each BS's true vectors are turned to the predicted.

    An error counts for more where a link is weak just now, since rates follow a power's logarithm.
    """
    vectors = ((links[..., 1:] / powers).detach().numpy() for links in (true, predicted))
    true = torch.cat([true[..., :1], true[..., 1:] @ torch.from_numpy(closest_turn(*vectors))], -1)
    squares = (predicted - true).square().sum(-1, keepdim=True)
    return (squares / (powers * (true[..., :1] + 0.3 * powers)) + 1e-4).sqrt().mean()


class ForecastTrainer(Trainer):
    """Fitting the reports takes longer than learning from them, so slots are used many times."""

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        need = unmet_need(scenario)
        return {"the forecast policy": recipe.policy == "forecast", str(need): need is None}

    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        recipe, self._scenario = state.card.recipe, task.scenario
        if (size := recipe.n_envs * recipe.n_steps * 9 * task.scenario.n_users) > _MOST_LINKS:
            raise InputError(
                f"This would keep {size:,} links; the limit is {_MOST_LINKS:,}. Lower n_envs and "
                "n_steps, or set most_users, in a recipe."
            )
        torch.manual_seed(state.fresh_seed)
        self.policy = ForecastNetwork(recipe.widths)
        self.optimizer = Muon(self.policy.parameters())
        self._envs = vector_env(task, recipe.n_envs, global_csi=True)
        self._obs = self._envs.reset(seed=state.fresh_seed)[0]
        self._tracker = Tracker(task.scenario, recipe.n_envs)
        #: For each of the last `n_steps` slots, the fields of `Links` and then the labels.
        self._kept: deque[tuple[Tensor, ...]] = deque(maxlen=recipe.n_steps)
        super().__init__(task, state, log_folder)

    def _play_slot(self) -> None:
        self._tracker.add(self._obs["metrics"])
        channels = np.sqrt(self._scenario.snr) * as_complex(self._obs["channels"])
        # As in the tracker, each BS has its own cell first.
        turned = np.stack([np.roll(channels[:, bs], -bs, axis=1) for bs in range(3)], axis=1)
        labels = torch.from_numpy(to_stokes(turned)).float().flatten(0, 1).flatten(1, 2)
        self._kept.append((*links_of(self._tracker, torch.float32), labels))
        # No choice changes what is reported later.
        self._obs, _, _, ended, _ = self._envs.step(np.zeros(self._recipe.n_envs, np.int64))
        if ended.any():
            self._tracker = Tracker(self._scenario, self._recipe.n_envs)

    def _batch(self) -> list[Tensor]:
        """Of `batch_size` tables, each from any kept slot and BS."""
        slots = torch.randint(len(self._kept), (self._recipe.batch_size,)).tolist()
        rows = torch.randint(len(self._kept[0][0]), (len(slots),)).tolist()
        drawn = [[field[r] for field in self._kept[s]] for s, r in zip(slots, rows, strict=True)]
        return [torch.stack(field) for field in zip(*drawn, strict=True)]

    def update(self) -> None:
        """Play one slot of each episode, and take `n_epochs` steps."""
        state, recipe = self._state, self._recipe
        self._play_slot()
        rate = recipe.learning_rate * (1 - state.progress) * self._warm_up(recipe.n_envs)
        self.optimizer.param_groups[0]["lr"] = rate
        for _ in range(recipe.n_epochs):
            *fields, labels = self._batch()
            links = Links(*fields)
            loss = forecast_loss(self.policy(links), labels, links.powers)
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self._logger.record_mean("train/loss", loss.item())
        state.steps += recipe.n_envs

    def close(self) -> None:
        super().close()
        self._envs.close()
