import warnings

import numpy as np
import pettingzoo
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test

import cbf_env
from helpers import IDS, evaluate, gaussian, make


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", IDS)
def test_pettingzoo_accepts_it(name, flat):
    def factory():
        return pettingzoo.make("parallel", f"cbf/{name}-v0", flat=flat, max_cycles=20)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(factory(), 30)
        parallel_seed_test(factory, 30)
    env = factory()
    obs, _ = env.reset()
    assert obs["bs_1"] in env.observation_space("bs_1")
    assert env.state() in env.state_space


@pytest.mark.parametrize("name", ["Interference", "Fair", "Traffic", "Hex7"])
def test_it_is_the_gymnasium_env_cell_by_cell(name):
    single = make(name, **{} if name == "Hex7" else {"reporting": "swaps"})
    team, own = (cbf_env.parallel_env(name, reward=r, flat=r == "own") for r in ("team", "own"))
    (whole, _), (cells, _), (flat, _) = (env.reset(seed=3) for env in (single, team, own))
    single.action_space.seed(0)
    for _ in range(30):
        np.testing.assert_array_equal(team.state(), spaces.flatten(single.observation_space, whole))
        for bs, agent in enumerate(team.agents):
            mine = {k: v[:, bs] if k in ("metrics", "gains") else v[bs] for k, v in whole.items()}
            assert data_equivalence(
                cells[agent], mine | {"cell": np.eye(len(cells), dtype="f")[bs]}
            )
            np.testing.assert_array_equal(
                flat[agent], spaces.flatten(team.observation_space(agent), cells[agent])
            )
        users = single.action_space.sample()
        whole, reward, _, _, info = single.step(users)
        (cells, rewards, *_), (flat, shares, *_) = (
            env.step(dict(zip(env.agents, users, strict=True))) for env in (team, own)
        )
        assert set(rewards.values()) == {reward}
        assert sum(shares.values()) == pytest.approx(reward)
        assert name in ("Fair", "Traffic") or list(shares.values()) == info["rates"].tolist()


@pytest.mark.parametrize("flat", [False, True])
def test_a_per_cell_policy_is_evaluated_on_what_it_is_shown_here(flat):
    seen, settings = [], {"channels": gaussian(0, 5, 3, 3, 4, 2)}

    def policy(obs):
        seen.append(obs)
        return (obs[-4:] if flat else obs["metrics"].sum(axis=0)).argmax()

    policy.per_cell = "flat" if flat else True
    (row,) = evaluate("Interference", policy, **settings)
    env = cbf_env.parallel_env("Interference", flat=flat, **settings)
    (obs, _), rewards = env.reset(seed=0), []
    while env.agents:
        obs, reward, *_ = env.step({agent: policy(obs[agent]) for agent in env.agents})
        rewards.append(reward["bs_0"])
    assert data_equivalence(seen[:15], seen[15:], exact=True)
    assert (row.sum_rate, row.per_cell) == (pytest.approx(np.mean(rewards)), True)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda env: env.step({"bs_0": 0}), "an action for each"),
        (lambda env: env.step(dict.fromkeys(env.agents, 10)), "out of range"),
        (lambda env: env.step(dict.fromkeys(env.agents, 1.0)), r"must lie in Discrete\(10\)"),
        (lambda env: cbf_env.parallel_env(reporting="table"), "not a table"),
        (lambda env: cbf_env.parallel_env(reward="mine"), "Unknown reward"),
    ],
)
def test_mistakes(misuse, message):
    env = cbf_env.parallel_env()
    env.reset()
    with pytest.raises(cbf_env.InputError, match=message):
        misuse(env)


def test_a_batched_per_cell_scheduler_sees_one_cell_at_a_time():
    class Mine(cbf_env.Scheduler):
        per_cell = True

        def act(self, obs):
            self.cell = getattr(self, "cell", obs["cell"][0])
            assert (obs["cell"] == self.cell).all()
            return obs["base"].argmax(axis=1)

    mine, twin = evaluate("Interference", [Mine, "Max-SNR"], slots=20, episode_length=5)
    assert mine.sum_rate == twin.sum_rate


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("name", ["Traffic", "Hex7"])
def test_pettingzoo_accepts_the_aec_form(name, masked):
    def factory():
        shown = {"flat": True, "mask_in_observation": masked}
        return pettingzoo.make("aec", f"cbf/{name}-v0", max_cycles=10, **shown)

    api_test(factory(), 30)
    seed_test(factory, 30)


def test_masks_can_be_in_the_observation():
    plain, masked = (cbf_env.parallel_env("Traffic", mask_in_observation=m) for m in (False, True))
    (obs, infos), (found, _) = plain.reset(seed=0), masked.reset(seed=0)
    expected = {"observation": obs["bs_1"], "action_mask": infos["bs_1"]["action_mask"]}
    assert data_equivalence(found["bs_1"], expected, exact=True)
    assert found["bs_1"] in masked.observation_space("bs_1")


@pytest.mark.parametrize("name", ["Messages", "Muting"])
def test_an_agent_that_overwrites_what_it_gets_disturbs_nobody(name):
    careless, careful = (cbf_env.parallel_env(f"cbf/{name}-v0") for _ in range(2))
    actions = {agent: careful.action_space(agent).sample() for agent in careful.possible_agents}
    given, expected = careless.reset(seed=0), careful.reset(seed=0)
    for _ in range(3):
        for array in [*given[0]["bs_0"].values(), given[-1]["bs_0"].get("action_mask", np.ones(1))]:
            array[...] = 9
        np.testing.assert_equal([part["bs_1"] for part in given], [p["bs_1"] for p in expected])
        np.testing.assert_array_equal(careless.state(), careful.state())
        given, expected = careless.step(actions), careful.step(actions)
        np.testing.assert_equal(given, expected)


def test_agents_may_give_their_actions_in_different_forms():
    plain, mixed = (cbf_env.parallel_env("cbf/Interference-v0") for _ in range(2))
    plain.reset(seed=0), mixed.reset(seed=0)
    expected = plain.step({"bs_0": 1, "bs_1": 2, "bs_2": 3})
    given = mixed.step({"bs_2": np.array([[3]]), "bs_0": np.int8(1), "bs_1": [2]})
    np.testing.assert_equal(given, expected)
