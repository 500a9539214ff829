"""The one place where a slot is played: reports out, actions in, rates and rewards back.

Environments call `step`. Evaluation and the check of budgets call `play_slot`, which repeats
`step`. `make_policy` reads and decodes through a `following` loop. So a scheduler is scored by the
very code that it was trained on.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..actions import Decision, actions_for
from ..arrays import Bools, Floats, Observation, as_pairs, chosen
from ..channels.feed import DelayLine, Feed, Slot
from ..channels.streams import EpisodeKey
from ..errors import InputError
from ..radio.rates import rates_at_shares
from ..threads import BatchPool
from .view import View


class Outcome(NamedTuple):
    """A slot that was served."""

    slot: Slot
    decision: Decision
    served: Bools | None  # (N,), unless all were: the others are still passing messages
    rates: Floats  # (N, B)
    rewards: Floats  # (N,)

    def sent_shares(self) -> Floats:
        """The shares (N, B) that BSs really sent with. One whose user is idle sends nothing."""
        users, shares, active = self.decision.users, self.decision.shares, self.slot.active
        shares = np.ones(users.shape) if shares is None else shares
        return shares if active is None else shares * active[chosen(users)]

    def power_use(self) -> dict[str, np.ndarray]:
        """(N,) each: how many BSs were silent, and the mean share of their power."""
        sent = self.sent_shares()
        mean = np.add.reduce(sent, 1) / sent.shape[1]
        return {"silent": np.add.reduce(sent == 0, 1), "mean_power": mean}


class SlotLoop:
    """Plays a view on a feed's current slot. Loops can share a feed, so its owner advances it."""

    def __init__(self, view: View, feed: Feed, pool: BatchPool) -> None:
        self.view, self._feed, self._pool = view, feed, pool
        scenario = view.scenario
        radio: dict[str, Any] = {"snr": scenario.snr, "precoder": scenario.precoder}
        self._rates = functools.partial(rates_at_shares, **radio)
        self.reporting = view.reporting.for_envs(feed.n_envs, pool)
        self.actions = actions_for(self.reporting, feed.n_envs)
        self.objective = view.objective(scenario, feed.n_envs)
        self._everywhere = np.ones(feed.n_envs, np.bool_)
        self._masked: Slot | None = None
        #: Who was active when the reports that are due were made. Before an episode, nobody was.
        self._were_active: DelayLine | None = None
        if scenario.report_delay and self.objective.active is not None:
            self._were_active = DelayLine(scenario.report_delay, self.objective.active.shape, False)

    def following(self, view: View, same_reports: bool) -> Self:
        """A loop that shows this one's episodes in another view. It must never `step`."""
        other = copy.copy(self)
        other.view = view
        if not same_reports:
            other.reporting = view.reporting.for_envs(self._feed.n_envs, self._pool)
        other.actions = actions_for(other.reporting, self._feed.n_envs, view.scenario.power)
        return other

    def restart(self, keys: Mapping[int, EpisodeKey]) -> None:
        """Begin new episodes in the environments at these indices."""
        self.reporting.restart(list(keys))
        self.actions.restart(list(keys))
        self.objective.restart(keys)
        if self._were_active:
            self._were_active.restart(list(keys))

    @property
    def slot(self) -> Slot:
        """The feed's current slot, in which idle users have no channels."""
        slot, active = self._feed.slot, self.objective.active
        if active is None:
            return slot
        if self._masked is None or self._masked.unmasked is not slot:
            self._masked = slot.only(active, self._were_active.due if self._were_active else active)
        return self._masked

    def observe(self, reports: Observation | None = None) -> Observation:
        """The batched observation, around these `reports` or new ones. The caller owns it."""
        view = self.view
        reports = self.reporting.observe(self.slot) if reports is None else reports
        observation = reports | self.objective.observe() | self.actions.observe()
        if view.shows_gains and (gains := self._feed.slot.gains) is not None:
            observation["gains"] = self.reporting.shown_gains(gains)
        if view.scenario.global_csi:
            observation["channels"] = as_pairs(self.slot.true).copy()
            if self.slot.estimate is not None:
                observation["estimates"] = as_pairs(self.slot.estimate).copy()
        if view.shows_reported_csi:
            observation["reported_channels"] = as_pairs(self.slot.reported).copy()
        if view.with_mask:
            observation["action_mask"] = self.actions.masks(self.objective.active)
        return observation

    def step(self, actions: Any) -> Outcome | None:
        """Take a batch of actions. Returns None if they were only a round of messages."""
        decision = self.actions.decode(actions)
        served = self.reporting.rounds.advance(decision.bits)
        if served is not None and not served.any():
            return None
        slot, users = self.slot, decision.users
        rates = self._pool.run(self._rates, slot.true, slot.estimate, users, decision.shares)
        if served is not None:
            rates[~served] = 0.0
        self.reporting.note_served(decision.choices, served)
        self.actions.note_served(decision, served)
        if self._were_active and slot.active is not None:
            self._were_active.push(slot.active)
        rewards = self.objective.serve(users, rates, self._everywhere if served is None else served)
        return Outcome(slot, decision, served, rates, rewards)

    def play_slot(self, act: Callable[[Observation], Any]) -> Outcome:
        """Ask a scheduler's `act` for each step, until the slot is served."""
        while True:
            outcome = self.step(self.actions.from_scheduler(act(self.observe())))
            if outcome is not None:
                return outcome

    def masks(self) -> Bools:
        """Over the environment's actions."""
        if not self.actions.is_discrete:
            raise InputError("Continuous power has no masks.")
        return self.actions.masks(self.objective.active)

    def mask_info(self) -> dict[str, np.ndarray]:
        """What `info` says about the actions that come next, batched."""
        masks = self.actions.sampling_masks(self.objective.active)
        return {} if masks is None else {"action_mask": masks}
