"""Rank the schedulers in a 3GPP TR 38.901 urban-micro network from Sionna, on swap reports.

Needs `pip install -c constraints.txt sionna-no-rt`, and the agents extra for our agent.
Seven sites with three sectors each make 21 cells, with wrap-around. Users walk.
"""

import argparse

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray, UMi
from sionna.sys import gen_hexgrid_topology

import cbf_env

CARRIER, N_ANTENNAS, USERS_PER_SECTOR = 3.5e9, 2, 5
SLOTS, SLOT_SECONDS, SPEED = 20, 2.5e-3, 3 / 3.6
TX_POWER_DBM, NOISE_DBM = 44, -92  # over 20 MHz, with a 9 dB noise figure


def draw_drop(model):
    """y = Hx channels at the carrier: (user, bs, antenna, time)."""
    walking = {"min_ut_velocity": SPEED, "max_ut_velocity": SPEED}
    model.set_topology(*gen_hexgrid_topology(1, 1, USERS_PER_SECTOR, "umi", **walking))
    paths, _ = model(SLOTS, 1 / SLOT_SECONDS)
    return paths[0, :, 0].sum(dim=-2).numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=40)
    n_drops = parser.parse_args().drops
    config.device, config.seed = "cpu", 0
    torch.manual_seed(0)
    user_array = AntennaArray(1, 1, "single", "V", "omni", CARRIER)
    bs_array = AntennaArray(1, N_ANTENNAS, "single", "V", "38.901", CARRIER)
    model = UMi(CARRIER, "low", user_array, bs_array, "downlink")
    drops = np.array([draw_drop(model) for _ in range(n_drops)])
    np.save("umi.npy", drops)

    channels = cbf_env.load_channels(
        "umi.npy",
        axes="batch_size,num_rx,num_tx,num_tx_ant,num_time_steps",
        serving=np.sum(np.abs(drops) ** 2, axis=(3, 4)).argmax(axis=2),  # each drop's own
        conjugate=True,
        tx_power_dbm=TX_POWER_DBM,
        noise_dbm=NOISE_DBM,
    )
    names = ["LS-GCSI", "S-PRICED", "S-VSINR", "S-MUS2", "Learned-priced", "Max-SINR", "Max-SNR"]
    # Each drop is one episode, and one sample.
    print(cbf_env.evaluate("cbf/Hex19-v0", names, channels=channels, episode_length=SLOTS))


if __name__ == "__main__":
    main()
