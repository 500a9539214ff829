"""Full power, which the other ways extend."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Channels, Floats, Ints, Observation, Spaces, chosen
from ..objectives.base import Quantity
from ..reporting.base import Reporting

SILENT = Quantity(
    "silent_bs",
    "Silent",
    1,
    "Silent base stations",
    meaning="Silent is the mean number of BSs that send nothing in a slot.",
)
MEAN_POWER = Quantity(
    "mean_power",
    "Power",
    2,
    "Mean share of power",
    meaning="Power is the mean share of its power that a BS sends with.",
)
#: What a row says about power, where that is a choice.
USAGE = (SILENT, MEAN_POWER)


class Decision(NamedTuple):
    """A user and a power for each cell of N episodes."""

    choices: Ints  # (N, B), as `info` and later reports show them: K is silence
    users: Ints  # (N, B), all below K
    shares: Floats | None  # (N, B): each BS's share of its power, unless that is always 1
    rows: Bools | None  # (N,): those in which this step ends the slot, unless that is all


class Power:
    """Every BS sends at full power, and an action is the reporting's own."""

    #: A table's columns.
    figures: ClassVar[tuple[Quantity, ...]] = ()
    #: Whether there are only so many actions, so that masks and an exact optimum exist.
    is_discrete: ClassVar[bool] = True
    #: The keys that every cell sees whole.
    public: tuple[str, ...] = ()
    #: The entries of one cell's action before any bits.
    pick_size = 1

    def __init__(self, reporting: Reporting, n_rows: int = 0) -> None:
        self.reporting, self.scenario = reporting, reporting.scenario

    def as_played(self, sets: Channels) -> Channels:
        """A sample of sets (S, B, B, 1, Nt), with the silent BSs that reports can hold."""
        return sets

    def spaces(self) -> Spaces:
        """The keys that `observe` returns."""
        return {}

    def observe(self) -> Observation:
        return {}

    def restart(self, rows: list[int]) -> None:
        """Begin new episodes in some rows."""

    def action_space(self) -> Any:
        return self.reporting.action_space()

    def cell_action_space(self) -> Any:
        return self.reporting.cell_action_space()

    def batch_of(self, action: Any) -> Any:
        """A lone environment's action as a batch of one."""
        return self.reporting.batch_of(action)

    def as_action(self, decision: Any) -> Any:
        """What a scheduler returned, as a batch of the environment's actions."""
        return decision

    def as_pick(self, users: Ints) -> NDArray[Any]:
        """Users (…) at full power, as the start (…, pick_size) of their cells' actions."""
        return users[..., None]

    def positions_of(self, decision: Decision) -> Ints:
        """Where a lone episode's choices stand in their cells' lists, (B,)."""
        positions: Ints = (self.reporting.lists[0] == decision.choices[0, :, None]).argmax(axis=1)
        return positions

    def action_of(self, decision: Decision) -> Any:
        """A lone environment's action for a decision, which may have been made on other lists."""
        return self.reporting.action_of(self.positions_of(decision))

    def submit(self, actions: Any) -> Decision:
        """Take a step's actions."""
        users, rows = self.reporting.submit(actions)
        return Decision(users, users, None, rows)


def sent_shares(users: Ints, shares: Floats | None, active: Bools | None) -> Floats:
    """The shares (N, B) that BSs really send with. One whose user is not active sends nothing."""
    shares = np.ones(users.shape) if shares is None else shares
    return shares if active is None else shares * active[chosen(users)]


def usage(users: Ints, shares: Floats | None, active: Bools | None) -> dict[str, NDArray[Any]]:
    """What `info` says about power, batched."""
    if shares is None:
        return {}
    sent, n_bs = sent_shares(users, shares, active), shares.shape[1]
    return {
        "powers": shares,
        "silent": np.add.reduce(sent == 0, 1),
        "mean_power": np.add.reduce(sent, 1) / n_bs,
    }
