"""Commands that make, rank and check result files."""

import contextlib
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ..errors import InputError, unknown
from ..storage import is_one_file, write_file
from . import options

_SUFFIXES = {"markdown": ".md", "csv": ".csv", "latex": ".tex", "html": ".html"}
NoReference = Annotated[
    bool, Parameter(help="Leave out the reference results that ship with cbf-env.")
]
Against = Annotated[
    list[Path] | None,
    Parameter(help="Also rank beside this result file or folder. Repeat it for several."),
]


def benchmark(
    *,
    scheduler: options.Schedulers = None,
    algorithm: options.Algorithm = None,
    output: Annotated[
        Path, Parameter(help="The result file. Other entries in it are kept.")
    ] = Path("results.json"),
    env: Annotated[
        list[str] | None, Parameter(help="Play only this id's track. Repeat it for several.")
    ] = None,
    suite: Annotated[
        Literal["v1", "v2", "v3", "v4", "core"] | None,
        Parameter(
            help="Which list of tracks to play. v1, the default, is DZF, DVSINR, Interference, "
            "Dense, Backhaul, Stale and Fair. v2 adds Hex7, Hex19 and Traffic, v3 adds "
            "Messages, Hex7Messages and Muting, and v4 adds Moving. core, the default with "
            "--algorithm, is Interference, Traffic, Moving, Muting and Messages."
        ),
    ] = None,
    seeds: options.Seeds = None,
    steps: Annotated[
        int | None,
        options.WHOLE,
        Parameter(help="With --algorithm, the slots that each run trains on. [default: 262144]"),
    ] = None,
    method: options.Method = "",
    url: Annotated[
        str, Parameter(help="The web address of your code, for the HTML page to link to.")
    ] = "",
    against: Against = None,
    no_reference: NoReference = False,
    jobs: options.Jobs = 1,
    dask: options.Dask = None,
    json: options.Json = False,
    wide: options.Wide = False,
    allow_pickle: options.AllowPickle = False,
) -> int:
    """Enter the leaderboard: play its test sets, and print your rank. Run it again to resume.

    Example: cbf-env benchmark --env Interference --scheduler my_file.py:Name --output mine.json

    Example: cbf-env benchmark --algorithm mine.py:train --output mine.json
    """
    if algorithm is not None:
        from . import algorithms

        unused = {"scheduler": scheduler, "method": method or None, "allow_pickle": allow_pickle}
        options.refuse("with --algorithm", **unused)
        tracks, spreading = algorithms.tracks_of(suite, env), {"jobs": jobs, "dask": dask}
        shown = algorithms.Shown(against or [], not no_reference, json, wide)
        return algorithms.benchmark(algorithm, tracks, output, seeds, steps, url, shown, spreading)
    options.refuse("without --algorithm", seeds=seeds, steps=steps)

    from ..evaluation.workers import open_workers
    from ..leaderboard.benchmark import Benchmark
    from ..leaderboard.board_tables import places, print_boards
    from ..leaderboard.ranking import build_boards, read_tracks, with_reference
    from ..schedulers.registry import load_schedulers

    beside = read_tracks(against or [])
    build_boards(beside)  # A bad file should stop the run now, and not at its end.
    with contextlib.redirect_stdout(sys.stderr):
        entries = load_schedulers(scheduler or None, allow_pickle, method, url)
        run = Benchmark(entries, suite, env, output)
        try:
            with open_workers(jobs, dask) as workers:
                run.play(workers)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Finished tracks are saved. Run it again to resume.") from None

    def show() -> None:
        if json:
            sys.stdout.write(run.results.to_json())
            return
        own = {track.env: (output, track) for track in run.results.tracks}
        tracks = [*(track for track in beside if track[1].env in own), *own.values()]
        boards = build_boards(tracks if no_reference else with_reference(tracks))
        print_boards(boards, wide)
        if sentences := places(boards, {e.source for e in entries or [] if not e.built_in}):
            print("", *sentences, sep="\n", flush=True)

    with options.printing_after(show):
        if run.unsaved:
            raise run.unsaved
    print(f"Saved the results to {output}.", file=sys.stderr)
    return run.failed


def leaderboard(
    results: Annotated[
        list[Path] | None,
        Parameter(help="Files from `benchmark` or `evaluate`, or folders of them."),
    ] = None,
    /,
    *,
    output: Annotated[
        Path | None,
        Parameter(
            help="A folder for all formats, or one .md, .csv, .tex or .html file. With "
            "--algorithms, a .pdf, .png or .svg gets the curves."
        ),
    ] = None,
    algorithms: Annotated[
        bool, Parameter(help="Rank learning algorithms, and not finished schedulers.")
    ] = False,
    mark: Annotated[
        int | None,
        options.WHOLE,
        Parameter(
            help="With --algorithms, rank after so many slots of training. [default: 262144]"
        ),
    ] = None,
    entry: Annotated[
        list[str] | None,
        Parameter(help="With --algorithms, keep only this one. Repeat it for several."),
    ] = None,
    format: Annotated[
        Literal["table", "markdown", "csv", "latex", "html"], Parameter(help="What to print.")
    ] = "table",
    no_reference: NoReference = False,
    wide: options.Wide = False,
) -> None:
    """Rank result files track by track, with paired 95% intervals. Reading them runs no code.

    The built-in schedulers' results are ranked beside yours, or alone if you name no file.

    Example: cbf-env leaderboard mine.json --output board

    Example: cbf-env leaderboard --algorithms mine.json --output board
    """
    from ..training.records import holds_training

    if algorithms or any(map(holds_training, results or [])):
        from ..leaderboard.learning.board import rank_algorithms
        from .algorithms import publish

        board = rank_algorithms(
            *results or [], mark=mark, entries=entry, reference=not no_reference
        )
        publish(board, output, _SUFFIXES.get(format), wide)
        return
    options.refuse("without --algorithms", mark=mark, entry=entry)

    from ..leaderboard import page, text
    from ..leaderboard.board_tables import print_boards
    from ..leaderboard.ranking import build_boards, read_tracks, with_reference
    from ..leaderboard.suite import REFERENCE

    writers: dict[str, Callable[..., str]] = {".md": text.to_markdown, ".csv": text.to_csv}
    writers |= {".tex": functools.partial(text.to_latex, wide=wide), ".html": page.to_html}
    tracks = read_tracks(results or [REFERENCE])
    boards = build_boards(tracks if no_reference else with_reference(tracks))
    files = {}
    if output and is_one_file(output, writers):
        files = {
            output: writers.get(output.suffix.lower()) or writers[_SUFFIXES.get(format, ".md")]
        }
    elif output:
        files = {output / f"leaderboard{suffix}": writer for suffix, writer in writers.items()}

    def show() -> None:
        if format == "table":
            print_boards(boards, wide)
            return
        options.print_document(writers[_SUFFIXES[format]](boards))

    with options.printing_after(show):
        for file, writer in files.items():
            write_file(file, writer(boards))
    if files:
        print(f"Wrote {', '.join(map(str, files))}.", file=sys.stderr)


def verify(
    result: Annotated[Path, Parameter(help="A file from `benchmark` or `evaluate`.")],
    /,
    *,
    scheduler: Annotated[
        list[str] | None,
        Parameter(help=f"The code of a row that is not built in: {options.SCHEDULER_FORMS}"),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        Parameter(
            help="A learning algorithm, by its name or as my_file.py:train. It trains again."
        ),
    ] = None,
    channels: Annotated[
        str | None, Parameter(help="The channel file, if the result was played on one.")
    ] = None,
    method: Annotated[
        str,
        Parameter(help="A method that the result must hold. The file names its seeds."),
    ] = "",
    against: Against = None,
    jobs: options.Jobs = 1,
    dask: options.Dask = None,
    allow_pickle: options.AllowPickle = False,
) -> int:
    """Play a result again and say whether it holds.

    It runs only built-in code and code that you name. The exit status is 0 only if every row was
    rerun and holds.

    Example: cbf-env verify mine.json --scheduler my_file.py:Name
    """
    from ..training.records import holds_training

    if algorithm or holds_training(result):
        from . import algorithms

        unused = {"scheduler": scheduler, "channels": channels, "method": method or None}
        options.refuse("for a result of training", **unused, against=against)
        return algorithms.verify(result, algorithm or [], jobs, dask)

    from ..evaluation.result_files import read_results
    from ..evaluation.workers import open_workers
    from ..leaderboard import verification
    from ..leaderboard.ranking import read_tracks, with_reference
    from ..schedulers.registry import load_schedulers
    from ..tables import Table, print_table

    stored = read_results(result)
    methods = {row.method for track in stored.tracks for row in track} - {""}
    if method and method not in methods:
        if methods:
            raise unknown("method in this result:", method, sorted(methods))
        raise InputError(f"{result} holds no method. Leave --method out.")
    own = [(result, track) for track in stored.tracks]
    beside = with_reference(own)[: -len(own)] + read_tracks(against or [])
    with contextlib.redirect_stdout(sys.stderr):
        entries = load_schedulers(scheduler or None, allow_pickle) or []
        with open_workers(jobs, dask) as workers:
            verdicts = verification.verify(stored, entries, channels, beside, workers)
    held = sum(verdict.outcome == "holds" for verdict in verdicts)
    holds = 0 < held == len(verdicts)
    conclusion = "The result holds." if holds else "The result is not verified."
    if any(verdict.outcome == "differs" for verdict in verdicts):
        conclusion = "The result does not hold."
    rows = [list(verdict) for verdict in verdicts]
    headers = ["Track", "Scheduler", "Verdict", "Why"]
    summary = f"{held} of {len(verdicts)} rows hold"
    print_table(Table(str(result), summary, headers, [rows], {0, 1, 2, 3}, [conclusion]))
    return not holds
