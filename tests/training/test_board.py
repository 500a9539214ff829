"""The algorithms' leaderboard, from the command line and on stored runs."""

import csv
import dataclasses
import functools
import json
import sys

import numpy as np
import pytest

import cbf_env
from cbf_env import statistics
from cbf_env.cli import main
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import CORE, REFERENCE, TRACKS, UNSEEN
from cbf_env.training.algorithm import load_algorithm
from cbf_env.training.records import Mark, RunRecord, TrainingFile

ALGORITHM = """
import os
import numpy as np

def train(run):
    envs = run.make_vec(64)
    envs.reset()
    with open("started.txt", "a") as log:
        log.write(str(run.seed))
    yield lambda obs: 0
    if run.seed == 1 and os.path.exists("crash"):
        os._exit(1)
    rewards = envs.step(np.zeros(64, int))[1]
    weights = np.array([1, 1, rewards.mean() / 10])
    yield lambda obs: (weights @ obs["metrics"]).argmax()
"""
COMMAND = [
    "benchmark",
    "--algorithm=mine.py:train",
    "--env=DZF",
    "--steps=64",
    "--output=mine.json",
]


@pytest.fixture(scope="module")
def shipped():
    return {board.track.env: board for board in build_boards(read_tracks([REFERENCE]))}


def stored(path, shipped, name, shares, prior="", envs=CORE):
    """Runs whose seeds get these shares of the way from Random to the ceiling, at 4,096 slots."""
    runs = []
    for env in envs:
        track = shipped[env].track
        field = "loss_samples" if "Traffic" in env else "sum_rate_samples"
        low, high = np.array(getattr(track["Random"], field)), track.optimum_samples or 0
        for seed, share in enumerate(shares):
            marks = []
            for slots, part in ((0, 0), (4096, share)):
                samples = {field: (low + part * (high - low)).tolist()}
                played = dataclasses.replace(
                    track, results=[dataclasses.replace(track["Random"], **samples)]
                )
                marks.append(Mark(slots=slots, yielded_at=slots, seconds=60.0, evaluation=played))
            own = {"algorithm": name, "prior": prior, "source": None, "digest": "0", "env": env}
            runs.append(RunRecord(**own, seed=seed, budget=4096, marks=marks))
    TrainingFile(runs=runs).save(path)
    return path


def at(board, mark, env="cbf/Interference-v0"):
    lines = (r for r in board.records() if (r["train_slots"], r["env"]) == (mark, env))
    return {line["algorithm"]: line for line in lines}


def test_a_run_that_kills_its_process_costs_no_other_and_is_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(ALGORITHM)
    (tmp_path / "crash").touch()
    assert main([*COMMAND, "--jobs=2"]) == 1
    assert "mine (seed 1) stopped. Its process failed" in capsys.readouterr().out
    first, last = (
        at(cbf_env.rank_algorithms("mine.json"), m, "cbf/DZF-v0")["mine"] for m in (0, 64)
    )
    assert (first["seeds"], first["rank"], last["seeds"], last["rank"]) == (3, 1, 2, None)

    (tmp_path / "crash").unlink()
    assert main(COMMAND) == 0
    assert sorted((tmp_path / "started.txt").read_text()) == ["0", "1", "1", "2"]
    last = at(cbf_env.rank_algorithms("mine.json"), 64, "cbf/DZF-v0")["mine"]
    assert last["rank"] == 1
    assert last["random"] < last["score"] < last["ceiling"] == 100

    verify = ["verify", "mine.json", "--algorithm=mine.py:train", "--jobs=2"]
    assert main(verify) == 0
    assert "The result is the same." in capsys.readouterr().out
    assert main(["verify", "mine.json"]) == 1
    assert "not checked" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("again", "verdict"), [((0.51, 0.6, 0.7), "within its interval."), ((0.9, 0.9, 0.9), "neither")]
)
def test_verify_tells_a_near_curve_from_another(
    again, verdict, shipped, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(ALGORITHM)
    envs = ["cbf/Interference-v0"]
    stored("mine.json", shipped, "mine", (0.5, 0.6, 0.7), envs=envs)
    rerun = cbf_env.storage.read_document(
        stored("again.json", shipped, "mine", again, envs=envs), TrainingFile
    )
    monkeypatch.setattr(
        "cbf_env.leaderboard.learning.verification.train_all", lambda *_, **__: rerun.runs
    )
    assert main(["verify", "mine.json", "--algorithm=mine.py:train"]) == (verdict == "neither")
    assert f"The result is {verdict}" in capsys.readouterr().out


def test_ranks_intervals_and_the_summary(shipped, tmp_path):
    entries = {
        "good": ((0.79, 0.8, 0.81), ""),
        "poor": ((0.1, 0.2, 0.3), ""),
        "taught": ((0.5, 0.5, 0.5), "It starts from a rule."),
        "lone": ((0.9,), ""),
    }
    files = [stored(tmp_path / f"{n}.json", shipped, n, *own) for n, own in entries.items()]
    board = cbf_env.rank_algorithms(*files, reference=False)
    for env in ("cbf/Interference-v0", "cbf/Traffic-v0"):
        lines = at(board, 4096, env)
        assert {name: line["rank"] for name, line in lines.items()} == {
            "good": 1, "poor": 2, "taught": 1, "lone": None
        }  # fmt: skip
        poor = lines["poor"]
        room = poor["ceiling"] - poor["random"]
        assert poor["score"] == pytest.approx(poor["random"] + 0.2 * room)
        # Student's t for three seeds with a deviation of 0.1, and a little for the channels.
        over_seeds = abs(4.303 * 0.1 * room / 3**0.5)
        assert poor["score_high"] - poor["score"] == pytest.approx(over_seeds, rel=0.01)
    assert [round(lines[name]["iqm"]) for name in ("good", "poor", "taught")] == [80, 20, 50]
    assert "iqm" not in lines["lone"]
    assert at(board, 0)["poor"]["tied"]
    assert "taught's prior: It starts from a rule." in str(board)


def test_the_interquartile_mean_resamples_within_tracks():
    assert statistics.interquartile_mean(np.array([[0, 1, 2, 3], [4, 5, 6, 99]])).value == 3.5
    alike = statistics.interquartile_mean(np.array([[0.0] * 3, [10] * 3, [50] * 3, [90] * 3]))
    assert alike == (30, (30, 30))


def test_every_format_is_written_and_names_stay_text(shipped, tmp_path, capsys):
    name = "=<b>$a_b$ | 5%"
    files = [
        stored(tmp_path / f"{i}.json", shipped, n, (0.4, 0.5, 0.6))
        for i, n in enumerate([name, "other"])
    ]
    command = ["leaderboard", "--algorithms", *map(str, files), f"--entry={name}"]
    assert main([*command, f"--output={tmp_path}/board"]) == 0
    texts = {path.suffix: path.read_bytes() for path in (tmp_path / "board").iterdir()}
    assert texts[".pdf"].startswith(b"%PDF")
    assert texts[".png"].startswith(b"\x89PNG")
    assert b"=&lt;b&gt;" in texts[".html"]
    assert b"<b>" not in texts[".html"] + texts[".md"]
    assert rb"\label{tab:cbf-algorithms}" in texts[".tex"]
    assert rb"\$a\_b\$" in texts[".tex"]
    lines = list(csv.DictReader(texts[".csv"].decode().splitlines()))
    assert [(line["algorithm"], line["train_slots"]) for line in lines] == [
        (f"'{name}", mark) for mark in ("0", "4096")
    ] * 5
    capsys.readouterr()
    assert main([*command, "--mark=0", "--format=markdown"]) == 0
    assert "scores after 0 slots" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("leaderboard runs.json --mark 5", "Choose from: 0, 4096, 16384"),
        ("leaderboard runs.json --entry mien", "Did you mean 'mine'"),
        ("leaderboard newer.json", "Upgrade"),
        ("leaderboard altered.json", "cannot be ranked together"),
        ("leaderboard --mark 0", "without --algorithms"),
        ("benchmark --algorithm mine.py:train --scheduler Random", "--scheduler has no meaning"),
        ("benchmark --algorithm mine.py:train --seeds 0", "seeds must be"),
        ("benchmark --algorithm mine.py:train --steps 4096 --output runs.json", "already holds"),
        ("benchmark --algorithm mine.py:train --output mine.py", "left as it is"),
        ("benchmark --steps 100", "without --algorithm"),
        ("train --algorithm mine.py:train --output runs", "which id"),
    ],
)
def test_mistakes_are_named(command, cause, shipped, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(ALGORITHM)
    text = stored(tmp_path / "runs.json", shipped, "mine", [0.5], envs=list(CORE)[:1]).read_text()
    (tmp_path / "newer.json").write_text(json.dumps(json.loads(text) | {"version": 2}))
    (tmp_path / "altered.json").write_text(text.replace('"snr_db": 20.0', '"snr_db": 25.0'))
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err


def test_every_unseen_setting_has_its_ceiling_and_rules():
    tracks = [track for _, track in read_tracks([UNSEEN])]
    for env, settings in CORE.items():
        for setting in settings:
            wanted = cbf_env.Scenario.from_id(env, **setting).describe()
            (track,) = (t for t in tracks if (t.env, t.scenario) == (env, wanted))
            assert (track.slots, track.seed) == TRACKS[env][1:3]
            assert track["Learned"].score > track["Random"].score


@pytest.mark.slow
def test_the_unseen_settings_results_still_hold():
    assert [main(["verify", str(path)]) for path in UNSEEN.iterdir()] == [0] * 10


@pytest.mark.slow
def test_a_cluster_gives_the_same_curve(tmp_path, monkeypatch):
    from distributed import LocalCluster

    def train(run):
        envs = run.make_vec(8)
        envs.reset()
        while True:
            bias = int(100 * envs.step(np.zeros(8, int))[1].sum()) if run.slots else 0
            yield lambda obs, bias=bias: bias % 8
            envs.step(np.zeros(8, int))

    arguments = {"seeds": 1, "steps": 16, "n_users": 2, "progress": False}
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        there = cbf_env.train_algorithm(train, "DZF", dask=cluster.scheduler_address, **arguments)
    here = cbf_env.train_algorithm(train, "DZF", **arguments)
    assert there.errors == []
    assert [line["score"] for line in there.records()] == [line["score"] for line in here.records()]
    assert len(here.records()) == 2


def test_a_typo_wipes_out_no_finished_run_and_a_module_is_copied_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    source = (
        "seen = []\n"
        "def rule(obs):\n    return seen.append(1) or 0\n"
        "def train(run):\n"
        "    (env := run.make()).reset()\n"
        "    while not seen:\n        yield rule\n        env.step(0)\n"
    )
    arguments = {"seeds": 1, "steps": 2, "n_users": 2, "output": "runs", "progress": False}
    for text, n_errors in ((source, 0), (source.replace("reset", "rest"), 1)):
        (tmp_path / "installed.py").write_text(text)
        monkeypatch.delitem(sys.modules, "installed", raising=False)
        board = cbf_env.train_algorithm("installed:train", "DZF", **arguments)
        assert len(board.errors) == n_errors
        assert [line["train_slots"] for line in board.records()] == [0, 2]
    with pytest.raises(cbf_env.InputError, match="other settings"):
        cbf_env.train_algorithm("installed:train", "DZF", metric="vsinr", **arguments)


def test_variants_of_one_function_are_told_apart():
    def variant(rate):
        def train(run, width=1):
            yield rate * width

        return train

    wide = load_algorithm(functools.partial(variant(0.1), width=2))
    assert wide.name == "train(width=2)"
    assert len({wide.digest, *(load_algorithm(variant(rate)).digest for rate in (0.1, 0.2))}) == 3
