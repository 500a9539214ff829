"""Settings change between episodes, and what follows is what a new environment would play."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.env_util import make_vec_env

import cbf_agents
import cbf_env
from cbf_env import InputError
from helpers import gaussian, make, make_vec, rollout, stacked

CHANGES = [
    ("Interference", {"snr_db": 5}),
    ("Interference", {"n_antennas": 4, "precoder": "dzf", "episode_length": 3}),
    ("Backhaul", {"snr_db": 0, "report_bits": 3}),
    ("Stale", {"report_delay": 3, "fading_correlation": 0.5, "csi_error": 0.1}),
    ("Traffic", {"traffic_load": 9, "metric": "priced"}),
    ("Hex7", {"reporting": "swaps", "edge_db": None}),
]


def episode(env, **reset):
    env.action_space.seed(0)
    steps = [env.reset(**reset)]
    return steps + [env.step(env.action_space.sample())[:4] for _ in range(3)]


def same(first, second):
    return data_equivalence(
        [step[0] for step in first], [step[0] for step in second], exact=True
    ) and all(np.array_equal(a[1], b[1]) for a, b in zip(first[1:], second[1:], strict=True))


@pytest.mark.parametrize("factory", [make, make_vec])
@pytest.mark.parametrize(("name", "settings"), CHANGES)
def test_options_hold_from_that_episode_on(factory, name, settings):
    env, fresh = factory(name), factory(name, **settings)
    assert not same(episode(env, seed=1), episode(fresh, seed=1))
    assert same(episode(env, options=settings), episode(fresh))
    assert same(episode(env), episode(fresh))
    assert env.unwrapped.scenario == fresh.unwrapped.scenario


def test_a_setting_that_is_not_about_the_channels_leaves_them():
    plain, changed = (make("Traffic", global_csi=True, traffic_load=120) for _ in range(2))
    runs = [rollout(env, 5, options=o) for env, o in ((plain, None), (changed, {"snr_db": 0}))]
    np.testing.assert_array_equal(*(stacked(run[0], "channels") for run in runs))
    assert stacked(runs[1][2], "rates").sum() < stacked(runs[0][2], "rates").sum()


@pytest.mark.parametrize("factory", [cbf_env.parallel_env, cbf_env.aec_env])
def test_pettingzoo_takes_them_too(factory):
    env, fresh = factory("Traffic"), factory("Traffic", snr_db=3, traffic_load=50, max_cycles=7)
    env.unwrapped.traffic_load = 50
    env.reset(seed=0, options={"snr_db": 3, "max_cycles": 7})
    fresh.reset(seed=0)
    np.testing.assert_array_equal(env.state(), fresh.state())
    assert env.unwrapped.scenario == fresh.unwrapped.scenario
    with pytest.warns(UserWarning, match="Did you mean 'snr_db'"):
        env.reset(options={"snr": 3})


ASSIGNMENTS = {
    "attribute": lambda env: setattr(env.unwrapped, "snr_db", 5),
    "on what gym.make returns": lambda env: setattr(env, "snr_db", 5),
    "set_wrapper_attr": lambda env: gym.Wrapper(env).set_wrapper_attr("snr_db", 5),
    "scenario": lambda env: setattr(
        env.unwrapped, "scenario", dataclasses.replace(env.unwrapped.scenario, snr_db=5)
    ),
}


@pytest.mark.parametrize("way", ASSIGNMENTS)
def test_an_assignment_holds_from_the_next_reset_on(way):
    env, untouched = make(), make()
    for each in (env, untouched):
        each.reset(seed=0)
    ASSIGNMENTS[way](env)
    assert (env.get_wrapper_attr("snr_db"), env.unwrapped.scenario.snr_db) == (5, 10)
    assert env.step(0)[1] == untouched.step(0)[1]
    assert same(episode(env, seed=2), episode(make(snr_db=5), seed=2))


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_set_attr_holds_from_an_automatic_reset_on(mode):
    envs, fresh = (make_vec(vectorization_mode=mode, episode_length=2, snr_db=s) for s in (10, 5))
    for each in (envs, fresh):
        each.reset(seed=0)
    envs.set_attr("snr_db", 5)
    alike = [np.allclose(*(e.step(np.arange(3))[1] for e in (envs, fresh))) for _ in range(5)]
    assert (alike, envs.get_attr("snr_db")) == ([False, False, True, True, True], (5, 5, 5))


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda envs: envs.env_method("set_wrapper_attr", "snr_db", 5),
        lambda envs: envs.set_options({"snr_db": 5}),
    ],
)
def test_the_recipes_for_stable_baselines3(change, native):
    def rewards(change, **settings):
        envs = cbf_agents.BeamformingVecEnv("cbf/DZF-v0", 2, **settings)
        envs = envs if native else make_vec_env(lambda: make("DZF", **settings), 2)
        change(envs)
        envs.seed(0)
        envs.reset()
        return envs.step(np.arange(2))[1].tolist()

    assert rewards(change) == rewards(id, snr_db=5) != rewards(id)


def test_channels_cannot_be_assigned():
    with pytest.raises(InputError, match="channels cannot be assigned"):
        make().channels = gaussian(0, 1, 3, 3, 10, 3)


def test_a_users_own_classes_may_keep_such_attributes():
    class Sub(cbf_env.BeamformingEnv):
        def __init__(self):
            self.n_users = 4
            super().__init__(n_users=self.n_users)
            self.n_users = 4

    class Curriculum(gym.Wrapper):
        def reset(self, **arguments):
            self.snr_db = [0, 10]
            return self.env.reset(options={"snr_db": self.snr_db[0]})

    env = Curriculum(Sub())
    assert (env.reset()[0]["metrics"].shape, env.unwrapped.snr_db) == ((3, 64), 0)
    with pytest.warns(UserWarning, match="metric is kept, but not as a setting"):
        env.unwrapped.metric = []
    assert (env.unwrapped.metric, env.unwrapped.scenario.metric) == ([], "auto")


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({}, {"snr_db": 0, "n_users": 4}, "n_users=4 would change the observation or action space"),
        ({}, {"snr_db": 999}, "snr_db must be a number"),
        ({}, {"snr": 0}, "Did you mean 'snr_db'"),
        ({}, {"traffic_load": 1}, "needs objective='deadline'"),
        ({}, {"snr_db": 0, "channels": np.ones(3)}, "must have shape"),
        ({"channels": gaussian(0, 9, 2, 2, 2, 2)}, {"n_antennas": 3}, "the channels have"),
    ],
)
def test_a_refused_change_changes_nothing(made, options, message):
    env, untouched = make(**made), make(**made)
    assert same(episode(env, seed=0), episode(untouched, seed=0))
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    assert same(episode(env), episode(untouched))


def test_rows_cannot_have_settings_of_their_own():
    envs, first = make_vec(), np.arange(3) == 0
    envs.reset(seed=0)
    envs.step(np.arange(3))
    with pytest.raises(InputError, match="partial reset_mask"):
        envs.reset(options={"snr_db": 0, "reset_mask": first})
    with pytest.raises(InputError, match="one snr_db for all"):
        envs.set_attr("snr_db", [0, 1, 2])
    envs.reset(options={"reset_mask": first})
    with pytest.raises(InputError, match="do not end together"):
        envs.snr_db = 0


def test_imported_channels_policies_wrappers_and_frames_follow():
    def play(env, **options):
        policy = cbf_env.make_policy("Finish-First", env)
        return stacked(rollout(env, 30, choose=policy, options=options)[2], "rates"), env.render()

    settings = {"channels": gaussian(0, 30, 3, 3, 4, 2), "pruned": True, "render_mode": "rgb_array"}
    env, fresh = (cbf_env.PerCellAction(make("Traffic", snr_db=s, **settings)) for s in (20, 5))
    assert data_equivalence(play(env, snr_db=5), play(fresh))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_play_the_same_episodes_unless_each_is_seeded(duplicate):
    env = make()
    assert not same(episode(duplicate(env)), episode(duplicate(env)))  # before any reset
    env.reset(seed=0)
    first, second, third = (duplicate(env) for _ in range(3))
    expected = episode(env)
    assert same(episode(first), expected)
    assert same(episode(second), expected)
    assert not same(episode(third, seed=1), expected)
