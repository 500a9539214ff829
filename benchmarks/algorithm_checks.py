"""Check why the standard algorithms score as they do.

    python benchmarks/algorithm_checks.py [tiny] [ablations]

`tiny` trains each on two cells with two users, where a stock network is enough. `ablations` trains
the shipped runs again, without a memory or with their messages zeroed when they are scored. Each
result is kept in algorithm_checks.json, and is not made again. Then run docs/generate.py.
"""

import functools
import json
import sys
from pathlib import Path

import numpy as np

import cbf_env
from cbf_agents.algorithms import ippo, mappo, sb3_dqn, sb3_ppo, sb3_recurrent_ppo, set_ppo
from cbf_agents.playing.voting import VotingStation
from cbf_env.kit.experiments import evaluate_tasks, make_task
from cbf_env.leaderboard.learning.entering import validation_slots
from cbf_env.storage import locked, write_file

RESULTS = Path(__file__).with_suffix(".json")
TWO_BY_TWO = {"n_bs": 2, "n_users": 2, "n_antennas": 1}
#: For each track, its further tiny settings, and a rule that does well on those.
TINY_TRACKS = {
    "Interference": ({}, "O-PRICED"),
    "Moving": ({}, "O-PRICED"),
    "Muting": ({"layout": "cluster", "edge_db": None}, "S-PRICED"),
    "Messages": ({"message_rounds": 1, "message_bits": 2}, "Ballot"),
}
#: The algorithm, track, slots and learning rate.
TINY_RUNS = [
    ("sb3-ppo", sb3_ppo, "Interference", 65_536, 3e-3),
    ("sb3-ppo", sb3_ppo, "Messages", 262_144, 1e-2),
    ("sb3-dqn", sb3_dqn, "Interference", 65_536, 3e-3),
    ("sb3-recurrent-ppo", sb3_recurrent_ppo, "Moving", 65_536, 3e-3),
    ("ippo", ippo, "Messages", 16_384, 3e-3),
    ("set-ppo", set_ppo, "Interference", 16_384, 1e-2),
    ("mappo", mappo, "Messages", 16_384, 3e-3),
    ("mappo", mappo, "Muting", 65_536, 3e-3),
]


class SilentStation(VotingStation):
    def send(self, obs):
        return np.zeros_like(super().send(obs))


class SilentCell(ippo.Greedy):
    def act(self, obs):
        actions = super().act(obs)
        actions[:, 1:] = 0  # The user comes first, and then the bits.
        return actions


def silenced(train):
    """Training is as ever, but the schedulers that are scored send only zeros."""

    def train_silenced(run):
        for scheduler in train(run):
            if isinstance(scheduler, VotingStation):
                yield SilentStation(scheduler.network)
            else:
                yield SilentCell(scheduler.actor, run.scenario)

    return train_silenced


_WITHOUT_MEMORY = functools.partial(set_ppo.train, n_frames=1)
#: The algorithm, track, change and number of seeds.
ABLATIONS = [
    ("set-ppo", "Moving", "it sees only the last table", _WITHOUT_MEMORY, 3),
    ("set-ppo", "Messages", "messages are zeroed", silenced(set_ppo.train), 1),
    ("ippo", "Messages", "messages are zeroed", silenced(ippo.train), 1),
    ("mappo", "Messages", "messages are zeroed", silenced(mappo.train), 1),
]


def last_record(board):
    """The new runs come after any shipped ones."""
    if board.errors:
        raise SystemExit(board.errors[0])
    return board.records()[-1]


def tiny_run(module, track, slots, rate):
    more, rule = TINY_TRACKS[track]
    settings, train = TWO_BY_TWO | more, functools.partial(module.train, learning_rate=rate)
    record = last_record(cbf_env.train_algorithm(train, track, seeds=1, steps=slots, **settings))
    task = make_task(track, settings)
    n_slots = validation_slots(task)
    (rules,) = evaluate_tasks([task], [rule], slots=n_slots, validation=True)
    scores = {"random": record["random"], "score": record["score"]}
    return {"slots": slots, **scores, "rule": rule, "rule_score": rules[rule].percent_of_optimum}


def ablation(track, train, n_seeds):
    record = last_record(cbf_env.benchmark_algorithm(train, track, seeds=n_seeds))
    return [round(record[f"score_seed_{seed}"], 2) for seed in range(n_seeds)]


def read_results():
    return json.loads(RESULTS.read_text()) if RESULTS.exists() else {}


def keep(kind, key, measure):
    if key not in read_results().get(kind, {}):
        result = measure()
        with locked(RESULTS):
            results = read_results()
            results.setdefault(kind, {})[key] = result
            write_file(RESULTS, json.dumps(results, indent=1) + "\n")
    print(key, read_results()[kind][key], flush=True)


if __name__ == "__main__":
    kinds = sys.argv[1:] or ["tiny", "ablations"]
    if "tiny" in kinds:
        for name, module, track, slots, rate in TINY_RUNS:
            keep(
                "tiny", f"{name}, {track}", functools.partial(tiny_run, module, track, slots, rate)
            )
    if "ablations" in kinds:
        for name, track, change, train, n_seeds in ABLATIONS:
            measure = functools.partial(ablation, track, train, n_seeds)
            keep("ablations", f"{name}, {track}, {change}", measure)
