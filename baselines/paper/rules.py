"""The paper's rule, on tables, pruned lists and swaps. pyproject.toml names each instance."""

from cbf_env import Scenario
from cbf_env.kit.basics import Ints, Observation, Reference

from ..common import ON_SWAPS, best_reported

METRICS = {
    "mus": "the paper's MUS metric",
    "mus2": "the paper's MUS2 metric",
    "nspa": "the paper's null-space metric",
    "vsinr": "our virtual SINR",
    "priced": "our metric that prices leakage",
}
_SEARCHES = {"O": "all sets", "R": "short lists of strong users", "S": "one-cell swaps"}


class ProductRule(Reference):
    """The set with the largest Π_b g, which is the largest Σ_b ln g.

    `search` is O for the whole table, R for pruned lists, or S for swaps.
    """

    GOAL = "product of the reports"

    def __init__(self, search: str, metric: str) -> None:
        self.metric, self.pruned, self._on_swaps = metric, search == "R", search == "S"
        self.reporting = ON_SWAPS if self._on_swaps else "table"
        self.note = "ours" if metric in ("vsinr", "priced") or self._on_swaps else ""
        self.about = f"The largest {self.GOAL} among {_SEARCHES[search]}, on {METRICS[metric]}."

    def by_default(self, scenario: Scenario) -> bool:
        if self.metric in ("mus", "mus2") and self.metric != scenario.paper_metric:
            return False  # The paper has one of the two for each size.
        if scenario.objective == "deadline" and (self.metric, self.pruned) != (
            scenario.metric,
            scenario.pruned,
        ):
            return False  # One queue-blind rule makes the point.
        if self._on_swaps and scenario.report_bits and self.metric == "vsinr":
            return True  # Where bits count, swaps are the cheapest reports.
        if self._on_swaps or scenario.reporting != "table":
            return self._on_swaps and scenario.reporting in ON_SWAPS
        return bool(self.pruned) or not scenario.pruned

    def act(self, obs: Observation) -> Ints:
        return best_reported(obs["metrics"], obs, self.rng)


O_MUS, O_MUS2, O_NSPA, O_VSINR, O_PRICED = (ProductRule("O", metric) for metric in METRICS)
R_MUS, R_MUS2, R_NSPA, R_VSINR, R_PRICED = (ProductRule("R", metric) for metric in METRICS)
S_MUS, S_MUS2, S_NSPA, S_VSINR, S_PRICED = (ProductRule("S", metric) for metric in METRICS)
