import numpy as np
import pytest

import cbf_env
import oracle
from cbf_env.leaderboard.ranking import rank
from helpers import evaluate, gaussian, make, make_vec, peak_memory, rollout, stacked


def links(rates):
    """Two cells of one user, with no interference and these rates (slots, 2) at 0 dB."""
    channels = np.zeros((len(rates), 2, 2, 1, 1), complex)
    channels[:, [0, 1], [0, 1], 0, 0] = np.sqrt(2.0 ** np.array(rates) - 1)
    return channels


# A packet of 4 comes in every slot, and has 2 slots.
WORKED = {"snr_db": 0, "packet_size": 4, "traffic_load": 4, "deadline": 2, "episode_length": 4}
WORKED["channels"] = links([[3, 5], [0.5, 5], [6, 1], [7, 1]])


def test_a_hand_worked_episode():
    observations, rewards, infos = rollout(make("Traffic", **WORKED), 4)
    first = [[4, 0], [4, 1], [4, 4], [4, 2], [4, 0]]  # 0.5 of its first packet is left, and lost
    second = [[4, 0], [4, 0], [4, 0], [4, 3], [4, 4]]
    np.testing.assert_allclose(
        stacked(observations, "queues")[:, :, 0].swapaxes(0, 1), [first, second]
    )
    assert rewards.tolist() == [0, -1, 0, -1]
    assert [(info["dropped"], info["delivered"]) for info in infos] == [
        (0, 1),
        (1, 1),
        (0, 1),
        (1, 2),
    ]


def test_a_hand_worked_row():
    (row,) = result = evaluate("Traffic", "Round-Robin", **WORKED)
    assert (row.loss_percent, row.score) == pytest.approx((200 / 7, -200 / 7))
    assert (row.mean_delay, row.p95_delay, row.delivered_rate) == pytest.approx((7 / 5, 2, 5))
    assert row.queued_percent == pytest.approx(100 / 8)
    # Each cell loses a packet in one half, and is then counted on its other half.
    assert row.worst_users_loss == 0
    assert (row.percent_of_optimum, "O-GCSI" in str(result)) == (None, False)


@pytest.mark.parametrize(("name", "rule"), [("Traffic", "MaxWeight"), ("Hex7", "EDF")])
def test_bits_and_packets_are_conserved(name, rule):
    env = make(name, objective="deadline", episode_length=400)
    observations, _, infos = rollout(env, 400, choose=cbf_env.make_policy(rule, env))
    queues = stacked(observations, "queues").astype(float)
    settled = stacked(infos, "dropped").sum() + stacked(infos, "delivered").sum()
    assert np.count_nonzero(queues[..., 0]) == settled + np.count_nonzero(queues[-1])
    assert np.mean(queues[..., 0].sum(axis=2)) == pytest.approx(3, abs=0.6)
    for before, after, info in zip(queues, queues[1:], infos, strict=False):
        offered = np.zeros(before.shape[:2])
        offered[range(len(before)), info["users"]] = info["rates"]
        lost = np.maximum(before[..., -1] - offered, 0)
        expected = np.maximum(before.sum(axis=2) - offered, 0) - lost
        np.testing.assert_allclose(after[..., 1:].sum(axis=2), expected, atol=1e-4)
        assert np.count_nonzero(lost) == info["dropped"]


@pytest.mark.parametrize("pruned", [False, True])
def test_an_empty_users_station_neither_sends_nor_is_nulled_towards(pruned):
    channels = gaussian(0, 12, 3, 3, 3, 2)
    env = make("Traffic", channels=channels, pruned=pruned)
    obs, silent = env.reset(seed=0)[0], 0
    for h in channels:
        active = obs["queues"].any(axis=2)
        seen, sets = h * active[..., None], env.unwrapped.candidates
        lists = oracle.pruned_lists(seen) if pruned else [range(3)] * 3
        table = oracle.metric_table("vsinr", seen, lists, 100.0, "dvsinr")
        np.testing.assert_allclose(np.exp(obs["metrics"]), table, rtol=1e-4, atol=1e-30)
        effects = [tuple(np.where(active[range(3), users], users, -1)) for users in sets]
        firsts = [effects.index(effect) == action for action, effect in enumerate(effects)]
        assert env.unwrapped.action_masks().tolist() == firsts
        obs, _, _, _, info = env.step(5)
        np.testing.assert_allclose(info["rates"], oracle.rates(seen, sets[5], 100.0, "dvsinr"))
        silent += np.count_nonzero(info["rates"] == 0)
    assert 0 < silent < 36


def test_arrivals_are_the_same_for_all_and_part_of_the_fingerprint():
    idle, busy = (rollout(make("Traffic"), 200, choose=lambda _, a=a: a)[0] for a in (0, 555))
    np.testing.assert_array_equal(*(stacked(run, "queues")[..., 0] for run in (idle, busy)))
    runs = [("Random", 3), ("EDF", 3), ("EDF", 2)]
    a, b, c = (evaluate("Traffic", n, traffic_load=load, slots=200).fingerprint for n, load in runs)
    assert a == b != c


@pytest.mark.slow
def test_loss_intervals_cover_the_long_run_value():
    def rows(seed, slots):
        small = {"n_users": 2, "episode_length": 10, "deadline": 3, "traffic_load": 6}
        return evaluate("Traffic", ["EDF", "Max-SNR"], slots=slots, seed=seed, **small)

    def figures(result):
        first, second = sorted(rank([(None, result)]).ranked, key=lambda s: s.row.scheduler)
        gap = second.gap.interval if second.gap else np.negative(first.gap.interval)[::-1]
        return [result["EDF"].loss_interval, gap]

    truth = np.mean(figures(rows(10**6, 200_000)), axis=1)
    low, high = np.transpose([figures(rows(seed, 500)) for seed in range(300)], (2, 0, 1))
    covered = np.mean((low < truth) & (truth < high), axis=0)
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


def test_memory_does_not_grow_with_the_episode():
    def play(length):
        envs = make_vec("Traffic", n_users=3, episode_length=length)
        envs.reset(seed=0)
        for _ in range(length // 1000):
            envs.step(np.zeros(3, int))

    play(1000)
    assert peak_memory(play, 3_000_000) < 1.2 * peak_memory(play, 300_000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"traffic_load": 121}, "more than one packet per user per slot"),
        ({"deadline": 1001}, "deadline must be a whole number from 1 to 1,000"),
        ({"objective": "sum_rate", "traffic_load": 1}, "needs objective='deadline'"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(cbf_env.InputError, match=message):
        make("Traffic", **settings)
