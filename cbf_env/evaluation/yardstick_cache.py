"""Keeping the yardstick's sum rates between runs, so that one idea after another shares a search.

A file is named for all that they depend on: the channels, the settings and the code.
"""

import dataclasses
import functools
import sys
from importlib import metadata
from pathlib import Path

import numpy as np

from .. import cache
from ..schedulers.player import Player
from .play import Batch, BatchResult, Totals, play

_FOLDER, _MOST_FILES = "yardsticks", 2000
_WORTH_KEEPING_SECONDS = 0.1


@functools.cache
def _code_digest(package: str) -> str:
    """Of a package's source, since a checkout changes without a new version, and of the tools."""
    source = cache.source_digest(Path(sys.modules[package].__path__[0]).rglob("*.py"))
    return cache.digest(source, *map(metadata.version, ("cbf-env", "numpy", "numba")))


def _file_name(batch: Batch, yardstick: Player) -> str:
    packages = "cbf_env", type(yardstick.entry.scheduler).__module__.partition(".")[0]
    return cache.digest(
        [_code_digest(package) for package in packages],
        yardstick.entry.name,
        batch.scenario.describe(),
        batch.keys,
        [stream.given_channels_digest() for stream in batch.streams],
        batch.length,
        batch.sample_edges.tolist(),
    )


def play_with_cache(batch: Batch) -> BatchResult:
    """As `play`. A yardstick that has no row of its own is not played if its sums are kept."""
    yardstick = next((p for p in batch.players if p.entry.name == batch.cached_yardstick), None)
    if yardstick is None:
        return play(batch)
    name, file = yardstick.entry.name, _file_name(batch, yardstick)
    kept = None if batch.is_yardstick_shown else cache.recall(_FOLDER, file)
    if kept is not None:
        others = [player for player in batch.players if player is not yardstick]
        result = play(dataclasses.replace(batch, players=others))
        result.totals[name] = Totals(len(batch.sample_edges) - 1)
        result.totals[name].sum_rates[:] = np.frombuffer(kept, "<f8")
        return result
    result = play(batch)
    totals = result.totals[name]
    if totals.error is None and totals.seconds > _WORTH_KEEPING_SECONDS:
        cache.keep(_FOLDER, file, totals.sum_rates.astype("<f8").tobytes())
        cache.forget_oldest(_FOLDER, _MOST_FILES)
    return result
