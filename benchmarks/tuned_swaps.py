"""How far a short rule on swap reports gets when it is tuned to one network, beside the agent.

The rule has twelve constants, and with all at 0 it is the S- rule. A cross-entropy search sets
them on training channels, and the rule then plays the benchmark's slots once.

    python benchmarks/tuned_swaps.py Hex7 [--metric priced]

Axes: n is the episode, b a BS, c a cell, and k one of its users.
"""

import argparse

import gymnasium as gym
import numpy as np

import cbf_env
from cbf_baselines.choosing import make_swaps

N_CONSTANTS, POPULATION, ELITE = 12, 24, 8
#: The generations, and the episodes that each member plays in one.
BUDGETS = {"Hex7": (150, 32), "Hex19": (110, 8)}


def own(links):
    return np.einsum("nbbk->nbk", links)


def of_users(links, users):
    """(n, b, c, k) → (n, b, c), for one user (n, c) of each cell."""
    return np.take_along_axis(links, users[:, None, :, None], 3)[..., 0]


def choose(obs, constants, snr):
    """The users (n, c), with constants (n or 1, 12)."""
    reports, base, powers = obs["metrics"], obs["base"].argmax(axis=2), np.exp(obs["gains"])
    x = constants.T.astype(np.float32)[..., None, None]
    n_bs, shares = base.shape[1], powers / powers.sum(axis=1, keepdims=True)
    is_other = 1 - np.eye(n_bs, dtype=np.float32)[..., None]
    changes = reports - of_users(reports, base)[..., None]
    # What a user costs b against the cell's cheapest, and how far b's report is below its gain.
    costs = (changes.max(axis=3, keepdims=True) - changes) * is_other
    burdens = np.take_along_axis(own(obs["gains"] - reports), base[..., None], 2).clip(-4, 4)

    trust = (x[0] + x[1] * burdens / 2)[..., None] + x[2, ..., None] * (np.sqrt(shares) - 0.3)
    weighted = changes * np.where(is_other, np.exp(trust), 1)
    scores = (
        weighted.sum(axis=1)
        + x[3] * np.log(costs.sum(axis=1) + 0.01) / 2
        + x[4] * own(obs["gains"]) / 2
        + x[5] * np.log(own(shares) + 1e-6) / 2
        + x[6] * obs["base"]
        + x[7] * np.log1p((costs * np.exp(burdens)[..., None]).sum(axis=1))
        + x[8] * np.log1p(-snr * (powers * np.expm1(-costs)).sum(axis=1)) / 2
        + x[9] * own(reports) / 2
    )
    best = scores.argmax(axis=2)
    gains = scores.max(axis=2) - (scores * obs["base"]).sum(axis=2)
    moved, felt = of_users(changes, best).clip(-3, 3).mT, of_users(weighted, best)
    overlaps = max(0.25, 10 / n_bs**2) * np.exp(x[10]) * (np.abs(moved) @ np.abs(felt))
    return make_swaps(base, best, gains, overlaps + x[11] * (moved @ felt) / 5)


class Tuned(cbf_env.Scheduler):
    reporting = "scenario"

    def __init__(self, constants):
        self.constants = constants

    def act(self, obs):
        return choose(obs, self.constants[None], self.scenario.snr)


def search(env_id, metric, generations, n_episodes):
    """All members of a generation play the same fresh episodes."""
    envs = gym.make_vec(env_id, POPULATION * n_episodes, metric=metric)
    scenario, rng = envs.unwrapped.scenario, np.random.default_rng(0)
    means, covariance = [np.zeros(N_CONSTANTS)], np.eye(N_CONSTANTS) / 16
    weights = np.log((ELITE + 0.5) / np.arange(1, ELITE + 1))
    weights /= weights.sum()
    for generation in range(generations):
        half = rng.multivariate_normal(np.zeros(N_CONSTANTS), covariance, POPULATION // 2)
        steps, returns = np.vstack([half, -half]), 0
        constants = (means[-1] + steps).repeat(n_episodes, axis=0)
        seeds = range(generation * n_episodes, (generation + 1) * n_episodes)
        obs, _ = envs.reset(seed=list(seeds) * POPULATION)
        for _ in range(scenario.episode_length):
            obs, rewards, *_ = envs.step(choose(obs, constants, scenario.snr))
            returns += rewards
        elite = steps[np.argsort(-returns.reshape(POPULATION, -1).sum(axis=1))[:ELITE]]
        means.append(means[-1] + weights @ elite)
        covariance = 0.88 * covariance + 0.12 * (elite.T * weights) @ elite
    return np.mean(means[-15:], axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("track", choices=BUDGETS)
    parser.add_argument("--metric", choices=("vsinr", "priced"), default="vsinr")
    track, metric = vars(parser.parse_args()).values()
    env_id, agent = f"cbf/{track}-v0", "Learned" if metric == "vsinr" else "PPO"
    constants = search(env_id, metric, *BUDGETS[track])
    print("Constants:", constants.round(2))
    print(cbf_env.evaluate(env_id, [agent, Tuned(constants), f"S-{metric.upper()}"], metric=metric))
