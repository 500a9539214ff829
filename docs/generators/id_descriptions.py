"""What the code cannot say about each id: what it is good for, and a scheduler to start from."""

from typing import NamedTuple

_TABLE = """
def my_scheduler(obs):
    return obs["metrics"].sum(axis=0).argmax()  # the set with the best sum of reports
"""
_TIES = """
def my_scheduler(obs, rng):  # a parameter named rng gets a seeded generator
    totals = obs["metrics"].sum(axis=0)
    return rng.choice(np.flatnonzero(totals == totals.max()))  # many sets tie
"""
_FAIR = """
def my_scheduler(obs):
    first, second, third = np.log(obs["throughput"])
    well_off = first[:, None, None] + second[:, None] + third  # for each set
    return (obs["metrics"].sum(axis=0) - 5 * well_off.ravel()).argmax()
"""
_TRAFFIC = """
def my_scheduler(obs):
    rates = np.log2(1 + 100 * np.exp(obs["metrics"]))  # an SNR of 20 dB is a ratio of 100
    return rates.sum(axis=0).argmax()  # this ignores the deadlines in obs["queues"]
"""
_SWAPS = """
def my_scheduler(obs):
    users = obs["base"].argmax(axis=1)
    totals = obs["metrics"].sum(axis=0)  # for each cell and choice
    cell, choice = np.unravel_index(totals.argmax(), totals.shape)
    users[cell] = choice  # make only the best swap
    return users


my_scheduler.reporting = "scenario"  # it reads this id's kind of report
"""
_HISTORY = """
class MyMemory(cbf_env.Scheduler):  # it plays N episodes at once
    def reset(self):
        self.history = []

    def act(self, obs):
        self.history.append(obs["metrics"].sum(axis=1))  # (N, sets)
        recent = np.array(self.history[-16:])
        trend = recent[-1] - recent[-2:].mean(axis=0)
        return (recent[-1] + trend + recent.mean(axis=0)).argmax(axis=1)
"""
_STATION = """
class MyStation(cbf_env.Station):  # each base station gets a copy, for N episodes at once
    def send(self, obs):  # name its strongest user
        power = np.square(obs["channels"][:, self.cell]).sum(axis=(2, 3))
        return cbf_env.to_bits(power.argmax(axis=1), 4, length=self.message_bits)

    def act(self, obs):
        named = cbf_env.from_bits(obs["inbox"][:, 0], 4)[..., 0]  # (N, B)
        if self.cell > 0:  # the others keep their word, and base station 0 adapts to them
            return named[:, self.cell]
        sets = named[:, None].repeat(self.scenario.n_users, axis=1)
        sets[:, :, 0] = range(self.scenario.n_users)
        return self.log_metric(obs, sets).argmax(axis=1)
"""


class Description(NamedTuple):
    good_for: str
    text: str
    starter: str


DESCRIPTIONS = {
    "DZF": Description(
        "a first check of your code",
        "Each base station has as many antennas as there are cells, and the DZF precoder uses them "
        "to avoid all interference. That costs each user some signal, and the reports say exactly "
        "how much. A simple rule is therefore as good as the optimum.",
        _TABLE,
    ),
    "DVSINR": Description(
        "a second check",
        "This is [DZF](DZF.md) with the DVSINR precoder, which lets a little interference through "
        "in return for a stronger signal. The reports are now estimates, but very good ones.",
        _TABLE,
    ),
    "Interference": Description(
        "a start: a contextual bandit with 1,000 actions",
        "Two antennas are too few to avoid two other users. So a good set of users is one whose "
        "channels happen to suit each other. The reports only hint at that, and an agent can learn "
        "to read them far better than by adding them up.",
        _TABLE,
    ),
    "Dense": Description(
        "a harder bandit",
        "This is [Interference](Interference.md) with four cells of six users. Each beam has three "
        "other users to avoid with two antennas, so there is always interference, and the reports "
        "say less about it.",
        _TABLE,
    ),
    "Backhaul": Description(
        "coarse observations",
        "This is [Interference](Interference.md) with every report "
        "[rounded](../tracks.md#backhaul) to one of four values, to spare the backhaul. Many sets "
        "look the same, but the reports on similar sets help to tell them apart.",
        _TIES,
    ),
    "Stale": Description(
        "late observations and noisy rewards",
        "This is [Interference](Interference.md) with reports that arrive "
        "[a slot late](../tracks.md#stale). The channels have drifted since, so even the best "
        "choice is a gamble, and nobody can come near the optimum.",
        _TABLE,
    ),
    "Fair": Description(
        "a goal over a whole episode",
        "The largest sum rate leaves weak users with nothing. Here the channels are "
        "[Interference's](Interference.md), but users stay put, and the score is "
        "[a geometric mean](../tracks.md#fair) of all users' rates. Each must get its turn, "
        "ideally when its channel is good.",
        _FAIR,
    ),
    "Hex7": Description(
        "graph networks and multi-agent learning",
        "[A network](../networks.md) has too many sets to report on. So base stations report only "
        "on swaps: the users served last, with one cell's user changed. You may make several swaps "
        "at once, but they affect each other. Channels change slowly, so a good set can be built "
        "over several slots.",
        _SWAPS,
    ),
    "Hex19": Description(
        "large graph networks",
        "This is [Hex7](Hex7.md) with a second ring of cells. It pays to make several swaps in "
        "each slot, so you must judge which of them go together.",
        _SWAPS,
    ),
    "Traffic": Description(
        "planning, with delayed rewards",
        "Packets arrive at random, and are lost unless they are delivered "
        "[by a deadline](../traffic.md). One takes several slots to send, so you must choose which "
        "to finish and which to give up. Choosing a user who has no packet silences its base "
        "station, which helps the others.",
        _TRAFFIC,
    ),
    "Messages": Description(
        "learned communication",
        "The channels are [Interference's](Interference.md), but there is no central unit. Each "
        "base station sees its own channels, broadcasts a few bits in each round, and then picks "
        "its own user. You write [one station](../messages.md), and each base station runs a copy. "
        "What the bits mean is up to you.",
        _STATION,
    ),
    "Hex7Messages": Description(
        "learned communication with memory",
        "This is [Messages](Messages.md) on the channels of [Hex7](Hex7.md), with a single round. "
        "Channels change slowly, so [a station](../messages.md) can build on what was said in "
        "earlier slots.",
        _STATION,
    ),
    "Muting": Description(
        "combinatorial search, where learning leads most",
        "This is [Hex7](Hex7.md) with fewer users and far stronger signals, so interference "
        "matters far more than noise. A base station may [stay silent](../power.md#muting), and in "
        "the best set about half of them do. Good moves often change two cells at once, while "
        "reports tell only of single swaps.",
        _SWAPS,
    ),
    "Moving": Description(
        "memory",
        "This is [Interference](Interference.md) with [users who move](../moving.md), and reports "
        "that arrive two slots late. The last report misleads, but channels change smoothly, so "
        "earlier ones tell where they are heading. The observation holds one table of reports, and "
        "remembering is your job.\n\n"
        "![Two users' channels cross after the last report. Their past predicts it.]"
        "(../images/late-reports.png)\n\n"
        "Our best rule and agent come close to the optimum, but only by using the simulator's "
        "formulas. [Without those](../moving.md#what-memory-is-worth), `Extrapolate` is the rule "
        "to beat, and much is left to win.",
        _HISTORY,
    ),
}
