"""What an environment or a scheduler is shown."""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, flatdim

from ..actions import actions_for
from ..arrays import Observation, Spaces
from ..channels.task import LAYOUTS
from ..errors import InputError, check_entries
from ..objectives import OBJECTIVES
from ..radio.metrics import LOG_LIMIT
from ..reporting import reporting_of
from ..reporting.base import channel_space
from ..scenario import MAX_BATCH_ENTRIES, Scenario


def flattened(batch: Observation) -> np.ndarray:
    """float32 (N, F): each environment's entries, joined in the order of their keys."""
    parts = [batch[key].reshape(len(batch[key]), -1) for key in sorted(batch)]
    return np.hstack(parts, dtype=np.float32)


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
        *,
        reports: bool = True,
        with_mask: bool = False,
        per_cell: bool | str = False,
        imported: bool = False,
        reported_csi: tuple[str, ...] = (),
    ) -> None:
        kind = reporting_of(scenario)
        metric = scenario.paper_metric if scenario.metric == "auto" else scenario.metric
        shown = metric if "metric" in kind.settings else scenario.metric
        self.scenario = dataclasses.replace(scenario, metric=shown if reports else "auto")
        self.reporting = kind(self.scenario, metric if reports else None)
        self.objective = OBJECTIVES[scenario.objective]
        self.with_mask, self.per_cell = with_mask, per_cell
        if per_cell and (scenario.global_csi or not kind.is_per_cell):
            raise InputError("Cells that decide alone see swaps: not a table, and no global CSI.")
        if per_cell not in (False, True, "flat") or (per_cell == "flat" and with_mask):
            raise InputError("per_cell is True, False or 'flat', and a flat view has no mask.")
        if self.reporting.content or with_mask or kind.is_per_cell:
            self.reporting.check_size()
        self.actions = actions_for(self.reporting)
        self._extras = self.objective.spaces(scenario) | self.actions.spaces()
        self.shows_reported_csi = bool(reported_csi) and scenario.global_csi
        needs_gains = self.shows_reported_csi and "gains" in reported_csi
        always = LAYOUTS[scenario.layout].shows_gains or needs_gains
        if gains_shape := self.reporting.gains_shape(always, imported):
            self._extras["gains"] = Box(-LOG_LIMIT, LOG_LIMIT, gains_shape)
        if scenario.global_csi:
            for key in ("channels", "estimates") if scenario.csi_error else ("channels",):
                self._extras[key] = channel_space(scenario, np.float64)
        if self.shows_reported_csi:
            self._extras["reported_channels"] = self._extras["channels"]
        self._cell_marks = np.eye(scenario.n_bs, dtype=np.float32)
        self.shows_gains, self.reporting.shows_lists = bool(gains_shape), bool(self._extras)

    def observation_space(self) -> Dict:
        return Dict(self.reporting.spaces() | self._extras)

    @classmethod
    def of_cells(cls, scenario: Scenario, flat: bool, imported: bool = False) -> "View":
        """What each agent of a multi-agent env is shown. Global CSI is for its state alone."""
        local = dataclasses.replace(scenario, global_csi=False)
        return cls(local, per_cell="flat" if flat else True, imported=imported)

    def cell_space(self) -> Dict | Box:
        """The space of what `of_cell` gives for one environment."""
        entries: Spaces = {"cell": Box(0.0, 1.0, (self.scenario.n_bs,))}
        for key, space in self.observation_space().items():
            assert isinstance(space, Box)
            axis = int(key in self.reporting.by_link)
            ends = space.low.take(0, axis), space.high.take(0, axis)
            entries[key] = Box(space.low, space.high) if key in self.actions.public else Box(*ends)
        return flat_box(Dict(entries)) if self.per_cell == "flat" else Dict(entries)

    def by_cell(self, observation: Observation, cells: slice = slice(None)) -> Observation:
        """A batch of observations as (N, cells, …), with what each sees. These may be views."""
        n_envs, marks, parts = len(next(iter(observation.values()))), self._cell_marks[cells], {}
        for key, value in observation.items():
            if key in self.actions.public:
                parts[key] = value[:, None].repeat(len(marks), axis=1)
            elif key == "action_mask":
                parts[key] = value.reshape(n_envs, self.scenario.n_bs, -1)[:, cells]
            elif key in self.reporting.by_link:
                parts[key] = value.swapaxes(1, 2)[:, cells]
            else:
                parts[key] = value[:, cells]
        parts["cell"] = marks[None].repeat(n_envs, axis=0)
        return parts

    def of_cell(self, observation: Observation, bs: int) -> Any:
        """A batch of observations, with only what is about one cell's users."""
        parts = self.by_cell(observation, slice(bs, bs + 1))
        own = {key: value[:, 0].copy() for key, value in parts.items()}
        return flattened(own) if self.per_cell == "flat" else own

    def check_batch(self, n_envs: int) -> None:
        """Raise `TooLarge` if the observations of so many episodes are past the limit."""
        entries = n_envs * sum(map(flatdim, self.observation_space().values()))
        advice = "Use fewer environments or users, or pruned lists."
        check_entries(f"{n_envs:,} observations", entries, MAX_BATCH_ENTRIES, advice)
