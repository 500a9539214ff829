"""Power control on the Gaussian interference channel: WMMSE, and a network that learns from rates.

This is the field's standard check. Each of B links is one transmitter with one antenna and one
receiver, every channel is CN(0, 1), and full power is as strong as the noise. All that is left to
choose is each transmitter's share of its power.

    python examples/torch_power.py [--steps N] [--slots N]
"""

import argparse

import torch
from torch import nn

import cbf_env
from cbf_agents import rates

SETTINGS = {"snr_db": 0.0, "power": "continuous", "episode_length": 1}


def gaussian_links(n_links):
    def channels(rng, n_slots):  # (slot, bs, cell, user, antenna), with K = Nt = 1
        return rng.standard_normal((n_slots, n_links, n_links, 1, 1, 2)) @ [1, 1j] / 2**0.5

    return channels


class Network(nn.Module):
    """Links tell each other their state, weighted by the interference between them."""

    def __init__(self, width=24, n_rounds=4):
        super().__init__()
        self.start, self.end = nn.Linear(1, width), nn.Linear(width, 1)
        self.rounds = nn.ModuleList(
            nn.Sequential(nn.Linear(4 * width, width), nn.ReLU(), nn.Linear(width, width))
            for _ in range(n_rounds)
        )

    def forward(self, channels):  # complex (N, B, B, 1, 1) → shares (N, B)
        gains = channels[..., 0, 0].abs().square().float()
        own = gains.diagonal(dim1=1, dim2=2)
        cross, states = (gains - own.diag_embed()) / own.shape[1], self.start(own[..., None] - 1)
        for update in self.rounds:
            mean = states.mean(1, keepdim=True).expand_as(states)
            heard = [states, mean, cross @ states - mean, cross.mT @ states - mean]
            states = states + update(torch.cat(heard, 2))
        return self.end(states)[..., 0].sigmoid()


def train(n_links, steps):
    torch.manual_seed(0)
    network, users = Network(), torch.zeros(128, n_links, dtype=torch.long)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.003)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, steps)
    for _ in range(steps):  # no labels: the loss is minus the sum rate
        channels = torch.randn(len(users), n_links, n_links, 1, 1, dtype=torch.complex64)
        loss = -rates(channels, users, SETTINGS["snr_db"], powers=network(channels)).sum(1).mean()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


class Trained(cbf_env.Scheduler):
    metric, global_csi = None, True  # as WMMSE does, it sees every channel

    def __init__(self, network):
        self.network = network

    def act(self, obs):
        with torch.no_grad():
            return self.network(torch.view_as_complex(torch.tensor(obs["channels"]))).numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--slots", type=int, default=5000)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for n_links in (10, 20, 30):
        schedulers = {"WMMSE": "WMMSE", "Full power": "Max-SNR"}
        if n_links == 10:
            schedulers["Network"] = Trained(train(n_links, arguments.steps))
        run = {"channels": gaussian_links(n_links), "slots": arguments.slots}
        print(cbf_env.evaluate("cbf/DVSINR-v0", schedulers, **run, **SETTINGS), end="\n\n")
