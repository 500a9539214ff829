"""Find the weights of the rule `Mute-Pairs` on training channels, and print them.

Least squares first fits the rule's score to the true sum rates of sets near its choices. An
evolution strategy then raises the sum rate of whole episodes.
"""

import argparse

import gymnasium as gym
import numpy as np

from cbf_baselines.power.muting import WEIGHTS, scores, terms
from cbf_baselines.power.pair_search import best_climb, climbs
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import set_rates

ENV, NAMES = "cbf/Muting-v0", list(WEIGHTS)
POPULATION, ELITE, EPISODES = 16, 6, 24


def scored(obs, snr, weights):
    """Values, pairs and the base set, with weights (N or 1, terms)."""
    named = dict(zip(NAMES, np.float32(weights.T[..., None, None]), strict=True))
    return *scores(obs, snr, named), obs["base"].argmax(axis=2)


def fit(rng, rounds=6):
    """The weights, and the shape of their uncertainty. It starts from the product rule."""
    envs, weights = gym.make_vec(ENV, 64, global_csi=True), np.eye(len(NAMES))[:2].sum(axis=0)
    scenario = envs.unwrapped.scenario
    for turn in range(rounds):
        obs, inputs, targets = envs.reset(seed=64 * turn)[0], [], []
        for _ in range(scenario.episode_length):
            values, pairs, base = scored(obs, scenario.snr, weights[None])
            best = best_climb(values, pairs, base)
            # Sets that are much alike cannot tell the terms apart.
            noisy = np.float32(values + 0.4 * rng.gumbel(size=values.shape))
            near = rng.choice(climbs(noisy, pairs, base)[0], 10, replace=False, axis=1)
            sets = np.hstack([base[:, None], best[:, None], near])
            marks = np.eye(scenario.n_choices)[sets].reshape(*sets.shape[:2], -1)
            singles, pairs = terms(obs, scenario.snr)
            within = np.kron(np.eye(scenario.n_bs), np.ones([scenario.n_choices] * 2))
            sums = [marks * term.reshape(len(sets), 1, -1) for term in singles.values()]
            sums += [marks * (marks @ (term * (1 - within))) for term in pairs.values()]
            channels = np.pad(as_complex(obs["channels"]), [(0, 0)] * 3 + [(0, 1), (0, 0)])
            rates = set_rates(channels, None, sets, scenario.snr, scenario.precoder)
            inputs.append(np.stack(sums, axis=2).sum(axis=3))
            targets.append(rates.sum(axis=2, keepdims=True))
            obs = envs.step(best)[0]
        x, y = (np.vstack([s - s.mean(axis=0) for s in np.vstack(a)]) for a in (inputs, targets))
        # The ridge is for the first round: that rule turns all BSs on and off together.
        shape = np.linalg.inv(x.T @ x / len(x) + 0.01 * np.eye(len(NAMES)))
        weights = weights + shape @ x.T @ (y[:, 0] - x @ weights) / len(x) / 2
    return weights, shape


def search(weights, shape, rng, generations):
    """All members of a generation play the same fresh episodes."""
    envs, means = gym.make_vec(ENV, POPULATION * EPISODES), [weights]
    scenario, ranks = envs.unwrapped.scenario, np.log((ELITE + 0.5) / np.arange(1, ELITE + 1))
    for generation in range(generations):
        spread = 0.1 * (1 - 0.7 * generation / generations)
        half = spread * rng.multivariate_normal(0 * weights, shape, POPULATION // 2)
        steps, returns, first = np.vstack([half, -half]), 0, 1000 + generation * EPISODES
        members = (means[-1] + steps).repeat(EPISODES, axis=0)
        obs, _ = envs.reset(seed=list(range(first, first + EPISODES)) * POPULATION)
        for _ in range(scenario.episode_length):
            obs, rewards, *_ = envs.step(best_climb(*scored(obs, scenario.snr, members)))
            returns += rewards
        elite = steps[np.argsort(-returns.reshape(POPULATION, -1).sum(axis=1))[:ELITE]]
        moved = means[-1] + 0.6 * ranks @ elite / ranks.sum()
        means.append(moved / moved[0])  # a common factor changes no choice
    return np.mean(means[-15:], axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--generations", type=int, default=100)
    rng = np.random.default_rng(0)
    found = search(*fit(rng), rng, parser.parse_args().generations)
    for name, weight in zip(NAMES, found, strict=True):
        print(f'"{name}": {weight:.2f},')
