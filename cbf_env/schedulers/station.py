"""A scheduler that is one base station, and talks to the others in bits."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Observation, as_complex, with_silence
from ..errors import InputError, unknown, whole_number
from ..radio.set_reports import set_reports
from ..scenario import METRICS, check_metric
from .protocol import Scheduler

_WIDEST = 62


class Station(Scheduler):
    """One base station (BS) under `reporting="messages"`. Subclass it, and write `send` and `act`.

    After `setup`, every BS gets a copy, with its own `cell` and `rng`. A copy may remember what it
    has seen until `reset`, but shares nothing with the others, and keeps the N episodes of a batch
    apart.

    An observation has `channels` (N, B, K, Nt, 2), from this BS to every cell's users; `inbox`
    (N, R, B, M), this slot's messages so far; `round` (N, R + 1) and `cell` (N, B), each with a
    single one; and `served` (N, B, K), with ones at the last slot's users. On hexagons and
    imported channels it has `gains` (N, B, B, K), and under an objective its own users'
    `throughput` or `queues`. With `power="on_off"`, `served` has K + 1 entries per cell. With
    `"continuous"`, `powers` (N, 1) is its own share in the last slot.
    """

    reporting: str | tuple[str, ...] | None = "messages"
    per_cell: bool | str = True
    #: R and M, if it splits the budget in its own way: within the scenario's R·M bits, and in at
    #: most max(4, R) rounds. `setup` may set them. After it, they hold what is played.
    message_rounds: int | None = None
    message_bits: int | None = None
    #: The BS that this copy is, from 0 to B − 1. It is set before each `reset`.
    cell: int

    def send(self, obs: Observation) -> ArrayLike:
        """This round's message, (N, M) of 0 or 1. A station that does not define it has 0 bits."""
        return np.zeros((self.n_episodes, self.scenario.message_bits), np.int64)

    def act(self, obs: Observation) -> ArrayLike:
        """Its own user (N,), after the last round.

        With `power="on_off"`, K is silence. With `"continuous"`, it may return floats (N, K), whose
        largest is its user and its share of power.
        """
        return super().act(obs)

    def log_metric(self, obs: Observation, sets: ArrayLike, metric: str = "priced") -> Floats:
        """How good some sets are for this BS: ln g, from its own channels alone.

        A set is one user for each cell. `sets` is (N, …, B), or (1, …, B) for the same in every
        episode, and the result is (N, …). `metric` is any built-in one. The sum of all BSs'
        `priced` values rises and falls with a set's sum rate. With `power="on_off"`, K is silence.
        """
        scenario, users = self.scenario, np.asarray(sets)
        n_bs, _, n_users, n_antennas = scenario.channel_shape
        local = np.array(obs["channels"], np.float64, order="C")
        if local.shape[1:] != (n_bs, n_users, n_antennas, 2):
            raise InputError("log_metric needs a batch of this station's observations.")
        fits = users.ndim > 1 and len(users) in (1, len(local)) and users.shape[-1] == n_bs
        if users.dtype.kind not in "iu" or not fits:
            raise InputError(
                f"sets must be integers of shape ({len(local)}, …, {n_bs}) or (1, …, {n_bs}), not "
                f"{users.dtype} of shape {users.shape}."
            )
        if users.size and not 0 <= users.min() <= users.max() < scenario.n_choices:
            raise InputError(f"The users in sets must be from 0 to {scenario.n_choices - 1}.")
        if metric not in METRICS[1:]:
            raise unknown("metric", metric, METRICS[1:])
        check_metric(scenario, metric)
        flat = np.array(users.reshape(len(users), -1, n_bs), np.int64, order="C")
        vectors = with_silence(as_complex(local), scenario.n_choices)
        logs = set_reports(vectors, self.cell, flat, metric, scenario.snr, scenario.precoder)
        return logs.reshape(len(local), *users.shape[1:-1])


def _places(width: int) -> Ints:
    return np.arange(whole_number("width", width, 1, _WIDEST))[::-1]


def to_bits(values: ArrayLike, width: int, length: int | None = None) -> Ints:
    """Write each episode's integers, (N,) or (N, n), with `width` bits each: (N, n·width).

    The highest bit comes first. With a `length`, zeros fill each row up to it.
    """
    places, numbers = _places(width), np.asarray(values)
    if numbers.dtype.kind not in "iub" or not numbers.ndim:
        raise InputError(
            f"to_bits takes integers with the episodes on their first axis, not {numbers.dtype} "
            f"of shape {numbers.shape}."
        )
    numbers = numbers.astype(np.int64).reshape(len(numbers), -1)
    if (wrong := numbers >> width != 0).any():
        raise InputError(f"{width} bits hold 0 to {(1 << width) - 1}, not {numbers[wrong][0]}.")
    n_bits = numbers.shape[1] * width
    if length is not None and n_bits > length:
        raise InputError(f"These integers take {n_bits} bits, which is more than {length}.")
    bits = np.zeros((len(numbers), n_bits if length is None else length), np.int64)
    bits[:, :n_bits] = (numbers[..., None] >> places & 1).reshape(len(numbers), -1)
    return bits


def from_bits(bits: ArrayLike, width: int) -> Ints:
    """Read the last axis as integers of `width` bits each: (…, M) → (…, M // width).

    This undoes `to_bits`, and takes an inbox as it is. Bits that are left over are ignored.
    """
    places, given = _places(width), np.atleast_1d(bits)
    count = given.shape[-1] // width
    given = given[..., : count * width]
    if ((ones := given == 1) != (given != 0)).any():
        raise InputError("from_bits takes only zeros and ones.")
    numbers: Ints = ones.reshape(*given.shape[:-1], count, width) @ (1 << places)
    return numbers
