import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import cbf_env
from cbf_agents import BeamformingVecEnv, CandidatePolicy
from cbf_env.cli import main
from helpers import IDS, evaluate, gaussian, make, rollout, slow

SMALL = {"n_users": 4, "episode_length": 5}
SHORT = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}


@pytest.mark.parametrize("name", IDS)
def test_sb3_accepts_it_with_only_its_advice_on_shapes(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(make(name))
    advice = "unconventional shape", "image"  # it takes any 3-D array for a would-be image
    assert [w.message for w in caught if not any(a in str(w.message) for a in advice)] == []


@pytest.mark.parametrize(
    ("algorithm", "policy", "options", "pruned", "per_cell"),
    [
        (PPO, "MultiInputPolicy", SHORT, False, False),
        (PPO, "MultiInputPolicy", SHORT, False, True),
        (DQN, "MultiInputPolicy", {"buffer_size": 64, "learning_starts": 8}, False, False),
        (MaskablePPO, "MultiInputPolicy", SHORT, True, False),
        (MaskablePPO, "MultiInputPolicy", SHORT, True, True),
        (MaskablePPO, CandidatePolicy, SHORT, True, False),
        (PPO, CandidatePolicy, SHORT, False, False),
        (A2C, CandidatePolicy, {}, False, False),
    ],
)
def test_a_stock_algorithm_learns_and_its_zip_is_evaluated(
    algorithm, policy, options, pruned, per_cell, tmp_path
):
    settings = {"channels": gaussian(0, 6, 3, 3, 4, 2), "pruned": pruned}
    env = make(**settings)
    env = cbf_env.PerCellAction(env) if per_cell else env
    algorithm(policy, env, seed=0, **options).learn(32).save(tmp_path / "model")
    model = algorithm.load(tmp_path / "model")

    def choose(obs):
        masks = {"action_masks": get_action_masks(env)} if algorithm is MaskablePPO else {}
        return model.predict(obs, deterministic=True, **masks)[0]

    (row,) = evaluate(schedulers=tmp_path / "model.zip", allow_pickle=True, **settings)
    assert row.sum_rate == pytest.approx(rollout(env, 6, choose=choose)[1].mean())
    assert not row.note
    with pytest.raises(cbf_env.InputError, match="settings that it was trained with"):
        evaluate(schedulers=tmp_path / "model.zip", allow_pickle=True)


CHANNELS = {"channels": gaussian(0, 40, 3, 3, 3, 2), "episode_length": 20}


class Holding:
    """Plays a model as its own documentation does."""

    def __init__(self, model, prepare=lambda obs: obs):
        self.model, self.prepare, self.state = model, prepare, None

    def __call__(self, obs):
        action, self.state = self.model.predict(self.prepare(obs), self.state, deterministic=True)
        return action


@pytest.mark.parametrize("kind", ["plain", "recurrent", "flat"])
def test_a_model_plays_alike_just_trained_saved_and_inside_a_scheduler(kind, tmp_path):
    env = FlattenObservation(make(**CHANNELS)) if kind == "flat" else make(**CHANNELS)
    algorithm = RecurrentPPO if kind == "recurrent" else PPO
    policy = {"plain": "MultiInputPolicy", "recurrent": "MultiInputLstmPolicy", "flat": "MlpPolicy"}
    model = algorithm(policy[kind], env, seed=0, **SHORT).learn(16)
    model.save(tmp_path / "model")
    holding = Holding(model)
    if kind == "flat":
        holding = Holding(model, lambda obs: obs["metrics"].ravel())
    rows = evaluate(
        schedulers=[holding, model, tmp_path / "model.zip"], allow_pickle=True, **CHANNELS
    )
    assert [row.sum_rate for row in rows] == [pytest.approx(rows["Holding"].sum_rate)] * 3


def test_vec_normalize_is_applied_or_its_absence_is_noted(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: make(**CHANNELS)]))
    model = PPO("MultiInputPolicy", envs, seed=0, **SHORT).learn(16)
    model.save(tmp_path / "model")
    players = [Holding(model, lambda obs: envs.normalize_obs(obs)), model, tmp_path / "model.zip"]
    with pytest.warns(UserWarning, match="behind VecNormalize"):
        meant, live, saved = evaluate(schedulers=players, allow_pickle=True, **CHANNELS)
    assert meant.sum_rate == live.sum_rate != saved.sum_rate
    assert (live.note, saved.note) == ("", "without its VecNormalize statistics")


def test_a_damaged_zip(tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK")
    with pytest.raises(cbf_env.InputError, match="damaged"):
        evaluate(schedulers=tmp_path / "model.zip", allow_pickle=True)


@pytest.mark.parametrize("start_method", [None, "fork", slow("spawn")])
def test_the_native_vec_env_matches_sb3s_own(start_method):
    native = BeamformingVecEnv("cbf/Fair-v0", 2, pruned=True, **SMALL)
    native.reset()  # kernels have run before any fork

    def factory():
        import gymnasium

        env = gymnasium.make("cbf_env:cbf/Fair-v0", pruned=True, n_users=4, episode_length=5)
        return Monitor(env)

    stock = (
        SubprocVecEnv([factory] * 2, start_method) if start_method else DummyVecEnv([factory] * 2)
    )
    for envs in (native, stock):
        envs.seed(3)
        envs.set_options([{}, {"channels": gaussian(0, 3, 3, 3, 4, 2)}])
    assert data_equivalence(dict(native.reset()), dict(stock.reset()), exact=True)
    assert is_masking_supported(native)
    for step in range(12):
        np.testing.assert_array_equal(get_action_masks(native), get_action_masks(stock))
        found, expected = (envs.step(np.array([step, 26])) for envs in (native, stock))
        assert data_equivalence(dict(found[0]), dict(expected[0]), exact=True)
        np.testing.assert_allclose(found[1], expected[1], rtol=1e-6)
        np.testing.assert_array_equal(found[2], expected[2])
        for own, monitored in zip(found[3], expected[3], strict=True):
            episodes = [info.pop("episode", {}) | {"t": 0} for info in (own, monitored)]
            assert episodes[0] == pytest.approx(episodes[1], abs=1e-6)
        assert data_equivalence(found[3], list(expected[3]), exact=True)
    stock.close()


@pytest.mark.parametrize("name", ["Hex7", "Messages", "Muting", "Traffic"])
def test_its_infos_and_methods_are_a_dummy_vec_envs(name):
    settings = {"n_users": 2, "episode_length": 2}
    both = BeamformingVecEnv(name, 2, **settings), DummyVecEnv([lambda: make(name, **settings)] * 2)
    for envs in both:
        envs.seed(0)
        envs.reset()
    for _ in range(12):
        assert data_equivalence(*(envs.reset_infos for envs in both), exact=True)
        actions = np.array([both[0].action_space.sample() for _ in range(2)])
        found, expected = (envs.step(actions)[3] for envs in both)
        for info in found:
            info.pop("episode", None)  # which is Monitor's
        assert data_equivalence(found, expected, exact=True)
    for method, options in [
        ("set_wrapper_attr", {"name": "snr_db", "value": 5.0}),
        ("set_wrapper_attr", {"name": "nothing", "value": 1, "force": False, "indices": 0}),
        ("has_wrapper_attr", {"name": "nothing"}),
        ("get_wrapper_attr", {"name": "snr_db", "indices": [1]}),
    ]:
        found, expected = (envs.env_method(method, **options) for envs in both)
        assert found == expected
    assert found == [5.0]


def test_settings_for_one_row_are_refused_with_a_way_out():
    envs = BeamformingVecEnv("DVSINR", 2, n_users=2)
    envs.set_options([{}, {"snr_db": 0.0}])
    with pytest.raises(
        cbf_env.InputError, match=r"set_options must give all the same.*DummyVecEnv"
    ):
        envs.reset()


@pytest.mark.parametrize("name", ["Traffic", "Hex7"])
def test_a_maskable_model_keeps_its_masks_on_traffic_and_swaps(name):
    env = make(name, n_users=3, objective="deadline")
    model = MaskablePPO("MultiInputPolicy", env, seed=0, **SHORT)

    def choose(obs):
        return model.predict(obs, deterministic=True, action_masks=get_action_masks(env))[0]

    policies = choose, cbf_env.make_policy(model, env)
    meant, played = ([i["users"] for i in rollout(env, 30, choose=p)[2]] for p in policies)
    np.testing.assert_array_equal(played, meant)


@pytest.mark.parametrize(
    ("algorithm", "shown"),
    [
        (PPO, {"flat": True}),
        slow(PPO, {}),
        slow(PPO, {"flat": True, "mask_in_observation": True}),
        (MaskablePPO, {"flat": True}),
    ],
)
def test_a_model_that_all_cells_share_is_evaluated_and_ranked(
    algorithm, shown, tmp_path, monkeypatch
):
    # Each new process would load torch. The release tests check such a model in real ones.
    monkeypatch.setattr("cbf_env.leaderboard.isolation.in_new_processes", itertools.starmap)
    settings = {"channels": gaussian(0, 40, 3, 3, 10, 2), "episode_length": 40}
    agents, seat = cbf_env.parallel_env("Traffic", **shown, **settings), gym.Env()
    seat.observation_space = agents.observation_space("bs_0")
    seat.action_space = agents.action_space("bs_0")
    kind = (
        "MultiInputPolicy" if isinstance(seat.observation_space, gym.spaces.Dict) else "MlpPolicy"
    )
    model, single = algorithm(kind, seat, seed=0), make("Traffic", reporting="swaps", **settings)

    (obs, infos), meant = agents.reset(seed=0), []
    while agents.agents:
        masks = {
            a: {"action_masks": infos[a]["action_mask"]} if algorithm is MaskablePPO else {}
            for a in obs
        }
        users = {a: model.predict(obs[a], deterministic=True, **masks[a])[0] for a in obs}
        obs, *_, infos = agents.step(users)
        meant.append(list(users.values()))
    with pytest.warns(UserWarning, match="cannot be seen into"):
        played = rollout(single, 40, choose=cbf_env.make_policy(model, single))[2]
    np.testing.assert_array_equal([info["users"] for info in played], meant)

    model.save(tmp_path / "shared.zip")
    flags = [f"--scheduler={tmp_path}/shared.zip", "--allow-pickle"]
    assert (
        main(["evaluate", "--env=Traffic", "--slots=200", f"--output={tmp_path}/r.json", *flags])
        == 0
    )
    assert cbf_env.load_results(tmp_path / "r.json")[0]["shared"].per_cell
    assert main(["verify", f"{tmp_path}/r.json", *flags]) == 0


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_stock_algorithms_train_on_messages_but_a_view_of_all_stations_is_no_entry(algorithm):
    for env in (make("Messages"), BeamformingVecEnv("Messages", 2, episode_length=2)):
        model = algorithm("MultiInputPolicy", env, n_steps=16, batch_size=16, n_epochs=1).learn(32)
    with pytest.raises(cbf_env.DoesNotFit, match="reads all stations' observations"):
        evaluate("Messages", model, slots=2)


@pytest.mark.parametrize("settings", [{}, {"channels": gaussian(0, 4, 3, 3, 4, 2)}])
def test_a_model_that_the_agents_share_is_a_station(settings):
    cells = cbf_env.parallel_env("Messages", flat=True, **settings)
    own = gym.Env()
    own.observation_space, own.action_space = (
        cells.observation_space("bs_0"),
        cells.action_space("bs_0"),
    )
    model = PPO("MlpPolicy", own, seed=0)
    (row,) = evaluate("Messages", model, slots=4, **settings)
    assert (row.error, row.reporting, row.backhaul_bits) == (None, "messages", 40)
    if settings:
        obs, total = cells.reset(seed=0)[0], 0
        while cells.agents:
            actions = {agent: model.predict(x, deterministic=True)[0] for agent, x in obs.items()}
            obs, rewards, *_ = cells.step(actions)
            total += rewards["bs_0"]
        assert row.sum_rate == pytest.approx(total / 4)
