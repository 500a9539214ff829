"""The way to the multi-agent environment, which works without PettingZoo until it is called."""

from typing import Any

from ..errors import import_extra
from ..scenario import DEFAULT_ID


def parallel_env(env: str = DEFAULT_ID, **settings: Any) -> Any:
    """A PettingZoo `ParallelEnv` in which agents `bs_0`, `bs_1`, … each pick their own user.

    An action is `Discrete(K)`, with one more choice under `power="on_off"`, or `Box(0, 1, (K,))`
    under `"continuous"`. An agent sees what is about its own users: `metrics` and `gains`, (B, K),
    from every BS; `base`, (K,); its `queues` or `throughput`; and `cell`, which marks its own row.
    An id that uses a table uses swaps here. With messages, an agent sees what a `Station` does, and
    its action is its user and then its bits. It needs the `multiagent` extra.

    Args:
        env: An environment id.
        settings: As for `gym.make`. Also `flat=True` for one float32 vector per agent;
            `reward="own"` for each cell's share in place of the team's reward; and
            `mask_in_observation=True` for observations with the keys `observation` and
            `action_mask`, as Tianshou reads them.
    """
    module = import_extra(f"{__package__}.parallel", "multiagent", "parallel_env")
    return module.BeamformingParallelEnv(env, **settings)


def aec_env(env: str = DEFAULT_ID, **settings: Any) -> Any:
    """`parallel_env` as a PettingZoo `AECEnv`, with the same arguments.

    Agents choose in turn, and see nothing of each other's choices. The last one's ends the slot.
    """
    conversions = import_extra("pettingzoo.utils.conversions", "multiagent", "aec_env")
    return conversions.parallel_to_aec(parallel_env(env, **settings))
