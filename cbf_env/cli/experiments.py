"""Commands that run the simulator on one scenario, or a family of them.

Each imports what it needs when it runs, so that `--help` and mistakes are answered quickly.
"""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from ..errors import InputError
from ..plugins import plugins
from ..scenario import DEFAULT_ID, Scenario
from ..storage import is_stream, prepare_output
from . import options
from .options import WHOLE, given, printing_after

_DEFAULT_RUN = options.Run()


def evaluate(
    *,
    run: options.Run = _DEFAULT_RUN,
    json: options.Json = False,
    wide: options.Wide = False,
    output: Annotated[
        list[Path] | None,
        Parameter(
            help="Also write this file: the table as .csv, .md or .tex, the plot as .pdf, .svg or "
            ".png, and under any other name the whole result as JSON. Repeat it for several."
        ),
    ] = None,
    settings: options.Settings = None,
    reading: options.ChannelFlags = None,
) -> int:
    """Play schedulers on the same channels, and compare them with the optimum.

    Example: cbf-env evaluate --env cbf/Interference-v0 --scheduler O-MUS2 --snr-db 10
    """
    from .. import tables
    from ..evaluation import result_files, rows
    from ..evaluation.run import evaluate

    for path in output or []:
        if not is_stream(prepare_output(path)) and path.is_file():
            with path.open("rb") as earlier:
                if result_files.ResultFile.FORMAT[0].encode() in earlier.read(100):
                    raise InputError(f"{path} holds a benchmark's results. Choose another file.")
    with contextlib.redirect_stdout(sys.stderr):  # A scheduler's prints must not break --json.
        result = evaluate(**run.arguments(), **given(settings, reading))

    def show() -> None:
        if json:
            sys.stdout.write(result.to_json())
            for note in result.notes + rows.failure_notes(result.results):
                print(tables.one_line(note), file=sys.stderr)
        else:
            tables.print_table(result.table().wide() if wide else result.table())

    # With the stack, an export that fails does not stop the others.
    with printing_after(show), contextlib.ExitStack() as exports:
        for path in reversed(output or []):
            exports.callback(result.export, path, wide=wide)
    return any(row.error for row in result.results)


def _parse_value(word: str) -> Any:
    for parse in (int, float):
        with contextlib.suppress(ValueError):
            return parse(word)
    return {"none": None, "true": True, "false": False}.get(word.lower(), word)


def sweep(
    setting: Annotated[str, Parameter(help="The setting to vary, such as snr_db or n_users.")],
    values: Annotated[
        list[str],
        Parameter(help="Its values, parted by spaces or commas."),
    ],
    /,
    *,
    output: Annotated[
        Path | None, Parameter(help="A folder for sweep.csv, sweep.png and sweep.pdf.")
    ] = None,
    quantity: Annotated[
        str | None,
        Parameter(
            help="The quantity to print and plot, such as sum_rate, percent_of_optimum or "
            "silent_bs. The default is what the track ranks by."
        ),
    ] = None,
    run: options.Run = _DEFAULT_RUN,
    wide: options.Wide = False,
    settings: options.Settings = None,
    reading: options.ChannelFlags = None,
) -> int:
    """Evaluate schedulers at several values of one setting, and plot the curves.

    Example: cbf-env sweep snr_db -10 0 10 20 --env cbf/DVSINR-v0 --output curves
    """
    from .. import tables
    from ..evaluation import sweeps
    from ..objectives import OBJECTIVES
    from ..objectives.base import PERCENTAGES, POWER_USE, SUM_RATE

    shown = sweeps.quantity_named(quantity) if quantity else None
    if shown in POWER_USE:
        power = given(settings).get("power") or Scenario.from_id(run.env).power
        if power == "full" and setting != "power":
            raise InputError(f"{quantity} needs --power on_off or --power continuous.")
    elif shown and setting != "objective" and not given(reading):
        chosen = {key: value for key, value in given(settings).items() if key == "objective"}
        objective = OBJECTIVES[Scenario.from_id(run.env, **chosen).objective]
        percentages = PERCENTAGES if objective.shows_percent else ()
        if shown not in (*objective.quantities, *percentages, SUM_RATE):
            raise InputError(f"This objective has no {quantity}. Choose another --env.")
    if output:
        prepare_output(output / "sweep.csv")
    points = [_parse_value(word) for word in " ".join(values).replace(",", " ").split()]
    with contextlib.redirect_stdout(sys.stderr):
        result = sweeps.sweep(
            setting.replace("-", "_"), points, **run.arguments(), **given(settings, reading)
        )
    table = result.table(quantity)
    with printing_after(lambda: tables.print_table(table.wide() if wide else table)):
        if output:
            result.save(output, quantity)
    if output:
        print(f"Wrote sweep.csv, sweep.png and sweep.pdf to {output}.", file=sys.stderr)
    return any(row.error for point in result.evaluations for row in point)


def train(
    *,
    output: Annotated[
        Path, Parameter(help="A folder for the agent or the runs, and their learning curve.")
    ],
    env: Annotated[
        str | None, Parameter(help=f"{options.ENV_HELP} [default: {DEFAULT_ID}]")
    ] = None,
    seed: Annotated[
        int | None, WHOLE, Parameter(help="Seeds weights and channels. [default: 0]")
    ] = None,
    steps: Annotated[
        int | None,
        WHOLE,
        Parameter(
            help="How many slots to train on. Each id has its own default, and with --algorithm it "
            "is 262,144."
        ),
    ] = None,
    minutes: Annotated[
        float | None, Parameter(help="How long to train, in place of --steps.")
    ] = None,
    policy: Annotated[
        Literal["candidate", "graph", "pairs", "queue", "forecast", "ballot", "picture", "mlp"]
        | None,
        Parameter(
            help="The network. The default is the one of ours that suits the id. mlp is "
            "Stable-Baselines3's stock network."
        ),
    ] = None,
    recipe: Annotated[
        Path | None,
        Parameter(help="A TOML file of hyperparameters, such as learning_rate = 0.003."),
    ] = None,
    resume: Annotated[
        bool,
        Parameter(help="Go on with the run in --output. Only --steps or --minutes can change."),
    ] = False,
    algorithm: options.Algorithm = None,
    seeds: options.Seeds = None,
    jobs: options.Jobs = 1,
    dask: options.Dask = None,
    settings: options.Settings = None,
    reading: options.ChannelFlags = None,
) -> int:
    """Train one of our agents, or try a learning algorithm on validation channels.

    Our agents need the agents extra. Ctrl-C saves one, and --resume goes on. With --algorithm, the
    same command goes on.

    Example: cbf-env train --env cbf/Interference-v0 --output runs/mine --minutes 2

    Example: cbf-env train --algorithm mine.py:train --env Moving --output runs/mine
    """
    if algorithm is not None:
        from . import algorithms

        options.refuse("with --algorithm", seed=seed, minutes=minutes, policy=policy, recipe=recipe)
        arguments = {"jobs": jobs, "dask": dask} | given(settings, reading)
        return algorithms.train(algorithm, env, output, seeds, steps, arguments)
    options.refuse("without --algorithm", seeds=seeds, jobs=jobs != 1, dask=dask)
    budget = {"steps": steps, "minutes": minutes, "policy": policy, "recipe": recipe}
    run = plugins("commands")["train"].load()
    print(run(env, output=output, seed=seed, resume=resume, **budget, **given(settings, reading)))
    return 0


def reproduce(
    *,
    output: Annotated[Path, Parameter(help="A folder for the figures, their CSV and the claims.")],
    figure: Annotated[
        list[str] | None,
        Parameter(
            help="Make only this: snr-dzf, snr-dvsinr, users-dzf, users-dvsinr, gain, leakage or "
            "claims. Repeat it for several."
        ),
    ] = None,
    quick: Annotated[
        bool, Parameter(help="Play 300 slots per point, and not 10,000. Verdicts are then rough.")
    ] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = -1,
) -> None:
    """Recompute the paper's figures, and check each of its numeric claims.

    Example: cbf-env reproduce --output paper
    """
    run = plugins("commands")["reproduce"].load()
    run(output, figure, quick=quick, seed=seed, jobs=jobs)
    print(f"Wrote the results to {output}.", file=sys.stderr)


def export(
    *,
    output: Annotated[
        Path, Parameter(help="The file: .mat for MATLAB and Python, or .npy, .npz or .h5.")
    ],
    env: options.Env = DEFAULT_ID,
    slots: Annotated[int, WHOLE, Parameter(help="Slots to write.")] = 10_000,
    seed: Annotated[int, WHOLE, Parameter(help="Picks the channels.")] = 0,
    training: Annotated[
        bool,
        Parameter(
            help="Write what an environment plays under this seed. Without it you get what "
            "`evaluate` plays, which must not be trained on."
        ),
    ] = False,
    settings: options.Settings = None,
) -> None:
    """Write simulated channels as H, a complex array (slot, bs, cell, user, antenna).

    Example: cbf-env export --env cbf/Interference-v0 --slots 1000 --output channels.mat
    """
    from ..channels.export import export_channels
    from ..channels.task import make_task

    task = make_task(env, given(settings))
    export_channels(task, output, slots, seed, training)
    print(f"Wrote H with shape {(slots, *task.scenario.channel_shape)} to {output}.")
    if not training:
        print("These are evaluation slots. To export slots to train on, add --training.")
