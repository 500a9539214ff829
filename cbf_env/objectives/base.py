"""What all objectives share, and the paper's own: the sum rate."""

import abc
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import statistics
from ..arrays import Bools, Floats, Ints, Observation, Spaces
from ..channels.feed import Slot
from ..channels.streams import EpisodeKey
from ..scenario import Scenario
from ..statistics import Interval


class Quantity(NamedTuple):
    """A figure in a result's row, by the names of its fields there."""

    field: str
    header: str  # in a table
    digits: int
    label: str = ""  # on an axis, if it can be plotted
    interval: str = ""
    samples: str = ""
    #: The share of it that `verify` cannot vouch for: another processor may round a near-tie the
    #: other way, which changes the odd decision.
    tolerance: float = 5e-5
    #: −1 if less is better.
    sign: int = 1
    #: What a table says under itself, if it shows this column.
    meaning: str = ""

    def agrees(self, claimed: ArrayLike, found: ArrayLike) -> bool:
        """Whether two lists of samples differ, on average, by no more than the tolerance."""
        if np.shape(claimed) != np.shape(found):
            return False
        distance = np.abs(np.subtract(claimed, found)).sum()
        return bool(distance <= self.tolerance * np.abs(found).sum() + 1e-9)

    def row_fields(self, samples: Floats, sizes: Ints) -> dict[str, Any]:
        """Those fields, from each sample's mean and number of slots."""
        value, interval = statistics.mean(samples, sizes)
        return {self.field: value, self.interval: interval, self.samples: statistics.kept(samples)}


SUM_RATE = Quantity(
    "sum_rate", "Sum rate", 2, "Sum rate (bit/s/Hz)", "sum_rate_interval", "sum_rate_samples"
)
PERCENT = Quantity("percent_of_optimum", "% of O-GCSI", 2, "Per cent of O-GCSI", "percent_interval")
PERCENT_OF_BEST = Quantity(
    "percent_of_best_known", "% of best known", 2, "Per cent of the best known", "percent_interval"
)
PERCENT_OF_WMMSE = Quantity(
    "percent_of_wmmse", "% of WMMSE", 2, "Per cent of WMMSE", "percent_interval"
)
PERCENTAGES = (PERCENT, PERCENT_OF_BEST, PERCENT_OF_WMMSE)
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
#: What a row says about power, where that is a choice, and which of it a table shows.
POWER_USE = (SILENT, MEAN_POWER)
POWER_COLUMNS = {"full": (), "on_off": (SILENT,), "continuous": (MEAN_POWER,)}


@dataclass(frozen=True, kw_only=True)
class RateFields:
    """What a result's row has under every objective. An objective adds its own in a subclass."""

    scheduler: str
    sum_rate: float | None = None
    sum_rate_interval: Interval | None = None
    percent_of_optimum: float | None = None
    percent_of_best_known: float | None = None
    percent_of_wmmse: float | None = None
    percent_interval: Interval | None = None
    sum_rate_samples: list[float] = field(default_factory=list, repr=False)


class Objective(abc.ABC):
    """The state, reward and score of N episodes."""

    #: Its part of a result's row.
    fields: ClassVar[type[RateFields]] = RateFields
    #: A table's columns. The first is the score, which ranks.
    quantities: ClassVar[tuple[Quantity, ...]]
    #: Its fields of a row that only files hold.
    unprinted: ClassVar[tuple[str, ...]] = ()
    #: Whether a sum rate is worth comparing with the largest one.
    shows_percent: ClassVar[bool] = True
    #: The slots, times B, that its score needs in a default evaluation.
    default_cell_slots: ClassVar[int] = 0
    #: Whether the score is the mean of rewards that depend on no other slot. Episodes may then be
    #: cut short, and split among samples.
    independent: ClassVar[bool] = False
    #: Whether it sets `active`. A quantiser's range must then allow for all-zero channels.
    has_idle_users: ClassVar[bool] = False

    #: (N, B, K), if not all users take part: false for one who counts as an all-zero channel.
    active: Bools | None = None
    #: (N, B, K, D), if there are queues to draw.
    queues: Floats | None = None
    #: (N, B, K), with those: the packets that expired in the slot served last.
    dropped: Ints | None = None

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        self.scenario, self.user_shape = scenario, (n_envs, scenario.n_bs, scenario.n_users)

    @classmethod
    def spaces(cls, scenario: Scenario) -> Spaces:
        """The keys that `observe` returns. Each starts with the axes (B, K)."""
        return {}

    @classmethod
    def own_draws(cls, scenario: Scenario, key: EpisodeKey, length: int) -> Iterable[bytes]:
        """What is random in an episode besides its channels, for the fingerprint."""
        return ()

    def restart(self, keys: Mapping[int, EpisodeKey]) -> None:  # noqa: B027
        """Begin new episodes in the environments at these indices."""

    def observe(self) -> Observation:
        return {}

    @abc.abstractmethod
    def serve(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        """Serve users (N, B) at rates (N, B), and return the rewards (N,).

        Environments that are not `served` (N,) are in the middle of a slot. Their rates are 0, and
        they keep their state and earn 0.
        """

    def info(self) -> dict[str, Any]:
        """What `info` adds about the slot served last, batched."""
        return {}

    @abc.abstractmethod
    def cell_rewards(self, rates: Floats) -> Floats:
        """Each cell's part (N, B) of the rewards of the slot served last, at these rates."""

    def record(self, slot: Slot, users: Ints, rates: Floats) -> None:  # noqa: B027
        """Note a slot for `episodes`. Only an evaluation calls this."""

    def episodes(self) -> list[Any]:
        """What `row_fields` needs to know of each finished episode."""
        return []

    @classmethod
    def row_fields(
        cls, scenario: Scenario, episodes: list[Any], sample_of: Ints, sizes: Ints
    ) -> dict[str, Any]:
        """A row's own fields. If the score is not among them, it is the mean reward per slot.

        A run is cut into samples, for the intervals. `sample_of` gives each episode's sample, and
        `sizes` each sample's number of slots.
        """
        return {}

    @classmethod
    def estimate(
        cls, settings: Mapping[str, Any], row: Mapping[str, Any], sizes: ArrayLike
    ) -> statistics.Estimate:
        """The score and its interval, from a row's fields."""
        return statistics.mean(row[cls.quantities[0].samples], sizes)

    @classmethod
    def caveats(cls, settings: Mapping[str, Any]) -> list[str]:
        """Notes on settings under which the score could mislead."""
        return []


class SumRate(Objective):
    quantities, independent = (SUM_RATE,), True

    def serve(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        return np.add.reduce(rates, 1)  # type: ignore[no-any-return]

    def cell_rewards(self, rates: Floats) -> Floats:
        return rates
