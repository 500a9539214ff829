"""What `verify` accepts cannot mislead, and benchmark runs do not lose or mix rows."""

import errno
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest

from cbf_env import load_results, storage
from cbf_env.cli import main
from cbf_env.evaluation import run
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from helpers import ROOT, evaluate


@pytest.fixture(autouse=True)
def honest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def f(obs):\n    return obs['metrics'].sum(0).argmax()\n")
    evaluate("DZF", "mine.py:f", slots=200).save("a.json")
    evaluate("DZF", ["O-MUS", "R-MUS", "O-GCSI"], slots=200).save("b.json")


def edited(tmp_path, edit):
    """Whether the edit verifies, and the board that it gives."""
    document = json.loads((tmp_path / "a.json").read_text())
    edit(document, document["results"][0])
    (tmp_path / "a.json").write_text(json.dumps(document))
    (board,) = build_boards(read_tracks([tmp_path]))
    standings = {s.row.scheduler: s for s in board.ranked + board.oracles}
    return main(["verify", "a.json", "--scheduler=mine.py:f", "--against=b.json"]) == 0, standings


def scaled(factor):
    return lambda _, row: row.update(
        sum_rate_samples=(np.multiply(factor, row["sum_rate_samples"])).tolist()
    )


@pytest.mark.parametrize("factor", [1.00099, 1 + np.resize([9e-4, -9e-4], 200)])
def test_inflated_or_blurred_samples_do_not_verify(factor, tmp_path):
    assert not edited(tmp_path, scaled(factor))[0]


def test_a_difference_that_verifies_is_a_tie(tmp_path):
    verified, standings = edited(tmp_path, scaled(1.00004))
    assert verified
    assert [standings[name].rank for name in ("f", "O-MUS", "R-MUS")] == [1, 1, 3]


def test_a_difference_that_moves_a_rank_does_not_verify(tmp_path):
    (rival,) = load_results("b.json")
    samples = rival["O-MUS"].sum_rate_samples
    samples[:] = np.multiply(samples, 1.00012).tolist()  # just beyond a tie with the honest f
    rival.save("b.json")
    assert [edited(tmp_path, scaled(factor))[0] for factor in (1.0, 1.00004)] == [True, False]


def test_a_foreign_row_cannot_be_the_optimum(tmp_path):
    def pose(track, row):
        row.update(scheduler="O-GCSI")
        track["optimum_samples"] = [sample / 2 for sample in row["sum_rate_samples"]]

    verified, standings = edited(tmp_path, pose)
    assert not verified
    assert standings["O-GCSI"].row.built_in
    percents = {q.field: e.value for q, e in standings["R-MUS"].estimates.items()}
    expected = load_results("b.json")[0]["R-MUS"].percent_of_optimum
    assert percents["percent_of_optimum"] == pytest.approx(expected)


def test_a_setting_that_a_file_lacks_was_at_its_default(tmp_path):
    verified, standings = edited(tmp_path, lambda track, _: track["scenario"].pop("csi_error"))
    assert (verified, len(standings)) == (True, 4)


def test_a_job_array_keeps_all_rows():
    names = ["Max-SNR", "Random", "Round-Robin"]
    command = [sys.executable, "-m", "cbf_env", "benchmark", "--env=Stale", "--output=all.json"]
    jobs = [subprocess.Popen([*command, "--scheduler", name]) for name in names]
    assert [job.wait() for job in jobs] == [0] * 3
    assert sorted(row.scheduler for row in load_results("all.json")[0]) == names


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_saving_needs_no_flock_and_leaves_no_lock(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert main(["benchmark", "--env=DZF", "--scheduler=Random"]) == 0
    assert "Random" in load_results("results.json")[0]
    assert list(tmp_path.glob(".*")) == []


def test_a_lock_is_waited_for_and_taken_over_if_it_was_abandoned(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_ABANDONED_SECONDS", 0.3)
    with storage.locked(tmp_path / "r.json"):
        (marker,) = tmp_path.glob(".*")
    marker.touch()
    start = time.monotonic()
    with storage.locked(tmp_path / "r.json"):
        assert time.monotonic() - start >= 0.3
    assert not marker.exists()


def test_a_resumed_run_notices_changed_weights(tmp_path, monkeypatch):
    code = "import numpy\nW = numpy.load('w.npy')\ndef g(obs):\n    return W\ng.metric = None\n"
    (tmp_path / "net.py").write_text(code)
    finish = run.summarise

    def interrupt_backhaul(*arguments):
        if (track := finish(*arguments)).env == "cbf/Backhaul-v0":
            raise KeyboardInterrupt
        return track

    command = ["benchmark", "--env=DZF", "--env=Backhaul", "--scheduler=net.py:g"]
    np.save("w.npy", 0)
    with monkeypatch.context() as patch:
        patch.setattr(run, "summarise", interrupt_backhaul)
        assert main(command) == 130
    np.save("w.npy", 1)
    assert main(command) == 0
    assert main(["verify", "results.json", "--scheduler=net.py:g"]) == 0


def test_a_run_that_release_0_1_0_left_unfinished_is_not_played_again(tmp_path):
    text = (ROOT / "tests" / "release" / "0.1.0" / "benchmark.json").read_text()
    (tmp_path / "results.json").write_text(text.replace('"complete": true', '"complete": false'))
    assert main(["benchmark", "--env=Fair", "--scheduler=Max-SNR"]) == 0
    assert load_results("results.json")[0].versions["cbf-env"] == "0.1.0"
