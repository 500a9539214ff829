"""Playing the suite into a result file that survives interruption, and that processes can share."""

import contextlib
import dataclasses
import hashlib
import itertools
import sys
from pathlib import Path

from ..channels.task import make_task
from ..errors import InputError
from ..evaluation.compat import name_today, still_held
from ..evaluation.plan import Plan, make_plans
from ..evaluation.result_files import ResultFile, read_results
from ..evaluation.results import Evaluation
from ..evaluation.rows import Row, check_seeds, shown_to
from ..evaluation.run import run_plans
from ..evaluation.workers import Workers
from ..scenario import full_id
from ..schedulers.registry import Entry
from ..storage import is_stream, locked, prepare_output
from .isolation import with_budgets_checked
from .suite import SUITES, TRACKS, is_suite_track, tracks_of

_PROBE_SLOTS = 20
_PROBE_FORMAT = "0.2.0"  # Changing this would make every interrupted run start again.


def _key(env: str, name: str) -> str:
    return f"{env} {name}"


def _probes(plan: Plan, workers: Workers) -> dict[str, str]:
    """A digest of how each scheduler opens.

    It changes with anything that a user's scheduler reads, such as a file of weights.
    """
    batch = plan.opening(_PROBE_SLOTS, {entry.name for entry in plan.entries if not entry.built_in})
    totals = next(workers([batch])).totals if batch.players else {}
    probes = {}
    for entry in plan.entries:
        seen = repr((entry.digest, entry.method, entry.url, _PROBE_FORMAT)).encode()
        if entry.name in totals:
            seen += totals[entry.name].sum_rates.astype("<f4").tobytes()
        probes[entry.name] = hashlib.sha256(seen).hexdigest()[:16]
    return {name: probes[name] for name in plan.shown}


def _merged(earlier: ResultFile, latest: list[Evaluation]) -> list[Evaluation]:
    tracks = {track.env: track for track in earlier.tracks}
    for track in latest:
        rows = {name_today(row): row for row in (*tracks.get(track.env, ()), *track)}
        # An older row keeps its name until the rule that has that name now is played.
        results = [
            dataclasses.replace(row, scheduler=name) if row.scheduler in rows else row
            for name, row in rows.items()
        ]
        tracks[track.env] = dataclasses.replace(track, results=results)
    return [tracks[env] for env in TRACKS if env in tracks]


def _is_other_seed(row: Row, entry: Entry) -> bool:
    """Seeds may be copies of one file, each of which reads the weights beside it."""
    files = [Path((source or "").rpartition(":")[0]) for source in (row.source, entry.source)]
    return bool(entry.method) and all(map(Path.is_file, files)) and not files[0].samefile(files[1])


def _check_stored_seeds(plan: Plan, stored: Evaluation) -> None:
    """A method's seeds may come in several runs."""
    for player in plan.players:
        if (method := player.entry.method) and player.error is None:
            earlier = {
                row.scheduler: vars(row)
                for row in stored
                if row.method == method and row.error is None and row.scheduler not in plan.shown
            }
            check_seeds(method, stored.env, {player.entry.name: shown_to(player.view)} | earlier)


class Benchmark:
    """One run of the suite. Other schedulers' rows in `output` are kept."""

    def __init__(
        self, entries: list[Entry] | None, suite: str | None, envs: list[str] | None, output: Path
    ) -> None:
        chosen = dict.fromkeys(map(full_id, envs or tracks_of(suite or SUITES[0])))
        suite = None if suite == "core" else suite  # It only picks tracks of the others.
        self._suite = max((TRACKS[env].suite for env in chosen), key=SUITES.index)
        if suite and SUITES.index(self._suite) > SUITES.index(suite):
            raise InputError(
                f"Suite {suite} lacks some of these tracks. Use --suite {self._suite}."
            )
        self._suite = suite or self._suite
        self._entries, self._output = entries, prepare_output(output)
        #: The file's content, with this run's rows even if they could not be saved.
        self.results = self._read()
        #: Why the last save failed.
        self.unsaved: Exception | None = None
        self._played: list[Evaluation] = []
        self._probes: dict[str, str] = {}
        runs = [(make_task(env, {}), TRACKS[env].slots, TRACKS[env].seed) for env in chosen]
        self._plans = make_plans(runs, entries)
        for plan, track in itertools.product(self._plans, self.results.tracks):
            if plan.task.env_id == track.env:
                _check_stored_seeds(plan, track)

    @property
    def failed(self) -> bool:
        """Whether a scheduler failed in this run."""
        return any(row.error for track in self._played for row in track)

    def _read(self) -> ResultFile:
        output = self._output
        if is_stream(output) or not output.exists():
            return ResultFile(suite=self._suite, complete=True, tracks=[])
        try:
            stored = read_results(output)
        except InputError as error:
            raise InputError(f"{error} It was left as it is; choose another output.") from error
        if stored.suite not in SUITES or not all(map(is_suite_track, stored.tracks)):
            raise InputError(f"{output} holds other results than the suite's. Choose another file.")
        # A new version of a scheduler replaces its rows. Another one of the same name must not.
        rows = {row.scheduler: row for track in stored.tracks for row in track}
        for entry in self._entries or []:
            row = rows.get(entry.name)
            if not row or row.source == entry.source:
                continue
            if row.digest != entry.digest or _is_other_seed(row, entry):
                raise InputError(
                    f"{output} already holds a {entry.name!r}, from {row.source}. Give this one "
                    "another name, name both in one command, or choose another output."
                )
        return stored

    def _with_own_rows(self, stored: ResultFile, finished: bool) -> ResultFile:
        unfinished = dict(stored.unfinished)
        for track in self._played:
            keys = [_key(track.env, row.scheduler) for row in track if row.error is None]
            unfinished |= {key: self._probes[key] for key in keys}
        if finished:
            unfinished = {
                key: probe for key, probe in unfinished.items() if key not in self._probes
            }
        tracks, complete = _merged(stored, self._played), finished and not unfinished
        suite = max(self._suite, str(stored.suite), key=SUITES.index)
        return ResultFile(suite=suite, complete=complete, unfinished=unfinished, tracks=tracks)

    def _save(self, finished: bool) -> None:
        """Read, merge and write under a lock, since other processes may have added rows."""
        self.results, self.unsaved = self._with_own_rows(self.results, finished), None
        try:
            if not is_stream(self._output):
                with locked(self._output):
                    self.results = self._with_own_rows(self._read(), finished)
                    self.results.save(self._output)
            elif finished:
                self.results.save(self._output)
        except (OSError, InputError) as error:
            self.unsaved = error

    def _remaining(self, workers: Workers) -> list[Plan]:
        """Drop what an interrupted run has played, unless the scheduler now decides otherwise."""
        done, changed = dict(self.results.unfinished), set()
        unprobed = {} if self.results.complete or done else {t.env: t for t in self.results.tracks}
        for stored in self.results.tracks:
            for row in filter(lambda row: name_today(row) != row.scheduler, stored):
                done.pop(_key(stored.env, row.scheduler), None)
        for plan in self._plans:
            track = unprobed.get(plan.task.env_id)
            held = still_held(plan, track.results, track.sample_slots[0], workers) if track else ()
            for name, probe in _probes(plan, workers).items():
                self._probes[key := _key(plan.task.env_id, name)] = probe
                done |= {key: probe} if name in held else {}
                if done.get(key, probe) != probe:
                    changed.add(name)
        for name in sorted(changed):
            print(
                f"{name} has changed since the interrupted run; it starts again.", file=sys.stderr
            )
        plans = [
            plan.keeping(
                changed | {name for name in plan.shown if _key(plan.task.env_id, name) not in done}
            )
            for plan in self._plans
        ]
        return [plan for plan in plans if plan.shown]

    def play(self, workers: Workers) -> None:
        """Play what is missing, and save after each track."""
        for plan in self._plans:
            for note in plan.notes:
                print(f"{plan.task.env_id}: {note}", file=sys.stderr)
        plans = self._remaining(workers)
        with contextlib.closing(run_plans(plans, workers, True)) as evaluations:
            for plan, evaluation in zip(plans, evaluations, strict=True):
                if not is_suite_track(evaluation):
                    raise InputError(
                        f"This installation draws other channels for {evaluation.env} than the "
                        "suite's. Install the numpy and numba versions of a reference result."
                    )
                self._played.append(with_budgets_checked(plan, evaluation))
                self._save(finished=False)
        self._save(finished=True)
