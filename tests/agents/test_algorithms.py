"""The standard algorithms: each learns, stands alone, and has its results shipped."""

import ast
import functools
import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import cbf_agents
import cbf_env
from cbf_agents.algorithms import ippo, set_ppo
from cbf_env.channels.streams import Purpose
from cbf_env.cli import main
from cbf_env.kit.experiments import evaluate_tasks, make_task
from cbf_env.leaderboard.learning.board import read_training
from cbf_env.leaderboard.suite import ALGORITHMS, CORE
from cbf_env.plugins import plugins
from cbf_env.training.algorithm import load_algorithm
from cbf_env.training.counted import Run
from cbf_env.training.runner import FULL_BUDGET, Job, marks_up_to, train_once
from helpers import ROOT, make, make_vec, slow

NAMES = ["sb3-ppo", "sb3-dqn", "sb3-recurrent-ppo", "ippo", "mappo", "set-ppo"]
TWO_BY_TWO = {"n_bs": 2, "n_users": 2}
#: For each track, its further tiny settings, and a rule that does well on those.
TINY = {
    "Interference": ({}, "O-MUS"),
    "Traffic": ({"traffic_load": 2.0, "episode_length": 50}, "Best-Chance"),
    "Moving": ({}, "O-PRICED"),
    "Muting": ({"layout": "cluster", "edge_db": None}, "S-PRICED"),
    "Messages": ({"message_rounds": 1, "message_bits": 2}, "Max-SNR"),
}
SCORED_SLOTS = 1000


def module_of(name):
    return importlib.import_module(plugins("algorithms")[name].module)


def scores_while_training(train, task, slots):
    scoring = {"scored_slots": SCORED_SLOTS, "purpose": Purpose.VALIDATION}
    job = Job(algorithm=load_algorithm(train), task=task, seed=0, budget=slots, **scoring)
    record = train_once(job, lambda record, is_mark: None)
    assert (record.error, record.missed, record.slots) == (None, [], slots)
    return [mark.evaluation.results[0].score for mark in record.marks]


@pytest.mark.parametrize(
    ("name", "track", "slots", "rate"),
    [
        ("sb3-ppo", "Interference", 8192, 3e-3),
        slow("sb3-ppo", "Traffic", 16_384, 3e-3),
        slow("sb3-ppo", "Muting", 16_384, 3e-3),
        ("sb3-dqn", "Interference", 16_384, 3e-3),
        slow("sb3-dqn", "Traffic", 32_768, 3e-3),
        ("sb3-recurrent-ppo", "Moving", 8192, 1e-2),
        ("ippo", "Messages", 4096, 3e-3),
        slow("ippo", "Muting", 4096, 3e-3),
        ("mappo", "Muting", 4096, 3e-3),
        slow("mappo", "Messages", 4096, 3e-3),
        *(("set-ppo", track, 4096, 1e-2) for track in TINY),
    ],
)
def test_an_algorithm_gets_most_of_the_way_to_a_good_rule(name, track, slots, rate):
    task = make_task(track, TWO_BY_TWO | TINY[track][0])
    train = functools.partial(module_of(name).train, learning_rate=rate)
    first, *_, last = scores_while_training(train, task, slots)
    rules = ["Random", TINY[track][1]]
    ((random, rule),) = evaluate_tasks([task], rules, slots=SCORED_SLOTS, validation=True)
    start = max(first, random.score)  # An untrained network can be better than chance.
    assert start < (start + rule.score) / 2 < last


@pytest.mark.parametrize("name", NAMES)
def test_a_file_uses_only_public_names_and_a_copy_is_the_same_algorithm(name, tmp_path):
    source = Path(module_of(name).__file__)
    public = {"cbf_env": cbf_env.__all__, "cbf_agents": cbf_agents.__all__}
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("cbf_") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("cbf_")):
            assert {alias.name for alias in node.names} <= set(public[node.module])
    copy = load_algorithm(f"{shutil.copy(source, tmp_path / 'mine.py')}:train")
    assert (copy.name, load_algorithm(name).name) == ("mine", name)


def test_ippo_and_mappo_differ_only_in_their_critics_and_learning_rates():
    """Each file stands alone, so a change to one must be copied to the other."""

    def shared_code(name):
        _docstring, *body = ast.parse(Path(module_of(name).__file__).read_text("utf-8")).body
        own = "class Critic(", "LEARNING_RATES ="
        return [code for code in map(ast.unparse, body) if not code.startswith(own)]

    assert shared_code("ippo") == shared_code("mappo")


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_runs_are_whole_and_of_todays_file_with_the_rates_that_were_found(name):
    (file,) = read_training([ALGORITHMS / f"{name}.json"])
    trials = json.loads((ROOT / "benchmarks" / "algorithm_search.json").read_text())[name]
    best = {
        env: float((min if "Traffic" in env else max)(own, key=own.get))
        for env, own in trials.items()
    }
    assert best == module_of(name).LEARNING_RATES
    assert sorted(run.key for run in file.runs) == [
        (name, env, seed, FULL_BUDGET) for env in sorted(best) for seed in range(3)
    ]
    for run in file.runs:
        assert run.digest == load_algorithm(name).digest, "Run benchmarks/algorithm_results.py"
        assert (run.error, run.prior) == (None, "")
        assert [mark.slots for mark in run.marks if not mark.unseen] == marks_up_to(FULL_BUDGET)
        assert [mark.unseen for mark in run.marks if mark.unseen] == CORE[run.env]


@pytest.mark.parametrize(
    ("name", "track", "settings", "cause"),
    [
        ("sb3-dqn", "Muting", {}, "one discrete action"),
        ("sb3-recurrent-ppo", "Interference", {}, "come late"),
        ("ippo", "Interference", {}, "in each cell"),
        ("mappo", "Messages", {"message_bits": 3}, "a bit for each user"),
        ("set-ppo", "Messages", {"objective": "deadline"}, "only the sum rate"),
        ("set-ppo", "Interference", {"reporting": "local"}, "from reports or messages"),
        ("set-ppo", "Interference", {"global_csi": True}, "global CSI"),
        ("set-ppo", "Hex7Messages", {"message_bits": 10}, "at most 100,000 sets"),
    ],
)
def test_an_algorithm_says_why_it_does_not_fit(name, track, settings, cause):
    with pytest.raises(cbf_env.DoesNotFit, match=cause):
        next(load_algorithm(name).train(Run(make_task(track, settings), 0, 100)))


def test_another_package_adds_an_algorithm(tmp_path, monkeypatch, capsys):
    (tmp_path / "their_algorithm.py").write_text("def learn(run):\n    yield run\n")
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[cbf_env.algorithms]\ntheir-ppo = their_algorithm:learn\nippo = their_algorithm:learn\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("cbf_env.training.algorithm.plugins", plugins.__wrapped__)
    theirs = load_algorithm("their-ppo")
    assert (theirs.name, next(theirs.train("run"))) == ("their-ppo", "run")
    assert load_algorithm("ippo").train is ippo.train
    assert main(["benchmark", "--algorithm=their-pop", f"--output={tmp_path}/runs.json"]) == 2
    assert "Did you mean 'their-ppo'" in capsys.readouterr().err


@pytest.mark.parametrize("track", ["Muting", "Messages"])
def test_a_cell_trains_on_what_its_agent_observes(track):
    agents, envs = cbf_env.parallel_env(track), make_vec(track, 1)
    actor, own, joint = (
        ippo.make_network(agents.scenario),
        agents.reset(seed=3)[0],
        envs.reset(seed=3)[0],
    )
    envs.action_space.seed(0)
    for _ in range(8):
        seen = {k: torch.tensor(np.stack([obs[k] for obs in own.values()])) for k in own["bs_0"]}
        torch.testing.assert_close(ippo.inputs_by_cell(actor, joint)[0], actor.inputs(seen))
        actions = envs.action_space.sample()
        by_agent = actions.reshape(len(own), *agents.action_space("bs_0").shape)
        own, joint = agents.step(dict(zip(own, by_agent, strict=True)))[0], envs.step(actions)[0]


@pytest.mark.parametrize("name", [slow("ippo"), "set-ppo"])
def test_stations_learn_to_beat_silence_by_talking(name):
    slots = {"ippo": 65_536, "set-ppo": 8192}[name]
    task = make_task("Messages", {})
    ((silent,),) = evaluate_tasks([task], ["Max-SNR"], slots=SCORED_SLOTS, validation=True)
    first, *_, last = scores_while_training(module_of(name).train, task, slots)
    assert first < silent.score < silent.sum_rate_interval[1] < last


def test_stations_with_real_messages_pick_what_the_joint_network_does():
    station = next(set_ppo.train(Run(make_task("Messages", {}), 0, 100)))
    env = make("Messages")
    policy, (obs, _) = cbf_env.make_policy(station, env), env.reset(seed=0)
    for _ in range(10):
        joint = {"channels": torch.tensor(obs["channels"])[None], "noise": torch.zeros(1, 4, 3, 10)}
        for _ in range(5):
            obs, *_, info = env.step(policy(obs))
        best = station.network(joint)[0].argmax().item()
        assert tuple(info["users"]) == np.unravel_index(best, (10, 10, 10))


def test_frames_are_stacked_in_play_as_they_are_in_training():
    run = Run(make_task("Moving", {"n_users": 2, "episode_length": 5}), 0, 1000)
    envs = set_ppo.make_envs(run, set_ppo.LATE_REPORTS)

    class Echo:
        def predict(self, obs, deterministic):
            return obs, None

    played, stacked = set_ppo.Greedy(Echo(), n_frames=8), envs.reset()
    for slot in range(12):
        if slot % 5 == 0:
            played.reset()
        newest = {"metrics": stacked["metrics"][..., -8:].copy()}
        np.testing.assert_array_equal(played.act(newest)["metrics"], stacked["metrics"])
        stacked = envs.step(np.zeros(envs.num_envs, int))[0]


def test_the_history_network_does_not_depend_on_the_order_of_users():
    run = Run(make_task("Moving", {"n_users": 4}), 0, 1000)
    network = next(set_ppo.train(run)).policy.network
    torch.manual_seed(0)
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.3)
    tables, order = torch.randn(2, 3, 8, 4, 4, 4), [2, 0, 3, 1]
    logits, shuffled = (
        network({"metrics": x.flatten(2)})[0].view(2, 4, 4, 4)
        for x in (tables, tables[..., order, :])
    )
    assert logits.std() > 0.1
    torch.testing.assert_close(shuffled, logits[..., order, :], atol=1e-4, rtol=1e-4)
