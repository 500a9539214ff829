"""The ray model, against Bessel functions and a literal sum."""

import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special, stats

import cbf_env
from cbf_env.channels.streams import EpisodeKey, Part, Purpose
from cbf_env.channels.task import make_task
from cbf_env.cli import main
from cbf_env.leaderboard.suite import TRACKS
from helpers import as_complex, evaluate, gaussian, make, make_vec, rollout, stacked

KEY = EpisodeKey(Purpose.ENVIRONMENT, 3, 0)
HEXAGONS = {"layout": "hexagons", "n_bs": 7}


def stream(**settings):
    return make_task("Moving", settings).source.episode(KEY, 10**12)


def fading(episode, n_past, n_slots):
    """Channels over √gain, from slot −n_past on."""
    slots = episode.read(n_slots)
    timeline = np.concatenate([episode.past(n_past).true, slots.true])
    return timeline / np.exp(slots.log_gains() / 2)[..., None]


@pytest.mark.parametrize(
    "settings",
    [{}, {"n_rays": 1, "doppler": 0.5}, {"n_rays": 64, "n_antennas": 5}, HEXAGONS | {"n_users": 2}],
)
def test_channels_are_the_literal_sum_of_rays(settings):
    scenario, rng = cbf_env.Scenario.from_id("Moving", **settings), KEY.rng(Part.RAYS)
    links, n_rays = scenario.channel_shape[:3], scenario.n_rays
    u = rng.uniform(0.5, 1, links[1:])
    words = rng.bit_generator.random_raw(2 * n_rays * np.prod(links)).view(np.uint32)
    size, *angles = words.reshape(4, n_rays, *links) / 2**32
    psi, phi, theta = 2 * np.pi * np.array(angles)
    a = np.sqrt(-np.log(size) / n_rays) * np.exp(1j * psi)
    found = fading(stream(**settings), 3, 10)
    for t in range(-3, 10):
        in_time = np.exp(2j * np.pi * t * scenario.doppler * u * np.cos(theta))
        for i in range(scenario.n_antennas):
            literal = (a * np.exp(1j * np.pi * i * np.sin(phi)) * in_time).sum(axis=0)
            np.testing.assert_allclose(found[t + 3, ..., i], literal, rtol=0, atol=5e-5)


@pytest.mark.parametrize("settings", [{"n_users": 3000}, HEXAGONS | {"n_users": 600}])
def test_correlations_follow_the_bessel_function_at_every_lag(settings):
    timeline = fading(stream(**settings), 4, 27)
    assert stats.kstest(np.abs(timeline[9, ..., 0]).ravel() ** 2, "expon").pvalue > 1e-3
    assert np.mean(timeline[..., 0] * timeline[..., 1].conj()) == pytest.approx(
        special.j0(np.pi), abs=0.015
    )
    for lag in range(31):
        jakes = 2 * integrate.quad(lambda u, lag=lag: special.j0(0.2 * np.pi * u * lag), 0.5, 1)[0]
        assert np.mean(timeline[lag] * timeline[0].conj()) == pytest.approx(jakes, abs=0.02)


def test_a_users_links_share_its_speed():
    timeline = fading(stream(n_rays=64, n_users=100), 1, 400)
    change, size = (np.var(x, axis=0).sum(axis=-1) for x in (np.diff(timeline, axis=0), timeline))
    assert np.corrcoef((change / size).reshape(3, -1))[0, 1:].min() > 0.5  # else 0 ± 0.06


def test_the_last_slot_of_the_longest_episode_has_not_drifted():
    episode, slot = stream(n_rays=1), 10**12 - 1
    first = episode.read(1).true[0, ..., 0].ravel()
    turns = [slot * Fraction(int(step), 2**64) % 1 for step in episode._rays.per_slot[0]]
    last = episode._channels(slot, 1)[0, ..., 0].ravel()
    np.testing.assert_allclose(last, first * np.exp(2j * np.pi * np.float64(turns)), rtol=2e-6)


@pytest.mark.parametrize("layout", [{}, HEXAGONS])
def test_only_the_fading_differs_and_how_reads_are_split_changes_nothing(layout):
    whole, parts = (stream(csi_error=0.1, **layout) for _ in range(2))
    slots, at_rest = whole.read(7), stream(doppler=0, **layout).read(1)
    np.testing.assert_array_equal(slots.known, np.vstack([parts.read(n).known for n in (1, 4, 2)]))
    np.testing.assert_array_equal(slots.positions, at_rest.positions)
    np.testing.assert_array_equal(slots.log_gains(), at_rest.log_gains())


def test_the_fingerprint_holds_on_a_processor_without_vector_instructions(tmp_path):
    script = (
        "import numpy as np; from cbf_env.channels.task import make_task; "
        "np.save('plain.npy', next(make_task('Moving', {}).blocks(100, 0)))"
    )
    plainer = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | plainer, cwd=tmp_path, check=True
    )
    own = next(make_task("Moving", {}).blocks(100, TRACKS["cbf/Moving-v0"].seed))
    np.testing.assert_array_equal(np.load(tmp_path / "plain.npy"), own)


def test_reports_are_on_the_channels_of_two_slots_ago():
    late, fresh = (stacked(rollout(make("Moving", report_delay=d), 6)[0]) for d in (2, 0))
    np.testing.assert_array_equal(late[2:], fresh[:-2])
    assert (late[0] != late[1]).mean() > 0.5


def test_every_kind_of_environment_and_an_export_have_the_same_channels(tmp_path):
    settings = {"doppler": 0.03, "n_rays": 3, "global_csi": True}
    single = stacked(rollout(make("Interference", **settings), 4, seed=7)[0], "channels")
    vector = make_vec("Interference", 2, **settings)
    batched = stacked(rollout(vector, 4, seed=7, choose=lambda _: [0, 0])[0], "channels")
    np.testing.assert_array_equal(batched[:, 0], single)
    stations = cbf_env.parallel_env("cbf/Messages-v0", doppler=0.03, n_rays=3)
    own = stations.reset(seed=7)[0][stations.agents[1]]["channels"]
    np.testing.assert_allclose(own, single[0, 1], rtol=1e-6)
    command = "export --env Interference --doppler 0.03 --n-rays 3 --slots 5 --seed 7 --training"
    assert main([*command.split(), f"--output={tmp_path}/h.npy"]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "h.npy"), as_complex(single), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("Stale", {"doppler": 0.1}, "doppler and fading_correlation"),
        ("Moving", {"fixed_positions": False}, "fixed_positions"),
        ("Moving", {"doppler": 0.51}, "doppler"),
        ("Moving", {"n_rays": 65}, "n_rays"),
        ("Interference", {"n_rays": 16}, "n_rays needs a doppler"),
        ("Moving", {"doppler": 0.1, "channels": gaussian(0, 9, 3, 3, 2, 2)}, "their own course"),
        ("Moving", {"n_users": 100_000, "n_rays": 64, "pruned": True}, "echoes"),
        ("Moving", {"schedulers": "Genie"}, "Genie does not fit"),
    ],
)
def test_what_cannot_move_is_refused(name, settings, cause):
    with pytest.raises(cbf_env.InputError, match=cause):
        evaluate(name, **settings)


def test_a_batch_with_too_many_echoes_is_refused():
    with pytest.raises(cbf_env.InputError, match="echoes of 600 episodes"):
        make_vec("Moving", 600, n_users=1000, n_rays=64, pruned=True)
