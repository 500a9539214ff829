"""The agents that ship with the package. This module imports without torch."""

from pathlib import Path

from cbf_env import DoesNotFit, Scenario, Scheduler
from cbf_env.kit.basics import Reference, import_extra

from ..saved import load_agent
from .scheduler import Agent, as_scheduler

#: A folder has its id's name, and then any of "-vsinr" and a station's "-<bits in a slot>".
SHIPPED = Path(__file__).parents[1] / "trained"


def _track(env_id: str) -> str:
    return env_id.removeprefix("cbf/").removesuffix("-v0")


class ShippedAgent(Agent):
    """`PPO`: the agent that ships for the id being played."""

    name = "PPO"
    about = "A small network with shared weights, trained with PPO on this track's reports."

    def __init__(self) -> None:
        import_extra(f"{__package__}.inference", "agents", f"The {self.name} scheduler")

    def folders(self) -> list[Path]:
        """Where its agent may be, in order."""
        return [SHIPPED / _track(self.env_id)]

    def setup(self) -> None:
        if not (found := [folder for folder in self.folders() if folder.is_dir()]):
            raise DoesNotFit(f"No {self.name} agent ships for {self.env_id}.")
        super().__init__(*load_agent(found[0]))
        super().setup()


class Learned(ShippedAgent, Reference):
    """The shipped agent that reads the id's own reports or, with messages, the shipped station."""

    name = "Learned"
    about = "Our trained agent for this track's own reports or, with messages, our station."

    def __init__(self) -> None:
        """Torch is loaded later, since `evaluate` asks every reference if it plays by default."""

    def by_default(self, scenario: Scenario) -> bool:
        return False

    def folders(self) -> list[Path]:
        return [SHIPPED / f"{_track(self.env_id)}-vsinr", *super().folders()]

    def as_station(self, scenario: Scenario) -> Scheduler:
        """Of those trained on this layout, the largest that the budget allows."""
        track = "Messages" if scenario.layout == "cluster" else "Hex7Messages"
        budgets = [int(folder.name.rpartition("-")[2]) for folder in SHIPPED.glob(f"{track}-*")]
        allowed = [b for b in budgets if b <= scenario.message_rounds * scenario.message_bits]
        if not allowed:
            raise DoesNotFit(f"The smallest station that ships sends {min(budgets)} bits.")
        station = as_scheduler(*load_agent(SHIPPED / f"{track}-{max(allowed)}"))
        station.about = self.about
        return station
