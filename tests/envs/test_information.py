"""Change what the central unit cannot know yet, and its observation does not change."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from helpers import as_complex, gaussian, make, make_vec, rollout, stacked

REPORTINGS = [{"pruned": True}] + [
    {"reporting": name} for name in ("table", "swaps", "tracking", "channels", "local")
]
OBJECTIVES = [
    {"objective": "sum_rate"},
    {"objective": "proportional_fair"},
    {"objective": "deadline", "packet_size": 3, "traffic_load": 3},
]
SLOTS, CURRENT = 10, ("queues", "throughput")  # the central unit is told those two at once


def observed(env, channels, actions):
    moves = iter(actions)
    options = {"channels": channels}
    return rollout(env, len(actions), choose=lambda _: next(moves), options=options)[0][-1]


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
@pytest.mark.parametrize("reporting", REPORTINGS, ids=str)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**31),
    delay=st.integers(0, 3),
    reported=st.integers(0, 5),
    noise=st.fixed_dictionaries(
        {"csi_error": st.sampled_from([0, 0.5]), "report_bits": st.sampled_from([None, 6])}
    ),
)
def test_an_observation_holds_nothing_newer_than_its_reports(
    reporting, objective, seed, delay, reported, noise
):
    env = make("Interference", n_users=3, report_delay=delay, **reporting, **objective, **noise)
    env.action_space.seed(seed)
    now, channels = reported + delay, gaussian(seed, SLOTS, 3, 3, 3, 2)
    actions, other_actions = ([env.action_space.sample() for _ in range(now)] for _ in range(2))
    seen = observed(env, channels, actions)

    def changed(first_slot, first_action):
        others = np.concatenate([channels[:first_slot], 3 * gaussian(seed + 1, *channels.shape)])
        found = observed(env, others[:SLOTS], actions[:first_action] + other_actions[first_action:])
        return {key for key in seen if not np.array_equal(seen[key], found[key])}

    assert changed(max(now, reported + 1), now) == set()
    assert changed(reported + 1, reported) <= set(CURRENT)
    # The slot that is reported on shows in the reports, and in nothing that costs no bits.
    reports = changed(reported, now)
    assert "gains" not in reports
    assert reports or objective["objective"] == "deadline"


def test_delayed_reports_are_those_that_were_made_then():
    delay, channels = 2, gaussian(0, 12, 3, 3, 3, 2)
    env = make("Traffic", channels=channels, reporting="tracking", report_delay=delay)
    env.action_space.seed(0)
    observations, _, infos = rollout(env, 12, choose=lambda _: env.action_space.sample())
    assert (stacked(observations[:delay]) < -79).all()  # nobody had a queue before the episode
    for then in range(1, 10):
        obs, base = observations[then + delay], infos[then - 1]["users"]
        seen = channels[then] * observations[then]["queues"].any(axis=2)[..., None]
        expected = oracle.swap_table("vsinr", seen, base, 100.0, "dvsinr")
        np.testing.assert_array_equal(obs["base"].argmax(axis=1), base)
        np.testing.assert_allclose(np.exp(obs["metrics"]), expected, rtol=1e-4, atol=1e-30)


def test_a_row_that_restarts_forgets_what_was_on_its_way():
    delayed = {"reporting": "tracking", "report_delay": 2, "traffic_load": 30}
    envs = make_vec("Traffic", 2, **delayed)
    envs.reset(seed=0)
    for _ in range(4):
        envs.step(np.ones((2, 3), int))
    found = [envs.reset(seed=[5, None], options={"reset_mask": np.array([True, False])})[0]]
    found += [envs.step(np.zeros((2, 3), int))[0] for _ in range(4)]
    alone = rollout(make("Traffic", **delayed), 4, seed=5, choose=lambda _: [0] * 3)[0]
    for key in ("base", "metrics"):
        np.testing.assert_array_equal(stacked(found, key)[:, 0], stacked(alone, key))


def test_the_gains_of_users_who_move_are_delayed_too():
    moving = {"reporting": "swaps", "fixed_positions": False, "episode_length": 200}
    fresh, stale = (
        stacked(rollout(env, 200, choose=lambda _: [0] * 3)[0], "gains")
        for env in (make(report_delay=delay, **moving) for delay in (0, 3))
    )
    np.testing.assert_array_equal(stale[3:], fresh[:-3])


def test_imported_gains_are_the_mean_estimate_over_the_first_1_2_4_slots():
    known = {"csi_error": 0.5, "global_csi": True, "reporting": "swaps"}
    env = make("Interference", channels=gaussian(0, 20, 3, 3, 2, 2), **known)
    observations = rollout(env, 19, choose=lambda _: [0] * 3)[0]
    powers = np.mean(abs(as_complex(stacked(observations, "estimates"))) ** 2, axis=-1) / 1.5
    counts = [1, 2, 2, *[4] * 4, *[8] * 8, *[16] * 4]
    expected = [np.full((3, 3, 2), 0.01), *(powers[:count].mean(axis=0) for count in counts)]
    np.testing.assert_allclose(np.exp(stacked(observations, "gains")), expected, rtol=1e-5)
