"""Flags that several commands share."""

import contextlib
import dataclasses
import io
import sys
import typing
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter, Token, convert

from ..channels.files.options import ChannelOptions
from ..errors import InputError
from ..scenario import DEFAULT_ID, PRESETS, Scenario

_TEXT_ONLY = ("metric", "axes", "serving", "slot_range")  # In Python these also take other types.
_UNSET: Any = object()  # None is a value, as in `--report-bits none`.
_PYTHON_ONLY = ("optimum_in_info", "unbounded_channels", "reading")


def _without_rounding(kind: Any, tokens: Sequence[Token]) -> Any:
    """As cyclopts converts, but that would take 2.5 for 2. 1e5 is a whole number too."""
    value = convert(int | None, tokens)
    with contextlib.suppress(ArithmeticError):  # A word such as none or 0x10 is no decimal.
        if Decimal(tokens[0].value) != value:
            raise ValueError("It must be a whole number.")
    return value


#: For every flag that takes an integer.
WHOLE = Parameter(converter=_without_rounding)


def _help(entry: dataclasses.Field[Any]) -> str:
    names = [name for name in entry.metadata["allowed"] if isinstance(name, str)]
    return f"{entry.metadata['help']} " + (f"One of: {', '.join(names)}." if names else "")


def _flags(declared: type, title: str, order: int, *first: tuple[str, Any, str]) -> Any:
    """A dataclass of optional flags, one for each field of `declared`."""
    hints = typing.get_type_hints(declared)
    entries = [
        (entry.name, str if entry.name in _TEXT_ONLY else hints[entry.name], _help(entry))
        for entry in dataclasses.fields(declared)
        if entry.name not in _PYTHON_ONLY
    ]
    group = Group(title, sort_key=order)
    fields = [
        (
            name,
            Annotated[
                kind | None,
                WHOLE if (kind | None) == (int | None) else Parameter(),
                Parameter(help=text, group=group, show_default=False),
            ],
            _UNSET,
        )
        for name, kind, text in (*first, *entries)
    ]
    flags = dataclasses.make_dataclass(declared.__name__ + "Flags", fields, kw_only=True)
    flags.__module__ = __name__  # Cyclopts skips classes of the standard library.
    return Annotated[flags | None, Parameter(name="*")]


if TYPE_CHECKING:
    Settings = Any
    ChannelFlags = Any
else:
    Settings = _flags(Scenario, "Settings (each defaults to the environment's own)", 1)
    ChannelFlags = _flags(
        ChannelOptions,
        "Your own channels",
        2,
        (
            "channels",
            Path,
            "A .npy, .npz, .mat or HDF5 file to play, or a quoted pattern such as 'bs*.npy'.",
        ),
    )


@contextlib.contextmanager
def printing_after(show: Callable[[], object]) -> Iterator[None]:
    """Save in this block, and then print. Neither a closed pipe nor a full disk loses both."""
    try:
        yield
    except Exception:
        with contextlib.suppress(BrokenPipeError):  # This must not hide why saving failed.
            show()
        raise
    show()


def print_document(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A document is UTF-8 on any console.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    sys.stdout.write(text)


def given(*groups: Any) -> dict[str, Any]:
    """The flags that the user set, as keyword arguments."""
    values = {name: value for group in groups if group for name, value in vars(group).items()}
    return {name: value for name, value in values.items() if value is not _UNSET}


def refuse(when: str, **flags: object) -> None:
    """Raise if the user set one of these flags."""
    for name, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} has no meaning {when}. Leave it out.")


ENV_HELP = f"The environment id: {', '.join(PRESETS)}. Its bare name, such as Dense, works too."
SCHEDULER_FORMS = (
    "a built-in name (such as O-MUS2, Max-SNR or Learned), my_file.py:Name, package.module:Name, "
    "or a saved agent's folder. Repeat the flag for several. Your code runs as trusted code, with "
    "your rights."
)
Env = Annotated[str, Parameter(help=ENV_HELP)]
Schedulers = Annotated[
    list[str] | None,
    Parameter(
        help=f"Who plays: {SCHEDULER_FORMS} The default is every built-in scheduler that suits the "
        'id, and "all" adds those to yours.'
    ),
]
Slots = Annotated[
    int | None,
    WHOLE,
    Parameter(
        help="How many slots (decisions) to play. The default is 10,000, more on hexagons or with "
        "deadlines, or all that --channels holds."
    ),
]
Seed = Annotated[
    int,
    WHOLE,
    Parameter(
        help="Picks the channels. 0 is the leaderboard's test set, so experiment on another. "
        "Training never plays any of them."
    ),
]
Jobs = Annotated[
    int,
    WHOLE,
    Parameter(help="How many processes to use, or -1 for all cores. Results stay the same."),
]
Dask = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler to use in place of --jobs.")
]
AllowPickle = Annotated[
    bool,
    Parameter(
        help="Let --scheduler be a Stable-Baselines3 .zip. Loading one runs code from inside it."
    ),
]
Method = Annotated[
    str,
    Parameter(
        help="Show your schedulers as one entry with this name: the mean of several training seeds."
    ),
]
Algorithm = Annotated[
    str | None,
    Parameter(
        help="A learning algorithm: your own as my_file.py:train, or one of sb3-ppo, sb3-dqn, "
        "sb3-recurrent-ppo, ippo, mappo and set-ppo. It is trained on counted slots, and scored "
        "along the way. Your code runs as trusted code, with your rights."
    ),
]
Seeds = Annotated[
    int | None, WHOLE, Parameter(help="With --algorithm, how many runs to make. [default: 3]")
]
NoOptimum = Annotated[
    bool, Parameter(help="Skip the search for the optimum. It is faster, but gives no percentages.")
]
Wide = Annotated[bool, Parameter(help="Show every column, in the terminal and in LaTeX.")]
Json = Annotated[bool, Parameter(help="Print one JSON object in place of the table.")]


@Parameter(name="*")
@dataclasses.dataclass(kw_only=True)
class Run:
    env: Env = DEFAULT_ID
    scheduler: Schedulers = None
    slots: Slots = None
    seed: Seed = 0
    jobs: Jobs = 1
    dask: Dask = None
    no_optimum: NoOptimum = False
    allow_pickle: AllowPickle = False
    method: Method = ""

    def arguments(self) -> dict[str, Any]:
        """The flags that `evaluate` and `sweep` share, as their keyword arguments."""
        flags = dict(vars(self))
        renamed = {"schedulers": flags.pop("scheduler"), "optimum": not flags.pop("no_optimum")}
        return flags | renamed
