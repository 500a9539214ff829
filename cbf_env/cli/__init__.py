"""The `cbf-env` command: argument parsing and printing only."""

import atexit
import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from .. import __version__
from ..errors import InputError, WorkerError
from ..pipes import Forgiving, silence
from . import experiments, rankings

app = App(
    name="cbf-env",
    help="Evaluate, train and rank schedulers: policies that pick which user each base station "
    "serves, so that their beams disturb each other little. To begin: cbf-env evaluate --env "
    "Interference",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
_COMMANDS: list[Callable[..., object]] = [
    experiments.evaluate,
    experiments.sweep,
    experiments.train,
    rankings.benchmark,
    rankings.leaderboard,
    rankings.verify,
    experiments.reproduce,
    experiments.export,
]
for _order, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_order)


def _say(kind: str, message: object) -> None:
    print(f"cbf-env: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 1 for a failed row or check, 2 for a user's mistake, and 3 for
    a dead worker or a lack of memory.
    """
    if arguments is None:  # In our own process, we spare the sweeps over numba's many objects.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # The shell closed it.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page lacks ρ, and many names.
    # Progress must not end a run. Results go to stdout only after they are saved.
    with contextlib.redirect_stderr(Forgiving(sys.stderr)):
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = int(app(arguments, exit_on_error=False, print_error=False) or 0)
        sys.stdout.flush()
        return status
    except CycloptsError as error:
        is_surplus = isinstance(error, UnusedCliTokensError)
        hint = "Repeat a flag for each value, and quote a pattern. " if is_surplus else ""
        _say("error", f"{error} {hint}See --help.")
    except (WorkerError, MemoryError) as error:
        _say("error", error if isinstance(error, WorkerError) else f"Out of memory. {error}")
        return 3
    except BrokenPipeError:
        silence(sys.stdout)
        return 1
    except (InputError, OSError) as error:
        _say("error", error)
    except KeyboardInterrupt as interrupt:
        _say("interrupted", str(interrupt) or "Stopped.")
        return 130
    return 2
