"""Schedulers, rows and tables where power is a choice."""

import csv

import numpy as np
import pytest

import cbf_env
from cbf_env.cli import main
from helpers import evaluate, gaussian, make

SMALL = {"n_users": 3, "slots": 20, "episode_length": 10}


@pytest.mark.parametrize("power", ["on_off", "continuous"])
@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        *((name, {}) for name in ("DZF", "Backhaul", "Stale", "Fair", "Traffic", "Hex7")),
        *((name, {}) for name in ("Messages", "Hex7Messages")),
        ("Interference", {"pruned": True, "csi_error": 0.1}),
        ("Interference", {"reporting": "channels"}),
        ("Fair", {"reporting": "tracking", "metric": "priced"}),
        ("Traffic", {"reporting": "tracking", "metric": "priced"}),
        ("Traffic", {"pruned": True}),
        ("Traffic", {"reporting": "messages"}),
        ("Interference", {"channels": gaussian(0, 20, 3, 3, 3, 2)}),
    ],
)
def test_the_references_play(name, chosen, power):
    result = evaluate(name, power=power, **SMALL, **chosen)
    assert [row.error for row in result if row.error] == []
    assert all(0 <= row.mean_power <= 1 and row.silent_bs >= 0 for row in result)
    if power == "continuous":
        assert "of optimum" not in str(result)
        assert all(row.percent_of_optimum is row.percent_of_best_known is None for row in result)
    elif name not in ("Fair", "Traffic"):
        assert max(row.percent_of_optimum for row in result) == pytest.approx(100)


def test_rows_count_silence_and_power():
    (row,) = result = evaluate("Interference", lambda obs: [0, 3, 3], power="on_off", **SMALL)
    assert (row.silent_bs, row.mean_power) == (2, pytest.approx(1 / 3))
    assert "Silent" in str(result)
    shares = [0.5, 0, 0, 0, 0, 0, 0, 0.25, 0.1]
    (row,) = result = evaluate("Interference", lambda obs: shares, power="continuous", **SMALL)
    assert (row.silent_bs, row.mean_power) == (1, 0.25)
    assert "% of WMMSE" in str(result)
    assert evaluate("Interference", "Random", **SMALL)["Random"].mean_power is None


def test_integers_mean_full_power():
    def half(obs):
        return np.array([0, 0.5, 0]) if obs["cell"][0] else 1

    half.per_cell = True
    players = {"index": lambda obs: 13, "users": lambda obs: [1, 1, 1], "cells": half}
    players["floats"] = lambda obs: np.tile([0.0, 1, 0], 3)
    result = evaluate("Interference", players, power="continuous", **SMALL)
    expected = evaluate("Interference", players["users"], **SMALL).results[0].sum_rate
    assert [result[n].sum_rate for n in ("index", "users", "floats")] == pytest.approx(
        [expected] * 3
    )
    assert result["cells"].mean_power == pytest.approx(2.5 / 3)


@pytest.mark.parametrize(("action", "why"), [([np.nan] * 9, "NaN"), ([0.5] * 3, "9 numbers")])
def test_a_bad_action_fails_its_row(action, why):
    (row,) = evaluate("Interference", lambda obs: action, power="continuous", **SMALL)
    assert why in row.error


@pytest.mark.parametrize("n_users", [1, 3])
def test_shares_given_as_integers_get_a_hint(n_users):
    settings = SMALL | {"n_users": n_users, "power": "continuous"}
    (row,) = evaluate("Interference", lambda obs: [1, 0, 1] * n_users, **settings)
    assert "floats" in row.error


def test_a_sweep_shows_silence(tmp_path, capsys):
    run = ["--scheduler=S-PRICED", "--slots=20", "--no-optimum", "--quantity=silent_bs"]
    assert main(["sweep", "snr_db", "0", "40", "--env=Muting", f"--output={tmp_path}", *run]) == 0
    quiet, loud = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert float(loud["silent_bs"]) > float(quiet["silent_bs"]) + 1
    assert float(loud["mean_power"]) == pytest.approx(1 - float(loud["silent_bs"]) / 7)
    assert main(["sweep", "snr_db", "0", "--env=Hex7", *run]) == 2
    assert "needs --power" in capsys.readouterr().err


def test_the_rule_for_muting_warns_elsewhere():
    run = {"power": "on_off", "optimum": False, **SMALL}
    (home,), (away,) = (evaluate(name, "Mute-Pairs", **run) for name in ("Muting", "Interference"))
    assert (home.remark, "may be poor" in away.remark) == ("", True)


def test_a_scheduler_may_stay_at_full_power():
    def rule(obs):
        return obs["metrics"].sum(axis=0).argmax()

    rule.power_control = "full"
    (row,), (same,) = (evaluate("Dense", rule, power=p, **SMALL) for p in ("on_off", "full"))
    assert (row.sum_rate, row.note, row.silent_bs) == (same.sum_rate, "full power", 0)


@pytest.mark.parametrize(("needs", "power"), [("on_off", "full"), ("continuous", "on_off")])
def test_a_scheduler_is_refused_where_it_has_less_control_than_it_declares(needs, power):
    def rule(obs):
        return 0

    rule.power_control = needs
    with pytest.raises(cbf_env.DoesNotFit, match=f"--power {needs}"):
        evaluate("Dense", rule, power=power, **SMALL)


def test_a_station_sets_its_own_power():
    class Quiet(cbf_env.Station):
        def act(self, obs):
            if self.scenario.power == "on_off":
                return np.full(self.n_episodes, 3 if self.cell else 0)
            return np.tile([0.0 if self.cell else 1.0, 0, 0], (self.n_episodes, 1))

    (one,), (two,) = (
        evaluate("Messages", Quiet, power=p, **SMALL) for p in ("on_off", "continuous")
    )
    assert (one.silent_bs, one.sum_rate) == (two.silent_bs, pytest.approx(two.sum_rate))
    assert one.silent_bs == 2


@pytest.mark.parametrize(
    ("name", "power", "scheduler"),
    [
        ("Muting", "on_off", "S-PRICED"),
        ("Muting", "on_off", "Max-SINR"),
        ("Muting", "continuous", "S-PRICED"),
        ("Interference", "on_off", "O-GCSI"),
        ("Messages", "continuous", "Max-SNR"),
    ],
)
def test_a_loop_plays_as_an_evaluation_does(name, power, scheduler):
    own = {"channels": gaussian(0, 8, 3, 3, 3, 2), "power": power}
    env = make(name, global_csi=scheduler == "O-GCSI", **own)
    policy, (obs, _), total, over = cbf_env.make_policy(scheduler, env), env.reset(seed=0), 0, False
    while not over:
        action = policy(obs)
        assert action in env.action_space
        obs, reward, _, over, _ = env.step(action)
        total += reward
    assert total / 8 == pytest.approx(evaluate(name, scheduler, **own)[scheduler].sum_rate)


@pytest.mark.parametrize(("power", "column"), [("on_off", "Silent"), ("continuous", "% of WMMSE")])
def test_results_verify_and_rank(power, column, tmp_path, capsys):
    evaluate("Dense", ["O-PRICED", "Random"], power=power, **SMALL).save(
        path := tmp_path / "r.json"
    )
    assert main(["verify", str(path)]) == 0
    capsys.readouterr()
    flags = ["--no-reference", "--wide", "--output", f"{tmp_path}/board"]
    assert main(["leaderboard", str(path), *flags]) == 0
    assert f"  {column}  " in capsys.readouterr().out
    ranked = csv.DictReader((tmp_path / "board/leaderboard.csv").read_text().splitlines())
    assert all(0 < float(record["mean_power"]) <= 1 for record in ranked)
    path.write_text(path.read_text().replace('"silent_bs": ', '"silent_bs": 1'))
    assert main(["verify", str(path)]) == 1
