"""What a central unit is shown."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, flatdim

from ..arrays import Observation, Spaces
from ..channels.streams import Source
from ..channels.task import LAYOUTS
from ..errors import InputError, check_entries
from ..objectives import OBJECTIVES
from ..power import POWERS
from ..radio.metrics import LOG_LIMIT
from ..reporting import reporting_of
from ..reporting.base import Readers, channel_space
from ..scenario import MAX_BATCH_ENTRIES, Scenario


def flattened(batch: Observation) -> np.ndarray:
    """float32 (N, F): each row's entries, joined in the order of their keys."""
    rows = [batch[key].reshape(len(batch[key]), -1) for key in sorted(batch)]
    return np.hstack(rows, dtype=np.float32)


def flat_box(space: Any) -> Box:
    ends = ({key: getattr(box, end)[None] for key, box in space.items()} for end in ("low", "high"))
    low, high = map(flattened, ends)
    return Box(low[0], high[0])


class View:
    """The reports and extras in one scheduler's or environment's observations.

    The scenario's `reporting`, `metric`, `pruned`, `power` and `global_csi` are this view's own.
    """

    def __init__(
        self,
        scenario: Scenario,
        reports: bool = True,
        with_mask: bool = False,
        per_cell: bool | str = False,
        imported: bool = False,
    ) -> None:
        kind = reporting_of(scenario)
        metric = scenario.paper_metric if scenario.metric == "auto" else scenario.metric
        shown = metric if "metric" in kind.settings else scenario.metric
        self.scenario = dataclasses.replace(scenario, metric=shown if reports else "auto")
        self.reporting = kind(self.scenario, metric if reports else None)
        self.objective, self.with_mask = OBJECTIVES[scenario.objective], with_mask
        by_cell = Readers.CELLS in self.reporting.readers
        if per_cell and (scenario.global_csi or not by_cell):
            raise InputError("Cells that decide alone see swaps: not a table, and no global CSI.")
        if per_cell not in (False, True, "flat") or (per_cell == "flat" and with_mask):
            raise InputError("per_cell is True, False or 'flat', and a flat view has no mask.")
        if self.reporting.content or with_mask or by_cell:
            self.reporting.check_size()
        self.per_cell = per_cell
        self.power = POWERS[scenario.power](self.reporting)
        self._extras = self.objective.spaces(scenario) | self.power.spaces()
        always = LAYOUTS[scenario.layout].shows_gains
        self.shows_gains = self.reporting.shows_gains(always or imported) or always
        if self.shows_gains:
            self._extras["gains"] = Box(-LOG_LIMIT, LOG_LIMIT, self.reporting.gains_shape())
        if scenario.global_csi:
            for key in ("channels", "estimates") if scenario.csi_error else ("channels",):
                self._extras[key] = channel_space(scenario, np.float64)
        #: Whether there are per-user entries, which must be matched to the lists.
        self.labelled = bool(self._extras)
        self.shows_reported_csi = False

    def show_reported_csi(self, with_gains: bool) -> None:
        """Add to global CSI the channels that the reports were made from."""
        self.shows_reported_csi = True
        self._extras["reported_channels"] = self._extras["channels"]
        if with_gains:
            self.shows_gains = True
            self._extras["gains"] = Box(-LOG_LIMIT, LOG_LIMIT, self.reporting.gains_shape())

    def calibrate(self, source: Source) -> None:
        """Fit any quantiser to what it will be given."""
        objective, power = self.objective, self.power
        self.reporting.calibrate(source, lambda sets: power.as_played(objective.as_played(sets)))

    def observation_space(self) -> Dict:
        return Dict(self.reporting.spaces(self.labelled) | self._extras)

    @classmethod
    def of_cells(cls, scenario: Scenario, flat: bool, imported: bool = False) -> "View":
        """What each agent of a multi-agent env is shown. Global CSI is for its state alone."""
        local = dataclasses.replace(scenario, global_csi=False)
        return cls(local, per_cell="flat" if flat else True, imported=imported)

    def cell_space(self) -> Dict | Box:
        """The space of one row of `of_cell`."""
        entries: Spaces = {"cell": Box(0.0, 1.0, (self.scenario.n_bs,))}
        for key, space in self.observation_space().items():
            assert isinstance(space, Box)
            axis = int(key in self.reporting.by_link)
            ends = space.low.take(0, axis), space.high.take(0, axis)
            entries[key] = Box(space.low, space.high) if key in self.power.public else Box(*ends)
        return flat_box(Dict(entries)) if self.per_cell == "flat" else Dict(entries)

    def of_cell(self, observation: Observation, bs: int) -> Any:
        """A batch of observations, with only what is about one cell's users."""
        n_bs, own = self.scenario.n_bs, {}
        for key, value in observation.items():
            value = value.reshape(len(value), n_bs, -1) if key == "action_mask" else value
            axis = 1 + (key in self.reporting.by_link)
            own[key] = value.copy() if key in self.power.public else value.take(bs, axis)
        own["cell"] = np.eye(n_bs, dtype=np.float32)[[bs] * len(value)]
        return flattened(own) if self.per_cell == "flat" else own

    def check_batch(self, n_rows: int) -> None:
        """Raise `TooLarge` if the observations of so many episodes are past the limit."""
        entries = n_rows * sum(map(flatdim, self.observation_space().values()))
        advice = "Use fewer environments or users, or pruned lists."
        check_entries(f"{n_rows:,} observations", entries, MAX_BATCH_ENTRIES, advice)
