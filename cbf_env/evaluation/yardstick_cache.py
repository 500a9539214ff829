"""Keeping the yardstick's sum rates between runs, so that one idea after another shares a search.

A file is named for all that they depend on: the channels, the settings and the code.
"""

import dataclasses
import functools
import sys
from pathlib import Path

import numba
import numpy as np

from .. import cache
from ..schedulers.player import Player
from .play import Batch, BatchResult, Totals, play

_FOLDER, _MOST_FILES = "yardsticks", 2000
_WORTH_KEEPING_SECONDS = 0.1
#: Each batch checks that the files are unchanged, so they need to be read only once.
_source_digest = functools.cache(cache.source_digest)


def _code_digest(package: str) -> str | None:
    """Of a package's source, since a checkout changes without a new version.

    It is None if the files may no longer be the code that runs.
    """
    try:
        files = frozenset(Path(sys.modules[package].__path__[0]).rglob("*.py"))
        if any(file.stat().st_mtime > cache.IMPORTED_AT for file in files):
            return None
        return _source_digest(files)
    except OSError:
        return None


def _file_name(batch: Batch, yardstick: Player) -> str | None:
    packages = "cbf_env", type(yardstick.entry.scheduler).__module__.partition(".")[0]
    code = [_code_digest(package) for package in packages]
    if None in code:
        return None
    return cache.digest(
        code,
        np.__version__,
        numba.__version__,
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
    if yardstick is None or (file := _file_name(batch, yardstick)) is None:
        return play(batch)
    name = yardstick.entry.name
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
