"""Use the candidate policy with Stable-Baselines3 directly. Needs the agents extra."""

from stable_baselines3 import PPO

import cbf_env
from cbf_agents import BeamformingVecEnv, CandidatePolicy

envs = BeamformingVecEnv("cbf/Interference-v0", num_envs=64, n_users=5)
model = PPO(
    CandidatePolicy,
    envs,
    gamma=0.0,
    n_steps=8,
    batch_size=128,
    n_epochs=1,
    learning_rate=0.01,
    seed=0,
)
model.learn(20_000).save("my_model.zip")

schedulers = ["my_model.zip", "O-MUS2"]
print(
    cbf_env.evaluate(
        "cbf/Interference-v0", schedulers, n_users=5, slots=1000, seed=1, allow_pickle=True
    )
)
