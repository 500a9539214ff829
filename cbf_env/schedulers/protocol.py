"""What a scheduler is."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Metric, Observation
from ..scenario import Scenario


class Scheduler:
    """Maps a batch of observations to actions. Subclass it and write `act`.

    A scheduler declares what it needs in these attributes, and is shown nothing else. A function or
    a plain class can have them too. `argmax_random` breaks ties fairly.
    """

    #: The name in tables. The default is the class's.
    name: str = ""
    #: A few words shown beside the name.
    note: str = ""
    #: A sentence for the leaderboard's page.
    about: str = ""
    #: The kind of report that it reads: a value of the setting `reporting`, or "scenario" for the
    #: scenario's own. With None it gets a table, and is refused where the scenario has none. Given
    #: a tuple, it gets the scenario's kind if that is among them, and otherwise the first.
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
    #: The `power` setting that it was written for: "full" or "on_off". It can then play where more
    #: is allowed, and its row says so. It is refused where less is. None follows the scenario.
    power_control: str | None = None
    #: For `reporting="channels"`, the bits for each channel's direction. None follows the scenario.
    direction_bits: int | None = None
    #: Likewise, for its strength.
    gain_bits: int | None = None
    #: `Recording.describe()` of the channels that it learned from. A test on those gets a remark.
    trained_on: dict[str, Any] | None = None
    #: If it was trained, from what, in a few words such as "rewards".
    learned_from: str = ""
    #: And on how many slots, if that is known. The leaderboard shows both.
    training_slots: int | None = None

    #: The id being played. It is set before `setup`.
    env_id: str
    #: Its settings, likewise.
    scenario: Scenario
    #: N, the batch size. It is set before each `reset`.
    n_episodes: int
    #: A seeded generator, likewise.
    rng: np.random.Generator

    def setup(self) -> None:
        """Prepare for `self.scenario`. Raise `DoesNotFit` if it cannot play that.

        Any other `InputError` that it raises counts the same, unless it is about a file that cannot
        be read. The scheduler is copied afterwards, but a Stable-Baselines3 model inside it is
        shared. A class from `file.py:Name` is set up once for each scenario. An imported one may be
        set up again, on a spare copy, in each worker and before each scenario of a sweep, so that
        what it leaves on its class or module is there.
        """

    def reset(self) -> None:
        """Start a batch of `self.n_episodes` episodes."""

    def act(self, obs: Observation) -> ArrayLike:
        """Choose for each of N episodes: a set's number (N,), or a user for each cell (N, B).

        Every array in `obs` has a leading axis of N. With pruned lists, a user is given by its
        place in the list. With `power="continuous"`, integers mean full power, and floats
        (N, B·K) are the environment's actions.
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
