"""Trained agents as schedulers, and those that ship with us. This imports without torch."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cbf_env import DoesNotFit, Scenario, Scheduler
from cbf_env.kit.basics import Observation, Reference, import_extra

from ..recipe import STATIONS
from ..saved import Card, Weights, load_agent

#: A folder has its id's name, and then any of "-vsinr" and a station's "-<bits in a slot>".
SHIPPED = Path(__file__).parents[1] / "trained"


class Agent(Scheduler):
    """Plays the most likely action of a trained policy."""

    def __init__(self, card: Card, weights: Weights, name: str = "") -> None:
        inference = import_extra(f"{__package__}.inference", "agents", "A trained agent")
        self._inference_class = inference.OTHER_KINDS.get(
            card.recipe.policy, inference.GreedyInference
        )
        self._card, self._weights = card, weights
        self.name, self.trained_on = name, card.channels
        self.learned_from, self.training_slots = card.learned_from, card.steps
        self.pruned = self.action_mask = card.reports.pruned
        self.metric = (
            "scenario" if card.reports.metric.startswith("custom:") else card.reports.metric
        )

    def setup(self) -> None:
        card, scenario = self._card, self.scenario
        trained = Scenario.from_id(card.env, **card.scenario | {"metric": "auto"})
        fixed = ["objective", "deadline"]
        if card.recipe.policy in ("candidate", "mlp"):
            fixed.append("n_bs")
        if card.recipe.policy == "mlp":  # Its layers have one unit per candidate.
            fixed.append("n_antennas" if self.pruned else "n_users")
            if trained.objective != "sum_rate":
                fixed.append("n_users")
        for name in fixed:
            if getattr(trained, name) != getattr(scenario, name):
                raise DoesNotFit(
                    f"It was trained on {card.env} with {name}={getattr(trained, name)}, not "
                    f"{getattr(scenario, name)}. Evaluate it there, or train a new agent."
                )
        if self.metric == "scenario" and scenario.describe()["metric"] != card.reports.metric:
            raise DoesNotFit(
                f"It needs its own metric function ({card.reports.metric}) as metric=."
            )
        if (trained.power, scenario.power) == ("on_off", "full"):
            raise DoesNotFit("It was trained to silence BSs, so it needs power='on_off'.")
        self.power_control = trained.power
        # Rates depend on ρg alone, so this lets an agent serve channels on any scale.
        shift = math.log(scenario.snr / trained.snr)
        self._shifts = {"gains": shift, "metrics": 0 if card.reports.metric == "priced" else shift}
        reporting = card.reports.reporting
        self.reporting = reporting if reporting == "table" else (reporting, "swaps", "tracking")
        own: dict[str, Any] = {"reporting": reporting, "pruned": self.pruned, "metric": "auto"}
        shown = dataclasses.replace(scenario, global_csi=False, power=trained.power, **own)
        self._decide = self._inference_class(card, self._weights, shown)

    def reset(self) -> None:
        self._decide.reset(self.n_episodes)

    def act(self, obs: Observation) -> ArrayLike:
        if self.reporting == "table":  # A table comes with gains on one layout only.
            obs.pop("gains", None)
        for key in self._shifts.keys() & obs.keys():
            obs[key] += self._shifts[key]
        return self._decide(obs, self.rng)  # type: ignore[no-any-return]


def as_scheduler(card: Card, weights: Weights, name: str = "") -> Scheduler:
    """What plays a saved agent."""
    if card.recipe.policy not in STATIONS:
        return Agent(card, weights, name)
    stations = import_extra(f"{__package__}.stations", "agents", "A trained station")
    return stations.KINDS[card.recipe.policy](card, weights, name)  # type: ignore[no-any-return]


def _track(env_id: str) -> str:
    return env_id.removeprefix("cbf/").removesuffix("-v0")


class ShippedAgent(Agent):
    """`PPO`: the agent that ships for the id being played."""

    name = "PPO"
    about = "An older name for Learned or, on Hex7 and Hex19, for Learned-priced."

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


class LearnedOnPriced(ShippedAgent):
    name = "Learned-priced"
    about = "Our trained agent for Hex7 or Hex19 that reads priced reports."

    def folders(self) -> list[Path]:
        """Only where another agent reads the id's own reports."""
        return [path for path in super().folders() if path.with_name(f"{path.name}-vsinr").is_dir()]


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
