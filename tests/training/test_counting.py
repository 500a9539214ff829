"""A run's environments."""

import copy
import pickle

import numpy as np
import pytest

import cbf_env
from cbf_env.channels.task import make_task
from helpers import gaussian, make


def new_run(name="Interference", seed=0, **settings):
    return cbf_env.Run(make_task(name, settings), seed, 10**6)


def first_reports(envs, **arguments):
    return envs.reset(**arguments)[0]["metrics"]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["Interference", "Messages"])
def test_a_slot_counts_once_and_only_if_it_was_served(name, mode):
    run, n_rewarded = new_run(name, episode_length=3), 0
    envs = run.make_vec(4, autoreset_mode=mode)
    envs.reset()
    for step in range(40):
        n_rewarded += np.count_nonzero(envs.step(envs.action_space.sample())[1])
        if step == 6:  # From here on, the environments are out of step.
            envs.reset(options={"reset_mask": np.array([True, False, False, True])})
    assert run.slots == n_rewarded > 20


def test_all_kinds_of_environment_add_up():
    run = new_run("Messages")
    single, agents, rows = run.make(), run.parallel_env(flat=True), run.sb3_env(2)
    for env in (single, agents, rows):
        env.reset()
    for _ in range(10):
        single.step(single.action_space.sample())
        agents.step({name: agents.action_space(name).sample() for name in agents.agents})
        rows.step(np.array([rows.action_space.sample() for _ in range(6)]))
    assert run.slots == (1 + 1 + 2) * 2


def test_a_stations_row_has_its_own_view_and_the_teams_reward():
    rows, envs = (
        new_run("Messages", episode_length=1).sb3_env(2),
        new_run("Messages", episode_length=1).make_vec(2),
    )
    by_row, whole = rows.reset(), envs.reset()[0]
    np.testing.assert_array_equal(by_row["channels"][4], whole["channels"][1, 1])
    for _ in range(5):
        actions = envs.action_space.sample()
        _, rewards, ended, infos = rows.step(actions.reshape(6, -1))
        last, team, *_ = envs.step(actions)
    np.testing.assert_allclose(rewards, team.repeat(3), rtol=1e-6)
    assert ended.all()
    np.testing.assert_array_equal(
        infos[4]["terminal_observation"]["channels"], last["channels"][1, 1]
    )


@pytest.mark.parametrize("seed", [None, 0])
def test_channels_follow_from_the_runs_seed(seed):
    first, again, other = (first_reports(new_run(seed=s).make_vec(2), seed=seed) for s in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert (
        len(
            {row.tobytes() for row in [*first, *other, first_reports(make("Interference"), seed=0)]}
        )
        == 5
    )


def test_unseeded_environments_of_one_run_differ_and_repeat():
    def firsts(run):
        return [first_reports(run.make()), run.parallel_env().reset()[0]["bs_0"]["metrics"]]

    run = new_run("Muting")
    first, later, again = firsts(run), firsts(run), firsts(new_run("Muting"))
    for kind in range(2):
        np.testing.assert_array_equal(first[kind], again[kind])
        assert (first[kind] != later[kind]).any()


@pytest.mark.parametrize(
    "attempt",
    [
        lambda run: run.make(global_csi=True),
        lambda run: run.make_vec(2, optimum_in_info=True),
        lambda run: run.sb3_env(2, snr_db=5),
        lambda run: run.parallel_env(render_mode="rgb_array"),
        lambda run: setattr(run.make(), "snr_db", 5),
        lambda run: setattr(run.make(), "scenario", cbf_env.Scenario.from_id("Muting", snr_db=5)),
        lambda run: run.make_vec(2).set_attr("csi_error", 0.1),
        lambda run: run.make().reset(options={"episode_length": 5}),
        lambda run: run.make().reset(options={"channels": gaussian(0, 5, 7, 7, 4, 2)}),
        lambda run: run.parallel_env().reset(options={"max_cycles": 5}),
    ],
)
def test_no_setting_can_be_changed(attempt):
    with pytest.raises(cbf_env.InputError, match="same problem"):
        attempt(new_run("Muting"))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickle.dumps])
def test_nothing_can_be_copied_and_positions_are_hidden(duplicate):
    run = new_run("Muting")
    (env := run.make()).reset()
    assert env.positions is None
    for thing in (run, env, run.make_vec(2), run.parallel_env()):
        with pytest.raises(cbf_env.InputError, match="would not be counted"):
            duplicate(thing)
