"""Our rules for deadlines, which weigh what a rate does for each queued packet.

Their constants were chosen on validation streams, over several loads, sizes and deadlines.
"""

import abc
import math

import numpy as np

from cbf_env.kit.basics import Ints, Observation

from ..common import Array, best_reported, by_own_user, reported_rates, slots_left, with_empty_queue
from .textbook import QueueRule

_NO_RATE = 1e-9  # What g = 0 stands for is below this.


class PacketRule(QueueRule, abc.ABC):
    """The largest Σ_b (Σ_packets worth + a small multiple of r / R), for the users served.

    r is the reported rate. R is the rate on offer: a user's best r in the slots so far in which it
    had a queue, as the mean of its own average and everybody's. The last term favours sets whose
    beams have room to spare.
    """

    #: That multiple is RATE_WORTH / (the oldest packet's slots left)^RATE_URGENCY.
    RATE_WORTH: float
    RATE_URGENCY: float
    note = "ours"

    def reset(self) -> None:
        people = (self.n_episodes, self.scenario.n_bs * self.scenario.n_choices)
        self._totals, self._counts = np.zeros(people, np.float32), np.zeros(people, np.float32)

    @abc.abstractmethod
    def worth(self, rate: Array, size: Array, due: Array, slots: Array, usual: Array) -> Array:
        """Of serving at `rate` a packet that has `size` and `slots` left, this slot included.

        It is finished after `due`, which counts the older packets in its queue too. `usual` is R.
        """

    def _usual_rates(self, owners: Ints, rates: Array) -> Array:
        """Each user's R, (N·B·K,), after this slot's reports on the users `owners`."""
        best = np.zeros_like(self._totals)
        np.maximum.at(best.ravel(), owners, rates)
        self._totals += best
        self._counts += best > _NO_RATE
        own = self._totals / self._counts.clip(1)
        common = self._totals.sum(axis=1) / self._counts.sum(axis=1).clip(1)
        return ((own + common[:, None]) / 2).clip(_NO_RATE).ravel()  # type: ignore[no-any-return]

    def act(self, obs: Observation) -> Ints:
        obs = with_empty_queue(obs, self.scenario)
        *people, deadline = obs["queues"].shape
        left = obs["queues"].reshape(-1, deadline)[:, ::-1].copy()  # (N·B·K, D), oldest first
        dues, users = left.cumsum(axis=1), np.arange(len(left))
        # Most queues are empty, so only the reports on users who have one are worked on.
        everyone = by_own_user(users.reshape(people), obs).ravel()
        places = np.flatnonzero(left.max(axis=1)[everyone])
        owners = everyone[places]
        rates = reported_rates(self.scenario, obs["metrics"].ravel()[places]) / math.log(2)
        usual = self._usual_rates(owners, rates)
        per_rate = self.RATE_WORTH / usual / slots_left(obs["queues"]).ravel() ** self.RATE_URGENCY
        utilities = np.zeros(len(everyone), np.float32)
        utilities[places] = rates * per_rate[owners]
        while len(places):  # Each pass takes every user's oldest packet that is left.
            oldest = users, (left > 0).argmax(axis=1)
            packets = left[oldest], dues[oldest], (oldest[1] + 1).astype(np.float32), usual
            utilities[places] += self.worth(rates, *(values[owners] for values in packets))
            left[oldest] = 0
            more = left.max(axis=1)[owners] > 0
            places, owners, rates = places[more], owners[more], rates[more]
        return best_reported(utilities.reshape(obs["metrics"].shape), obs, self.rng)


class FinishFirst(PacketRule):
    """worth = hopeful · (on_course · (sent / 1.6R)^1.25 + 0.3·finished) / slots.

    A packet is hopeful if its slots are enough at the rate 1.25·R. It is on course if the slots
    after this one are enough at 0.9·R, or as far as it is finished. A report can overstate the
    rate, so `finished` is 0.4 where the rate just meets what is due, and 1 from 3 bit/s/Hz more.
    """

    RATE_WORTH, RATE_URGENCY = 0.06, 0.5
    about = "Finishes urgent packets, and spends little on those that can no longer make it."

    def worth(self, rate: Array, size: Array, due: Array, slots: Array, usual: Array) -> Array:
        hopeful = due < 1.25 * usual * slots
        finished = (rate >= due) * np.minimum(0.4 + 0.2 * (rate - due), 1)
        on_course = np.maximum(due - rate < 0.9 * usual * (slots - 1), finished)
        progress = (rate - (due - size)).clip(0, size) / (1.6 * usual)
        return hopeful * (on_course * progress**1.25 + 0.3 * finished) / slots  # type: ignore[no-any-return]


def _chance(due: Array, slots: Array, usual: Array) -> Array:
    """exp(−½·((due / R + ½) / slots^0.7)^1.75), or 0 with no slot left."""
    pressure = (due / usual + 0.5) / np.maximum(slots, 1) ** 0.7
    return (slots > 0) * np.exp(-0.5 * pressure**1.75)


class BestChance(PacketRule):
    """worth = the rise in the packet's chance of delivery, by a fitted guess at that chance.

    The chance reaches 1 where the rate passes what is due by ½ bit/s/Hz.
    """

    RATE_WORTH, RATE_URGENCY = 0.125, 0.0
    about = "The set that adds most to the queued packets' chances of delivery."

    def worth(self, rate: Array, size: Array, due: Array, slots: Array, usual: Array) -> Array:
        finished = (2 * (rate - due)).clip(0, 1)
        later = _chance(np.maximum(due - rate, 0), slots - 1, usual)
        return finished + (1 - finished) * later - _chance(due, slots - 1, usual)  # type: ignore[no-any-return]


FINISH_FIRST, BEST_CHANCE = FinishFirst(), BestChance()
