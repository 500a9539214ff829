"""Searching on quantised channels as if they were exact."""

from cbf_env import Scenario, Scheduler
from cbf_env.kit.basics import Ints, Observation, TooLarge

from ..common import ON_SWAPS
from ..oracles.search import Oracle, is_enumerable, is_searchable


class OnQuantisedChannels(Scheduler):
    """Makes an oracle an entry, which takes the channels that the BSs sent for exact."""

    reporting, global_csi = "channels", False
    #: What it finds, as the start of `about`.
    FINDS: str

    def __init__(self, direction_bits: int | None, gain_bits: int | None) -> None:
        self.direction_bits, self.gain_bits = direction_bits, gain_bits
        bits = f"{direction_bits} bits of direction and {gain_bits} of gain"
        sent = bits if gain_bits else "a few bits"
        self.about = f"{self.FINDS} on channels sent with {sent} per vector."


class QuantisedSearch(OnQuantisedChannels, Oracle):
    FINDS, note = "The best set", "ours"

    def by_default(self, scenario: Scenario) -> bool:
        if self.gain_bits is None:
            return scenario.reporting == "channels"
        if scenario.objective != "sum_rate" or scenario.n_antennas != 2:
            return False  # These budgets are chosen for two antennas.
        with_messages = scenario.reporting == "messages"
        if scenario.reporting in ON_SWAPS or (with_messages and scenario.layout != "cluster"):
            # A search is slow in a network, so only the best is played.
            suits, is_quick = self.direction_bits == 8, is_searchable(scenario)
        else:
            suits = with_messages or (scenario.reporting == "table" and not scenario.pruned)
            is_quick = is_enumerable(scenario)
        if suits and not is_quick:
            raise TooLarge("A search is slow at this size, so it has to be named.")
        return suits

    def act(self, obs: Observation) -> Ints:
        return self.search({"channels": obs["quantised_channels"]})


Q6, Q8, Q12 = QuantisedSearch(4, 2), QuantisedSearch(6, 2), QuantisedSearch(8, 4)
AS_SET = QuantisedSearch(None, None)
