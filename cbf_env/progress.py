"""Progress: a bar in a terminal, one changing line in a notebook, and a few lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

#: Takes the amount of work just done, and what is going on now.
Advance: TypeAlias = Callable[[float, str], None]
_SECONDS_PER_LINE = 5.0


@contextmanager
def progress_bar(total: float, shown: bool) -> Iterator[Advance]:
    if shown and sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Starting", total=total)
            yield lambda amount, label: bar.update(task, advance=amount, description=label)
        return

    in_notebook = "ipykernel" in sys.modules  # A notebook redraws a line after a carriage return.
    started = time.monotonic()
    done, last_line, width = 0.0, started, 0

    def advance(amount: float, label: str) -> None:
        nonlocal done, last_line, width
        done += amount
        if shown and time.monotonic() - last_line > (0.5 if in_notebook else _SECONDS_PER_LINE):
            last_line, line = time.monotonic(), f"{min(done / total, 1):4.0%} {label}"
            if done and (minutes := (last_line - started) * (total / done - 1) / 60) >= 1:
                line += f" (about {minutes:,.0f} min left)"
            width = max(width, len(line))
            text = f"\r{line:{width}}" if in_notebook else f"{line}\n"
            print(text, end="", file=sys.stdout if in_notebook else sys.stderr, flush=True)

    yield advance
    if in_notebook and width:
        print(f"\r{'':{width}}", end="\r", flush=True)
