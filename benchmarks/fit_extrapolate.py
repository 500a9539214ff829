"""Fit the constants of the rule `Extrapolate` on training channels, and print them.

Gradient descent first lowers the squared error against the true sum rates, and then the
cross-entropy against their softmax, which cares for the best sets. The fitted rule is then played
beside the shipped one, on validation channels or on those of `--test`.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch

from cbf_baselines.moving.base import jakes_covariance, wiener_taps
from cbf_baselines.moving.extrapolate import N_TAPS, Constants, Extrapolate, scores
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import evaluate_tasks, make_task, set_rates

ENV, EPISODES, SLOTS, BATCH = "cbf/Moving-v0", 800, 24, 32
#: A report falls as the other cells' users get stronger or further apart, so their α is negative.
ALPHAS, WEIGHTS = (
    torch.tensor([0.14, 0.8, 0.5, -0.5, -0.5]),
    torch.tensor([1, 0.6, 0.5, -0.3, -0.4]),
)


def play(settings):
    """Tables (slots, N, B, K, …, K), and every set's sum rate in nats (slots, N, C)."""
    envs = gym.make_vec(ENV, EPISODES, global_csi=True, **settings)
    scenario, obs = envs.unwrapped.scenario, envs.reset(seed=0)[0]
    grid = [scenario.n_users] * scenario.n_bs
    sets, tables, rates = np.argwhere(np.ones(grid))[None].repeat(EPISODES, axis=0), [], []
    for _ in range(SLOTS):
        tables.append(obs["metrics"].reshape(EPISODES, scenario.n_bs, *grid))
        channels = as_complex(obs["channels"])
        rates.append(set_rates(channels, None, sets, scenario.snr, scenario.precoder).sum(axis=2))
        obs = envs.step(np.zeros(EPISODES, int))[0]
    return torch.tensor(np.array(tables)), torch.tensor(np.log(2) * np.array(rates)).float()


def fit(tables, rates, n_steps):
    # The taps start as a link's power would have them, and move in a basis that whitens it.
    covariance = jakes_covariance(0.1, N_TAPS + 2, 2) + 1 + 0.003 * np.eye(N_TAPS + 2)
    first_taps = torch.tensor(wiener_taps(covariance, N_TAPS)).float()
    basis = torch.tensor(0.3 * np.linalg.inv(np.linalg.cholesky(covariance[2:, 2:]))).float()
    moves = [torch.zeros(shape, requires_grad=True) for shape in (5, 5, 5, (5, N_TAPS))]

    def constants():
        alphas, weights, floors, taps = moves
        start = ALPHAS * alphas.exp(), WEIGHTS + weights, 0.2 * floors.exp()
        return Constants(*start, first_taps + taps @ basis)

    optimizer = torch.optim.Adam(moves)
    for step in range(n_steps):
        slots, episodes = (
            torch.randint(N_TAPS - 1, SLOTS, [BATCH]),
            torch.randint(EPISODES, [BATCH]),
        )
        past = tables[slots + torch.arange(1 - N_TAPS, 1)[:, None], episodes]
        guessed, true = scores(past, constants(), torch).flatten(1), rates[slots, episodes]
        if step < n_steps / 2:
            loss = (guessed - true).var(1).mean()
        else:
            loss = torch.nn.functional.cross_entropy(guessed, true.softmax(1))
        optimizer.zero_grad()
        loss.backward()
        optimizer.param_groups[0]["lr"] = 0.04 * (1 - step / n_steps)
        optimizer.step()
    return Constants(*(value.detach().double().numpy().round(3).tolist() for value in constants()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", help="a file to fit on, in place of simulated channels")
    parser.add_argument("--test", help="a file to compare on")
    parser.add_argument("--steps", type=int, default=12_000)
    flags = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    print(fitted := fit(*play({"channels": flags.channels}), flags.steps))
    rules = {"shipped": Extrapolate(), "refitted": Extrapolate(fitted)}
    print(evaluate_tasks([make_task(ENV, {"channels": flags.test})], rules, validation=True)[0])
