"""Find the constants of Tuned-VSINR and Tuned-PRICED, and play them beside the agent.

A cross-entropy search sets them on training channels, and the rule then plays the benchmark's
slots once.

    python benchmarks/tuned_swaps.py Hex7 [--metric priced]
"""

import argparse

import gymnasium as gym
import numpy as np

import cbf_env
from cbf_baselines.reports.tuned import choose

N_CONSTANTS, POPULATION, ELITE = 12, 24, 8
#: The generations, and the episodes that each member plays in one.
BUDGETS = {"Hex7": (150, 32), "Hex19": (110, 8)}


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
