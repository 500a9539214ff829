import numpy as np
import pytest

import cbf_env
import oracle
from helpers import evaluate, gaussian, make, product_rule, rollout, stacked

H = gaussian(0, 4, 3, 3, 4, 2)
ACTIONS = [[1, 2, 3], [0, 0, 2], [3, 1, 1], [2, 2, 2]]


def play(channels=H, **settings):
    actions = iter(ACTIONS)
    env = make("Interference", channels=channels, **settings)
    return rollout(env, 4, choose=lambda _: next(actions))


@pytest.mark.parametrize("reporting", ["swaps", "tracking"])
def test_reports_base_and_rates(reporting):
    observations, _, infos = play(reporting=reporting)
    for slot, (h, obs) in enumerate(zip(H, observations, strict=False)):
        base = [listed[-1] for listed in oracle.pruned_lists(h)]
        base = ACTIONS[slot - 1] if slot and reporting == "tracking" else base
        np.testing.assert_array_equal(obs["base"], np.eye(4, dtype=np.float32)[base])
        expected = oracle.swap_table("mus2", h, base, 100.0, "dvsinr")
        np.testing.assert_allclose(obs["metrics"], np.log(expected), atol=1e-5)
        np.testing.assert_allclose(
            infos[slot]["rates"], oracle.rates(h, ACTIONS[slot], 100, "dvsinr")
        )


def test_a_metric_function_on_swaps():
    def literal(own, others, snr):
        return [oracle.priced(h, T, snr, "dvsinr") for h, T in zip(own, others, strict=True)]

    custom, built_in = (play(reporting="tracking", metric=m)[0] for m in (literal, "priced"))
    np.testing.assert_allclose(stacked(custom), stacked(built_in), atol=1e-5)


@pytest.mark.parametrize("metric", ["vsinr", "priced", "mus2", "nspa"])
def test_a_stations_reports_ignore_the_other_stations_channels(metric):
    changed = gaussian(1, *H.shape)
    changed[:, 1] = H[:, 1]
    first, second = (stacked(play(h, reporting="tracking", metric=metric)[0]) for h in (H, changed))
    np.testing.assert_array_equal(first[1:, 1], second[1:, 1])  # from where the base is the same
    assert not np.allclose(first[1:, 0], second[1:, 0])


def test_delay_holds_back_reports_base_and_a_recordings_gains():
    fresh, stale = (play(reporting="swaps", report_delay=delay)[0] for delay in (0, 1))
    for key in ("metrics", "base", "gains"):
        np.testing.assert_array_equal(stacked(stale, key)[1:4], stacked(fresh, key)[:3])


def test_bits_errors_and_backhaul():
    obs, _ = make("Hex7", report_bits=2, csi_error=0.1).reset(seed=0)
    assert len(np.unique(obs["metrics"])) == 4
    (row,) = evaluate("Hex7", "S-VSINR", report_bits=2, slots=5, optimum=False)
    assert (row.reports_per_slot, row.backhaul_bits, row.reporting) == (64, 128, "tracking")


def test_a_scheduler_written_for_tables_is_never_run_on_swaps():
    def by_position(obs):  # on swaps, this would name legal users
        return np.unravel_index(product_rule(obs), (10,) * 7)

    for scheduler, cause in ((by_position, "reporting = 'scenario'"), ("O-VSINR", "A table of 10")):
        with pytest.raises(cbf_env.InputError, match=cause):
            evaluate("Hex7", scheduler)
    with pytest.raises(cbf_env.InputError, match="one user for each cell"):
        rollout(make("Hex7"), 1)


def test_a_scheduler_declares_its_reporting():
    def stay(obs):
        return obs["base"].argmax(axis=1)

    stay.reporting = "swaps"
    mine, strongest = evaluate("Interference", [stay, "Max-SNR"], slots=50, pruned=True)
    assert mine.sum_rate == strongest.sum_rate
    with pytest.raises(cbf_env.InputError, match="reporting='swaps'"):
        cbf_env.make_policy(stay, make("Interference"))


@pytest.mark.parametrize("name", ["S-VSINR", "Max-SINR", "Max-SNR", "Round-Robin"])
def test_a_loop_plays_as_evaluate_does(name):
    channels = gaussian(0, 8, 7, 7, 4, 2)
    env = make("Hex7", channels=channels, episode_length=8)
    rewards = rollout(env, 8, choose=cbf_env.make_policy(name, env))[1]
    (row,) = evaluate("Hex7", name, channels=channels, episode_length=8)
    assert row.sum_rate == pytest.approx(rewards.mean())


def test_in_a_loop_a_scheduler_tracks_its_own_base():
    def next_users(obs):
        return (obs["base"].argmax(axis=1) + 1) % 4

    next_users.reporting, next_users.metric = "tracking", None
    env = make("Interference", channels=H, reporting="swaps")
    users = stacked(rollout(env, 4, choose=cbf_env.make_policy(next_users, env))[2], "users")
    assert (np.diff(users, axis=0) % 4 == 1).all()
