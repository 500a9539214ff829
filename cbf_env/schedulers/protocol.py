"""What a scheduler is."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Metric, Observation
from ..scenario import BUDGET, Scenario

_NEEDS = ("reporting", "metric", "pruned", "global_csi", "action_mask", "per_cell", "power_control")
_BITS = ("direction_bits", "gain_bits", *BUDGET)
DECLARATIONS = ("name", "note", "about", "trained_on", *_BITS, *_NEEDS)


class Scheduler:
    """Maps a batch of observations to actions. Subclass it and write `act`.

    A scheduler declares what it needs, and is shown nothing else.
    """

    #: The name in tables. The default is the class's.
    name: str = ""
    #: A few words shown beside the name.
    note: str = ""
    #: A sentence for the leaderboard's page.
    about: str = ""
    #: The way of reporting that it reads, or "scenario" for the scenario's own. None is a table,
    #: and is refused where the scenario has another. Of several, it gets the scenario's if that is
    #: among them, and otherwise the first.
    reporting: str | tuple[str, ...] | None = None
    #: The reports it needs: a metric's name, a metric function, None, or the scenario's own.
    metric: Metric | None = "scenario"
    #: Whether it chooses from pruned lists. None follows the scenario.
    pruned: bool | None = None
    #: Whether it is an oracle, which sees `obs["channels"]`.
    global_csi: bool = False
    #: Whether it wants `obs["action_mask"]`.
    action_mask: bool = False
    #: Whether each cell decides alone. Each then gets its own copy, which sees what an agent of
    #: `parallel_env` does. With "flat", that is one vector.
    per_cell: bool | str = False
    #: "full" or "on_off" if it uses less than the scenario's `power` allows. It is then shown that
    #: scenario, and its row says so. It does not fit one that allows less. None follows any.
    power_control: str | None = None
    #: For `reporting="channels"`, the bits per vector. None follows the scenario.
    direction_bits: int | None = None
    gain_bits: int | None = None
    #: `Recording.describe()` of the channels that it learned from. A test on those gets a remark.
    trained_on: dict[str, Any] | None = None

    #: The id being played, and its settings. Both are set before `setup`.
    env_id: str
    scenario: Scenario
    #: The batch size, and a seeded generator. Both are set before each `reset`.
    n_episodes: int
    rng: np.random.Generator

    def setup(self) -> None:
        """Prepare for `self.scenario`, or raise `DoesNotFit`."""

    def reset(self) -> None:
        """Start a batch of `self.n_episodes` episodes."""

    def act(self, obs: Observation) -> ArrayLike:
        """Choose for each row of the batch: set indices (N,), or list positions (N, B).

        With `power="continuous"` those mean full power, and floats (N, B·K) are the env's actions.
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(self, obs).")


class Reference(Scheduler):
    """A built-in scheduler that `evaluate` plays when none is named."""

    #: A caveat for the notes, as a sentence that goes on from its name. `setup` may set it.
    remark: str = ""
    #: What an oracle also sees of the slot that the reports are about: "reported_channels", and
    #: perhaps "gains".
    reported_csi: tuple[str, ...] = ()

    def by_default(self, scenario: Scenario) -> bool:
        """Whether it belongs in this scenario's default comparison. If it then does not fit,
        a note says why. So does one for `TooLarge`, which this may raise.
        """
        return True

    def as_station(self, scenario: Scenario) -> Scheduler | None:
        """If it needs no backhaul, a `Station` that plays in its place where there are messages."""
        return None
