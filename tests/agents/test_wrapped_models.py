"""A Stable-Baselines3 model scores what it earns in its own loop, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import cbf_env
from cbf_agents import BeamformingVecEnv
from helpers import earned, evaluate, gaussian, make, model_on

SLOTS = 30
# Fairness has two keys with unlike bounds, so an order of flattening and stacking shows.
FAIR = {
    "channels": gaussian(0, SLOTS, 3, 3, 3, 2),
    "episode_length": SLOTS,
    "objective": "proportional_fair",
}
POWER = FAIR | {"power": "continuous"}
Flat, Stack = wrappers.FlattenObservation, wrappers.FrameStackObservation


def one(wrap=lambda env: env, settings=FAIR):
    return DummyVecEnv([lambda: wrap(make(**settings))])


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def negated(env):
    return wrappers.TransformObservation(Flat(env), np.negative, None)


class Halved(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


#: What spaces tell of, by the words in a saved model's remark.
TOLD = {
    "with no wrapper": one,
    "FlattenObservation, and no other": lambda: one(Flat),
    "with VecFrameStack(n_stack=3), and": lambda: VecFrameStack(one(), 3),
    "FlattenObservation, then VecFrameStack(n_stack=2)": lambda: VecFrameStack(one(Flat), 2),
    "with FrameStackObservation(stack_size=3), and": lambda: one(lambda env: Stack(env, 3)),
    "Observation, then FrameStackObservation": lambda: one(lambda env: Stack(Flat(env), 4)),
    "with RescaleAction": lambda: one(rescaled, POWER),
}
SEEN_ONLY = {
    "stacked, flat": lambda: one(lambda env: Flat(Stack(env, 2))),
    "zero padding": lambda: one(lambda env: Stack(env, 3, padding_type="zero")),
    "first axis": lambda: VecFrameStack(one(), 2, "first"),
    "native": lambda: VecFrameStack(VecMonitor(BeamformingVecEnv("DVSINR", 1, **FAIR)), 2),
    "normalised, stacked": lambda: VecFrameStack(VecNormalize(one()), 2),
    "stacked, normalised": lambda: VecNormalize(VecFrameStack(one(), 2), clip_obs=1.0),
    "one key normalised": lambda: VecNormalize(one(), norm_obs_keys=["throughput"]),
    "rewards normalised": lambda: VecNormalize(one(Halved), norm_obs=False),
    "gymnasium's statistics": lambda: one(lambda env: wrappers.NormalizeObservation(Flat(env))),
    "filtered": lambda: one(lambda env: wrappers.FilterObservation(env, ["metrics"])),
    "a function": lambda: one(negated),
    "per cell": lambda: one(lambda env: Stack(cbf_env.PerCellAction(env), 2)),
}


def settings_of(envs):
    return POWER if isinstance(envs.action_space, gym.spaces.Box) else FAIR


@pytest.mark.parametrize("name", TOLD | SEEN_ONLY)
def test_a_live_model_scores_what_it_earns(name):
    envs = (TOLD | SEEN_ONLY)[name]()
    model = model_on(envs).learn(16)
    own = earned(model, SLOTS)
    (row,) = evaluate(schedulers=model, **settings_of(envs))
    assert (row.sum_rate, row.note, row.remark) == (pytest.approx(own), "", "")


@pytest.mark.parametrize("words", TOLD)
def test_a_saved_model_too_and_its_row_says_what_was_assumed(words, tmp_path):
    model = model_on(envs := TOLD[words]())
    model.save(path := tmp_path / "model.zip")
    rows = evaluate(schedulers=[path, PPO.load(path)], allow_pickle=True, **settings_of(envs))
    for row in rows:
        assert row.sum_rate == pytest.approx(earned(model, SLOTS))
        assert words in row.remark
        assert row.remark in str(rows)


def test_a_row_says_when_its_spaces_fit_two_ways_of_stacking(tmp_path):
    model_on(SEEN_ONLY["stacked, flat"]()).save(path := tmp_path / "model.zip")
    (row,) = evaluate(schedulers=path, allow_pickle=True, **FAIR)
    assert "also fit FrameStackObservation(stack_size=2), then FlattenObservation" in row.remark


def test_wrapped_models_go_to_workers():
    models = [model_on(SEEN_ONLY[name]()).learn(16) for name in ("normalised, stacked", "filtered")]
    own = [earned(model, SLOTS) for model in models]
    assert [r.sum_rate for r in evaluate(schedulers=models, jobs=2, **FAIR)] == pytest.approx(own)


def test_wrappers_in_another_process_are_applied_or_refused():
    def envs(wrap):
        return SubprocVecEnv([lambda: wrap(make(**POWER))], "fork")

    model = model_on(envs(lambda env: Flat(Stack(rescaled(env), 2, padding_type="zero"))))
    (row,) = evaluate(schedulers=model, **POWER)
    assert (row.sum_rate, row.remark) == (pytest.approx(earned(model, SLOTS)), "")
    model.env.close()
    model = model_on(envs(negated))
    with pytest.raises(cbf_env.InputError, match="TransformObservation in a SubprocVecEnv"):
        evaluate(schedulers=model, **POWER)
    model.env.close()


def test_a_stack_starts_afresh_in_each_episode_of_a_loop():
    model, env = model_on(VecFrameStack(one(), 3)), make(**FAIR)
    policy = cbf_env.make_policy(model, env)
    for _ in range(2):
        obs, total = env.reset()[0], 0.0
        for _ in range(SLOTS):
            obs, *_, info = env.step(policy(obs))
            total += info["rates"].sum()
        assert total / SLOTS == pytest.approx(earned(model, SLOTS))


class Doubled(gym.ObservationWrapper):
    def observation(self, obs):
        return {key: 2 * value for key, value in obs.items()}


class Monitor(gym.ActionWrapper):  # a harmless one's name
    def action(self, action):
        return 26 - action


class VecMine(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


@pytest.mark.parametrize(
    ("name", "envs"),
    [
        ("Doubled", lambda: one(lambda env: Flat(Doubled(env)))),
        ("Monitor", lambda: one(Monitor)),
        ("VecMine", lambda: VecMonitor(VecMine(one()))),
        ("DelayObservation", lambda: one(lambda env: wrappers.DelayObservation(env, 1))),
    ],
)
def test_any_other_wrapper_is_refused_by_name(name, envs):
    with pytest.raises(cbf_env.InputError, match=f"behind the wrapper {name},"):
        evaluate(schedulers=model_on(envs()), **FAIR)


def test_a_saved_model_is_refused_for_what_really_differs(tmp_path):
    def saved(observations=None, actions=None):
        env, ours = gym.Env(), Flat(make(**FAIR))
        env.observation_space = observations or ours.observation_space
        env.action_space = actions or ours.action_space
        model_on(env).save(tmp_path / "model.zip")
        return evaluate(schedulers=tmp_path / "model.zip", allow_pickle=True, **FAIR)

    with pytest.raises(cbf_env.DoesNotFit, match=r"takes the observations \(7,\)"):
        saved(gym.spaces.Box(0, 1, (7,)))
    with pytest.raises(cbf_env.DoesNotFit, match=r"Its actions are Discrete\(9\)"):
        saved(actions=gym.spaces.Discrete(9))
    with pytest.raises(cbf_env.DoesNotFit, match="other bounds, as behind NormalizeObservation"):
        saved(SEEN_ONLY["gymnasium's statistics"]().observation_space)


@pytest.mark.parametrize(("algorithm", "settings"), [(SAC, POWER), (DQN, FAIR)])
def test_off_policy_statistics_are_applied_or_their_absence_is_said(algorithm, settings, tmp_path):
    envs = VecNormalize(one(settings=settings))
    small = {"buffer_size": 50, "policy_kwargs": {"net_arch": [8]}}
    model = algorithm("MultiInputPolicy", envs, seed=0, **small).learn(20)
    model.save(path := tmp_path / "model.zip")
    envs.save(tmp_path / "statistics")
    own = earned(model, SLOTS)
    restored = VecNormalize.load(tmp_path / "statistics", one(settings=settings))
    whole = [model, algorithm.load(path, env=restored)]
    bare = [path, algorithm.load(path), algorithm.load(path, env=one(settings=settings))]
    rows = evaluate(schedulers=whole + bare, allow_pickle=True, **settings).results
    assert [row.sum_rate for row in rows[:2]] == [pytest.approx(own)] * 2
    assert ["VecNormalize" in row.remark for row in rows] == [False] * 2 + [True] * 3


def test_what_is_known_to_differ_from_training_is_remarked_on():
    (row,) = evaluate(schedulers=model_on(make(metric="vsinr", **FAIR)), **FAIR)
    assert row.remark == "reads mus2 reports here, and vsinr in its own environment."


class Masking(gym.Wrapper):
    def __init__(self, env, function):
        super().__init__(env)
        self.function = function

    def action_masks(self):
        return self.function(self.env)


@pytest.mark.parametrize("wrapper", [ActionMasker, Masking])
def test_a_wrapper_that_changes_the_masks_is_refused(wrapper):
    def model(function):
        made = MaskablePPO("MultiInputPolicy", wrapper(make(**FAIR), function))
        made.env.reset()
        return made

    (row,) = evaluate(schedulers=model(lambda env: env.unwrapped.action_masks()), **FAIR)
    assert f"whatever its {wrapper.__name__} gave" in row.remark
    with pytest.raises(cbf_env.InputError, match=f"behind the wrapper {wrapper.__name__},"):
        evaluate(schedulers=model(lambda env: np.arange(27) < 3), **FAIR)


@pytest.mark.parametrize("name", ["gymnasium's statistics", "one key normalised"])
def test_a_trained_model_behind_blank_statistics_is_refused(name, tmp_path):
    model_on(SEEN_ONLY[name]()).learn(16).save(path := tmp_path / "model.zip")
    with pytest.raises(cbf_env.InputError, match="has seen no observation"):
        evaluate(schedulers=PPO.load(path, env=SEEN_ONLY[name]()), **FAIR)
