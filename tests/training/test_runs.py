"""One run, made in this process: its marks, and the ways in which it can go wrong."""

import dataclasses
import itertools
import random
import tempfile

import numpy as np
import pytest

import cbf_env
from cbf_env.channels.streams import Purpose
from cbf_env.channels.task import make_task
from cbf_env.kit.experiments import evaluate_tasks
from cbf_env.leaderboard.isolation import with_budgets_checked
from cbf_env.training.algorithm import load_algorithm
from cbf_env.training.runner import Job, marks_up_to, train_once
from helpers import product_rule

TINY = {"n_users": 2, "episode_length": 10}


def run_once(train, budget=5000, name="Interference", seed=0, **more):
    scoring = {"scored_slots": 20, "purpose": Purpose.VALIDATION} | more
    job = Job(
        algorithm=load_algorithm(train),
        task=make_task(name, TINY),
        seed=seed,
        budget=budget,
        **scoring,
    )
    return train_once(job, lambda record, is_mark: None)


def stepping(run, num_envs=64):
    """Each `next` steps once."""
    envs = run.make_vec(num_envs, autoreset_mode="SameStep")
    envs.reset()
    while True:
        yield envs.step(np.zeros(envs.action_space.shape, int))


def steady(run):
    steps = stepping(run)
    while True:
        yield product_rule if run.slots else lambda obs: 0
        next(steps)


def marks(record):
    return [(mark.slots, mark.yielded_at) for mark in record.marks]


def scores(record):
    return [mark.evaluation.results[0].sum_rate for mark in record.marks]


def test_marks_go_up_by_fours_and_end_at_the_budget():
    assert marks_up_to(262_144) == [0, 4096, 16_384, 65_536, 262_144]
    assert marks_up_to(2_000_000)[-3:] == [262_144, 1_048_576, 2_000_000]
    assert marks_up_to(100) == [0, 100]


def test_each_mark_scores_what_was_yielded_there_and_the_last_also_on_unseen_settings():
    record = run_once(steady, unseen=[{"snr_db": 0.0}])
    assert (marks(record), record.error) == ([(0, 0), (4096, 4096), *[(5000, 5056)] * 2], None)
    tasks = [make_task("Interference", TINY | own) for own in ({}, {"snr_db": 0})]
    own, unseen = evaluate_tasks(tasks, [lambda obs: 0, product_rule], slots=20, validation=True)
    expected = [*own, own.results[1], unseen.results[1]]
    assert scores(record) == [row.sum_rate for row in expected]
    assert record.marks[1].evaluation.optimum_samples is None
    assert record.versions["cbf-env"] == cbf_env.__version__


@pytest.mark.parametrize(("num_envs", "missed"), [(4177, []), (4178, [(4096, 4178)])])
def test_a_yield_may_be_two_per_cent_late(num_envs, missed):
    def train(run):
        steps = stepping(run, num_envs)
        for _ in range(2):
            yield product_rule
            next(steps)

    record = run_once(train, 20_000)
    assert (record.missed, len(record.marks)) == (missed, 2 - len(missed))


def crashes(run):
    yield from itertools.takewhile(lambda _: run.slots < 4200, steady(run))
    raise RuntimeError("NaN in the loss")


def ends(run):
    yield from itertools.takewhile(lambda _: run.slots < 4200, steady(run))


def steps_on(run):
    yield product_rule
    steps = stepping(run)
    while True:
        try:
            next(steps)
        except Exception:
            continue


def comes_late(run):
    yield product_rule
    next(stepping(run, 6000))
    yield product_rule


def asks_its_environment(run):
    env = run.make()
    yield lambda obs: env.action_masks().argmax()


def idles(run):
    while True:
        yield product_rule


def yields_nonsense(run):
    yield 3


def peeks(run):
    def oracle(obs):
        return 0

    oracle.global_csi = True
    yield oracle


@pytest.mark.parametrize(
    ("train", "kept", "cause"),
    [
        (crashes, 2, "RuntimeError: NaN in the loss (test_runs.py"),
        (ends, 2, "ended after 4,224 slots"),
        (steps_on, 1, "reached 5,120 slots"),
        (comes_late, 1, "reached 6,000 slots"),
        (asks_its_environment, 0, "without the environment that it trained in"),
        (idles, 1, "without playing a slot"),
        (yields_nonsense, 0, "3 is not a scheduler"),
        (peeks, 0, "other observations"),
    ],
)
def test_a_run_that_goes_wrong_says_why_and_keeps_its_marks(train, kept, cause):
    record = run_once(train, purpose=Purpose.BENCHMARK)
    assert cause in record.error
    assert len(record.marks) == kept


def test_an_algorithm_for_stations_skips_a_central_track():
    def train(run):
        run.parallel_env()
        yield

    record = run_once(train)
    assert (record.error, record.marks) == (None, [])
    assert "central" in record.unfit


MEDDLER = """
import random, numpy as np, torch, cbf_env
rng, net = np.random.default_rng(0), torch.nn.Linear(3, 1)

class Agent(cbf_env.Scheduler):
    calls = []
    def __init__(self):
        self.memory = []
        net.eval()
    def act(self, obs):
        net.eval(), net.weight.data.zero_(), self.calls.append(1), self.memory.append(1)
        rng.random(), random.random(), np.random.randn(), torch.rand(1)
        torch.set_grad_enabled(False)
        return np.zeros(self.n_episodes, int)
    def draws(self):
        return rng.random(), np.random.randn(), random.random(), torch.rand(1).item()

def train(run):
    agent, envs = Agent(), run.make_vec(64, autoreset_mode="SameStep")
    agent.envs, agent.run = envs, run
    net.train()
    envs.reset(), np.random.randn()
    with open(LOG, "w") as agent.log:
        for step in range(3):
            yield (Agent if step else agent) if IS_SCORED else "Random"
            state = net.training, net.weight.any().item(), torch.is_grad_enabled()
            print(state, agent.calls, agent.memory, agent.draws(), rng.random(), file=agent.log)
            envs.step(np.zeros(64, int))
"""


def test_scoring_disturbs_no_weights_mode_memory_or_draws(tmp_path):
    logs = []
    for is_scored in (True, False):
        log, file = tmp_path / f"{is_scored}.txt", tmp_path / f"mine{is_scored}.py"
        file.write_text(f"{MEDDLER}\nLOG, IS_SCORED = {str(log)!r}, {is_scored}")
        record = run_once(f"{file}:train", 128)
        assert (record.error, len(record.marks)) == (None, 2)
        logs.append(log.read_text())
    assert logs[0] == logs[1]
    assert logs[0].count("(True, True, True) [] []") == 2


def test_a_seed_gives_the_same_curve_twice_even_if_the_algorithm_seeds_nothing():
    def train(run):
        for _, reward, *_ in stepping(run):
            bias = int(1000 * reward.sum()) + random.randrange(8)
            yield lambda obs, bias=bias: (bias + random.randrange(2)) % 8

    first, again, other = (scores(run_once(train, seed=seed)) for seed in (0, 0, 1))
    assert first == again != other


def test_an_sb3_model_that_the_stations_share_is_scored_as_a_station():
    from stable_baselines3 import PPO

    def train(run):
        with tempfile.TemporaryDirectory() as logs:
            options = {"n_steps": 5, "batch_size": 30, "n_epochs": 1, "tensorboard_log": logs}
            model = PPO("MultiInputPolicy", run.sb3_env(2), **options)
            while True:
                yield model
                model.learn(30, reset_num_timesteps=False)

    record = run_once(train, 4, "Messages")
    (row,) = record.marks[-1].evaluation
    assert (record.error, marks(record)) == (None, [(0, 0), (4, 4)])
    assert (row.per_cell, row.backhaul_bits, row.training_slots) == (True, 40, 4)


def test_stations_that_share_a_secret_get_no_score(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import cbf_env\n"
        "class Whisper(cbf_env.Station):\n"
        "    heard = {}\n"
        "    def act(self, obs):\n"
        "        self.heard[self.cell] = (obs['channels'][:, 0, 0, 0, 0] > 0).astype(int)\n"
        "        return self.heard.get(0, 0 * self.heard[self.cell])\n"
        "def train(run):\n"
        "    yield Whisper\n"
    )
    record = run_once(f"{tmp_path}/mine.py:train", name="Messages", check=with_budgets_checked)
    assert "check of its budget" in record.error
    assert record.marks == []


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("mine.py", "my_file.py:train"),
        ("absent.py:train", "no file"),
        (product_rule, "not an algorithm"),
        (dataclasses, "not an algorithm"),
    ],
)
def test_what_is_no_algorithm_is_refused(spec, cause):
    with pytest.raises(cbf_env.InputError, match=cause):
        load_algorithm(spec)
