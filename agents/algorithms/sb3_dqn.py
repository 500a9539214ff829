"""Stable-Baselines3's DQN (Mnih and others, 2015), with its stock network.

To run a copy: cbf-env train --algorithm mine.py:train --env Interference --output runs/mine
"""

from collections.abc import Iterator

from stable_baselines3 import DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from cbf_env import DoesNotFit, Run

N_ENVS, BATCH_SIZE = 64, 128  # There is one update for each step of all environments.
BUFFER_SLOTS = 32_768  # On the core tracks, this takes about 850 MB.
WARM_UP_SLOTS, SLOTS_PER_TARGET_UPDATE = 1024, 2048
LAST_EPSILON, EXPLORING_SHARE = 0.05, 0.25  # Epsilon falls from 1 in this share of the budget.
USUAL_LEARNING_RATE = 3e-4
#: The best of a search on validation channels.
LEARNING_RATES = {"cbf/Interference-v0": 1e-3, "cbf/Traffic-v0": 3e-3, "cbf/Moving-v0": 3e-4}


def train(run: Run, learning_rate: float | None = None) -> Iterator[DQN]:
    if run.scenario.reporting != "table" or run.scenario.power == "continuous":
        raise DoesNotFit("DQN needs one discrete action, as the tracks with a table have.")
    first_rate = learning_rate or LEARNING_RATES.get(run.env_id, USUAL_LEARNING_RATE)
    # With the sum rate, an action changes nothing later.
    gamma = 0.0 if run.scenario.objective == "sum_rate" else 0.9
    model = DQN(
        "MultiInputPolicy",
        VecNormalize(run.sb3_env(N_ENVS), gamma=gamma),
        # SB3's own measure of progress would start again with each call of `learn`.
        learning_rate=lambda _: first_rate * max(0.0, 1 - run.slots / run.budget),
        buffer_size=min(BUFFER_SLOTS, max(run.budget, N_ENVS)),
        learning_starts=WARM_UP_SLOTS,
        batch_size=BATCH_SIZE,
        gamma=gamma,
        train_freq=1,
        target_update_interval=SLOTS_PER_TARGET_UPDATE,
        seed=run.seed,
        device="cpu",
    )
    model.exploration_schedule = lambda _: max(
        LAST_EPSILON, 1 - run.slots / (EXPLORING_SHARE * run.budget)
    )
    model.set_logger(Logger(None, []))  # Otherwise each call of `learn` makes a folder.
    while True:
        yield model
        model.learn(N_ENVS, reset_num_timesteps=False)
