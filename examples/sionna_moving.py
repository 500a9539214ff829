"""Play Moving on fading that is not ours: 3GPP TR 38.901's urban-micro model, from Sionna.

Needs `pip install -c constraints.txt sionna-no-rt`, and the agents extra for Learned.
The long-term gains are those of Moving's cluster, so that only the fading differs. It writes the
channels to a file, on which other commands can train or evaluate.
"""

import argparse

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray, UMi

import cbf_env

CARRIER, SLOT_SECONDS, LIGHT = 3.5e9, 1e-3, 299_792_458
RADIUS, BS_HEIGHT, USER_HEIGHT = 200.0, 10.0, 1.5  # in metres; a micro cell is small
MOVING = cbf_env.Scenario.from_id("cbf/Moving-v0")
N_BS, N_USERS = MOVING.n_bs, MOVING.n_bs * MOVING.n_users


def in_space(points, height):
    """Complex points on the ground, as Sionna's (batch, point, xyz)."""
    return torch.tensor(np.c_[points.real, points.imag, np.full(len(points), height)][None]).float()


def draw_drop(model, rng):
    """y = Hx channels at the carrier: (user, bs, antenna, time), for one episode."""
    stations = RADIUS * np.exp(2j * np.pi * np.arange(N_BS) / N_BS)
    places, headings = np.exp(2j * np.pi * rng.random((2, N_USERS)))
    users = 0.3 * RADIUS * np.sqrt(rng.random(N_USERS)) * places
    speeds = MOVING.doppler * LIGHT / CARRIER / SLOT_SECONDS * rng.uniform(0.5, 1, N_USERS)
    facing_the_centre = torch.zeros(1, N_BS, 3)
    facing_the_centre[0, :, 0] = torch.tensor(np.angle(-stations))
    model.set_topology(
        ut_loc=in_space(users, USER_HEIGHT),
        bs_loc=in_space(stations, BS_HEIGHT),
        ut_orientations=torch.zeros(1, N_USERS, 3),
        bs_orientations=facing_the_centre,
        ut_velocities=in_space(speeds * headings, 0.0),
        in_state=torch.zeros(1, N_USERS, dtype=torch.bool),
    )
    paths, _ = model(MOVING.report_delay + MOVING.episode_length, 1 / SLOT_SECONDS)
    amplitudes = (RADIUS / np.abs(users[:, None] - stations)) ** 2
    return amplitudes[..., None, None] * paths[0, :, 0].sum(dim=-2).numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", default="umi_moving.npz")
    flags = parser.parse_args()
    config.device, config.seed = "cpu", flags.seed
    user_array = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    bs_array = AntennaArray(1, MOVING.n_antennas, "single", "V", "omni", CARRIER)
    fading_only = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = UMi(CARRIER, "low", user_array, bs_array, "downlink", **fading_only)
    rng = np.random.default_rng(flags.seed)
    drops = np.array([draw_drop(model, rng) for _ in range(flags.drops)])
    by_cell = drops.reshape(flags.drops, N_BS, MOVING.n_users, *drops.shape[2:])
    np.savez(flags.output, H=by_cell.conj(), axes="drop,cell,user,bs,antenna,slot")

    names = ["Learned", "Reconstruct", "Extrapolate", "O-PRICED", "Random"]
    print(cbf_env.evaluate("cbf/Moving-v0", names, channels=flags.output))


if __name__ == "__main__":
    main()
