"""How much would it add to design all beams and powers centrally, in place of DVSINR's?

WMMSE (Shi, Razaviyayn, Luo and He, 2011) sets each BS's beam v, with ‖v‖ ≤ 1, from every channel.
It starts from DVSINR's beams, for the best users at full power and for the best with silence as a
choice, and the better end counts. It does not search for the users that suit it best, so a joint
design could add more.

Axes: n is the slot, j a BS, b a cell, and a an antenna.
"""

import argparse

import gymnasium as gym
import numpy as np

import cbf_env
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import good_users, ratio, set_rates

ITERATIONS = 300
WHISPER = 1e-2  # the amplitude that a silent BS starts from, since WMMSE never leaves 0


def received(links, beams):
    """hᴴv of each link (n, j, b), and each user's signal and its noise plus interference."""
    amplitudes = np.einsum("njba,nja->njb", links.conj(), beams)
    signal = np.abs(np.einsum("nbb->nb", amplitudes)) ** 2
    return amplitudes, signal, 1 + (np.abs(amplitudes) ** 2).sum(axis=1) - signal


def sum_rates(links, beams):
    _, signal, unwanted = received(links, beams)
    return np.log2(1 + signal / unwanted).sum(axis=1)


def covariances(links, weights):
    return np.einsum("nb,njba,njbc->njac", weights, links, links.conj())


def dvsinr_beams(links, is_on):
    matrices = np.eye(links.shape[3]) + covariances(links, is_on)
    beams = np.linalg.solve(matrices, np.einsum("nbba->nba", links)[..., None])[..., 0]
    return beams / np.linalg.norm(beams, axis=2, keepdims=True)


def wmmse(links, beams):
    """v_j = (Σ_b w_b·|u_b|²·h_jb·h_jbᴴ + μ_j·I)⁻¹·w_j·u_j·h_jj, with the least μ that fits."""
    for _ in range(ITERATIONS):
        amplitudes, signal, unwanted = received(links, beams)
        receivers = np.einsum("nbb->nb", amplitudes) / (signal + unwanted)
        weights = 1 + signal / unwanted
        values, axes = np.linalg.eigh(covariances(links, weights * np.abs(receivers) ** 2))
        wanted = np.einsum("nb,nbba,nbac->nbc", weights * receivers, links, axes.conj())
        sizes, values = np.abs(wanted), values.clip(0)
        low, high = np.zeros(weights.shape), np.linalg.norm(wanted, axis=2) + 1e-100
        for _ in range(40):
            middle = (low + high) / 2
            fits = ((sizes / (values + middle[..., None])) ** 2).sum(axis=2) <= 1
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        beams = np.einsum("nbac,nbc->nba", axes, wanted / (values + high[..., None]))
    return beams


def measure(track, n_slots):
    """Sum rates (n,) by name, on independent slots of training channels."""
    envs = gym.make_vec(f"cbf/{track}-v0", n_slots, global_csi=True)
    obs, rng, found, ends = envs.reset(seed=0)[0], np.random.default_rng(0), {}, []
    channels, users = as_complex(obs["channels"]), None
    for power in ("full", "on_off"):
        scenario = cbf_env.Scenario.from_id(track, power=power)
        exact = scenario.n_choices**scenario.n_bs < 10**5
        picks = cbf_env.best_users(scenario, obs) if exact else good_users(scenario, obs, rng)
        is_on = picks < scenario.n_users
        users = np.where(is_on, picks, picks if users is None else users)
        links = np.take_along_axis(channels, users[:, None, :, None, None], 3)[:, :, :, 0]
        links *= scenario.snr**0.5
        beams = dvsinr_beams(links, is_on)
        found[power] = sum_rates(links, beams * is_on[..., None])
        paid = set_rates(
            channels * is_on[:, None, :, None, None], None, users, scenario.snr, "dvsinr"
        )
        np.testing.assert_allclose(found[power], paid.sum(axis=1), rtol=1e-6)
        ends.append(sum_rates(links, wmmse(links, beams * np.maximum(is_on, WHISPER)[..., None])))
    return found | {"beams": np.max(ends, axis=0)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=1000)
    n_slots = parser.parse_args().slots
    pairs = ("on_off", "full"), ("beams", "full"), ("beams", "on_off")
    print("Gains in sum rate:", ", ".join(f"{better} over {worse}" for better, worse in pairs))
    for track in ("Hex7", "Muting"):
        found = measure(track, n_slots)
        gains = [ratio(found[better] - found[worse], found[worse]) for better, worse in pairs]
        print(track, *(f"{100 * x:.1f} ± {50 * (high - low):.1f}%" for x, (low, high) in gains))
