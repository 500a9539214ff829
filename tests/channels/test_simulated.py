import numpy as np
import pytest
from scipy import stats

import cbf_env
from cbf_env.channels.cluster import Cluster
from cbf_env.channels.streams import EpisodeKey, Purpose


def stream(purpose=Purpose.ENVIRONMENT, seed=0, episode=0, **settings):
    source = Cluster(cbf_env.Scenario(**settings))
    return source.episode(EpisodeKey(purpose, seed, episode), 10**6)


def gains(positions):
    """(r/d)⁴, (slots, bs, cell, user), for three BSs."""
    stations = 1000 * np.exp(2j * np.pi * np.arange(3) / 3)
    places = positions[..., 0] + 1j * positions[..., 1]
    return (1000 / np.abs(places[:, None] - stations[:, None, None])) ** 4


def test_users_are_uniform_by_area_and_fading_is_rayleigh_with_path_loss():
    slots = stream().read(300)
    east, north = slots.positions.reshape(-1, 2).T
    assert stats.kstest((east**2 + north**2) / 300**2, "uniform").pvalue > 1e-3
    assert stats.kstest(np.arctan2(north, east), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    fading = (slots.true / np.sqrt(gains(slots.positions))[..., None]).ravel()
    assert stats.kstest(np.abs(fading) ** 2, "expon").pvalue > 1e-3
    assert abs(np.mean(fading**2)) < 0.02  # circular


@pytest.mark.parametrize("correlation", [0.9, 0.5, -0.4])
def test_autocorrelation_is_geometric_forwards_and_into_the_past(correlation):
    episode = stream(fading_correlation=correlation, n_users=1000)
    slots = episode.read(4)
    assert (slots.positions == slots.positions[0]).all()
    timeline = np.concatenate([episode.past(2).true, slots.true])
    fading = (timeline / np.sqrt(gains(slots.positions[:1]))[..., None]).reshape(6, -1)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(
        fading @ fading.conj().T / fading.shape[1], correlation**lags, atol=0.03
    )


def test_the_estimates_error_has_the_stated_variance_and_is_independent():
    slots = stream(csi_error=0.2).read(300)
    scale = np.sqrt(gains(slots.positions))[..., None]
    error = (slots.known - slots.true) / scale
    assert np.mean(np.abs(error) ** 2) == pytest.approx(0.2, rel=0.02)
    assert abs(np.mean(error * (slots.true / scale).conj())) < 0.01


def test_how_reads_are_split_changes_nothing():
    whole, parts = (stream(fading_correlation=0.7, csi_error=0.1) for _ in range(2))
    joined = np.concatenate([parts.read(count).known for count in (1, 4, 2)])
    np.testing.assert_array_equal(whole.read(7).known, joined)


def test_no_two_purposes_seeds_or_episodes_share_a_slot():
    keys = [
        (purpose, seed, episode) for purpose in Purpose for seed in range(4) for episode in range(4)
    ]
    entries = np.concatenate([stream(*key).read(5).true[:, 0, 0, 0, 0] for key in keys])
    assert len(set(entries)) == len(entries)


def test_jakes_correlation():
    assert cbf_env.jakes_correlation(0, 2e9, 1e-3) == 1
    speed_at_one_radian = 299_792_458 / (2 * np.pi * 2e9 * 1e-3)
    # J0(1), from Abramowitz and Stegun's table 9.1
    assert cbf_env.jakes_correlation(speed_at_one_radian, 2e9, 1e-3) == pytest.approx(0.7651976866)
    with pytest.raises(cbf_env.InputError, match="speed"):
        cbf_env.jakes_correlation(-1, 2e9, 1e-3)
