import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import cbf_env
from helpers import evaluate

USER_FILE = """
import numpy as np
from dataclasses import dataclass
from cbf_env import Scheduler
from cbf_neighbour import paper_rule

noise = np.random.default_rng(0)

def plain(obs):
    return paper_rule(obs)

def with_global_state(obs):
    return noise.integers(1000)

@dataclass
class Stateful:
    slot: int = 99
    metric = None
    def reset(self):
        self.slot = -1
    def __call__(self, obs):
        self.slot += 1
        return [self.slot % 10] * 3

class OwnMetric(Scheduler):
    def metric(own, others, snr):
        return (abs(own) ** 2).sum(axis=1)
    def act(self, obs):
        return obs["metrics"].sum(axis=1).argmax(axis=1)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    (folder / "mine.py").write_text(USER_FILE)
    (folder / "cbf_neighbour.py").write_text(
        "def paper_rule(obs):\n    return obs['metrics'].sum(axis=0).argmax()\n"
    )
    return folder


@pytest.mark.parametrize(
    ("name", "twin"), [("plain", "O-MUS"), ("Stateful", "Round-Robin"), ("OwnMetric", "Max-SNR")]
)
def test_each_form_equals_its_built_in_twin(folder, name, twin):
    result = evaluate(schedulers=[f"{folder}/mine.py:{name}", twin], slots=45, episode_length=20)
    assert result[name].sum_rate_samples == result[twin].sum_rate_samples


def test_a_module_and_an_entry_point(tmp_path):
    (tmp_path / "third_party.py").write_text("def first(obs):\n    return 0\n")
    info = tmp_path / "third_party-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: third_party\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cbf_env.schedulers]\nAlways-0 = third_party:first\n")
    flags = [
        "evaluate",
        "--slots",
        "5",
        "--scheduler",
        "Always-0",
        "--scheduler",
        "third_party:first",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "cbf_env", *flags], cwd=tmp_path, capture_output=True, text=True
    )
    rows = [
        line.split() for line in done.stdout.splitlines() if line.startswith(("Always", "first"))
    ]
    assert len(rows) == 2
    assert rows[0][1:] == rows[1][1:]


def test_a_scheduler_sees_only_what_it_declared_and_cannot_disturb_others():
    seen = {}

    def vandal(name, **declared):
        def act(obs):
            seen[name] = set(obs)
            for array in obs.values():
                array.fill(0)
            return 0

        act.__dict__.update(declared, name=name)
        return act

    vandals = [
        vandal("blind", metric=None),
        vandal("default"),
        vandal("oracle", global_csi=True, pruned=True, action_mask=True),
    ]
    victims = ["O-MUS", "R-MUS", "O-GCSI"]
    alone, beside = (
        evaluate(schedulers=victims, slots=30),
        evaluate(schedulers=vandals + victims, slots=30),
    )
    assert [beside[name].sum_rate for name in victims] == [row.sum_rate for row in alone]
    assert seen == {
        "blind": set(),
        "default": {"metrics"},
        "oracle": {"metrics", "channels", "listed_users", "action_mask"},
    }
    assert [row.sees for row in beside][:3] == ["nothing", "reports", "global_csi"]


class FailsAtSlot7:
    def __init__(self, misdeed):
        self.misdeed, self.slot = misdeed, -1

    def __call__(self, obs):
        self.slot += 1
        return self.misdeed() if self.slot == 7 else 0


@pytest.mark.parametrize(
    ("misdeed", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero (test_user_schedulers.py, line"),
        (lambda: 1000, "Action 1000 is out of range"),
        (lambda: None, "It returned None"),
        (lambda: 1.5, "It returned 1.5"),
        (lambda: sys.exit(3), "SystemExit"),
    ],
)
def test_a_failure_ends_its_own_row_only(misdeed, cause):
    failed, kept = evaluate(schedulers=[FailsAtSlot7(misdeed), "O-MUS"], slots=250)
    assert failed.error.startswith(f"slot 7 of episode 0: {cause}")
    assert failed.sum_rate is None
    assert kept.sum_rate == evaluate(schedulers="O-MUS", slots=250)["O-MUS"].sum_rate


def test_a_built_in_name_cannot_be_borrowed():
    class Impostor(cbf_env.Scheduler):
        name = "O-GCSI"

        def act(self, obs):
            return np.zeros(self.n_episodes, int)

    (row,) = evaluate(schedulers=Impostor, slots=20)
    assert row.scheduler == "O-GCSI (2)"
    assert row.percent_of_optimum < 90


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("{}/mine.py:plian", "Did you mean 'plain'"),
        ("{}/mine.py", "Say which function"),
        ("{}/absent.py:f", "no file"),
        ("{}/mine.py:noise", "is not a scheduler"),
        ("no_such_module:f", "No module named"),
        ("{}/model.zip", "--allow-pickle"),
        ("{}", "has no agent.json"),
    ],
)
def test_what_cannot_be_loaded(folder, spec, message):
    with pytest.raises(cbf_env.InputError, match=message):
        evaluate(schedulers=spec.format(folder))


def test_results_are_identical_for_any_workers(folder):
    from distributed import LocalCluster

    def rows(**where):
        mine = [f"{folder}/mine.py:{name}" for name in ("plain", "with_global_state", "Stateful")]
        schedulers = [*mine, lambda obs, rng: rng.integers(1000), "Random", "R-MUS2"]
        result = evaluate("Backhaul", schedulers, slots=305, episode_length=2, **where)
        assert not any(row.error for row in result)
        return result.fingerprint, [dataclasses.replace(r, decision_microseconds=0) for r in result]

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **local) as cluster:
        assert rows() == rows(jobs=2) == rows(dask=cluster.scheduler_address)


def test_two_files_keep_their_own_neighbours_names_and_line_numbers(tmp_path):
    code = """import functools, rule_helper
@functools.cache
def axis():
    return 0
choice = functools.partial(lambda obs: rule_helper.pick(obs["metrics"].sum(axis())))
def broken(obs):
    return 1 / 0
"""
    for name in ("argmax", "argmin"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "s.py").write_text(code)
        (tmp_path / name / "rule_helper.py").write_text(f"pick = lambda x: x.{name}()")
    specs = ["argmax/s.py:choice", "argmin/s.py:choice", "argmin/s.py:broken"]
    best, worst, broken = evaluate("DZF", [tmp_path / spec for spec in specs], slots=20, jobs=2)
    assert (best.scheduler, worst.scheduler) == ("choice", "choice (2)")
    assert best.percent_of_optimum > 99 > 30 > worst.percent_of_optimum
    assert best.digest != worst.digest
    assert broken.error.endswith("(s.py, line 7)")


def test_methods_and_unravelled_actions_mean_what_they_seem_to():
    class Holder:
        def metric(self, own, others, snr):
            return (abs(own) ** 2).sum(axis=1)

        def decide(self, obs):
            return obs["metrics"].sum(axis=0).argmax()

    class Unravelled(cbf_env.Scheduler):
        metric = "snr"

        def act(self, obs):  # (B, N), and N = B below
            return np.unravel_index(obs["metrics"].sum(axis=1).argmax(axis=1), (10, 10, 10))

    result = evaluate(
        schedulers=[Holder().decide, Unravelled, "Max-SNR"], slots=12, episode_length=4
    )
    assert len({row.sum_rate for row in result}) == 1


def test_a_crash_in_setup_is_a_failed_row():
    class Crashes(cbf_env.Scheduler):
        def setup(self):
            raise KeyError("oops")

    failed, kept = evaluate(schedulers=[Crashes, "O-MUS"], slots=5)
    assert failed.error.startswith("setup: KeyError")
    assert kept.sum_rate > 0
