"""From an environment id and a user's keyword arguments to a scenario and its channels."""

import dataclasses
import logging
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Channels, own_power
from ..errors import InputError, UnknownArgument, unknown
from ..scenario import DEFAULT_ID, SETTINGS, Scenario, full_id, is_named
from .cluster import Cluster
from .files.options import CHANNEL_OPTIONS, ChannelOptions, noted_options
from .files.recording import SIZE_SETTINGS, Recording, checked_channels, load_channels
from .hexagons import Hexagons
from .replay import ArrayStream, FunctionSource, Replay, draw
from .streams import EpisodeKey, Purpose, Source, Stream

_PLAUSIBLE_SNR_DB = (-20.0, 70.0)
_BLOCK_ENTRIES = 2**20
_SIMULATED_ONLY = (
    "fading_correlation",
    "doppler",
    "n_rays",
    "fixed_positions",
    "layout",
    "edge_db",
)
LAYOUTS: dict[str, type[Source]] = {"cluster": Cluster, "hexagons": Hexagons}


@dataclass(frozen=True)
class Task:
    """What is played: an id, its settings after any changes, and the source of its channels."""

    env_id: str
    scenario: Scenario
    source: Source

    @property
    def is_imported(self) -> bool:
        return self.source.argument is not None

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments from which an environment makes this task again."""
        settings = {name: getattr(self.scenario, name) for name in SETTINGS}
        return settings | {"channels": self.source.argument}

    def changed(self, settings: Mapping[str, Any]) -> "Task":
        """The task with other settings, and the same imported channels if it has any."""
        scenario, imported = dataclasses.replace(self.scenario, **settings), self.source.argument
        if imported is None:
            return Task(self.env_id, scenario, LAYOUTS[scenario.layout](scenario))
        # This raises on a conflict.
        _fit_settings(dict(settings), self.scenario.channel_shape, None)
        if callable(imported):
            return Task(self.env_id, scenario, FunctionSource(imported, scenario))
        if drops := imported.drops:
            wanted = scenario.episode_length != self.scenario.episode_length
            scenario = _within_drops(scenario, max(map(len, drops)), wanted, fill=False)
        if scenario.snr_db != self.scenario.snr_db:
            _warn_if_implausible(_spaced_slots(imported), scenario.snr)
        return Task(self.env_id, scenario, Replay(imported, scenario))

    def describe(self) -> dict[str, Any]:
        """The `env`, `scenario` and `channels` of result and agent files."""
        channels = self.source.describe()
        return {"env": self.env_id, "scenario": self.scenario.describe(), "channels": channels}

    def blocks(self, n_slots: int, seed: int, training: bool = False) -> Iterator[Channels]:
        """The slots that `evaluate` plays, or for `training` an environment, a few at a time."""
        purpose = Purpose.ENVIRONMENT if training else Purpose.BENCHMARK
        block = max(1, _BLOCK_ENTRIES // math.prod(self.scenario.channel_shape))
        for episode, start in enumerate(range(0, n_slots, self.scenario.episode_length)):
            length = min(self.scenario.episode_length, n_slots - start)
            stream = self.source.episode(EpisodeKey(purpose, seed, episode), length)
            for done in range(0, length, block):
                yield stream.read(min(block, length - done)).true


def episode_streams(task: Task, keys: Mapping[int, EpisodeKey], replay: Any) -> dict[int, Stream]:
    """An episode for each key: the task's own, or the array that a user gave to `reset`."""
    scenario = task.scenario
    if replay is None:
        return {i: task.source.episode(key, scenario.episode_length) for i, key in keys.items()}
    channels = checked_channels(replay, "options['channels']", scenario.channel_shape)
    return {i: ArrayStream(channels, key, scenario) for i, key in keys.items()}


def _spaced_slots(recording: Recording) -> Channels:
    spaced = range(0, len(recording), -(-len(recording) // 8))
    return np.concatenate([recording.read(slot, slot + 1) for slot in spaced])


def _warn_if_implausible(channels: Channels, snr: float) -> None:
    power = own_power(channels)
    if not power.any():
        warnings.warn("Every sampled own-cell channel is zero. Check the axes.", stacklevel=2)
        return
    median_db = 10 * np.log10(snr * np.median(power[power > 0]))
    if not _PLAUSIBLE_SNR_DB[0] <= median_db <= _PLAUSIBLE_SNR_DB[1]:
        warnings.warn(
            f"The median own-cell SNR is {median_db:.0f} dB, which is implausible. Channels with "
            "real path loss need tx_power_dbm and noise_dbm; normalised ones need snr_db.",
            stacklevel=2,
        )


def _fit_settings(
    settings: dict[str, Any], slot_shape: tuple[int, ...], snr_db: float | None
) -> dict[str, Any]:
    """Let the data override an id's settings, but never what the user asked for."""
    fixed: dict[str, Any] = dict(
        zip(("n_bs", "n_users", "n_antennas"), slot_shape[1:], strict=True)
    )
    fixed |= {name: getattr(Scenario, name) for name in _SIMULATED_ONLY}
    if snr_db is not None:
        fixed["snr_db"] = snr_db
    for name, value in fixed.items():
        if settings.get(name, value) != value:
            found = f"the channels have {name}={value}"
            if name in _SIMULATED_ONLY:
                found = "the channels bring their own course in time and space"
            elif name == "snr_db":
                found = f"tx_power_dbm and noise_dbm make it {value:g}"
            raise InputError(f"{name} is {settings[name]}, but {found}. Leave it out.")
    return settings | fixed


def _within_drops(scenario: Scenario, n_slots: int, length_is_given: bool, fill: bool) -> Scenario:
    """With episodes that fit into drops of so many slots, and if asked, `fill` them."""
    room, length = max(1, n_slots - scenario.report_delay), scenario.episode_length
    if fill:
        return dataclasses.replace(scenario, episode_length=room // math.ceil(room / length))
    if length_is_given and length > room:
        warnings.warn(
            f"Episodes have {room:,} slots and not {length:,}, so that none mixes drops. "
            "If users do not change along that axis, call it 'sample' in axes (--axes).",
            stacklevel=2,
        )
    return dataclasses.replace(scenario, episode_length=min(length, room))


def make_task(env_id: str | None, arguments: dict[str, Any]) -> Task:
    """Resolve `arguments`: settings, `channels`, and the options for reading those.

    With no id, exported channels bring their own id and settings.
    """
    named, env_id = is_named(env_id), full_id(env_id or DEFAULT_ID)
    for name in arguments:
        if name not in (known := (*SETTINGS, "channels", *CHANNEL_OPTIONS)):
            hint = unknown("setting", name, known)
            raise UnknownArgument(f"Got an unexpected keyword argument {name!r}. {hint}")
    settings = {name: value for name, value in arguments.items() if name in SETTINGS}
    options = {name: value for name, value in arguments.items() if name in CHANNEL_OPTIONS}
    channels = arguments.get("channels")

    if callable(channels):
        if misplaced := sorted(set(options) - {"tx_power_dbm", "noise_dbm"}):
            raise InputError(
                f"{misplaced[0]} applies to arrays and files, not to a function. Leave it out."
            )
        sample = draw(channels, EpisodeKey(Purpose.CALIBRATION, 0, 0), 2, None)
        settings = _fit_settings(settings, sample.shape[1:], ChannelOptions(**options).snr_db)
        scenario = Scenario.from_id(env_id, **settings)
        _warn_if_implausible(sample, scenario.snr)
        return Task(env_id, scenario, FunctionSource(channels, scenario))

    if options and isinstance(channels, Recording):
        raise InputError(
            f"These channels are already loaded. Pass {min(options)} to load_channels."
        )
    if options and channels is None:
        raise InputError(f"{next(iter(options))} needs channels (--channels): an array or a file.")
    if channels is None:
        scenario = Scenario.from_id(env_id, **settings)
        return Task(env_id, scenario, LAYOUTS[scenario.layout](scenario))

    options |= {name: value for name, value in settings.items() if name in SIZE_SETTINGS}
    recording = channels if isinstance(channels, Recording) else load_channels(channels, **options)
    settings = _fit_settings(settings, recording.shape[1:], recording.options.snr_db)
    if recording.exported and not named:
        env_id = full_id(recording.exported["env"])
        settings = recording.exported["scenario"] | settings
    scenario = Scenario.from_id(env_id, **settings)
    if drops := recording.drops:
        given = "episode_length" in arguments
        scenario = _within_drops(scenario, max(map(len, drops)), given, fill=not given)
    source = Replay(recording, scenario)
    logging.getLogger("cbf_env").info("%s", source.describe()["read"])
    _warn_if_implausible(_spaced_slots(recording), scenario.snr)
    return Task(env_id, scenario, source)


def remake_task(described: dict[str, Any], given: dict[str, Any]) -> Task:
    """The task that a file describes, changed by `given`, which names any channels again.

    Only settings are taken from the file: never a path, and no code.
    """
    settings = dict(described["scenario"])
    if str(settings.get("metric")).startswith("custom:") and "metric" not in given:
        raise InputError("This scenario uses a metric function, which no file can hold.")
    # This refuses unknown names.
    Scenario.from_id(described["env"], **settings | {"metric": "auto"})
    if channels := described["channels"]:
        if given.get("channels") is None:
            raise InputError(f"This was played on {channels.get('name')}. Name it with --channels.")
        noted = noted_options(channels)
        if not isinstance(given["channels"], Recording):
            settings |= noted
        elif given["channels"].describe()["reading"] != noted["reading"]:
            raise InputError(
                "This was played on another reading of these channels' drops or taps. Pass "
                f"reading={noted['reading']} to load_channels."
            )
    try:
        return make_task(described["env"], settings | given)
    except InputError as error:
        if not channels or given.keys() != {"channels"}:
            raise
        # The options are the file's own, so advice on changing them would not help.
        cause = str(error).partition(". ")[0]
        raise InputError(
            f"These channels cannot be read as {channels.get('name')} was, on which this was "
            f"played: {cause}. Name that one with --channels."
        ) from error
