"""Spaces and infos do not mislead the wrappers that read them."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import cbf_env
from helpers import IDS, MESSAGE_IDS, ROOT, evaluate, make, model_on

WITH_CHANNELS = [
    *((name, {}) for name in MESSAGE_IDS),
    *((name, {"global_csi": True, "csi_error": 0.1}) for name in IDS),
    ("Interference", {"reporting": "channels"}),
]


@pytest.mark.parametrize(("name", "settings"), WITH_CHANNELS)
def test_every_bound_is_infinite_or_small_and_only_the_spaces_change(name, settings):
    plain, env = (make(name, unbounded_channels=each, **settings) for each in (False, True))
    for key, space in env.observation_space.items():
        ends = np.abs([space.low, space.high])
        assert (
            np.isinf(ends).all() if "channels" in key or key == "estimates" else ends.max() <= 256
        )
    obs = env.reset(seed=0)[0]
    assert obs in env.observation_space
    np.testing.assert_equal(obs, plain.reset(seed=0)[0])


def test_a_saved_model_loads_only_under_its_own_bounds_but_is_scored_under_either(tmp_path):
    def agent(unbounded):
        cells, env = (
            cbf_env.parallel_env("Messages", flat=True, unbounded_channels=unbounded),
            gym.Env(),
        )
        env.observation_space = cells.observation_space("bs_0")
        env.action_space = cells.action_space("bs_0")
        return env

    released = ROOT / "tests" / "release" / "0.3.0" / "shared.zip"
    PPO.load(released, env=agent(False))
    with pytest.raises(ValueError, match="Observation spaces do not match"):
        PPO.load(released, env=agent(True))
    model_on(agent(True)).save(tmp_path / "new.zip")
    both, short = [released, tmp_path / "new.zip"], {"slots": 4, "allow_pickle": True}
    plain, other = (
        evaluate("Messages", both, unbounded_channels=x, **short) for x in (False, True)
    )
    assert [row.sum_rate for row in plain] == [pytest.approx(row.sum_rate) for row in other]


@pytest.mark.parametrize("name", ["Hex7", "Messages"])
def test_an_agents_info_says_when_the_time_limit_ends_its_episode(name):
    env = cbf_env.parallel_env(name, max_cycles=3)
    infos = [env.reset(seed=0)[1]]
    while env.agents:
        infos.append(env.step({agent: env.action_space(agent).sample() for agent in env.agents})[4])
    # A reset says so too, since SuperSuit writes its info over that of the episode's last step.
    assert [info["bs_1"]["TimeLimit.truncated"] for info in infos] == [True, False, False, True]
