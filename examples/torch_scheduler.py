"""Train a scheduler by policy gradient in plain PyTorch, and enter it on the leaderboard.

On cbf/Interference-v0, three base stations (BS) each serve one of their K users. An action is one
of the K³ sets of users, each BS reports a number for every set, and the reward is the sum rate.
The paper's rule, O-MUS2, takes the set with the largest sum of the reports.

This network ends a little behind our best rule, C-MUS2. A fourth input closes the gap: the mean
report over the sets that share one other cell's user. That is

    sum(cube.mean([1 + bs, other], keepdim=True) for other in others)

    python examples/torch_scheduler.py [--steps N] [--train-only]
"""

import argparse
import subprocess
import sys

import gymnasium as gym
import torch
from torch import nn

import cbf_env

ENV, WEIGHTS = "cbf/Interference-v0", "torch_scheduler.pt"


class Network(nn.Module):
    """Scores each set as a sum over the BSs. No weight depends on K, or on the order of users."""

    def __init__(self):
        super().__init__()
        self.score = nn.Sequential(
            nn.Linear(3, 16), nn.ReLU(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, 1)
        )

    def forward(self, metrics):  # (N, 3, K³) → logits (N, K³)
        n_users = round(metrics.shape[2] ** (1 / 3))
        cubes = metrics.unflatten(2, [n_users] * 3) / 2  # one axis for each cell's user
        logits = 0
        for bs, cube in enumerate(cubes.unbind(1)):
            others = [1 + cell for cell in range(3) if cell != bs]
            # How good the set is, how good this BS's user is, and how good the others are for it.
            inputs = cube, cube.mean(others, keepdim=True), cube.mean(1 + bs, keepdim=True)
            logits += self.score(torch.stack(torch.broadcast_tensors(*inputs), 4))
        return 5 * logits.flatten(1)


def train(steps):
    envs = gym.make_vec(ENV, num_envs=256, n_users=4, autoreset_mode="SameStep")  # 4 is quicker
    obs, _ = envs.reset(seed=0)
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, steps)
    for step in range(steps):
        policy = torch.distributions.Categorical(logits=network(torch.tensor(obs["metrics"])))
        actions = policy.sample()
        obs, rewards, *_ = envs.step(actions.numpy())
        # REINFORCE. An action does not change the next slot's channels, so there is no discount.
        advantages = torch.tensor(rewards - rewards.mean()).float()
        loss = -(advantages * policy.log_prob(actions)).mean() - 0.2 * policy.entropy().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        if step % 200 == 0:
            print(f"step {step}: sum rate {rewards.mean():.2f} with 4 users in a cell", flush=True)
    torch.save(network.state_dict(), WEIGHTS)


class Mine(cbf_env.Scheduler):
    def setup(self):
        self.network = Network().requires_grad_(False)
        self.network.load_state_dict(torch.load(WEIGHTS, weights_only=True))

    def act(self, obs):
        return self.network(torch.tensor(obs["metrics"])).argmax(1).numpy()


def enter():
    """Play the benchmark's slots, and rank the result beside the reference schedulers."""
    cli, entry = [sys.executable, "-m", "cbf_env"], ["--scheduler", f"{__file__}:Mine"]
    subprocess.check_call([*cli, "benchmark", "--env", ENV, *entry, "--output", "scheduler.json"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--train-only", action="store_true", help="do not play the test set")
    arguments = parser.parse_args()
    torch.set_num_threads(1)  # more only slow so small a network
    torch.manual_seed(0)
    train(arguments.steps)
    print(f"Saved the weights to {WEIGHTS}.", flush=True)
    if not arguments.train_only:
        enter()
