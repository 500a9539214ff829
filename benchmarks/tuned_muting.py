"""Find the weights of the rule `Mute-Pairs` on training channels, and print them.

Least squares first fits the rule's score to the true sum rates of sets near its choices. An
evolution strategy then raises the sum rate of whole episodes.
"""

import argparse

import gymnasium as gym
import numpy as np

from cbf_baselines.muting import WEIGHTS, choose, terms
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import set_rates

ENV, NAMES = "cbf/Muting-v0", list(WEIGHTS)
POPULATION, ELITE, EPISODES = 16, 6, 24


def play(obs, snr, weights):
    """With weights (N or 1, terms)."""
    return choose(obs, snr, dict(zip(NAMES, np.float32(weights.T[..., None, None]), strict=True)))


def fit(rng, rounds=6):
    """The weights, and the shape of their uncertainty. It starts from the product rule."""
    envs, weights = gym.make_vec(ENV, 64, global_csi=True), np.eye(len(NAMES))[:2].sum(axis=0)
    scenario = envs.unwrapped.scenario
    for turn in range(rounds):
        obs, inputs, targets = envs.reset(seed=64 * turn)[0], [], []
        for _ in range(scenario.episode_length):
            best = play(obs, scenario.snr, weights[None])
            near = [
                play(obs | {"metrics": np.float32(noisy)}, scenario.snr, weights[None])
                for noisy in rng.normal(obs["metrics"], 0.15, (3, *obs["metrics"].shape))
            ]
            sets = np.stack([obs["base"].argmax(axis=2), best, *near], axis=1)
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
        weights = (weights + np.linalg.lstsq(x, y[:, 0])[0]) / 2
    return weights, np.linalg.inv(x.T @ x / len(x))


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
            obs, rewards, *_ = envs.step(play(obs, scenario.snr, members))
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
