"""A rule for silence: a linear score of single swaps and of their pairs, and a search on it.

Axes: n is the episode, b a BS, c a cell, and k one of its choices, of which the last is silence.
"""

import numpy as np

from cbf_env import Scenario
from cbf_env.kit.basics import Ints, Observation, Reference, TooLarge

from ..common import ON_SWAPS, Array, of_users, own_links
from .pair_search import best_climb

_TUNED_ON = "cbf/Muting-v0"
_TUNED_TO = ("layout", "n_bs", "n_antennas", "snr_db", "precoder", "objective")
#: Each term's weight, as `benchmarks/tuned_muting.py` finds them.
WEIGHTS = {
    "change in own report": 1.0,
    "change in others' reports": 0.78,
    "is the base choice": -0.2,
    "own long-term power": 0.76,
    "long-term interference": -1.65,
    "other BSs that send": 2.88,
    "cost to the others": -2.3,
    "interference that is being spared": 1.18,
    "change in a BS that falls silent": -0.82,
    "change in a BS with a new user": -0.62,
    "power from a BS that goes on or off": -0.14,
    "both go on or off": 1.48,
    "both have new users": -2.32,
    "power from a BS with a new user": -1.89,
    "freed cost of a BS with a new user": 0.37,
    "agreement of their effects": -0.01,
}


def terms(obs: Observation, snr: float) -> tuple[dict[str, Array], dict[str, Array]]:
    """The terms of single choices (n, c, k), and those of pairs (n, B·K, B·K) in one order."""
    reports, is_base = obs["metrics"].clip(-30, 30), obs["base"]
    n_episodes, n_bs, n_choices = is_base.shape

    def of_base(links: Array) -> Array:
        return of_users(links, is_base.argmax(axis=2))[..., None]

    def meeting(links: Array, choices: Array) -> Array:
        """A number for each swap of BS b, times one that b has about each swap elsewhere."""
        products = links.reshape(n_episodes, n_bs, 1, -1) * choices[..., None]
        return products.reshape(n_episodes, n_bs * n_choices, -1)

    def both(choices: Array) -> Array:
        column = choices.reshape(n_episodes, -1, 1)
        return np.asarray(column * column.mT / 2)

    is_other, is_on = 1 - np.eye(n_bs, dtype=np.float32)[..., None], 1 - is_base[..., -1:]
    is_user = np.float32(np.arange(n_choices) < n_choices - 1)
    is_new, switch = is_user * (1 - is_base), is_user - is_on
    powers = np.pad(
        np.exp((obs["gains"] + float(np.log(snr))).clip(max=30)), [(0, 0)] * 3 + [(0, 1)]
    )
    levels, changes = np.log1p(powers) / 3, reports - of_base(reports)
    spilt, reach = changes * is_other, levels * is_other
    costs = ((reports[..., -1:] - reports) * is_other).clip(0)  # what b would gain by c's silence
    effects = spilt.reshape(n_episodes, n_bs, -1).clip(-3, 3)
    singles = {
        "change in own report": own_links(changes),
        "change in others' reports": spilt.sum(axis=1),
        "is the base choice": is_base,
        "own long-term power": own_links(levels),
        "long-term interference": np.log1p((powers * is_other * is_on[..., None]).sum(axis=1)) / 3,
        "other BSs that send": is_user * (is_on.sum(axis=1, keepdims=True) - is_on - 2.5),
        "cost to the others": np.log(costs.sum(axis=1) + 0.05) / 2,
        "interference that is being spared": np.log1p((powers * np.expm1(-costs) ** 2).sum(axis=1))
        / 3,
    }
    pairs = {
        "change in a BS that falls silent": meeting(spilt, (1 - is_user) * is_on),
        "change in a BS with a new user": meeting(spilt, is_new),
        "power from a BS that goes on or off": meeting(reach - of_base(reach), switch),
        "both go on or off": both(switch),
        "both have new users": both(is_new),
        "power from a BS with a new user": meeting(reach * is_new[:, None], is_new),
        "freed cost of a BS with a new user": meeting(
            of_base(costs) * (1 - is_base[:, None]), is_new
        ),
        "agreement of their effects": effects.mT @ effects / 4,
    }
    return singles, pairs


def scores(obs: Observation, snr: float, weights: dict[str, Array]) -> tuple[Array, Array]:
    """Values and pairs, for each term's weight, which may be one per episode, (n, 1, 1)."""
    values, pairs = (
        np.asarray(sum(weights[name] * term for name, term in group.items()))
        for group in terms(obs, snr)
    )
    cells = np.arange(pairs.shape[1]) // values.shape[2]
    return values, (pairs + pairs.mT) * (cells != cells[:, None])


class MutePairs(Reference):
    reporting, metric, note = ON_SWAPS, "priced", "ours"
    power_control = "on_off"
    about = "Scores single swaps and pairs of swaps with fitted weights, and searches on that."

    def by_default(self, scenario: Scenario) -> bool:
        has_swaps = scenario.power != "full" and scenario.reporting in ON_SWAPS
        return has_swaps and scenario.objective == "sum_rate"

    def setup(self) -> None:
        if (self.scenario.n_bs * self.scenario.n_choices) > 256:
            raise TooLarge("It scores all pairs of choices, so it needs B·(K + 1) of at most 256.")
        tuned = Scenario.from_id(_TUNED_ON)
        if any(getattr(self.scenario, name) != getattr(tuned, name) for name in _TUNED_TO):
            self.remark = f"has weights that were tuned on {_TUNED_ON}, and may be poor here."

    def act(self, obs: Observation) -> Ints:
        weights = {name: np.array(weight) for name, weight in WEIGHTS.items()}
        return best_climb(*scores(obs, self.scenario.snr, weights), obs["base"].argmax(axis=2))


MUTE_PAIRS = MutePairs()
