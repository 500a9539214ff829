"""Stable-Baselines3's PPO (Schulman and others, 2017), with its stock network.

With messages, the stations share one model, and each is a row of the batch.

To run a copy: cbf-env train --algorithm mine.py:train --env Interference --output runs/mine
"""

from collections.abc import Iterator

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from cbf_env import Run, Scenario

N_ENVS, SLOTS_PER_ROLLOUT, N_MINIBATCHES = 128, 1024, 4
N_EPOCHS = 2  # The default of 10 is slower, and scored less on Interference and Muting.
USUAL_LEARNING_RATE = 3e-4
#: The best of a search on validation channels.
LEARNING_RATES = {
    "cbf/Interference-v0": 1e-4,
    "cbf/Traffic-v0": 1e-4,
    "cbf/Moving-v0": 1e-3,
    "cbf/Muting-v0": 1e-2,
    "cbf/Messages-v0": 1e-3,
}


def discount(scenario: Scenario) -> float:
    """0 where an action changes nothing later. With queues, swaps or messages, it does."""
    if scenario.reporting in ("swaps", "tracking"):
        return 0.4  # The next few swaps can undo this one.
    return 0.0 if scenario.reporting == "table" and scenario.objective == "sum_rate" else 0.9


def train(run: Run, learning_rate: float | None = None) -> Iterator[PPO]:
    first_rate = learning_rate or LEARNING_RATES.get(run.env_id, USUAL_LEARNING_RATE)
    gamma = discount(run.scenario)
    envs = VecNormalize(run.sb3_env(N_ENVS), gamma=gamma)
    n_steps = SLOTS_PER_ROLLOUT // N_ENVS * run.scenario.steps_per_slot
    rows_per_rollout = n_steps * envs.num_envs
    model = PPO(
        "MultiInputPolicy",
        envs,
        # SB3's own measure of progress would start again with each call of `learn`.
        learning_rate=lambda _: first_rate * max(0.0, 1 - run.slots / run.budget),
        n_steps=n_steps,
        batch_size=rows_per_rollout // N_MINIBATCHES,
        n_epochs=N_EPOCHS,
        gamma=gamma,
        seed=run.seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # Otherwise each call of `learn` makes a folder.
    while True:
        yield model
        model.learn(rows_per_rollout, reset_num_timesteps=False)
