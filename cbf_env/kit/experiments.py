"""Tasks, and evaluating on them."""

from gymnasium.spaces import Dict

from ..channels.task import Task, make_task, remake_task
from ..envs.view import View
from ..evaluation.results import Evaluation
from ..evaluation.run import evaluate_tasks
from ..radio.candidates import check_candidates
from ..radio.rates import link_gains, set_rates
from ..reporting import as_cells_read
from ..scenario import Scenario
from ..schedulers.search import good_users
from ..statistics import Estimate, jain_index, mean, ratio

__all__ = [
    "Estimate", "Evaluation", "Task", "check_candidates", "evaluate_tasks", "good_users",
    "jain_index", "link_gains",
    "make_task", "mean", "observation_space", "ratio", "remake_task", "set_rates",
]  # fmt: skip


def observation_space(
    scenario: Scenario, *, per_cell: bool = False, imported: bool = False
) -> Dict:
    """What an environment with these settings observes, or `per_cell` one agent of `parallel_env`.

    With messages, `imported` channels add the gains. Raises if that is past the limits.
    """
    if not per_cell:
        return View(scenario, imported=imported).observation_space()
    space = View.of_cells(as_cells_read(scenario), flat=False, imported=imported).cell_space()
    assert isinstance(space, Dict)
    return space
