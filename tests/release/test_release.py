"""Programs written against a release keep working, and what they stored keeps opening.

Each numbered folder was written by that release. Never regenerate or edit one.
"""

import dataclasses
import itertools
import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import cbf_agents
import cbf_env
from cbf_env.cli import main
from helpers import slow
from release import recorder

HERE = Path(__file__).parent
PROMISED = {
    release: json.loads((HERE / release / "surface.json").read_text())
    for release in ("0.1.0", "0.2.0", "0.3.0")
}
IDS = [(release, env_id) for release in PROMISED for env_id in PROMISED[release]["names"]["ids"]]
HAS_AVX512 = {"X86_V4", "AVX512F"} & {*np.show_config("dicts")["SIMD Extensions"].get("found", [])}
each_release = pytest.mark.parametrize("release", PROMISED)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("release", "env_id", "pruned"),
    [(*pair, False) for pair in IDS]
    + [(*pair, True) for pair in IDS if recorder.can_prune(pair[1])],
)
def test_trajectories(release, env_id, pruned):
    prefix = f"{env_id[4:]} {pruned} "
    with np.load(HERE / release / "trajectories.npz") as file:
        pinned = {name.removeprefix(prefix): file[name] for name in file if name.startswith(prefix)}
    found = recorder.trajectory(env_id, pruned)
    assert found.keys() == pinned.keys()
    for key, values in pinned.items():
        np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=1e-6, err_msg=key)


@each_release
def test_names_arguments_and_flags(release):
    found = recorder.surface()
    for owner, names in PROMISED[release]["names"].items():
        assert set(names) <= set(found["names"][owner]), owner
    for function, parameters in PROMISED[release]["signatures"].items():
        now = found["signatures"][function]
        positional = [parameter for parameter in parameters if "POSITIONAL" in parameter[1]]
        assert now[: len(positional)] == positional, function
        assert [parameter for parameter in parameters if parameter not in now] == [], function
        added = [parameter for parameter in now if parameter not in parameters]
        assert not any("_empty" in default and "VAR" not in kind for _, kind, default in added)


@pytest.mark.parametrize("env_id", PROMISED["0.3.0"]["names"]["ids"])
def test_spaces(env_id):
    pinned = json.loads((HERE / "0.3.0" / "spaces.json").read_text())
    assert recorder.spaces(env_id) == pinned[env_id]


@each_release
def test_a_saved_gymnasium_spec(release):
    env = gym.make(EnvSpec.from_json((HERE / release / "spec.json").read_text()))
    assert env.reset(seed=0)[0]["metrics"].shape == (3, 64)
    assert cbf_agents.CandidatePolicy.__module__ == "cbf_agents.policy"  # SB3 models name it


IN_EVERY_RELEASE = [
    "benchmark.json",
    "own.json --scheduler own.py:lucky --scheduler own.py:spawning",
    "run.json --scheduler run",
    "on-file.json --scheduler run-on-file --channels export.npz",
]
SINCE_0_2_0 = [
    "graph.json --scheduler graph",
    "queue.json --scheduler queue",
    "traffic.json",
    "method.json --scheduler own.py:lucky --scheduler own.py:spawning --method Luck",
    "variants/traffic-on-mus2.json",
    "variants/traffic-on-hexagons.json",
    "variants/rare-loss.json",
    "variants/long-deadline.json",
    "variants/renamed.json --scheduler MaxWeight",
]
SINCE_0_3_0 = [
    "variants/delayed-tracking.json",
    "variants/delayed-traffic.json",
    "variants/quantised-traffic.json",
    "variants/gains-on-file.json --channels export.npz",
    "variants/continuous.json",
    "variants/fair-messages.json",
    "seeded.json --scheduler own.py:seeded",
    "by_cell.json --scheduler own.py:by_cell",
    "strongest.json --scheduler own.py:Strongest",
    "pairs.json --scheduler pairs",
    "picture.json --scheduler picture",
    "shared.json --scheduler shared.zip --allow-pickle",
]


@pytest.mark.parametrize(
    ("release", "arguments"),
    [
        *((release, f"evaluations/{env_id[4:]}.json") for release, env_id in IDS),
        *((release, arguments) for release in PROMISED for arguments in IN_EVERY_RELEASE),
        *(("0.2.0", arguments) for arguments in SINCE_0_2_0),
        # The whole of Traffic's track takes long, and 0.2.0's is the harder one to replay.
        *(
            slow("0.3.0", arguments) if arguments == "traffic.json" else ("0.3.0", arguments)
            for arguments in SINCE_0_2_0 + SINCE_0_3_0
        ),
    ],
)
def test_results_open_whole_and_verify(release, arguments, stored, capsys, monkeypatch):
    # A new process for each BS takes seconds to load torch. test_budget.py tests those.
    monkeypatch.setattr("cbf_env.leaderboard.isolation.in_new_processes", itertools.starmap)
    path = Path(arguments.split()[0])
    document = json.loads(path.read_text())
    tracks = document.get("tracks", [document])
    for track, opened in zip(tracks, cbf_env.load_results(path), strict=True):
        assert track["scenario"].items() <= opened.scenario.items()
        assert (track["notes"], track["channels"]) == (opened.notes, opened.channels)
        for row, kept in zip(track["results"], opened, strict=True):
            assert row.items() <= json.loads(json.dumps(dataclasses.asdict(kept))).items()
    status, printed = main(["verify", *arguments.split()]), capsys.readouterr().out
    if status and (release, arguments) == ("0.3.0", "evaluations/Hex19-v0.json") and not HAS_AVX512:
        # Its Q12-CSI row was made with AVX-512, and 0.3.0 itself cannot replay it without.
        assert "11 of 12 rows hold" in printed
        assert re.search("Q12-CSI +not checked .* last bit decided its ties", printed)
    else:
        assert status == 0, printed


@each_release
def test_old_and_new_results_rank_together(stored, capsys):
    cbf_env.evaluate("Stale", lambda obs: 0, slots=40, episode_length=10).save("new.json")
    assert main(["leaderboard", "evaluations/Stale-v0.json", "run.json", "new.json"]) == 0
    assert {"PPO", "run", "<lambda>"} <= set(capsys.readouterr().out.split())
    assert main(["leaderboard", "on-file.json"]) == 0
    assert "run-on-file was trained on slots 0:20" in capsys.readouterr().out


@each_release
def test_an_interrupted_benchmark_goes_on(stored):
    path = Path("benchmark.json")
    path.write_text(path.read_text().replace('"complete": true', '"complete": false'))
    (before,) = cbf_env.load_results(path)
    command = "benchmark --env Fair --env DZF --scheduler Max-SNR --output benchmark.json"
    assert main(command.split()) == 0
    dzf, fair = cbf_env.load_results(path)
    assert (dzf.env, fair["Max-SNR"].score) == (
        "cbf/DZF-v0",
        pytest.approx(before["Max-SNR"].score),
    )


@pytest.mark.parametrize(
    ("release", "run", "flags"),
    [
        *((release, "run", []) for release in PROMISED),
        *((release, "run-on-file", ["--channels=export.npz"]) for release in PROMISED),
        *((release, run, []) for release in ("0.2.0", "0.3.0") for run in ("graph", "queue")),
    ],
)
def test_a_training_run_resumes(run, flags, stored):
    assert main(["train", "--resume", "--output", run, *flags]) == 0
    steps = np.loadtxt(f"{run}/curve.csv", delimiter=",", skiprows=1, usecols=0)
    assert steps.tolist() == [0, 512, 1024]


@pytest.mark.parametrize(("release", "run"), [("0.3.0", "pairs"), ("0.3.0", "picture")])
def test_a_finished_run_trains_on(run, stored):
    assert main(["train", "--resume", "--output", run, "--steps=128"]) == 0
    steps = np.loadtxt(f"{run}/curve.csv", delimiter=",", skiprows=1, usecols=0)
    assert steps.tolist() == [0, 64, 128]


@each_release
@pytest.mark.parametrize("suffix", ["mat", "npy", "npz", "h5"])
def test_exports_open_and_are_written_alike(suffix, stored):
    expected = np.load("export.npy")
    np.testing.assert_array_equal(cbf_env.load_channels(f"export.{suffix}").read(), expected)
    assert (
        main(f"export --env Interference --n-users 2 --slots 20 --output new.{suffix}".split()) == 0
    )
    np.testing.assert_array_equal(cbf_env.load_channels(f"new.{suffix}").read(), expected)
