"""A loss, its interval and the worst users' share say no more than was measured."""

import numpy as np
import pytest
from scipy import stats

from cbf_env import statistics
from cbf_env.leaderboard.ranking import rank
from cbf_env.tables import number
from helpers import evaluate, gaussian


@pytest.mark.parametrize("n_samples", [5, 30, 200])
@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("bursts", [0.3, 3, 8, 30, 300])
def test_an_interval_covers_rare_bursts(bursts, burst, n_samples):
    rng, packets = np.random.default_rng(0), 100_000
    truth, covered = 100 * bursts * burst / packets, []
    for _ in range(400):
        counts = rng.poisson(bursts / n_samples, n_samples)
        drops = counts + rng.poisson(counts * (burst - 1))
        samples, sizes = 100 * drops * n_samples / packets, np.ones(n_samples)
        low, high = statistics.per_hundred(samples, sizes, packets).interval
        mirrored = statistics.per_hundred(100 - samples, sizes, packets).interval
        assert (100 - high, 100 - low) == pytest.approx(mirrored, abs=1e-3)
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.9
    assert bursts < 300 or np.mean(covered) < 0.99


def test_no_drops_allow_for_a_few_bursts():
    most = 3 * stats.chi2.ppf(0.975, 2) / 2  # the exact Poisson limit, in bursts of three
    estimate = statistics.per_hundred(np.zeros(10), np.ones(10), 1000)
    assert estimate.interval == pytest.approx((0, most / 10))
    assert number(0.0, 2, estimate.interval) == "0.00 (0.00–1.11)"
    assert number(0.0, 2, (0, 1e-4)) == "0.00 (0.00–0.01)"


@pytest.mark.slow
def test_intervals_cover_a_rare_loss_in_play():
    light = {"traffic_load": 1.2, "n_users": 4, "slots": 1000}
    rows = [evaluate("Traffic", "O-GCSI", seed=seed, **light)["O-GCSI"] for seed in range(1, 101)]
    truth = np.mean([row.loss_percent for row in rows])
    low, high = np.transpose([row.loss_interval for row in rows])
    assert 0 < truth < 0.2
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    assert np.median(high) < 5


@pytest.mark.parametrize("short", [{"deadline": 200}, {"deadline": 150}, {"episode_length": 8}])
def test_packets_left_queued_cannot_pass_for_no_loss(short):
    (row,) = result = evaluate("Traffic", "EDF", slots=2000, seed=1, traffic_load=12, **short)
    undelivered = 100 * (1 - row.delivered_rate / 36)
    assert row.loss_percent + row.queued_percent * (1 - row.loss_percent / 100) == pytest.approx(
        undelivered, abs=2
    )
    assert row.loss_percent < undelivered / 2 < undelivered - 2 < row.loss_interval[1]
    board = rank([(None, result)])
    assert board.ranked[0].score.interval == pytest.approx(row.loss_interval, rel=1e-5)
    for notes in (result.notes, board.track.notes):
        assert "The loss is understated" in notes[0]


def test_the_id_needs_no_caveat_and_keeps_students_interval():
    (row,) = result = evaluate("Traffic", "Max-SNR", slots=10_000, seed=1)
    expected = stats.ttest_1samp(row.loss_samples, 0).confidence_interval()
    assert (row.loss_interval, result.notes) == (pytest.approx(tuple(expected), rel=1e-5), [])


def test_losses_that_are_too_rare_to_tell_apart_have_a_gap_with_width():
    result = evaluate("Traffic", ["EDF", "M-LWDF"], slots=1000, seed=1, traffic_load=0.3)
    first, second = rank([(None, result)]).ranked
    assert (first.score.value, second.score.value, second.rank) == (0, 0, 1)
    most = first.score.interval[1]
    assert most > 1
    assert second.gap.interval == pytest.approx((-most, most))


@pytest.mark.parametrize(("weak", "least", "most"), [(1, 0.7, 1.3), (1e-3, 5, np.inf)])
def test_the_worst_users_lose_more_only_if_they_are_worse_off(weak, least, most):
    def channels(rng, n_slots):
        strengths = np.array([weak, *[1] * 9])[:, None]
        return gaussian(rng, n_slots, 3, 3, 10, 2) * strengths

    (row,) = evaluate("Traffic", "Max-Rate", channels=channels, slots=20_000, seed=1)
    assert least < row.worst_users_loss / row.loss_percent < most
