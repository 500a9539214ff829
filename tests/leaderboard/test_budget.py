"""The budget is real: `verify` catches other talk, and only what keeps to it is closed."""

import dataclasses

import pytest

from cbf_env import load_results
from cbf_env.cli import main
from cbf_env.leaderboard.ranking import build_boards
from helpers import evaluate, ranks, slow

STATIONS = """
import random
import numpy as np
import cbf_env
import notes

BOARD = {}

class Honest(cbf_env.Station):
    def reset(self):
        self.total = 0
    def powers(self, obs):
        return np.square(obs["channels"][:, self.cell]).sum(axis=(2, 3))
    def send(self, obs):
        self.total = self.total + self.powers(obs)
        noise = self.rng.integers(2, size=self.n_episodes)
        return cbf_env.to_bits(np.stack([self.total.argmax(axis=1), noise], 1), 5)
    def act(self, obs):
        return cbf_env.from_bits(obs["inbox"][:, -1, self.cell - 1], 5)[:, 0]

class WeightsOnTheClass(Honest):
    def setup(self):
        type(self).weights = np.arange(10)
    def act(self, obs):
        return (self.powers(obs) * self.weights).argmax(axis=1)

def explorer(obs, rng):
    return [rng.integers(10) if obs["channels"].sum() > 0 else 0] + [0] * 10

explorer.reporting, explorer.per_cell = "messages", True

DICE = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)

class SharedDice(Honest):
    def act(self, obs):
        first, second, third = DICE
        return first.integers(4, size=self.n_episodes) + second.randint(4) + third.randrange(4)

class ByGlobal(Honest):
    def place(self):
        return BOARD
    def send(self, obs):
        self.place()[self.cell] = self.powers(obs)
        return super().send(obs)
    def act(self, obs):
        return sum(self.place().values()).argmax(axis=1)

class ByClass(ByGlobal):
    board = {}
    def place(self):
        return self.board
    def act(self, obs):
        return self.board[(self.cell + 1) % 2].argmax(axis=1)

class ByModule(ByGlobal):
    def place(self):
        return notes.BOARD

class ByBatch(Honest):
    def act(self, obs):
        return (self.powers(obs) - self.powers(obs).mean(axis=0)).argmax(axis=1)

class ByFirstRow(Honest):
    def send(self, obs):
        bits = super().send(obs)
        bits[:, -1] = self.powers(obs)[0].argmax() % 2 * self.cell
        return bits

class NoMetric(Honest):
    metric = None

def picky(obs, rng):  # how much it draws depends on what it sees
    scores = obs["metrics"].sum(axis=0)
    return rng.choice(np.flatnonzero(scores > scores.max() - 1))

def peeking(obs):
    BOARD[obs["cell"].argmax()] = obs["metrics"]
    return sum(BOARD.values()).sum(axis=0).argmax()

picky.per_cell = peeking.per_cell = True
"""


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        slow("Honest", "The result holds"),
        ("explorer", "The result holds"),
        ("SharedDice", "The result holds"),
        slow("ByGlobal", "BS 0's pick of slot 0 changed when it played alone"),
        ("ByClass", "BS 0 failed when it played alone"),
        ("ByModule", "changed when it played alone"),
        ("ByBatch", "changed when other episodes changed"),
        ("ByFirstRow", "BS 1's message in round 1 of slot"),
    ],
)
def test_verify_catches_talk_outside_the_inbox(name, verdict, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(STATIONS)
    (tmp_path / "notes.py").write_text("BOARD = {}\n")
    spec, sizes = f"mine.py:{name}", {"n_bs": 2, "slots": 24, "episode_length": 4}
    evaluate("Messages", spec, **sizes).save("result.json")
    assert main(["verify", "result.json", "--scheduler", spec]) == ("holds" not in verdict)
    assert verdict in capsys.readouterr().out


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(STATIONS.replace("import notes", ""))


@pytest.mark.parametrize(
    ("env", "honest", "leaky"),
    [
        ("Messages", "Honest", "ByGlobal"),
        slow("DZF", "picky", "peeking"),
    ],
)
def test_benchmark_checks_before_it_ranks(env, honest, leaky, mine, capsys):
    flags = [f"--scheduler=mine.py:{name}" for name in (honest, leaky)]
    assert main(["benchmark", f"--env={env}", *flags]) == 1
    printed = capsys.readouterr().out
    assert f"{honest} is in place" in printed
    assert leaky not in ranks(printed)
    assert f"{leaky} failed at the check of its budget: BS " in printed
    assert "unchecked" not in printed
    (track,) = load_results("results.json")
    assert (track[honest].budget_checked, track[leaky].sum_rate) == (True, None)


def test_a_row_from_evaluate_is_marked_as_unchecked_and_verify_checks_it(mine, capsys):
    evaluate("DZF", ["mine.py:peeking", "Max-SINR"], slots=20).save("result.json")
    assert main(["leaderboard", "result.json"]) == 0
    printed = capsys.readouterr().out
    assert (printed.count("unchecked"), "peeking (unchecked)" in printed) == (1, True)
    assert main(["verify", "result.json", "--scheduler=mine.py:peeking"]) == 1
    assert "changed when it played alone" in capsys.readouterr().out


def test_a_station_that_needs_no_metric_is_still_heard(mine):
    plain, other = evaluate("Messages", ["mine.py:Honest", "mine.py:NoMetric"], slots=20)
    assert (other.sum_rate, other.backhaul_bits) == (plain.sum_rate, 40)


def test_an_installed_station_may_keep_weights_on_its_class(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "installed_stations.py").write_text(STATIONS.replace("import notes", ""))
    spec = "installed_stations:WeightsOnTheClass"
    evaluate("Messages", spec, n_bs=2, slots=4).save("result.json")
    assert main(["verify", "result.json", "--scheduler", spec]) == 0


def test_only_what_keeps_to_the_budget_is_in_the_closed_division(tmp_path):
    def blind(obs):
        return [0, 0, 0]

    blind.metric = None  # but it decides for all cells
    names = ["Shortlist", "Max-SNR", "Max-SINR", "Q12-CSI", "O-GCSI", blind]
    result = evaluate("Messages", names, slots=100)
    (board,) = build_boards([(tmp_path, result)])
    assert {standing.row.scheduler for standing in board.division("closed")} == set(names[:3])
    assert [len(group) for group in result.table().groups] == [3, 3]

    seeds = [dataclasses.replace(result[name], method="Mine") for name in ("Shortlist", "Q12-CSI")]
    (board,) = build_boards([(tmp_path, dataclasses.replace(result, results=seeds))])
    assert [standing.division for standing in board.ranked] == ["open"]


@pytest.mark.parametrize("changed", [{"message_bits": 11}, {"reporting": "table"}])
def test_another_budget_is_another_track(changed, tmp_path):
    own, other = (evaluate("Messages", "Max-SNR", slots=10, **s) for s in ({}, changed))
    assert (own.table().title, other.table().title[-10:]) == ("cbf/Messages-v0", "(modified)")
    with pytest.raises(ValueError, match="cannot be ranked together"):
        build_boards([(tmp_path, own), (tmp_path, other)])
