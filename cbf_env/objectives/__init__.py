"""What a scheduler is rewarded and ranked by. Each further objective has a file."""

from typing import TYPE_CHECKING, Any

from .base import PERCENTAGES, Objective, RateFields, SumRate
from .deadlines import Deadlines
from .fairness import Fairness

OBJECTIVES: dict[str, type[Objective]] = {
    "sum_rate": SumRate,
    "proportional_fair": Fairness,
    "deadline": Deadlines,
}
#: Everything that can be plotted, by its field's name.
QUANTITIES = {
    quantity.field: quantity
    for objective in OBJECTIVES.values()
    for quantity in (*objective.quantities, *PERCENTAGES)
    if quantity.label
}

if TYPE_CHECKING:

    class AllFields(RateFields):
        def __getattr__(self, name: str) -> Any: ...

else:  # A row has every objective's fields, so that any of them can be read on any row.
    _parts = dict.fromkeys(objective.fields for objective in OBJECTIVES.values())
    AllFields = type("AllFields", tuple(reversed(_parts)), {})

__all__ = ["OBJECTIVES", "QUANTITIES", "AllFields", "Objective"]
