"""A run with only your own schedulers reuses an earlier search, and no result changes."""

import dataclasses

import numpy as np
import pytest

from cbf_baselines.oracles import search
from cbf_env.cli import main
from cbf_env.evaluation import yardstick_cache
from helpers import evaluate, gaussian


@pytest.fixture
def searches(tmp_path, monkeypatch):
    """Evaluates with an empty cache of its own, and tells whether the optimum was searched for."""
    monkeypatch.setattr(yardstick_cache, "_FOLDER", str(tmp_path / "cache"))
    monkeypatch.setattr(yardstick_cache, "_WORTH_KEEPING_SECONDS", 0.0)
    calls, best_users = [], search.best_users
    monkeypatch.setattr(search, "best_users", lambda *a: calls.append(1) or best_users(*a))

    def run(schedulers="Max-SNR", **arguments):
        calls.clear()
        arguments = {"slots": 25, "episode_length": 10, "seed": 1} | arguments
        run.result = evaluate("Interference", schedulers, **arguments)
        return bool(calls)

    run.calls = calls
    return run


def without_times(result):
    rows = [dataclasses.replace(row, decision_microseconds=0.0) for row in result]
    return dataclasses.replace(result, results=rows)


def test_a_second_idea_gets_the_same_percentage_without_a_search(searches):
    assert searches("Random")
    searched = without_times(searches.result)
    assert [searches("Max-SNR"), searches("Random")] == [False, False]
    assert without_times(searches.result) == searched


def test_the_yardsticks_own_row_is_always_played_and_serves_later_runs(searches):
    assert [searches("O-GCSI"), searches("O-GCSI"), searches()] == [True, True, False]


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"slots": 20}, {"snr_db": 3}, {"csi_error": 0.1}, {"n_users": 4}]
)
def test_other_channels_or_settings_are_searched_again(searches, change):
    assert [searches(), searches(**change)] == [True, True]


def test_a_users_channels_are_told_apart_by_every_entry(searches):
    channels = gaussian(0, 25, 3, 3, 2, 2)
    assert [searches(channels=channels), searches(channels=channels.copy())] == [True, False]
    channels[13, 1, 2, 1, 0] += 1
    assert searches(channels=channels)


def test_other_code_is_searched_again(searches, monkeypatch):
    searches()
    monkeypatch.setattr(yardstick_cache, "_code_digest", lambda package: "edited")
    assert searches()


def test_nothing_is_kept_once_the_source_has_changed_under_a_running_process(searches, monkeypatch):
    monkeypatch.setattr("cbf_env.cache.IMPORTED_AT", 0.0)
    assert [searches(), searches()] == [True, True]


def test_a_damaged_file_is_searched_again_and_old_ones_go(searches, tmp_path, monkeypatch):
    searches()
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-8] + np.float64(7).tobytes())
    assert [searches(), searches()] == [True, False]
    monkeypatch.setattr(yardstick_cache, "_MOST_FILES", 3)
    searches(seed=2)
    assert len(list((tmp_path / "cache").iterdir())) == 3


def test_verify_trusts_no_cache(searches, tmp_path):
    searches()
    searches.result.save(tmp_path / "result.json")
    searches.calls.clear()
    assert main(["verify", str(tmp_path / "result.json")]) == 0
    assert searches.calls
