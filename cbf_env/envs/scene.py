"""What one frame shows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Channels, Floats, Ints, Reports, own_power
from ..radio.rates import link_gains, links_at_shares
from ..scenario import Scenario
from .slot_loop import Outcome

RENDER_FPS = 4


class Served(NamedTuple):
    """One slot's users, and why they got their rates. All but `harm` are (B,)."""

    users: Ints
    powers: Floats  # the share of its power that each BS sent with
    rates: Floats
    undisturbed: Floats  # the rates that the same beams would give without interference
    alone: Floats  # the rates of beams that spare nobody, without interference
    harm: Floats  # (B, B): the rate that BS j's interference costs cell b's user


class Sent(NamedTuple):
    """As much of a served slot of N environments as `explain` needs, in arrays of its own."""

    users: Ints  # (N, B)
    powers: Floats  # (N, B)
    rates: Floats  # (N, B)
    heard: Channels  # (N, B, B, 1, Nt), as from `links_at_shares`
    seen: Channels

    @classmethod
    def of(cls, outcome: Outcome) -> "Sent":
        slot, users, powers = outcome.slot, outcome.decision.users, outcome.sent_shares()
        links = links_at_shares(slot.true, slot.estimate, users, powers)
        return cls(users.copy(), powers.copy(), outcome.rates.copy(), *links)


def explain(sent: Sent, index: int, scenario: Scenario) -> Served:
    """For one environment. With G_jb = p_j·ρ|h_jbᴴw_j|², from BS j to cell b's user:

        alone = log2(1 + p_b·ρ‖h_bb‖²)
        undisturbed = log2(1 + G_bb)

    `harm` shares undisturbed − rate among the other BSs, in proportion to G_jb.
    """
    users, powers, rates, heard, seen = (part[index] for part in sent)
    firsts = np.zeros_like(users)
    (gains,) = link_gains(heard[None], seen[None], firsts[None], scenario.snr, scenario.precoder)
    signals, leaks = np.diag(gains), gains * (1 - np.eye(len(users)))
    interference, undisturbed = leaks.sum(axis=0), np.log2(1 + signals)
    alone = np.log2(1 + scenario.snr * own_power(heard[None])[0, :, 0])
    harm = leaks * ((undisturbed - rates) / np.maximum(interference, 1e-300))
    return Served(users, powers, rates, undisturbed, alone, harm)


@dataclass
class Scene:
    """The slot played last, or the first slot before any is."""

    positions: Floats  # (B, K, 2) in metres, or NaN
    queues: Floats | None = None  # (B, K, D), before they were served
    messages: Reports | None = None  # (rounds so far, B, M)
    served: Served | None = None
    dropped: Ints | None = None  # (B, K): the packets that expired at the end of this slot
    #: Of the episode so far.
    n_lost: int = 0
    tallest_bar: float = 0.0
    sum_rates: list[float] = field(default_factory=list)

    @property
    def lost_now(self) -> Bools:
        """(B, K): who lost a packet in this slot."""
        if self.dropped is None:
            return np.zeros(self.positions.shape[:2], np.bool_)
        return self.dropped > 0
