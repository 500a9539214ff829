import copy
import pickle
import time
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence

import cbf_env
import oracle
from cbf_env import InputError, PerCellAction
from helpers import IDS, gaussian, make, make_vec, product_rule, rollout, stacked

EVERYTHING = {
    "pruned": True,
    "report_bits": 3,
    "report_delay": 2,
    "fading_correlation": 0.8,
    "csi_error": 0.1,
    "global_csi": True,
    "optimum_in_info": True,
}


@pytest.mark.parametrize(
    ("name", "settings"), [*((name, {}) for name in IDS), ("Fair", EVERYTHING)]
)
def test_gymnasium_accepts_it_without_a_warning(name, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name, **settings).unwrapped)


@pytest.mark.parametrize("pruned", [False, True])
def test_a_replay_pays_the_observed_slot_and_ends_with_the_data(pruned):
    channels = gaussian(0, 3, 3, 3, 4, 2)
    env = make("Interference", n_users=4, pruned=pruned)
    obs, info = env.reset(options={"channels": channels})
    assert (list(obs), info["users"].tolist(), info["rates"].tolist()) == (
        ["metrics"],
        [-1] * 3,
        [0] * 3,
    )
    for slot, h in enumerate(channels):
        lists = oracle.pruned_lists(h) if pruned else [range(4)] * 3
        sets = oracle.all_sets(lists)
        assert env.unwrapped.candidates.tolist() == [list(users) for users in sets]
        firsts = [sets.index(users) == action for action, users in enumerate(sets)]
        assert env.unwrapped.action_masks().tolist() == firsts
        expected = oracle.metric_table("mus2", h, lists, 100.0, "dvsinr")
        np.testing.assert_allclose(obs["metrics"], np.log(expected), atol=1e-5)
        obs, reward, terminated, truncated, info = env.step(17)
        assert (type(reward), terminated, truncated) == (float, False, slot == 2)
        assert (list(info), tuple(info["users"])) == (
            ["users", "rates", "sinr", "action_mask"],
            sets[17],
        )
        np.testing.assert_allclose(info["rates"], oracle.rates(h, sets[17], 100.0, "dvsinr"))
        assert reward == pytest.approx(info["rates"].sum())
    with pytest.raises(ResetNeeded):
        env.step(0)


def test_zero_channels_stay_inside_the_observation_space():
    env = make("DZF")
    observations, rewards, _ = rollout(env, 1, options={"channels": np.zeros((1, 3, 3, 10, 3))})
    assert observations[0] in env.observation_space
    assert rewards[0] == 0


def test_a_metric_function_gets_one_stations_channels():
    def literal_vsinr(own, others, snr):
        return [
            oracle.metric("vsinr", h, T, snr, "dvsinr") for h, T in zip(own, others, strict=True)
        ]

    custom, built_in = (make(n_users=2, metric=metric) for metric in (literal_vsinr, "vsinr"))
    np.testing.assert_allclose(
        *(stacked(rollout(env, 2)[0]) for env in (custom, built_in)), atol=1e-5
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("settings", [{}, EVERYTHING, {"channels": gaussian(0, 150, 3, 3, 4, 2)}])
def test_a_copy_goes_on_exactly_as_the_original(clone, settings):
    env = make("Fair", episode_length=90, **settings)
    rollout(env, 10)
    twin = clone(env)
    for _ in range(80):
        assert data_equivalence(env.step(5), twin.step(5), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_returned_arrays_belong_to_the_caller():
    tidy, messy = (make("Fair", **EVERYTHING) for _ in range(2))
    tidy.reset(seed=0)
    messy.reset(seed=0)
    for _ in range(5):
        expected, found = tidy.step(3), messy.step(3)
        assert data_equivalence(expected, found, exact=True)
        for array in (*found[0].values(), found[4]["users"], found[4]["rates"]):
            array.fill(0)


def test_regret_is_the_gap_to_the_optimum():
    _, rewards, infos = rollout(make("Interference", optimum_in_info=True), 20, choose=product_rule)
    regrets = stacked(infos, "regret")
    np.testing.assert_allclose(stacked(infos, "optimum") - rewards, regrets, atol=1e-12)
    assert regrets.max() > 0.1


def test_per_cell_action():
    env = PerCellAction(make())
    assert env.action_space.nvec.tolist() == [10, 10, 10]
    assert rollout(env, 1, choose=lambda _: [7, 0, 3])[2][0]["users"].tolist() == [7, 0, 3]
    with pytest.raises(InputError, match="3 integers from 0 to 9"):
        env.step([0, 10, 0])


def test_a_pruned_env_is_cheap_at_a_thousand_users():
    rollout(make(pruned=True), 1)
    tracemalloc.start()
    rollout(make(n_users=1000, pruned=True), 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # K^B of anything would be at least 1 GB


def test_a_million_candidates_are_within_the_limits():
    assert rollout(make(n_users=100), 1, choose=product_rule)[1][0] > 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"precoder": "dzf", "n_antennas": 2}, "DZF needs n_antennas >= n_bs.*dvsinr"),
        ({"metric": "mus", "n_antennas": 2}, "Use mus2"),
        ({"metric": "mus2"}, "Use mus"),
        ({"metric": "nspa", "n_antennas": 1}, "n_antennas >= 2"),
        ({"metric": "nsp"}, "Did you mean 'nspa'"),
        ({"n_antenas": 2}, "Did you mean 'n_antennas'"),
        ({"snr_db": float("nan")}, "snr_db must be a number"),
        ({"n_users": 2.5}, "n_users must be a whole number"),
        ({"n_bs": 1}, "n_bs must be a whole number from 2"),
        ({"pruned": "no"}, "True or False"),
        ({"report_bits": 0}, "report_bits"),
        ({"n_users": 1000}, "limit of 5,000,000. Use pruned"),
        ({"n_users": 1000, "pruned": True, "optimum_in_info": True}, "optimum_in_info off"),
        ({"n_bs": 20, "pruned": True}, "Reduce n_bs"),
        ({"n_users": 10**6, "pruned": True}, "channel entries"),
    ],
)
def test_bad_settings_fail_quickly(settings, message):
    make()
    start = time.monotonic()
    with pytest.raises(InputError, match=message):
        make(**settings)
    assert time.monotonic() - start < 2


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda env: env.step(1000), "1000 is out of range: choose from 0 to 999"),
        (lambda env: env.step(-1), "out of range"),
        (lambda env: env.step(1.0), "one integer"),
        (lambda env: env.step([1, 2, 3]), "PerCellAction"),
        (lambda env: env.reset(options={"chanels": 1}), "Did you mean 'channels'"),
        (lambda env: env.reset(options={"channels": np.ones((3, 3, 10, 3))}), "slots, 3, 3, 10, 3"),
        (lambda env: env.reset(options={"channels": np.full((1, 3, 3, 10, 3), np.nan)}), "NaN"),
    ],
)
def test_a_refused_call_leaves_the_episode_as_it_was(misuse, message):
    env = make().unwrapped
    expected = rollout(env, 1)[1][0]
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        misuse(env)
    assert env.step(0)[1] == expected


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (lambda h, T, snr: 1.0, "one real number per candidate"),
        (lambda h, T, snr: h[:, 0].real, "g >= 0"),
    ],
)
def test_a_bad_metric_function(metric, message):
    with pytest.raises(InputError, match=message):
        make(metric=metric).reset(seed=0)


@pytest.mark.parametrize("factory", [make, make_vec])
def test_np_random_and_its_seed_work_as_gymnasium_documents(factory):
    def first(env, **seed):
        return env.reset(**seed)[0]["metrics"].tobytes()

    env, twin = factory(n_users=2), factory(n_users=2)
    assert first(env) == first(twin, seed=env.np_random_seed)
    assert first(env) == first(twin)
    episodes = []
    for seed in (5, 5, 6):
        env.np_random = np.random.default_rng(seed)
        episodes.append((first(env), first(env)))
        assert env.np_random_seed == -1
    assert episodes[0] == episodes[1]
    assert len({*episodes[1], *episodes[2]}) == 4


def test_an_unknown_keyword_is_also_pythons_usual_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(frameskip=1)
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize("name", ["Traffic", "Interference"])
def test_reset_and_step_give_the_same_kind_of_info(name):
    env = make(name, optimum_in_info=True)
    kinds = [
        {key: (value.shape, value.dtype) for key, value in info.items()}
        for info in (env.reset(seed=0)[1], env.step(0)[4])
    ]
    assert kinds[0] == kinds[1]


@pytest.mark.parametrize(
    ("name", "settings"),
    [("DZF", {}), ("DZF", {"pruned": True}), ("Traffic", {}), ("Traffic", {"reporting": "swaps"})],
)
@pytest.mark.parametrize("wrap", [lambda env: env, cbf_env.PerCellAction])
def test_the_action_space_samples_with_the_infos_mask(name, settings, wrap):
    env = wrap(make(name, **settings))
    env.action_space.seed(0)
    info = env.reset(seed=0)[1]
    for _ in range(30):
        allowed = env.get_wrapper_attr("action_masks")()
        np.testing.assert_array_equal(np.ravel(info["action_mask"]), allowed)
        action = env.action_space.sample(mask=info["action_mask"])
        assert allowed.reshape(np.size(action), -1)[range(np.size(action)), action].all()
        info = env.step(action)[4]


def test_sinr_is_that_of_the_served_users():
    channels = gaussian(0, 1, 3, 3, 2, 2)
    info = rollout(make("Interference", channels=channels), 1, choose=lambda _: 5)[2][0]
    h = channels[0][:, range(3), [1, 0, 1]]
    beams = [
        oracle.precoder(*oracle.local_view(channels[0], b, [1, 0, 1]), 100.0, "dvsinr")
        for b in range(3)
    ]
    received = abs(np.einsum("bca,ba->bc", h.conj(), beams)) ** 2
    signal = received.diagonal()
    np.testing.assert_allclose(info["sinr"], signal / (received.sum(axis=0) - signal + 0.01))


def test_positions_are_those_that_the_gains_come_from():
    env = make(reporting="swaps")
    assert env.unwrapped.positions is None
    obs = env.reset(seed=0)[0]
    for _ in range(70):
        stations, users = env.unwrapped.positions
        distances = np.linalg.norm(users - stations[:, None, None], axis=-1)
        np.testing.assert_allclose(np.exp(obs["gains"]), (1000 / distances) ** 4, rtol=1e-5)
        obs = env.step([0] * 3)[0]
    env.reset(options={"channels": gaussian(0, 1, 3, 3, 10, 3)})
    assert env.unwrapped.positions is None


def test_every_kind_of_environment_has_the_same_positions():
    envs = make("Hex7"), gym.make_vec("cbf/Hex7-v0", 2), cbf_env.parallel_env("Hex7")
    for env in envs:
        env.reset(seed=0)
    single, vector, agents = (env.unwrapped.positions for env in envs)
    np.testing.assert_allclose(np.linalg.norm(single.stations, axis=1), [0, *[500] * 6], atol=1e-9)
    np.testing.assert_array_equal([vector.users[0], agents.users], [single.users] * 2)
