"""Learned schedulers for cbf-env, and its rates in torch. They need the `agents` extra."""

from typing import TYPE_CHECKING, Any

from cbf_env.kit.basics import import_extra

if TYPE_CHECKING:
    from .learning.training import train
    from .learning.vec_env import BeamformingVecEnv
    from .networks.cells import StationNetwork, SwapNetwork
    from .physics import rates
    from .policy import CandidatePolicy, GraphPolicy, HistoryPolicy, QueuePolicy, VotePolicy

__all__ = [
    "BeamformingVecEnv",
    "CandidatePolicy",
    "GraphPolicy",
    "HistoryPolicy",
    "QueuePolicy",
    "StationNetwork",
    "SwapNetwork",
    "VotePolicy",
    "rates",
    "train",
]
_HOMES = {
    "BeamformingVecEnv": "learning.vec_env",
    "StationNetwork": "networks.cells",
    "SwapNetwork": "networks.cells",
    "rates": "physics",
    "train": "learning.training",
}


def __getattr__(name: str) -> Any:
    """Load a name on first use, so that the package imports without torch."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_extra(f"{__name__}.{_HOMES.get(name, 'policy')}", "agents", name), name)
