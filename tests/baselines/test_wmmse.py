import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cbf_env
import oracle
from cbf_baselines.power.wmmse import wmmse
from cbf_env.kit.experiments import link_gains
from helpers import evaluate, gaussian, make


def sum_rates(gains, shares):
    heard = gains * shares[..., None]
    signal = np.einsum("nbb->nb", heard)
    return np.log2(1 + signal / (1 + heard.sum(axis=1) - signal)).sum(axis=1)


@pytest.mark.parametrize("snr", [1, 100])
def test_it_is_the_literal_algorithm(snr):
    gains = snr * abs(gaussian(0, 6, 5, 5)) ** 2
    np.testing.assert_allclose(wmmse(gains, 3), [oracle.wmmse(g, 3) for g in gains], rtol=1e-9)
    ends = np.array([oracle.wmmse(g, 500) for g in gains])
    np.testing.assert_allclose(sum_rates(gains, wmmse(gains)), sum_rates(gains, ends), rtol=1e-3)


@given(seed=st.integers(0, 2**31), n_links=st.integers(2, 9), snr_db=st.integers(-20, 60))
def test_no_iteration_lowers_the_rate(seed, n_links, snr_db):
    gains = 10 ** (snr_db / 10) * abs(gaussian(seed, 4, n_links, n_links)) ** 4
    gains[0, 0], gains[0, :, 0] = 0, 0  # a BS whose user has nothing to receive
    path = [sum_rates(gains, wmmse(gains, n)) for n in range(15)]
    np.testing.assert_array_equal(path[0], sum_rates(gains, np.ones((4, n_links))))
    assert (np.diff(path, axis=0) > -1e-7).all()


@pytest.mark.parametrize("precoder", ["dzf", "dvsinr"])
def test_the_gains_are_those_of_the_beams(precoder):
    true, known, users = gaussian(0, 1, 3, 3, 2, 3), gaussian(1, 1, 3, 3, 2, 3), [1, 0, 1]
    beams = [oracle.precoder(*oracle.local_view(known[0], j, users), 5, precoder) for j in range(3)]
    heard = [[np.vdot(true[0, j, b, users[b]], beams[j]) for b in range(3)] for j in range(3)]
    gains = link_gains(true, known, np.array([users]), 5.0, precoder)
    np.testing.assert_allclose(gains[0], 5 * np.abs(heard) ** 2)


def test_it_gets_the_known_figures_on_the_gaussian_interference_channel():
    def channels(rng, n_slots):
        return gaussian(rng, n_slots, 10, 10, 1, 1)

    own = {"snr_db": 0, "power": "continuous", "channels": channels, "slots": 3000}
    result = evaluate("DVSINR", ["WMMSE", "Max-SNR"], **own)
    assert [row.sum_rate for row in result] == pytest.approx([2.84, 1.43], abs=0.05)


def test_old_or_quantised_channels_cost_it_rate():
    names = ["WMMSE", "WMMSE-Delayed", "WMMSE-Q12", "LS-GCSI"]
    own = {"power": "continuous", "n_users": 2, "snr_db": 30, "slots": 300, "episode_length": 30}
    best, *others = evaluate("Stale", names, **own)
    assert best.percent_of_wmmse == pytest.approx(100)
    assert all(row.percent_interval[1] < 95 for row in others)
    assert [row.sees for row in others] == ["global_csi", "reports", "global_csi"]


@pytest.mark.parametrize("delay", [0, 2])
def test_the_delayed_one_decides_on_an_earlier_slot(delay):
    # With one user in each cell the search has no choice, so its draws do not matter.
    own = {"channels": gaussian(0, 8, 3, 3, 1, 2), "report_delay": delay, "global_csi": True}
    env = make("Interference", power="continuous", **own)
    with contextlib.nullcontext() if delay else pytest.warns(match="one slot late"):
        fresh, late = (cbf_env.make_policy(name, env) for name in ("WMMSE", "WMMSE-Delayed"))
    obs, actions, lag = env.reset(seed=0)[0], [], max(1, delay)
    for _ in range(6):
        actions.append([fresh(obs), late(obs)])
        obs = env.step(actions[-1][1])[0]
    actions = np.array(actions)
    np.testing.assert_array_equal(actions[lag:, 1], actions[:-lag, 0])
    assert (actions[:, 0] < 0.5).any()


@pytest.mark.parametrize("delay", [0, 3])
def test_the_delayed_one_never_reads_the_present(delay):
    # No slot tells anything of another's fading, and none has an earlier one in its episode.
    own = {"power": "continuous", "n_users": 4, "episode_length": 1, "report_delay": delay}
    late, fresh = evaluate("Interference", ["WMMSE-Delayed", "WMMSE"], slots=200, **own)
    strongest = evaluate("Interference", "Max-SNR", slots=200, **own | {"report_delay": 0})
    assert late.sum_rate_interval[1] < 0.85 * strongest["Max-SNR"].sum_rate < fresh.sum_rate
    assert (late.mean_power < 1, "blindly" in late.remark) == (bool(delay), not delay)
