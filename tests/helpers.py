"""Small tools that several test files share."""

import re
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import cbf_env

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
IDS = [
    "DZF",
    "DVSINR",
    "Interference",
    "Dense",
    "Backhaul",
    "Stale",
    "Fair",
    "Hex7",
    "Hex19",
    "Traffic",
    "Muting",
    "Moving",
]
MESSAGE_IDS = ["Messages", "Hex7Messages"]


def slow(*values):
    """A case that only `pytest -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def make(name="DVSINR", **settings):
    return gym.make(f"cbf_env:cbf/{name}-v0", **settings)


def make_vec(name="DVSINR", num_envs=3, **settings):
    return gym.make_vec(f"cbf_env:cbf/{name}-v0", num_envs=num_envs, **settings)


def evaluate(name="DVSINR", schedulers=None, **arguments):
    return cbf_env.evaluate(f"cbf/{name}-v0", schedulers, progress=False, **arguments)


def gaussian(seed, *shape):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def as_complex(pairs):
    return pairs[..., 0] + 1j * pairs[..., 1]


def rollout(env, steps, seed=0, choose=lambda obs: 0, options=None):
    """Observations (one more than steps), rewards and infos of part of an episode."""
    obs, _ = env.reset(seed=seed, options=options)
    observations, rewards, infos = [obs], [], []
    for _ in range(steps):
        obs, reward, _, _, info = env.step(choose(obs))
        observations.append(obs)
        rewards.append(reward)
        infos.append(info)
    return observations, np.array(rewards), infos


def stacked(observations, key="metrics"):
    return np.array([obs[key] for obs in observations])


def product_rule(obs):
    return obs["metrics"].sum(axis=0).argmax()


def peak_memory(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def ranks(printed):
    """Each scheduler's rank in a printed leaderboard."""
    return {name: int(rank) for rank, name in re.findall(r"(?m)^(\d+)=? +(\S+)", printed)}


def model_on(envs):
    """A small PPO model whose actions, unlike a new one's, turn on every input."""
    import torch
    from stable_baselines3 import PPO

    is_dict = isinstance(envs.observation_space, gym.spaces.Dict)
    small = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": []}}
    torch.manual_seed(0)
    model = PPO("MultiInputPolicy" if is_dict else "MlpPolicy", envs, **small)
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.1)
    return model


def earned(model, n_steps):
    """The mean sum rate in a Stable-Baselines3 model's own loop, with its statistics frozen."""
    envs, total = model.get_env(), 0.0
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    if envs.has_attr("update_running_mean"):
        envs.env_method("set_wrapper_attr", "update_running_mean", False)
    obs = envs.reset()
    for _ in range(n_steps):
        obs, _, _, infos = envs.step(model.predict(obs, deterministic=True)[0])
        total += infos[0]["rates"].sum()
    return total / n_steps
