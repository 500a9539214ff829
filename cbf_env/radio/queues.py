"""Packet queues with a deadline."""

from ..arrays import Bools, Floats, Ints
from .jit import kernel


@kernel
def advance_queues(
    queues: Floats,
    served: Bools,
    users: Ints,
    rates: Floats,
    arriving: Bools,
    packet_size: float,
    active: Bools,
    delivered: Ints,
    dropped: Ints,
) -> None:
    """Serve users (N, B) their rates, drop what is due, age the rest, and admit arriving (N, B, K).

    queues (N, B, K, D) holds what is left of the packet of each age. Writes who then has a queue,
    (N, B, K); the packets delivered by each BS at each age, (N, B, D); and the drops, (N, B, K).
    Rows that are not `served` (N,) stay as they are.
    """
    n_rows, n_bs, n_users, deadline = queues.shape
    for row in range(n_rows):
        if not served[row]:
            delivered[row].fill(0)
            dropped[row].fill(0)
            continue
        for cell in range(n_bs):
            user, budget = users[row, cell], rates[row, cell]
            for age in range(deadline - 1, -1, -1):
                left = queues[row, cell, user, age]
                delivered[row, cell, age] = 0 < left <= budget
                queues[row, cell, user, age] = max(left - budget, 0.0)
                budget = max(budget - left, 0.0)
            for user in range(n_users):
                dropped[row, cell, user] = queues[row, cell, user, deadline - 1] > 0
                waiting = arriving[row, cell, user]
                for age in range(deadline - 1, 0, -1):
                    queues[row, cell, user, age] = queues[row, cell, user, age - 1]
                    waiting |= queues[row, cell, user, age] > 0
                queues[row, cell, user, 0] = packet_size * arriving[row, cell, user]
                active[row, cell, user] = waiting
