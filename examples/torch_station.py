"""Learn what to say in 40 bits, in plain PyTorch, and enter it on the leaderboard.

On cbf/Messages-v0, three base stations (BS) each know only their own channels. This station sends
one bit about each of ten users: first about its own, and in the next three rounds about those of
cells 0, 1 and 2. Then it picks its user. It learns on the gradient of the expected sum rate.

    python examples/torch_station.py [--steps N] [--train-only]
"""

import argparse
import itertools
import subprocess
import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import cbf_env
from cbf_agents import rates

ENV, WEIGHTS = "cbf/Messages-v0", "torch_station.pt"
CELLS, USERS, ROUNDS = 3, 10, 4
ONES = 4, 2, 2, 2, 1  # in each round's message, and in the pick
ALL_SETS = np.array(list(itertools.product(range(USERS), repeat=CELLS)))


class Network(nn.Module):
    """One number for each user of one cell: in a round its bit's logit, and at last its pick's."""

    def __init__(self):
        super().__init__()
        self.trust = nn.Parameter(2 + 2 * torch.rand(ROUNDS, CELLS, 1))  # unequal, against ties
        self.score = nn.Sequential(nn.Linear(3, 32), nn.ReLU(), nn.Linear(32, ROUNDS + 1))

    def forward(self, values, inbox, cell, turn):  # (N, K, K, K) and (N, R, B, K) → (N, K)
        votes = self.trust * inbox
        odds = votes[:, 0] + votes[:, 1:].sum(2)  # (N, B, K): what has been said for each user
        first, second, third = odds.unbind(1)
        joint = first[:, :, None, None] + second[:, None, :, None] + third[:, None, None, :]
        topic = turn - 1 if 0 < turn < ROUNDS else cell
        worth = (values + joint).movedim(1 + topic, 1).logsumexp((2, 3))
        inputs = [
            x - x.amax(1, keepdim=True) for x in (worth, odds[:, topic], worth - odds[:, topic])
        ]
        scores = 3 * self.score(torch.stack(inputs, 2))[..., turn]
        # Only the best few get a 1. A free threshold drifts until a message names a single user.
        return scores - scores.topk(ONES[turn] + 1)[0][:, -2:].mean(1, keepdim=True)


class Mine(cbf_env.Station):
    def setup(self):
        self.network = Network().requires_grad_(False)
        self.network.load_state_dict(torch.load(WEIGHTS, weights_only=True))

    def values(self, obs):
        """How good every set of users is for this BS, by its own channels."""
        logs = self.log_metric(obs, ALL_SETS[None])
        return torch.tensor(logs).float().unflatten(1, [USERS] * CELLS)

    def logits(self, obs):
        turn = obs["round"][0].argmax()
        if not turn:  # the channels stay the same within a slot
            self.known = self.values(obs)
        return self.network(self.known, torch.tensor(obs["inbox"]), self.cell, turn)

    def send(self, obs):
        return (self.logits(obs) > 0).numpy()

    def act(self, obs):
        return self.logits(obs).argmax(1).numpy()


def expected_sum_rate(network, channels, scenario):
    """Play one slot with all BSs. Only the rates see all of channels (N, B, B, K, Nt, 2)."""
    station, values = Mine(), []
    for cell in range(CELLS):
        station.scenario, station.cell = scenario, cell
        values.append(station.values({"channels": channels[:, cell]}))
    inbox = torch.zeros(len(channels), ROUNDS, CELLS, USERS)
    for turn in range(ROUNDS + 1):
        logits = torch.stack([network(v, inbox, cell, turn) for cell, v in enumerate(values)], 1)
        if turn < ROUNDS:
            soft = logits.sigmoid()
            bits = (logits > 0) + soft - soft.detach()  # hard bits, with the soft ones' gradient
            inbox = inbox.select_scatter(bits, 1, turn)
    best, users = logits.topk(3)  # the exact expectation over each BS's three likeliest picks
    picks = range(CELLS), torch.cartesian_prod(*[torch.arange(3)] * CELLS)
    chances, sets = best.softmax(2)[:, *picks].prod(2), users[:, *picks]
    cell_rates = rates(torch.view_as_complex(torch.tensor(channels)), sets, scenario.snr_db)
    return (chances * cell_rates.sum(2)).sum(1).mean()


def train(steps):
    envs, network = gym.make_vec(ENV, num_envs=64), Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, steps)
    for step in range(steps):
        obs, _ = envs.reset(seed=None if step else 0)  # fresh channels
        sum_rate = expected_sum_rate(network, obs["channels"], cbf_env.Scenario.from_id(ENV))
        optimiser.zero_grad()
        (-sum_rate).backward()
        optimiser.step()
        schedule.step()
        if step % 50 == 0:
            print(f"step {step}: sum rate {sum_rate.item():.2f}", flush=True)
    torch.save(network.state_dict(), WEIGHTS)


def enter():
    """Play the benchmark's slots, and rank the result beside the reference schedulers."""
    cli, entry = [sys.executable, "-m", "cbf_env"], ["--scheduler", f"{__file__}:Mine"]
    subprocess.check_call([*cli, "benchmark", "--env", ENV, *entry, "--output", "station.json"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--train-only", action="store_true", help="do not play the test set")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # more only slow so small a network
    torch.manual_seed(0)
    train(arguments.steps)
    print(f"Saved the weights to {WEIGHTS}.", flush=True)
    if not arguments.train_only:
        enter()
