"""sb3-contrib's RecurrentPPO: PPO whose actor and critic each remember with an LSTM.

To run a copy: cbf-env train --algorithm mine.py:train --env Moving --output runs/mine
"""

from collections.abc import Iterator

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from cbf_env import DoesNotFit, Run, Scenario

N_ENVS, N_STEPS, N_MINIBATCHES, N_EPOCHS = 64, 16, 4, 2  # Gradients reach back N_STEPS slots.
LSTM_WIDTH = 64  # On Moving's 3,000 inputs, the default of 256 has over six million weights.
USUAL_LEARNING_RATE = 3e-4
#: The best of a search on validation channels.
LEARNING_RATES = {"cbf/Moving-v0": 1e-2}


def discount(scenario: Scenario) -> float:
    """0 where an action changes nothing later, as on Moving."""
    return 0.0 if scenario.reporting == "table" and scenario.objective == "sum_rate" else 0.9


def train(run: Run, learning_rate: float | None = None) -> Iterator[RecurrentPPO]:
    if not run.scenario.report_delay:
        raise DoesNotFit("Its memory is for tracks whose reports come late, such as Moving.")
    first_rate = learning_rate or LEARNING_RATES.get(run.env_id, USUAL_LEARNING_RATE)
    gamma = discount(run.scenario)
    model = RecurrentPPO(
        "MultiInputLstmPolicy",
        VecNormalize(run.sb3_env(N_ENVS), gamma=gamma),
        # SB3's own measure of progress would start again with each call of `learn`.
        learning_rate=lambda _: first_rate * max(0.0, 1 - run.slots / run.budget),
        n_steps=N_STEPS,
        batch_size=N_ENVS * N_STEPS // N_MINIBATCHES,
        n_epochs=N_EPOCHS,
        gamma=gamma,
        policy_kwargs={"lstm_hidden_size": LSTM_WIDTH},
        seed=run.seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # Otherwise each call of `learn` makes a folder.
    while True:
        yield model
        model.learn(N_ENVS * N_STEPS, reset_num_timesteps=False)
