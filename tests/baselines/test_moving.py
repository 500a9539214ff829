"""The rules with a memory."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import cbf_env
import oracle
from cbf_baselines.moving import extrapolate, frames, inversion, phases, stokes
from cbf_baselines.moving.base import jakes_covariance
from cbf_env.channels.task import make_task
from helpers import as_complex, evaluate, gaussian, make


def links_of(channels):
    """(3, 3K, 4), from one slot's channels at 20 dB."""
    turned = np.stack([np.roll(channels[bs], -bs, axis=0) for bs in range(3)])
    return stokes.to_stokes(10 * turned).reshape(3, -1, 4)


def timeline(n_slots):
    return next(make_task("Moving", {}).blocks(n_slots, seed=1, training=True))


def test_stokes_vectors_give_the_literal_rates_in_any_frame():
    channels = gaussian(0, 3, 3, 3, 2)
    links = links_of(channels)
    links[..., 1:] = links[..., 1:] @ ortho_group.rvs(3, size=3, random_state=0)
    sets = np.argwhere(np.ones((3, 3, 3)))
    literal = [sum(oracle.rates(channels, users, 100.0, "dvsinr")) for users in sets]
    np.testing.assert_allclose(stokes.sum_rates(links)[0] / np.log(2), literal, rtol=1e-6)


def test_an_exact_table_gives_back_the_angles_and_powers_of_its_channels():
    env, n_found = make("Moving", report_delay=0, report_bits=None, global_csi=True), 0
    for seed in range(10):
        obs = env.reset(seed=seed)[0]
        tables = stokes.own_cell_first(obs["metrics"].reshape(1, 3, 10, 10, 10).astype(float))[0]
        for table, links in zip(tables, links_of(as_complex(obs["channels"])), strict=True):
            vectors, misfits = inversion.fit(inversion.first_guess(table), np.exp(table))
            found, true = vectors.reshape(30, 3) / links[:, :1], links[:, 1:] / links[:, :1]
            is_found = np.abs(found @ found.T - true @ true.T).max() < 0.01
            assert is_found == (misfits.max() < 0.05)  # A fit that is stuck says so.
            n_found += is_found
    assert n_found >= 24


def test_smoothing_undoes_the_turns_of_single_slots():
    true = np.stack([links_of(slot) for slot in timeline(16)], axis=1)
    series = true[..., 1:] / true[..., :1].mean(axis=1, keepdims=True)
    shaken = series.copy()
    shaken[:, 9] = series[:, 9] @ [[1, 0, 0], [0, 0.96, 0.28], [0, -0.28, 0.96]]
    precision = np.linalg.inv(jakes_covariance(0.1, 16, 2) + 1 + 1e-4 * np.eye(16))
    mended = shaken @ frames.smoothing_turns(shaken, precision)

    def step_error(found):
        """Between slots 8 and 9, which no common turn changes."""
        return np.abs(found[:, 8] @ found[:, 9].mT - series[:, 8] @ series[:, 9].mT).mean()

    assert step_error(mended) < step_error(shaken) / 5


def test_a_channel_is_predicted_without_its_phases():
    channels = timeline(8).reshape(8, -1, 2).swapaxes(0, 1)
    true = stokes.to_stokes(channels)
    covariance = jakes_covariance(0.1, 8, 1) + 3e-5 * np.eye(8)
    found = stokes.to_stokes(phases.predicted_channels(stokes.to_channels(true[:, :6]), covariance))
    errors, stale = (np.linalg.norm(guess - true[:, 7], axis=1) for guess in (found, true[:, 5]))
    assert np.median(errors / stale) < 0.25


def test_extrapolates_score_is_the_literal_one():
    tables, fitted = np.random.default_rng(0).normal(size=(8, 3, 2, 2, 2)), extrapolate.FITTED
    literal = 0
    for bs in range(3):
        table = np.moveaxis(tables[:, bs], 1 + bs, 1)
        own, one, two = np.array([1, 0, 1])[[bs, *(cell for cell in range(3) if cell != bs)]]
        every = slice(None)
        shared = [
            [(own, one, two)],
            [(own, every, every)],
            [(own, one, every), (own, every, two)],
            [(every, one, two)],
            [(every, one, every), (every, every, two)],
        ]
        for kind, groups in enumerate(shared):
            for users in groups:
                series = np.exp(fitted.alphas[kind] * np.array([t[users].mean() for t in table]))
                floor = fitted.floors[kind] * series.mean()
                softplus = np.log1p(np.exp(series @ fitted.taps[kind] / floor - 1))
                literal += fitted.weights[kind] * np.log(floor + floor * softplus)
    assert extrapolate.scores(tables[:, None], fitted)[0, 1, 0, 1] == pytest.approx(literal)


def test_each_rung_of_memory_is_worth_many_points():
    result = evaluate("Moving", ["O-PRICED", "Extrapolate", "Reconstruct"], slots=400, seed=1)
    last_table, extrapolated, reconstructed = (row.percent_of_optimum for row in result)
    assert last_table + 6 < extrapolated < reconstructed - 12
    assert reconstructed > 95


def test_a_new_episode_forgets_the_last():
    env = make("Moving", episode_length=5)
    for name in ("Extrapolate", "Reconstruct"):
        policy, played = cbf_env.make_policy(name, env), []
        for seed in (0, 1, 0):
            obs, truncated = env.reset(seed=seed)[0], False
            while not truncated:
                played.append(policy(obs))
                obs, _, _, truncated, _ = env.step(played[-1])
        assert played[:5] == played[10:] != played[5:10]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_users_with_no_channel_break_nothing():
    channels = timeline(60)[:, :, :, :5]
    channels[:, :, 0, :2] = channels[:, 1, 2] = 0
    result = evaluate("Moving", ["Reconstruct", "Extrapolate", "Random"], channels=channels)
    assert min(result["Reconstruct"].score, result["Extrapolate"].score) > result["Random"].score
    assert "assumed doppler=0.1" in str(result)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("Stale", {}, "doppler and report_delay"),
        ("Moving", {"report_delay": 0}, "doppler and report_delay"),
        ("Moving", {"objective": "proportional_fair"}, "sum_rate"),
        ("Moving", {"n_antennas": 3}, "two antennas"),
        ("Moving", {"report_delay": 9}, "from 1 to 8"),
        ("Moving", {"n_users": 4}, "n_users from 5"),
    ],
)
def test_reconstruct_says_where_it_cannot_play(name, settings, cause):
    with pytest.raises(cbf_env.DoesNotFit, match=cause):
        evaluate(name, "Reconstruct", **settings)
