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
    Slots that are not `served` (N,) stay as they are.
    """
    n_slots, n_bs, n_users, deadline = queues.shape
    for slot in range(n_slots):
        if not served[slot]:
            delivered[slot].fill(0)
            dropped[slot].fill(0)
            continue
        for cell in range(n_bs):
            user, budget = users[slot, cell], rates[slot, cell]
            for age in range(deadline - 1, -1, -1):
                left = queues[slot, cell, user, age]
                delivered[slot, cell, age] = 0 < left <= budget
                queues[slot, cell, user, age] = max(left - budget, 0.0)
                budget = max(budget - left, 0.0)
            for user in range(n_users):
                dropped[slot, cell, user] = queues[slot, cell, user, deadline - 1] > 0
                waiting = arriving[slot, cell, user]
                for age in range(deadline - 1, 0, -1):
                    queues[slot, cell, user, age] = queues[slot, cell, user, age - 1]
                    waiting |= queues[slot, cell, user, age] > 0
                queues[slot, cell, user, 0] = packet_size * arriving[slot, cell, user]
                active[slot, cell, user] = waiting
