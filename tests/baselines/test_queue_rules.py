import math

import numpy as np
import pytest

import cbf_env
import oracle
from cbf_env.leaderboard.ranking import rank
from helpers import evaluate, gaussian, make, rollout, slow, stacked

SETS = oracle.all_sets([range(2)] * 3)
OURS = ["Finish-First", "Best-Chance"]


def played(name, n_slots=15, **settings):
    """For each slot: its channels, queues, reported rates (B, C), and the set that was served."""
    channels = gaussian(0, n_slots, 3, 3, 2, 2)
    env = make("Traffic", channels=channels, global_csi=True, **{"traffic_load": 6} | settings)
    observations, _, infos = rollout(env, n_slots, choose=cbf_env.make_policy(name, env))
    for h, obs, info in zip(channels, observations, infos, strict=False):
        rates = np.log2(1 + 100 * np.exp(obs["metrics"].astype(float)))
        yield h, obs["queues"], rates, SETS.index(tuple(info["users"]))


def waiting(queues):
    """Each user who has a queue, with the sets that serve it."""
    for b, k in zip(*np.nonzero(queues.any(axis=2)), strict=True):
        yield b, k, np.array(SETS)[:, b] == k


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("ending", ["", "-capped"])
@pytest.mark.parametrize("name", ["Max-Rate", "MaxWeight", "M-LWDF", "EDF", "EDF-GCSI"])
def test_a_textbook_rule_follows_its_definition(name, ending, bits):
    offered = {person: [] for person in np.ndindex(3, 2)}
    for h, queues, rates, served in played(name + ending, report_bits=bits):
        if name == "EDF-GCSI":
            seen = h * queues.any(axis=2)[..., None]
            rates = np.array([oracle.rates(seen, users, 100.0, "dvsinr") for users in SETS]).T
        scores = np.zeros(8)
        for b, k, own in waiting(queues):
            age, length = np.flatnonzero(queues[b, k])[-1], queues[b, k].sum()
            offered[b, k].append(rates[b, own].mean())
            weights = {
                "Max-Rate": 1,
                "MaxWeight": length,
                "M-LWDF": (age + 1) / np.mean(offered[b, k]),
            }
            counted = np.minimum(rates[b], length if ending else np.inf)
            scores += own * weights.get(name, 1 / (10 - age)) * counted
        assert scores[served] == pytest.approx(scores.max(), rel=1e-5)


def finish_first(r, size, due, n, R):
    if due >= 1.25 * R * n:
        return 0
    finished = 0 if r < due else min(1, 0.4 + 0.6 * (r - due) / 3)
    on_course = 1 if due - r < 0.9 * R * (n - 1) else finished
    sent = min(size, max(0, r - (due - size)))
    return (on_course * (sent / (1.6 * R)) ** 1.25 + 0.3 * finished) / n


def best_chance(r, size, due, n, R):
    def chance(left):
        return n > 1 and math.exp(-0.5 * ((left / R + 0.5) / (n - 1) ** 0.7) ** 1.75)

    finished = min(1, max(0, (r - due) / 0.5))
    return finished + (1 - finished) * chance(max(0, due - r)) - chance(due)


@pytest.mark.parametrize("traffic", [{}, {"packet_size": 5, "deadline": 4}])
@pytest.mark.parametrize("name", OURS)
def test_our_rule_follows_its_definition(name, traffic):
    best = {person: [] for person in np.ndindex(3, 2)}
    worth = finish_first if name == "Finish-First" else best_chance
    for _, queues, rates, served in played(name, 60, **traffic):
        for b, k, own in waiting(queues):
            best[b, k].append(rates[b, own].max())
        scores = np.zeros(8)
        for b, k, own in waiting(queues):
            R = (np.mean(best[b, k]) + np.mean(np.concatenate(list(best.values())))) / 2
            ages, queue = np.flatnonzero(queues[b, k]), queues[b, k]
            packets = [(queue[age], queue[age:].sum(), len(queue) - age, R) for age in ages]
            spare = 0.06 / packets[-1][2] ** 0.5 if name == "Finish-First" else 0.125
            scores += own * [
                sum(worth(r, *packet) for packet in packets) + spare * r / R for r in rates[b]
            ]
        assert scores[served] == pytest.approx(scores.max(), rel=1e-4)


def test_lower_loss_ranks_higher_and_an_independent_implementation_agrees():
    expected = {"EDF": 2.4, "M-LWDF": 2.9, "Max-Rate": 6.3, "EDF-capped": 6.8, "MaxWeight": 15.2}
    result = evaluate("Traffic", ["Finish-First", *expected], slots=20_000, seed=1)
    for name, loss in expected.items():
        assert result[name].loss_percent == pytest.approx(loss, rel=0.2)
    ranked = rank([(None, result)]).ranked
    assert [(s.row.scheduler, s.rank) for s in ranked[:2]] == [("Finish-First", 1), ("EDF", 2)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        slow("Traffic", {"traffic_load": 4.5}),
        ("Traffic", {"packet_size": 4, "deadline": 3}),
        slow("Traffic", {"packet_size": 30, "deadline": 20}),
        ("Traffic", {"pruned": True}),
        slow("Hex7", {"objective": "deadline", "traffic_load": 2}),
    ],
)
def test_ours_lose_less_than_edf_away_from_the_id(name, settings):
    edf, *ours = evaluate(name, ["EDF", *OURS], slots=10_000, seed=1, **settings)
    assert max(row.loss_percent for row in ours) < edf.loss_percent


def test_the_default_table_has_the_textbook_rules_and_ours():
    names = {row.scheduler for row in evaluate("Traffic", slots=200)}
    assert {*OURS, "EDF", "EDF-GCSI", "M-LWDF", "Max-Rate", "MaxWeight"} <= names
    assert not any("capped" in name for name in names)


@pytest.mark.parametrize("metric", ["auto", "mus2", "nspa", "snr"])
def test_a_report_that_tells_no_rate_is_not_taken_for_one(metric):
    names = ["EDF", "Best-Chance", "EDF-capped"]
    usual, result = (evaluate("Traffic", names, slots=400, metric=m) for m in ("vsinr", metric))
    assert [row.sum_rate for row in result][:2] == [row.sum_rate for row in usual][:2]
    assert "EDF, Best-Chance read vsinr reports, since" in str(result)
    assert "reports for rates, which they are not" in result["EDF-capped"].remark
    assert not any(row.remark for row in usual)


@pytest.mark.parametrize("name", ["Traffic", "Hex7"])
@pytest.mark.parametrize("sent", [{}, {"report_bits": 4}, {"reporting": "channels"}])
def test_a_load_above_the_packet_size_drops_no_row(name, sent):
    short = {"objective": "deadline", "n_users": 12, "slots": 4, "episode_length": 2} | sent
    light, heavy = (evaluate(name, packet_size=1, traffic_load=x, **short) for x in (0.5, 11))
    assert {row.scheduler for row in heavy} == {row.scheduler for row in light}
    assert not any(row.error for row in heavy)


@pytest.mark.parametrize("metric", ["vsinr", "mus2", "priced"])
@pytest.mark.parametrize(("name", "load"), [("Traffic", 1), ("Traffic", 30), ("Hex7", 1)])
def test_the_quantisers_range_allows_for_empty_queues(name, load, metric):
    def reports(bits):
        traffic = {"objective": "deadline", "traffic_load": load, "episode_length": 30}
        env = make(name, metric=metric, report_bits=bits, n_users=3, **traffic)
        env.action_space.seed(0)
        runs = (rollout(env, 30, s, lambda _: env.action_space.sample())[0] for s in range(20))
        return np.array([stacked(run) for run in runs])

    exact, sent = reports(None), reports(16)
    assert np.mean(abs(exact - sent)[exact > -79] > 0.01) < 0.01


@pytest.mark.parametrize("reports", [{}, {"pruned": True}, {"reporting": "tracking"}])
def test_in_a_loop_too_a_rule_gets_rates(reports):
    def served(metric):
        env = make("Traffic", metric=metric, **reports)
        return stacked(rollout(env, 50, choose=cbf_env.make_policy("EDF", env))[2], "rates")

    with pytest.warns(UserWarning, match="EDF read vsinr reports"):
        np.testing.assert_array_equal(served("mus2"), served("vsinr"))


def test_m_lwdf_takes_a_late_report_on_a_user_without_a_queue_for_nothing():
    """Beside a real report, a new user who was reported as absent is no better than any other."""
    env = make("Traffic", report_delay=1)
    policy, (obs, _), served = cbf_env.make_policy("M-LWDF", env), env.reset(seed=0), set()
    obs["queues"][:], obs["metrics"][:] = 0, -80
    obs["queues"][:2, 0, 0], obs["metrics"][0, :100] = 12, 0
    for _ in range(30):
        served.add(np.unravel_index(policy(obs), (10, 10, 10))[:2])
    assert {first for first, _ in served} == {0}
    assert len(served) > 5
