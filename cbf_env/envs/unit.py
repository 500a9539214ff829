"""One central unit's side of a slot: reports in, users out, rates back."""

import functools
from collections.abc import Mapping

import numpy as np

from ..arrays import Bools, Floats, Observation, as_pairs
from ..channels.delay import DelayLine
from ..channels.feed import Feed, Slot
from ..channels.streams import EpisodeKey
from ..errors import InputError
from ..power import Decision
from ..radio.rates import shared_rates
from ..threads import RowPool
from .view import View


class CentralUnit:
    """Observes and serves a feed's current slot. Several units can share one feed."""

    def __init__(self, view: View, feed: Feed, pool: RowPool) -> None:
        self.view, self._feed, self._pool = view, feed, pool
        scenario = view.scenario
        self._rates = functools.partial(shared_rates, snr=scenario.snr, precoder=scenario.precoder)
        self.reporting = view.reporting.opened(feed.n_rows, pool)
        self.power = type(view.power)(self.reporting, feed.n_rows)
        self.objective = view.objective(scenario, feed.n_rows)
        self._all = np.ones(feed.n_rows, np.bool_)
        self._seen: tuple[Slot, Slot] | None = None
        #: Who was active when the reports that are due were made. Before an episode, nobody was.
        self._were_active: DelayLine | None = None
        if scenario.report_delay and self.objective.active is not None:
            self._were_active = DelayLine(scenario.report_delay, self.objective.active.shape, False)

    def restart(self, keys: Mapping[int, EpisodeKey]) -> None:
        """Begin new episodes in some rows."""
        self.reporting.restart(list(keys))
        self.power.restart(list(keys))
        self.objective.restart(keys)
        if self._were_active:
            self._were_active.restart(list(keys))

    @property
    def slot(self) -> Slot:
        """The feed's current slot, without the users that the objective leaves out."""
        slot, active = self._feed.slot, self.objective.active
        if active is None:
            return slot
        if self._seen is None or self._seen[0] is not slot:
            earlier = self._were_active.due if self._were_active else active
            self._seen = slot, slot.only(active, earlier)
        return self._seen[1]

    def masks(self) -> Bools:
        """Over the environment's actions."""
        if not self.power.is_discrete:
            raise InputError("Continuous power has no masks.")
        return self.reporting.masks(self.objective.active)

    def mask_info(self) -> dict[str, np.ndarray]:
        """What `info` says about the actions that come next, batched."""
        if not self.power.is_discrete:
            return {}
        masks = self.reporting.sampling_masks(self.objective.active)
        return {} if masks is None else {"action_mask": masks}

    def observe(self) -> Observation:
        """The current slot's observation, batched. The caller owns the arrays."""
        view, slot = self.view, self.slot
        observation = self.reporting.observe(slot, view.labelled) | self.objective.observe()
        observation |= self.power.observe()
        if view.shows_gains and slot.gains is not None:
            observation["gains"] = self.reporting.shown_gains(slot.gains)
        if view.scenario.global_csi:
            observation["channels"] = as_pairs(slot.true).copy()
            if slot.estimate is not None:
                observation["estimates"] = as_pairs(slot.estimate).copy()
        if view.shows_reported_csi:
            observation["reported_channels"] = as_pairs(slot.reported).copy()
        if view.with_mask:
            observation["action_mask"] = self.reporting.masks(self.objective.active)
        return observation

    def serve(self, decision: Decision) -> tuple[Floats, Floats]:
        """Precode for a decision on the current slot. Returns rates (N, B) and rewards (N,).

        Rows that are in the middle of a slot are left as they are, and get zeros.
        """
        (choices, users, shares, rows), slot = decision, self.slot
        rates = self._pool.run(self._rates, slot.true, slot.estimate, users, shares)
        if rows is not None:
            rates[~rows] = 0.0
        self.reporting.note_served(choices)
        if self._were_active and self.objective.active is not None:
            self._were_active.push(self.objective.active)
        return rates, self.objective.settle(users, rates, self._all if rows is None else rows)
