"""Measure what the manual's tables show beyond the leaderboards, and keep it in docs/measured.

    python docs/measure.py [NAME ...]

A name is `starters`, or one of the experiments below. The two on Sionna need sionna-no-rt.
"""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import cbf_env
from cbf_env.leaderboard.suite import TRACKS
from cbf_env.scenario import short_id
from cbf_env.storage import write_file
from generators import MEASURED, ROOT
from generators.id_pages import starter_of

_MOVING = "-m cbf_env evaluate --env Moving --wide " + " ".join(
    f"--scheduler {name}" for name in ("O-PRICED", "Extrapolate", "Reconstruct", "Learned")
)
_NETWORK = "-m cbf_env evaluate --env Hex19 --wide " + " ".join(
    f"--scheduler {name}" for name in ("{root}/agents/trained/Hex7", "Learned-priced", "S-PRICED")
)
#: What Python is given to run. A test holds the manual's tables to what that printed.
EXPERIMENTS = {
    "moving": _MOVING,
    "moving-16-rays": f"{_MOVING} --n-rays 16",
    "37-cells": f"{_NETWORK} --n-bs 37 --slots 1000",
    "61-cells": f"{_NETWORK} --n-bs 61 --slots 500",
    "gaussian-links": "{root}/examples/torch_power.py",
    "central-beams": "{root}/benchmarks/beam_ceiling.py",
    "sionna-moving": "{root}/examples/sionna_moving.py",
    "sionna-umi": "{root}/examples/sionna_umi.py",
}


def play_starters() -> None:
    for env, track in TRACKS.items():
        starter = starter_of(env)
        Path(starter.file).write_text(starter.script, "utf-8")
        result = cbf_env.evaluate(env, starter.place, slots=track.slots, optimum=False)
        result.save(MEASURED / "starters" / f"{short_id(env)}.json")


def run_experiment(name: str) -> None:
    words = [word.format(root=ROOT) for word in shlex.split(EXPERIMENTS[name])]
    printed = subprocess.check_output([sys.executable, *words], encoding="utf-8")
    write_file(MEASURED / f"{name}.txt", printed.replace(f"{ROOT}{os.sep}", ""))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in sys.argv[1:] or ["starters", *EXPERIMENTS]:
            if name == "starters":
                play_starters()
            else:
                run_experiment(name)
