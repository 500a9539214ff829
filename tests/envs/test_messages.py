"""Messages in the three kinds of environment."""

import warnings

import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from pettingzoo.test import api_test, max_cycles_test, parallel_api_test, parallel_seed_test

import cbf_env
import oracle
from helpers import MESSAGE_IDS, as_complex, gaussian, make, make_vec, peak_memory

SMALL = {"n_users": 4, "message_rounds": 2, "message_bits": 3}


def action(users, bits):
    return np.hstack([np.reshape(users, (-1, 1)), bits]).ravel()


@pytest.mark.parametrize("name", MESSAGE_IDS)
def test_the_libraries_accept_it(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name).unwrapped)
        for flat in (False, True):

            def factory(flat=flat):
                return pettingzoo.make("parallel", f"cbf/{name}-v0", flat=flat, max_cycles=12)

            parallel_api_test(factory(), 30)
            parallel_seed_test(factory, 30)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its advice on names and bounds
        api_test(cbf_env.aec_env(name, flat=True), 12)


def test_a_slot_is_its_rounds_and_then_the_picks():
    channels, rng = gaussian(0, 2, 3, 3, 4, 2), np.random.default_rng(0)
    env = make("Messages", **SMALL)
    obs, _ = env.reset(options={"channels": channels})
    served = np.zeros((3, 4))
    for slot, h in enumerate(channels):
        inbox = np.zeros((2, 3, 3))
        for over in range(3):
            assert sorted(obs) == ["cell", "channels", "inbox", "round", "served"]
            np.testing.assert_allclose(as_complex(obs["channels"]), h, rtol=1e-6)
            for bs in range(3):
                assert (obs["round"][bs].argmax(), obs["cell"][bs].argmax()) == (over, bs)
                assert (obs["inbox"][bs] == inbox).all()
                assert (obs["served"][bs] == served).all()
            users, bits = rng.integers(4, size=3), rng.integers(2, size=(3, 3))
            obs, reward, _, truncated, info = env.step(action(users, bits))
            if over < 2:
                inbox[over] = bits
                assert (reward, truncated, info["users"].tolist()) == (0, False, [-1] * 3)
        assert reward == pytest.approx(oracle.rates(h, users, 100.0, "dvsinr").sum())
        assert truncated == (slot == 1)
        served = np.eye(4)[users]


@pytest.mark.parametrize("name", ["Interference", "Fair", "Traffic", "Hex7"])
def test_the_same_picks_earn_what_they_do_on_other_reports(name):
    talking = make(name, reporting="messages", csi_error=0.1, **SMALL)
    plain = make(name, reporting="swaps", csi_error=0.1, n_users=4, global_csi=True)
    (obs, _), (known, _) = talking.reset(seed=1), plain.reset(seed=1)
    talking.action_space.seed(0)
    for _ in range(15):
        assert ("gains" in obs) == (name == "Hex7")
        if name == "Hex7":
            assert (obs["gains"] == known["gains"]).all()
        if name != "Traffic":  # where the other env hides the users who have no queue
            np.testing.assert_array_equal(obs["channels"], known["estimates"].astype("f"))
        for key in obs.keys() & {"queues", "throughput"}:
            np.testing.assert_array_equal(obs[key], known[key])
        for _ in range(3):
            obs, reward, *_ = talking.step(sent := talking.action_space.sample())
        known, expected, *_ = plain.step(sent[::4])
        assert reward == expected


def test_no_station_sees_another_cells_queues():
    views = []
    for load in (0.01, 40):
        env = make("Traffic", reporting="messages", traffic_load=load)
        views.append(env.reset(seed=0)[0])
    assert not data_equivalence(views[0].pop("queues"), views[1].pop("queues"))
    assert data_equivalence(*views)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("name", ["Interference", "Fair", "Traffic", "Hex7"])
def test_the_vector_env_is_single_envs_even_when_its_rows_are_out_of_step(name, mode):
    settings = SMALL | {"reporting": "messages", "episode_length": 70, "csi_error": 0.1}
    native = make_vec(name, autoreset_mode=mode, optimum_in_info=name != "Hex7", **settings)
    settings |= {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    both = native, make_vec(name, optimum_in_info=name != "Hex7", **settings)
    assert data_equivalence(*(env.reset(seed=4)[0] for env in both))
    native.action_space.seed(0)
    n_paid, mask = 0, np.zeros(3, bool)
    for step in range(460):
        mask |= np.arange(3) == {4: 1, 8: 2}.get(step)
        if mask.any():
            assert data_equivalence(*(e.reset(options={"reset_mask": mask})[0] for e in both))
        actions = native.action_space.sample()
        ours, theirs = (env.step(actions) for env in both)
        assert data_equivalence(ours[:4], theirs[:4], exact=True)
        if (paid := ours[4].get("_users")) is not None:
            n_paid += paid.sum()
            assert (theirs[4]["users"][~paid] <= 0).all()
            for key in ours[4].keys() & {"users", "rates", "dropped", "regret"}:
                assert (ours[4][key][paid] == theirs[4][key][paid]).all()
        mask = ours[3] & (mode == AutoresetMode.DISABLED)
    assert n_paid > 440


def test_pettingzoo_agents_are_the_gymnasium_envs_rows():
    settings = {"objective": "proportional_fair", "message_bits": 3}
    single, cells = (
        make("Hex7Messages", **settings),
        cbf_env.parallel_env("Hex7Messages", **settings),
    )
    (whole, _), (parts, _) = single.reset(seed=2), cells.reset(seed=2)
    for _ in range(6):
        for bs, agent in enumerate(cells.agents):
            assert data_equivalence(parts[agent], {key: rows[bs] for key, rows in whole.items()})
        actions = {agent: cells.action_space(agent).sample() for agent in cells.agents}
        whole, reward, *_ = single.step(np.concatenate(list(actions.values())))
        parts, rewards, *_ = cells.step(actions)
        assert set(rewards.values()) == {reward}


def test_max_cycles_counts_steps_and_episode_length_slots():
    class Module:
        env = staticmethod(lambda **settings: cbf_env.aec_env("Messages", **settings))
        parallel_env = staticmethod(lambda **settings: cbf_env.parallel_env("Messages", **settings))

    def steps(**options):
        env.reset(options=options)
        count = 0
        while env.agents:
            env.step({agent: env.action_space(agent).sample() for agent in env.agents})
            count += 1
        return count

    max_cycles_test(Module)
    env = Module.parallel_env(max_cycles=7, reward="own")
    assert (env.max_cycles, steps(), steps(episode_length=2), steps(max_cycles=3)) == (7, 7, 10, 3)
    env.max_cycles = 15
    assert (env.episode_length, steps()) == (3, 15)


def test_imported_channels_bring_their_gains():
    env = make("Messages", channels=gaussian(0, 8, 2, 2, 3, 2))
    assert env.reset(seed=0)[0]["gains"].shape == (2, 2, 2, 3)


def test_masks_cover_users_and_bits():
    env = make("Traffic", reporting="messages", **SMALL)
    queued = env.reset(seed=0)[0]["queues"].any(axis=2)
    masks = env.unwrapped.action_masks().reshape(3, 4 + 2 * 3)
    assert masks[:, 4:].all()
    assert masks[:, :4].sum(axis=1).tolist() == np.minimum(queued.sum(axis=1) + 1, 4).tolist()


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("Messages", {"report_delay": 1}, "report_delay has no meaning.*arrives in the round"),
        ("Messages", {"report_bits": 2}, "report_bits has no meaning"),
        ("Messages", {"pruned": True}, "pruned has no meaning"),
        ("Messages", {"global_csi": True}, "global_csi has no meaning"),
        ("Messages", {"metric": "vsinr"}, "metric has no meaning"),
        ("Messages", {"gain_bits": 1}, "gain_bits has no meaning"),
        ("Stale", {"reporting": "messages"}, "report_delay has no meaning"),
        ("Interference", {"message_bits": 8}, "message_bits needs reporting='messages'"),
        ("Messages", {"message_bits": 4097}, "from 1 to 4,096"),
        ("Messages", {"message_rounds": 0}, "from 1 to 16"),
    ],
)
def test_a_setting_without_a_meaning_is_refused(name, settings, cause):
    with pytest.raises(cbf_env.InputError, match=cause):
        make(name, **settings)


@pytest.mark.parametrize(
    "settings", [{"message_rounds": 16, "message_bits": 4096}, {"n_users": 1000}]
)
def test_a_size_past_the_limits_is_refused_before_it_is_allocated(settings):
    def refused():
        with pytest.raises(cbf_env.InputError, match="the limit is"):
            make("Hex7Messages", n_bs=61, **settings)

    assert peak_memory(refused) < 5e6


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        ([0, 0, 0], "an action is 12 integers"),
        ([0.0] * 12, "float64"),
        ([0] * 5 + [2] + [0] * 6, "BS 1's action holds 2. A bit is 0 or 1"),
        ([0] * 8 + [-1, 0, 0, 0], "BS 2's action holds -1. A user is from 0 to 3"),
    ],
)
def test_a_bad_action_changes_nothing(sent, cause):
    env = make("Messages", **SMALL).unwrapped
    env.reset(seed=0)
    with pytest.raises(cbf_env.InputError, match=cause):
        env.step(sent)
    assert env.step([0] * 12)[0]["round"][0].tolist() == [0, 1, 0]


def test_a_frame_shows_who_sent_what():
    def frames(bits):
        env = make("Messages", render_mode="rgb_array", **SMALL)
        env.reset(seed=0)
        return [(env.step(action([0] * 3, sent)), env.render())[1] for sent in bits]

    quiet, loud = np.zeros((2, 3, 3, 3), int)
    loud[1, 2, 0] = 1  # in round 2, from BS 2
    first, second, picked = (
        (a != b).any(2) for a, b in zip(frames(quiet), frames(loud), strict=True)
    )
    rows, columns = np.nonzero(second)
    assert not first.any()
    assert (picked == second).all()
    assert 275 < rows.min() < rows.max() < 310  # the panel's lowest third
    assert 740 < columns.min() < columns.max() < 820  # the start of its right half
