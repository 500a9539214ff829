"""Rules that are made for one objective."""

from cbf_env import DoesNotFit, Scenario
from cbf_env.kit.basics import Reference


class _ForOne(Reference):
    OBJECTIVE: str
    EXAMPLE: str

    def by_default(self, scenario: Scenario) -> bool:
        return scenario.objective == self.OBJECTIVE and super().by_default(scenario)

    def setup(self) -> None:
        if self.scenario.objective != self.OBJECTIVE:
            raise DoesNotFit(f"It needs objective={self.OBJECTIVE!r}, as in {self.EXAMPLE}.")


class ForFairness(_ForOne):
    OBJECTIVE, EXAMPLE = "proportional_fair", "cbf/Fair-v0"


class ForDeadlines(_ForOne):
    OBJECTIVE, EXAMPLE = "deadline", "cbf/Traffic-v0"
