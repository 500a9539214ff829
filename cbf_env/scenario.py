"""Every setting of the simulator, and the named scenarios."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Metric
from .errors import DoesNotFit, InputError, real_number, unknown, whole_number

METRICS = ("auto", "mus", "mus2", "nspa", "snr", "vsinr", "priced")
REPORTINGS = ("table", "swaps", "tracking", "channels", "local", "messages")
_OBJECTIVES = ("sum_rate", "proportional_fair", "deadline")
#: Each can do all that those before it can.
POWER_CONTROLS = ("full", "on_off", "continuous")
_TRAFFIC = ("traffic_load", "packet_size", "deadline")
BUDGET = ("message_rounds", "message_bits")
#: Settings that must keep their defaults with messages, and why.
_NOT_WITH_MESSAGES = {
    "report_delay": "a message arrives in the round in which it is sent",
    "report_bits": "message_bits says how long a message is",
    "pruned": "each station makes its own lists, if it wants any",
    "global_csi": "a station sees its own channels only",
    "metric": "each station computes what it likes from its own channels",
    "direction_bits": "each station codes its own messages",
    "gain_bits": "each station codes its own messages",
}
HEXAGON_COUNTS = (7, 19, 37, 61)
_LEAST_EDGE_DB = 0.1  # About one user in a hundred meets this.
MAX_CHANNEL_ENTRIES = 2**23
MAX_BATCH_ENTRIES = 2**28  # in any one array of a batch of episodes


class _Unnamed(str):
    """An id that the user did not name, and that exported channels may therefore replace."""


DEFAULT_ID: str = _Unnamed("cbf/DZF-v0")

_INTERFERENCE = {"precoder": "dvsinr", "n_antennas": 2, "snr_db": 20.0}
_NETWORK = _INTERFERENCE | {
    "layout": "hexagons",
    "snr_db": 13.2,
    "metric": "vsinr",
    "reporting": "tracking",
    "edge_db": 6.0,
    "fading_correlation": 0.99,
    "episode_length": 50,
}
PRESETS: dict[str, dict[str, Any]] = {
    "cbf/DZF-v0": {},
    "cbf/DVSINR-v0": {"precoder": "dvsinr"},
    "cbf/Interference-v0": _INTERFERENCE,
    "cbf/Dense-v0": _INTERFERENCE | {"n_bs": 4, "n_users": 6},
    "cbf/Backhaul-v0": _INTERFERENCE | {"report_bits": 2},
    "cbf/Stale-v0": _INTERFERENCE | {"fading_correlation": 0.9, "report_delay": 1},
    "cbf/Fair-v0": _INTERFERENCE | {"objective": "proportional_fair", "episode_length": 300},
    "cbf/Hex7-v0": _NETWORK | {"n_bs": 7},
    "cbf/Hex19-v0": _NETWORK | {"n_bs": 19},
    "cbf/Traffic-v0": _INTERFERENCE
    | {"metric": "vsinr", "objective": "deadline", "episode_length": 200},
    "cbf/Messages-v0": _INTERFERENCE | {"reporting": "messages"},
    "cbf/Hex7Messages-v0": _NETWORK
    | {"n_bs": 7, "metric": "auto", "reporting": "messages"}
    | {"message_rounds": 1, "message_bits": 40},
    "cbf/Muting-v0": _NETWORK
    | {"n_bs": 7, "n_users": 4, "snr_db": 33.2, "metric": "priced", "power": "on_off"},
    "cbf/Moving-v0": _INTERFERENCE
    | {"doppler": 0.1, "report_delay": 2, "metric": "priced", "report_bits": 8},
}


def setting(default: Any, description: str, *allowed: Any) -> Any:
    """Declare a setting, with its names or its range. The command line takes its flag from here."""
    return field(default=default, metadata={"help": description, "allowed": allowed})


def _checked(declared: dataclasses.Field[Any], value: Any) -> Any:
    name, allowed = declared.name, declared.metadata["allowed"]
    if (value is None and declared.default is None) or (name == "metric" and callable(value)):
        return value
    if not allowed:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
        return bool(value)
    if not isinstance(allowed[0], str):
        return (whole_number if isinstance(allowed[0], int) else real_number)(name, value, *allowed)
    if not isinstance(value, str) or value.lower() not in allowed:
        raise unknown(name, value, allowed)
    return value.lower()


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A complete, validated set of settings. docs/settings.md describes each."""

    n_bs: int = setting(3, "B, the number of base stations, and so of cells.", 2, 64)
    n_users: int = setting(10, "K, the number of users in each cell.", 1, 1_000_000)
    n_antennas: int = setting(3, "Nt, the number of antennas at each base station.", 1, 1024)
    snr_db: float = setting(
        10.0, "ρ, the signal-to-noise ratio at a cell's border, in dB.", -100.0, 250
    )
    precoder: str = setting(
        "dzf",
        "How beams are aimed. dzf causes no interference, but needs as many antennas as there are "
        "cells. dvsinr trades interference against signal.",
        "dzf",
        "dvsinr",
    )
    metric: Metric = setting(
        "auto",
        "The formula by which a base station scores a set of users. auto is the paper's: mus, or "
        "mus2 with fewer antennas than cells. In Python it can be a function.",
        *METRICS,
    )
    pruned: bool = setting(
        False, "Each base station offers only Nt + 1 of its strong users, and not all K."
    )
    episode_length: int = setting(100, "The number of slots in an episode.", 1, 10**12)
    report_bits: int | None = setting(
        None, "Round each report to this many bits. With none, reports are exact.", 1, 16
    )
    report_delay: int = setting(0, "How many slots old the reports are when they arrive.", 0, 1000)
    fading_correlation: float = setting(
        0.0,
        "How alike a channel is from one slot to the next: 0 is all new, and 1 unchanged.",
        -1.0,
        1,
    )
    csi_error: float = setting(
        0.0,
        "How badly base stations know their channels: the variance of their error, divided by the "
        "channel's mean power.",
        0.0,
        100,
    )
    objective: str = setting(
        "sum_rate",
        "What is rewarded: the total rate, good rates for all users, or packets on time.",
        *_OBJECTIVES,
    )
    fixed_positions: bool | None = setting(
        None,
        "Users stay put for an episode. If unset, they do so with correlated fading, doppler, "
        "late reports, hexagons, fairness or deadlines.",
    )
    global_csi: bool = setting(
        False,
        "Add every true channel to an environment's observation, or to that of a Stable-"
        "Baselines3 .zip. Other schedulers ask for this themselves.",
    )
    optimum_in_info: bool = setting(
        False,
        "Add the best possible sum rate, and the shortfall from it, to each step's info. Python "
        "only.",
    )
    reporting: str = setting(
        "table",
        "What base stations send. table: a report on every set of users. swaps: reports on "
        "changing one cell's user, from the strongest users. tracking: the same, from the users "
        "served last. channels: the channels, in few bits. local: nothing. messages: bits of "
        "their own choosing, to each other.",
        *REPORTINGS,
    )
    direction_bits: int = setting(
        8, "If channels are reported, the bits for each one's direction.", 0, 16
    )
    gain_bits: int = setting(
        4, "If channels are reported, the bits for each one's strength.", 0, 16
    )
    layout: str = setting(
        "cluster",
        "Where base stations stand: around one shared area, or on a grid of 7, 19, 37 or 61 "
        "hexagons.",
        "cluster",
        "hexagons",
    )
    edge_db: float | None = setting(
        None,
        "On hexagons, keep only users between cells: those who hear a second base station within "
        "this many dB of their own. The least is 0.1. With none, keep all.",
        0.0,
        1000,
    )
    traffic_load: float = setting(
        3.0, "With deadlines, the mean traffic that arrives for each cell, in bit/s/Hz.", 0.0, 1e9
    )
    packet_size: float = setting(
        12.0,
        "With deadlines, a packet's size. One of 12 takes three slots at a rate of 4.",
        1e-3,
        1e6,
    )
    deadline: int = setting(
        10, "D, the number of slots in which a packet must be delivered.", 1, 1000
    )
    message_rounds: int = setting(4, "R, the number of rounds of messages in a slot.", 1, 16)
    message_bits: int = setting(10, "M, the bits that each base station sends in a round.", 1, 4096)
    power: str = setting(
        "full",
        "Whether a base station always sends at full power, may also stay silent, or may use any "
        "share of its power.",
        *POWER_CONTROLS,
    )
    unbounded_channels: bool = setting(
        False,
        "Declare the channels in an observation space as unbounded, which they are. Set this for "
        "any wrapper that reads bounds. Otherwise they are about ±1e18, which saved "
        "Stable-Baselines3 models expect. Python only.",
    )
    doppler: float = setting(
        0.0,
        "How fast users move, as the largest Doppler shift in cycles per slot: speed × carrier × "
        "slot length / c. Above 0, a channel is a sum of echoes that turn steadily.",
        0.0,
        0.5,
    )
    n_rays: int = setting(6, "P, the number of echoes on each link of a moving user.", 1, 64)

    def __post_init__(self) -> None:
        for entry in dataclasses.fields(self):
            object.__setattr__(self, entry.name, _checked(entry, getattr(self, entry.name)))
        self._check_messages()
        if self.precoder == "dzf" and self.n_antennas < self.n_bs:
            raise InputError(
                f"DZF needs n_antennas >= n_bs, but {_sizes(self)}. Add antennas or use precoder "
                "dvsinr."
            )
        check_metric(self, self.metric)
        entries = self.n_bs**2 * self.n_users * self.n_antennas
        if entries > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"A slot would hold n_bs² × n_users × n_antennas = {entries:,} channel entries; "
                f"the limit is {MAX_CHANNEL_ENTRIES:,}. Reduce one of the three."
            )
        if self.fixed_positions is False and self.fading_correlation:
            raise InputError(
                "fading_correlation needs users that stay put. Leave fixed_positions unset."
            )
        if self.pruned and self.reporting != "table":
            raise DoesNotFit(f"Pruned lists need reporting='table', not {self.reporting!r}.")
        if self.optimum_in_info and self.power == "continuous":
            raise InputError(
                "optimum_in_info needs an exact optimum, and with power='continuous' none is "
                "known. Turn it off, and compare with the WMMSE scheduler."
            )
        self._check_motion()
        self._check_layout()
        self._check_traffic()

    def _changed(self, names: Iterable[str]) -> str | None:
        """The first of these settings that is not at its default."""
        return next((n for n in names if getattr(self, n) != getattr(Scenario, n)), None)

    def _check_messages(self) -> None:
        if self.reporting != "messages":
            if name := self._changed(BUDGET):
                raise InputError(f"{name} needs reporting='messages', as in cbf/Messages-v0.")
        elif name := self._changed(_NOT_WITH_MESSAGES):
            raise InputError(
                f"{name} has no meaning with reporting='messages', since "
                f"{_NOT_WITH_MESSAGES[name]}. Leave it at {getattr(Scenario, name)!r}."
            )

    def _check_traffic(self) -> None:
        if self.objective != "deadline":
            if name := self._changed(_TRAFFIC):
                raise InputError(f"{name} needs objective='deadline', as in cbf/Traffic-v0.")
        elif self.traffic_load > (most := self.n_users * self.packet_size):
            raise InputError(
                f"traffic_load={self.traffic_load:g} needs more than one packet per user per slot. "
                f"The most is n_users × packet_size = {most:g}."
            )

    def _check_motion(self) -> None:
        if not self.doppler:
            if self._changed(["n_rays"]):
                raise InputError("n_rays needs a doppler above 0, as in cbf/Moving-v0.")
        elif self.fading_correlation:
            raise InputError(
                "doppler and fading_correlation are two models of how channels change. Set one of "
                "them to 0."
            )
        elif self.fixed_positions is False:
            raise InputError(
                "With doppler, positions hold for an episode. Leave fixed_positions unset."
            )
        elif (rays := self.n_bs**2 * self.n_users * self.n_rays) > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"An episode would hold n_bs² × n_users × n_rays = {rays:,} echoes; the limit is "
                f"{MAX_CHANNEL_ENTRIES:,}. Reduce one of the three."
            )

    def _check_layout(self) -> None:
        if self.layout != "hexagons":
            if self.edge_db is not None:
                raise InputError("edge_db applies to layout='hexagons' only. Set it to None.")
        elif self.n_bs not in HEXAGON_COUNTS:
            raise InputError(f"Hexagons wrap around for n_bs in {HEXAGON_COUNTS}, not {self.n_bs}.")
        elif self.fixed_positions is False:
            raise InputError("On hexagons, users stay put. Leave fixed_positions unset.")
        elif self.edge_db is not None and self.edge_db < _LEAST_EDGE_DB:
            raise InputError(
                f"Too few users are within edge_db={self.edge_db:g} of a second BS to fill the "
                f"cells. Use at least {_LEAST_EDGE_DB}, or None for all users."
            )

    @classmethod
    def from_id(cls, env_id: str, **settings: Any) -> "Scenario":
        """The scenario of an environment id, with some settings changed."""
        for name in settings:
            if name not in SETTINGS:
                raise unknown("setting", name, SETTINGS)
        preset = PRESETS[full_id(env_id)]
        # What an id says about its own reports does not hold for another way of reporting.
        way = str(settings.get("reporting", preset.get("reporting"))).lower()
        unused = ("metric",) if way == "messages" else BUDGET
        return cls(**{name: v for name, v in preset.items() if name not in unused} | settings)

    def describe(self) -> dict[str, Any]:
        """The settings as JSON values. A user's metric appears by name only."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        return settings | {"metric": metric_name(self.metric)}

    @property
    def snr(self) -> float:
        """ρ as a power ratio."""
        return float(10 ** (self.snr_db / 10))

    @property
    def paper_metric(self) -> str:
        """The paper's metric for these sizes, which `metric="auto"` stands for."""
        return auto_metric(self.n_bs, self.n_antennas)

    @property
    def channel_shape(self) -> tuple[int, int, int, int]:
        """(B, B, K, Nt): the axes bs, cell, user and antenna of one slot."""
        return self.n_bs, self.n_bs, self.n_users, self.n_antennas

    @property
    def n_choices(self) -> int:
        """What a cell picks from: its K users and, with `power="on_off"`, silence after them."""
        return self.n_users + (self.power == "on_off")

    @property
    def steps_per_slot(self) -> int:
        """An environment's steps in one slot: R + 1 with messages, and otherwise 1."""
        return self.message_rounds + 1 if self.reporting == "messages" else 1

    @property
    def is_fair(self) -> bool:
        """Whether the objective is proportional fairness."""
        return self.objective == "proportional_fair"

    @property
    def users_stay(self) -> bool:
        """Whether positions are drawn once per episode."""
        if self.fixed_positions is None:
            lasting = self.is_fair or self.objective == "deadline" or self.layout != "cluster"
            return bool(self.fading_correlation or self.doppler or self.report_delay or lasting)
        return self.fixed_positions


SETTINGS = tuple(entry.name for entry in dataclasses.fields(Scenario))


def _sizes(scenario: Scenario) -> str:
    return f"n_antennas is {scenario.n_antennas} and n_bs is {scenario.n_bs}"


def check_metric(scenario: Scenario, wanted: Metric) -> None:
    """Raise `DoesNotFit` if a metric is not defined for the scenario's sizes."""
    n_bs, n_antennas, instead = scenario.n_bs, scenario.n_antennas, scenario.paper_metric
    for metric, defined, rule in (
        ("mus", n_antennas >= n_bs, "n_antennas >= n_bs"),
        ("mus2", n_antennas < n_bs, "n_antennas < n_bs"),
        ("nspa", n_antennas >= 2, "n_antennas >= 2"),
    ):
        if wanted == metric and not defined:
            raise DoesNotFit(
                f"The {metric} metric needs {rule}, but {_sizes(scenario)}. Use {instead}."
            )


def is_named(env_id: str | None) -> bool:
    return not isinstance(env_id, _Unnamed | None)


def short_id(env_id: str) -> str:
    """`Dense` for `cbf/Dense-v0`."""
    return env_id.removeprefix("cbf/").removesuffix("-v0")


def full_id(name: str) -> str:
    """The registered id that `name` stands for: `cbf_env:cbf/Dense-v0`, `dense` and so on."""
    wanted = short_id(str(name).removeprefix("cbf_env:").lower())
    for env_id in PRESETS:
        if short_id(env_id).lower() == wanted:
            return env_id
    raise unknown("environment", name, PRESETS)


def auto_metric(n_bs: int, n_antennas: int) -> str:
    return "mus" if n_antennas >= n_bs else "mus2"


def metric_name(metric: Metric) -> str:
    """A built-in metric's name, or `custom:` and the function's."""
    if isinstance(metric, str):
        return metric
    return f"custom:{getattr(metric, '__name__', type(metric).__name__)}"
