"""Train the standard algorithms into the results that ship with the package.

    python benchmarks/algorithm_results.py [ALGORITHM ...]

This is `cbf-env benchmark --algorithm NAME` on the tracks that each fits. It makes only the runs
that are missing, or whose algorithm's file has changed. After changing a network that an algorithm
imports, delete that algorithm's result first. Then run docs/generate.py.
"""

import sys

import cbf_env
from cbf_env.leaderboard.suite import ALGORITHMS, CORE

TRACKS = {
    "sb3-ppo": list(CORE),
    "sb3-dqn": ["Interference", "Traffic", "Moving"],
    "sb3-recurrent-ppo": ["Moving"],
    "ippo": ["Muting", "Messages"],
    "mappo": ["Muting", "Messages"],
    "set-ppo": list(CORE),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TRACKS:
        output = ALGORITHMS / f"{name}.json"
        board = cbf_env.benchmark_algorithm(name, TRACKS[name], output=output, jobs=-1)
        if board.errors:
            raise SystemExit(board.errors[0])
