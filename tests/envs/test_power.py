"""Silence and shares of power, in each kind of environment."""

import itertools
import warnings

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import cbf_env
import oracle
from helpers import as_complex, gaussian, make, make_vec

POWERS = ["on_off", "continuous"]
CASES = [
    ("Interference", {"n_users": 3}),
    ("DZF", {"pruned": True, "csi_error": 0.1}),
    ("Stale", {"reporting": "tracking", "report_bits": 3}),
    ("Fair", {"reporting": "swaps"}),
    ("Traffic", {"n_users": 3, "report_delay": 1}),
    ("Hex7", {"n_users": 2, "reporting": "channels"}),
    ("Hex7", {"n_users": 2, "reporting": "local"}),
    ("Messages", {"message_rounds": 2, "message_bits": 3}),
    ("Messages", {"objective": "deadline", "message_rounds": 1}),
    ("Interference", {"channels": gaussian(0, 40, 3, 3, 2, 2), "reporting": "tracking"}),
]
EVERY_CASE = pytest.mark.parametrize(("name", "chosen"), CASES)


def entries(users, shares, n_users):
    return (np.eye(n_users)[users] * np.reshape(shares, (-1, 1))).ravel()


@pytest.mark.parametrize("name", ["DZF", "Interference", "Hex7"])
@settings(max_examples=10)
@given(seed=st.integers(0, 2**31), csi_error=st.sampled_from([0, 0.2]))
def test_rates_are_the_oracles(name, seed, csi_error):
    own = {"n_users": 3, "reporting": "swaps", "global_csi": True, "csi_error": csi_error}
    envs, rng = (
        {power: make(name, power=power, **own) for power in POWERS},
        np.random.default_rng(seed),
    )
    scenario = envs["on_off"].unwrapped.scenario
    users, shares = rng.integers(3, size=scenario.n_bs), rng.uniform(-0.5, 1, scenario.n_bs).clip(0)
    actions = {"on_off": np.where(shares > 0, users, 3), "continuous": entries(users, shares, 3)}
    for power, played in (("on_off", np.sign(shares)), ("continuous", shares)):
        obs, _ = envs[power].reset(seed=seed)
        _, reward, _, _, info = envs[power].step(actions[power])
        known = as_complex(obs["estimates"]) if csi_error else None
        radio = scenario.snr, scenario.precoder, known
        expected = oracle.rates_at_shares(as_complex(obs["channels"]), users, played, *radio)
        np.testing.assert_allclose(info["rates"], expected, atol=1e-6)
        assert reward == pytest.approx(expected.sum(), abs=1e-5)
        assert info["powers"].tolist() == played.tolist()
        assert (info["silent"], info["mean_power"]) == (
            (played == 0).sum(),
            pytest.approx(played.mean()),
        )


@pytest.mark.parametrize("metric", ["priced", "vsinr", "mus2", "nspa"])
def test_silence_is_reported_as_a_user_whom_nobody_reaches(metric):
    own = {"n_users": 2, "power": "on_off", "metric": metric, "global_csi": True}
    obs, _ = make("Interference", **own).reset(seed=0)
    channels = oracle.with_silence(as_complex(obs["channels"]))
    expected = oracle.metric_table(metric, channels, [range(3)] * 3, 100.0, "dvsinr")
    np.testing.assert_allclose(np.exp(obs["metrics"]), expected, rtol=1e-4, atol=1e-30)

    env = make("Interference", reporting="tracking", **own)
    env.reset(seed=0)
    obs, *_, info = env.step([2, 0, 1])
    assert obs["base"].argmax(axis=1).tolist() == info["users"].tolist() == [2, 0, 1]
    assert obs["gains"].shape == (3, 3, 2)
    channels = oracle.with_silence(as_complex(obs["channels"]))
    expected = oracle.swap_table(metric, channels, [2, 0, 1], 100.0, "dvsinr")
    np.testing.assert_allclose(np.exp(obs["metrics"]), expected, rtol=1e-4, atol=1e-30)


def test_a_pruned_list_ends_with_silence():
    env = make("Interference", power="on_off", pruned=True, global_csi=True)
    obs, _ = env.reset(seed=0)
    lists = [[*users, 10] for users in oracle.pruned_lists(as_complex(obs["channels"]))]
    assert env.unwrapped.candidates.tolist() == [list(s) for s in oracle.all_sets(lists)]
    assert env.step(env.action_space.n - 1)[1] == 0


def test_the_optimum_counts_silence():
    own = {"n_users": 2, "snr_db": 40, "global_csi": True, "optimum_in_info": True}
    env, n_silent = make("Dense", power="on_off", **own), 0
    for seed in range(3):
        channels = oracle.with_silence(as_complex(env.reset(seed=seed)[0]["channels"]))
        sets = list(itertools.product(range(3), repeat=4))
        sums = [oracle.rates(channels, users, 1e4, "dvsinr").sum() for users in sets]
        assert env.step(0)[4]["optimum"] == pytest.approx(max(sums))
        n_silent += sets[np.argmax(sums)].count(2)
    assert n_silent


def test_shares_are_clipped_and_the_first_largest_names_the_user():
    env = make("Interference", n_users=3, power="continuous")
    assert env.action_space == spaces.Box(0, 1, (9,))
    assert not env.reset(seed=0)[0]["powers"].any()
    obs, *_, info = env.step([0.1, 2.0, np.inf, -3.0, -1.0, -np.inf, 0.25, 0.5, 0.5])
    assert info["users"].tolist() == [1, 0, 1]
    assert obs["powers"].tolist() == info["powers"].tolist() == [1.0, 0.0, 0.5]
    assert (info["silent"], info["mean_power"], info["rates"][1]) == (1, 0.5, 0)


def test_reports_assume_full_power():
    full, shared = (make("Hex7", power=power) for power in ("full", "continuous"))
    full.reset(seed=0), shared.reset(seed=0)
    users = np.arange(7)
    reports = shared.step(entries(users, np.linspace(0.1, 1, 7), 10))[0]["metrics"]
    np.testing.assert_array_equal(reports, full.step(users)[0]["metrics"])


@pytest.mark.parametrize(
    ("action", "why"),
    [
        ([0.5] * 5 + [np.nan], "BS 2's action holds NaN"),
        ([0, 1, 1], "6 numbers"),
        ("abcdef", "6 numbers"),
    ],
)
def test_a_refused_action_costs_no_slot(action, why):
    env, twin = (make("Interference", n_users=2, power="continuous") for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(cbf_env.InputError, match=why):
        env.step(action)
    assert data_equivalence(env.step(np.ones(6)), twin.step(np.ones(6)), exact=True)


def test_what_continuous_power_cannot_do_is_refused_with_the_cause():
    with pytest.raises(cbf_env.InputError, match="none is known"):
        make(power="continuous", optimum_in_info=True)
    with pytest.raises(cbf_env.InputError, match="by cell"):
        cbf_env.PerCellAction(make(power="continuous"))
    with pytest.raises(cbf_env.InputError, match="no masks"):
        cbf_env.parallel_env("Hex7", power="continuous", mask_in_observation=True)
    with pytest.raises(cbf_env.InputError, match="no masks"):
        make("Interference", power="continuous").unwrapped.action_masks()


@pytest.mark.parametrize("power", POWERS)
@EVERY_CASE
def test_gymnasium_and_pettingzoo_accept_it(name, chosen, power):
    own = chosen | {"power": power, "episode_length": 5}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about unbounded channels
        check_env(make(name, **own).unwrapped, skip_render_check=True)
    if "pruned" not in own and own.get("reporting") != "channels":
        parallel_api_test(cbf_env.parallel_env(name, **own), 20)


@pytest.mark.parametrize("power", POWERS)
@EVERY_CASE
def test_the_vector_env_is_the_single_one_row_by_row(name, chosen, power):
    own = chosen | {"power": power, "episode_length": 3}
    native, plain = make_vec(name, **own), make_vec(name, vectorization_mode="sync", **own)
    assert data_equivalence(native.reset(seed=0)[0], plain.reset(seed=0)[0])
    native.action_space.seed(0)
    for _ in range(22):
        actions = native.action_space.sample()
        (*ours, info), (*theirs, expected) = native.step(actions), plain.step(actions)
        assert ours[0] in native.observation_space
        assert data_equivalence(ours, theirs)
        for key in ("powers", "silent", "mean_power") if expected["rates"].any() else ():
            np.testing.assert_array_equal(info[key], expected[key])


@pytest.mark.parametrize("power", POWERS)
def test_agents_act_as_the_parts_of_the_whole_action(power):
    single, cells = make("Muting", power=power), cbf_env.parallel_env("Muting", power=power)
    wanted = spaces.Discrete(5) if power == "on_off" else spaces.Box(0, 1, (4,))
    assert cells.action_space("bs_0") == wanted
    single.reset(seed=0), cells.reset(seed=0), single.action_space.seed(0)
    for _ in range(5):
        action = single.action_space.sample()
        _, reward, _, _, info = single.step(action)
        _, rewards, _, _, infos = cells.step(
            dict(zip(cells.agents, np.split(action, 7), strict=True))
        )
        assert rewards["bs_3"] == reward
        assert [own["power"] for own in infos.values()] == info["powers"].tolist()


def test_a_share_carries_no_news_to_other_stations():
    def heard(share):
        env = cbf_env.parallel_env(
            "Messages", power="continuous", n_users=2, message_rounds=1, message_bits=2
        )
        env.reset(seed=0)
        actions = dict.fromkeys(env.agents, np.ones(4)) | {
            "bs_0": [share, 0, 0.5 + share / 2, 0.49]
        }
        return [env.step(actions)[0] for _ in range(2)]

    first, second = heard(0.25), heard(0.75)
    assert first[0]["bs_1"]["inbox"][0, 0].tolist() == [1, 0]
    for one, other in zip(first, second, strict=True):
        assert data_equivalence(one["bs_1"], other["bs_1"], exact=True)
    assert [seen[1]["bs_0"]["powers"].tolist() for seen in (first, second)] == [[0.25], [0.75]]


def test_a_silent_bs_delivers_nothing_and_counts_once():
    env = make("Traffic", power="on_off", reporting="swaps", n_users=2, traffic_load=24)
    before = env.reset(seed=0)[0]["queues"]
    obs, *_, info = env.step([2, 2, 2])
    np.testing.assert_array_equal(obs["queues"][..., 1:], before[..., :-1])
    assert (info["silent"], info["mean_power"]) == (3, 0)


@pytest.mark.parametrize(
    ("power", "action", "labels"),
    [
        ("on_off", [0, 2, 2], ["silent", "Silent BSs: 2. Mean power: 33%."]),
        ("continuous", [0.5, 0, 0, 0.1, 0, 0], [" at 50%", "Silent BSs: 1. Mean power: 20%."]),
    ],
)
def test_a_frame_shows_silence_and_power(power, action, labels, monkeypatch):
    from matplotlib.text import Text

    drawn, draw = [], Text.draw
    monkeypatch.setattr(
        Text, "draw", lambda self, r: (drawn.append(self.get_text()), draw(self, r))
    )
    env = make("Interference", n_users=2, reporting="swaps", power=power, render_mode="rgb_array")
    env.reset(seed=0), env.step(action), env.render()
    assert all(any(text.endswith(label) for text in drawn) for label in labels)
