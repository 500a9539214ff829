"""Search each standard algorithm's learning rate on each core track, on validation channels.

    python benchmarks/algorithm_search.py [ALGORITHM ...] [--env ID ...]

A trial is one seed with a quarter of the budget. The search starts at the algorithm's usual rate,
and moves in steps of about three until both neighbours are worse. Each trial is kept in
algorithm_search.json, and is not made again. Copy the best rates into the algorithm's file.
"""

import argparse
import functools
import importlib
import json
from pathlib import Path

import cbf_env
from cbf_env.leaderboard.suite import CORE
from cbf_env.storage import locked, write_file

ALGORITHMS = "sb3-ppo", "sb3-dqn", "sb3-recurrent-ppo", "ippo", "mappo", "set-ppo"
RATES = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1]
SLOTS = 65_536
TRIALS = Path(__file__).with_suffix(".json")


def read_trials():
    return json.loads(TRIALS.read_text()) if TRIALS.exists() else {}


def trial(name, train, env, rate):
    """The score on validation channels, or None if the algorithm does not play this track."""
    if str(rate) not in read_trials().get(name, {}).get(env, {}):
        tried = functools.partial(train, learning_rate=rate)
        board = cbf_env.train_algorithm(tried, env, seeds=1, steps=SLOTS, progress=False)
        if board.errors:
            raise SystemExit(board.errors[0])
        scores = [line["score"] for line in board.records() if line["train_slots"] == SLOTS]
        if not scores:
            return None
        with locked(TRIALS):  # Several searches may run at once.
            trials = read_trials()
            trials.setdefault(name, {}).setdefault(env, {})[str(rate)] = round(scores[0], 2)
            write_file(TRIALS, json.dumps(trials, indent=1, sort_keys=True) + "\n")
        print(f"{name} on {env} at {rate}: {scores[0]:.2f}", flush=True)
    return read_trials()[name][env][str(rate)]


def search(name, env):
    module = importlib.import_module(f"cbf_agents.algorithms.{name.replace('-', '_')}")
    sign = -1 if env == "cbf/Traffic-v0" else 1  # There, a score is the packets lost.
    best = RATES.index(module.USUAL_LEARNING_RATE)
    if trial(name, module.train, env, RATES[best]) is None:
        return

    def merit(index):
        return sign * trial(name, module.train, env, RATES[index])

    for step in (1, -1):
        while 0 <= best + step < len(RATES) and merit(best + step) > merit(best):
            best += step
    print(f"{name} on {env}: the best is {RATES[best]}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", default=ALGORITHMS)
    parser.add_argument("--env", nargs="+", choices=list(CORE), default=list(CORE))
    arguments = parser.parse_args()
    for algorithm in arguments.algorithms:
        for env_id in arguments.env:
            search(algorithm, env_id)
