import pickle

import numpy as np
import pytest
from gymnasium import wrappers

import oracle
from helpers import as_complex, gaussian, make, make_vec, product_rule, rollout


def test_frames_follow_the_episode_and_change_no_result():
    env = make("Interference", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    rewards = rollout(env, 3, choose=product_rule)[1]
    after = env.render()
    assert (after.shape, after.dtype) == ((480, 960, 3), np.uint8)
    assert (before != after).any(axis=2).mean() > 0.005
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), after)
    np.testing.assert_array_equal(rollout(make("Interference"), 3, choose=product_rule)[1], rewards)
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), before)


def test_a_vector_env_draws_each_row_as_a_lone_env_would():
    settings = {"render_mode": "rgb_array", "channels": gaussian(0, 4, 2, 2, 3, 2)}
    envs, env = make_vec(num_envs=2, **settings), make(**settings)
    envs.reset(seed=0)
    envs.step(np.array([0, 5]))
    rollout(env, 1, seed=1, choose=lambda _: 5)
    np.testing.assert_array_equal(envs.render()[1], env.render())


def test_a_row_that_is_reset_leaves_the_others_scenes_alone():
    settings = {"render_mode": "rgb_array", "traffic_load": 2.0, "deadline": 1}
    envs, env = make_vec("Traffic", 2, **settings), make("Traffic", **settings)
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(np.array([0, 5]))
    envs.reset(seed=7, options={"reset_mask": np.array([True, False])})
    rollout(env, 3, seed=1, choose=lambda _: 5)
    assert scene_of(env).n_lost > 0
    np.testing.assert_equal(vars(scene_of(envs, 1)), vars(scene_of(env)))
    env.reset(seed=7)
    np.testing.assert_equal(vars(scene_of(envs, 0)), vars(scene_of(env)))


def test_a_slot_is_explained_only_for_a_frame_but_every_slot_sets_the_scale(monkeypatch):
    env, tallest = make("Interference", render_mode="rgb_array"), []
    env.reset(seed=0)
    for _ in range(70):  # This is past the channels that are read ahead.
        env.step(0)
        tallest.append(scene_of(env).served.alone.max())
    with monkeypatch.context() as patch:
        patch.delattr("cbf_env.envs.scene.link_gains")
        rollout(env, 70)
    assert scene_of(env).served.alone.max() == tallest[-1] < max(tallest)
    assert scene_of(env).tallest_bar == pytest.approx(max(tallest))


def test_a_frame_follows_a_change_of_the_number_of_users():
    env, fresh = (make(pruned=True, n_users=k, render_mode="rgb_array") for k in (10, 20))
    rollout(env, 1)
    env.render()
    rollout(env, 1, options={"n_users": 20})
    rollout(fresh, 1)
    np.testing.assert_array_equal(env.render(), fresh.render())


def test_record_video(tmp_path):
    env = wrappers.RecordVideo(make(render_mode="rgb_array", episode_length=3), tmp_path / "video")
    rollout(env, 3)
    env.close()
    (video,) = (tmp_path / "video").glob("*.mp4")
    assert video.stat().st_size > 5000


def scene_of(env, index=0):
    simulator = env.unwrapped._simulator
    return simulator.scenes.scene(simulator.loop, index)


@pytest.mark.parametrize("shares", [[1.0, 1.0, 1.0], [0.3, 0.0, 1.0]])
def test_a_frame_accounts_for_each_rate(shares):
    settings = {"power": "continuous", "global_csi": True, "csi_error": 0.1, "n_users": 2}
    env, users = make("Interference", render_mode="rgb_array", **settings), [1, 0, 1]
    obs, _ = env.reset(seed=0)
    info = env.step((np.eye(2)[users] * np.c_[shares]).ravel())[4]
    true, known = as_complex(obs["channels"]), as_complex(obs["estimates"])
    known[:, np.equal(shares, 0)] = 0  # nobody avoids a silent BS's user
    views = [oracle.local_view(known, bs, users) for bs in range(3)]
    beams = [oracle.precoder(h, T, 100, "dvsinr") for h, T in views]
    heard = np.array(
        [
            [100 * shares[j] * abs(true[j, b, users[b]].conj() @ beams[j]) ** 2 for b in range(3)]
            for j in range(3)
        ]
    )
    alone = [np.log2(1 + 100 * shares[b] * oracle.power(true[b, b, users[b]])) for b in range(3)]
    served, leaks = scene_of(env).served, heard - np.diag(heard.diagonal())
    np.testing.assert_allclose(served.rates, info["rates"], atol=1e-9)
    sinr = heard.diagonal() / (1 + leaks.sum(axis=0))
    np.testing.assert_allclose(served.rates, np.log2(1 + sinr), atol=1e-9)
    np.testing.assert_allclose(served.undisturbed, np.log2(1 + heard.diagonal()), atol=1e-9)
    np.testing.assert_allclose(served.alone, alone, atol=1e-9)
    lost = served.undisturbed - served.rates
    np.testing.assert_allclose(served.harm, lost * leaks / leaks.sum(axis=0), atol=1e-9)


def red_on_the_map(env):
    """The number of red pixels, above the key."""
    red, green, blue = env.render()[40:430, :500].astype(int).transpose(2, 0, 1)
    return np.count_nonzero((red > 200) & (green < 80) & (blue < 80))


def test_the_map_is_red_only_where_there_is_interference():
    envs = [make(name, render_mode="rgb_array") for name in ("DZF", "Interference")]
    for env in envs:
        rollout(env, 1)
    assert (red_on_the_map(envs[0]), red_on_the_map(envs[1]) > 500) == (0, True)


def test_a_frame_marks_who_lost_a_packet():
    env = make("Traffic", render_mode="rgb_array", n_users=3, deadline=2, traffic_load=6)
    (obs, _), n_lost = env.reset(seed=0), 0
    for _ in range(12):
        waiting = obs["queues"].any(axis=2)
        idle, due = waiting.argmin(axis=1), obs["queues"][..., -1] > 0
        assert not waiting[range(3), idle].any()  # so nothing is sent, and all that is due is lost
        obs, reward, *_ = env.step(np.ravel_multi_index(idle, [3] * 3))
        n_lost -= reward
        np.testing.assert_array_equal(scene_of(env).lost_now, due)
        assert (red_on_the_map(env) > 0) == due.any()
    assert scene_of(env).n_lost == n_lost > 0
