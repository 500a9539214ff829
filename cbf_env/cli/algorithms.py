"""What the commands do when they are given a learning algorithm."""

import contextlib
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..leaderboard import suite
from ..leaderboard.learning.board import LearningBoard, board_after, read_training
from ..leaderboard.learning.curves import FEWEST_SEEDS
from ..leaderboard.learning.entering import enter, train_algorithm
from ..leaderboard.learning.verification import SAME, WITHIN, verify_training
from ..scenario import full_id
from ..storage import read_document
from ..tables import Table, print_table
from ..training.algorithm import load_algorithm
from ..training.records import TrainingFile
from ..training.runner import FULL_BUDGET
from . import options


class Shown(NamedTuple):
    """What `benchmark` prints."""

    against: list[Path]
    reference: bool
    json: bool
    wide: bool


def _budget(seeds: int | None, steps: int | None) -> tuple[int, int]:
    return FEWEST_SEEDS if seeds is None else seeds, FULL_BUDGET if steps is None else steps


def tracks_of(name: str | None, envs: list[str] | None) -> list[str]:
    tracks = suite.tracks_of(name or "core")
    for env in envs if name and envs else ():
        if full_id(env) not in tracks:
            raise InputError(f"Suite {name} lacks {env}. Leave --suite out.")
    return envs or tracks


def train(
    algorithm: str,
    env: str | None,
    output: Path,
    seeds: int | None,
    steps: int | None,
    arguments: dict[str, Any],
) -> int:
    if env is None:
        raise InputError("Say which id the algorithm is to train on, as in --env Interference.")
    seeds, steps = _budget(seeds, steps)
    with contextlib.redirect_stdout(sys.stderr):
        board = train_algorithm(
            algorithm, env, seeds=seeds, steps=steps, output=output, **arguments
        )
    print(board.text(wide=True))  # `train` has no --wide.
    print(f"Saved the runs, tables and curves to {output}.", file=sys.stderr)
    return bool(board.errors)


def benchmark(
    algorithm: str,
    tracks: list[str],
    output: Path,
    seeds: int | None,
    steps: int | None,
    url: str,
    shown: Shown,
    spreading: dict[str, Any],
) -> int:
    beside, (seeds, steps) = read_training(shown.against), _budget(seeds, steps)
    with contextlib.redirect_stdout(sys.stderr):
        own, errors = enter(
            algorithm, tracks, seeds, steps, output, url, progress=True, **spreading
        )
    if shown.json:
        sys.stdout.write(own.to_json())
    else:
        print(board_after([*beside, own], shown.reference, steps, errors).text(shown.wide))
    mark = f" --mark {steps}" if steps < FULL_BUDGET else ""
    print(
        f"Saved the runs to {output}. For their curves: cbf-env leaderboard --algorithms {output}"
        f"{mark} --output board",
        file=sys.stderr,
    )
    return bool(errors)


def publish(board: LearningBoard, output: Path | None, suffix: str | None, wide: bool) -> None:
    """Write the board, and print it as a table or in the format that has this suffix."""

    def show() -> None:
        if suffix:
            options.print_document(str(board.writers()[suffix]()))
        else:
            print(board.text(wide))

    with options.printing_after(show):
        files = board.export(output) if output else []
    if files:
        print(f"Wrote {', '.join(map(str, files))}.", file=sys.stderr)


def verify(result: Path, specs: list[str], jobs: int, dask: str | None) -> int:
    stored = read_document(result, TrainingFile)
    with contextlib.redirect_stdout(sys.stderr):
        verdicts = verify_training(stored, list(map(load_algorithm, specs)), jobs, dask)
    outcomes = {verdict.outcome for verdict in verdicts}
    holds = bool(outcomes) and outcomes <= {SAME, WITHIN}
    conclusion = "The result is not verified."
    if "neither" in outcomes:
        conclusion = "The result is neither the same nor within its interval."
    elif holds:
        conclusion = f"The result is {WITHIN if WITHIN in outcomes else 'the same'}."
    rows = [list(verdict) for verdict in verdicts]
    headers = ["Track", "Algorithm", "Verdict", "Why"]
    print_table(Table(str(result), "trained again", headers, [rows], {0, 1, 2, 3}, [conclusion]))
    return not holds
