"""An id's observation, action, reward and episode end in words. Sizes come from its spaces."""

from typing import Any

import numpy as np

from cbf_env import Scenario

from .markup import grid

_ANY = {
    "gains": "`[b, c, k]` is the logarithm of the long-term gain from base station b to user k of "
    "cell c. If b is not c, a large value means that b can disturb that user.",
    "throughput": "`[c, k]` is the recent average rate of user k of cell c.",
    "queues": "`[c, k, d]` is how much is left to send of the packet that came d slots ago for "
    "user k of cell c, or 0. A packet at the last d is lost unless it is finished now.",
}
#: By the scenario's reporting. A key that has no meaning here stops the generator.
_MEANINGS = {
    "table": {
        "metrics": "`[b, s]` is the logarithm of base station b's report on set s. Higher is "
        "better."
    },
    "tracking": {
        "metrics": "`[b, c, k]` is the logarithm of base station b's report on the base set, with "
        "cell c changed to choice k. Higher is better.",
        "base": "The base set, one-hot for each cell: the choices of the last slot, or at first "
        "the strongest users.",
    },
    "messages": {
        "channels": "`[c, k, a]` is its channel from antenna a to user k of cell c, as a real and "
        "an imaginary part.",
        "inbox": "`[r, b]` holds the bits that base station b sent in round r of this slot. Rounds "
        "to come are zero.",
        "round": "One-hot: how many rounds are over.",
        "cell": "One-hot: which base station it is.",
        "served": "One-hot for each cell: the last slot's user. It is zero in the first slot.",
    },
}
_REWARDS = {
    "sum_rate": "The sum rate: the served users' rates, added up, in bit/s/Hz.",
    "proportional_fair": "How much the slot raised the sum of all users' ln(`throughput`). Serving "
    "a user who has had little pays most.",
    "deadline": "Minus the number of packets that are lost at the end of this slot.",
}


def observation(scenario: Scenario, space: Any) -> str:
    meanings, is_stacked = _ANY | _MEANINGS[scenario.reporting], scenario.reporting == "messages"
    rows = [
        [f"`{key}`", f"`{box.shape[is_stacked:]}`", meanings[key]] for key, box in space.items()
    ]
    (dtype,) = {str(box.dtype) for box in space.values()}
    if is_stacked:
        about = (
            f"One base station sees this dict of `{dtype}` arrays. `gym.make` stacks all of them "
            f"on a leading axis of {scenario.n_bs}, but an entry must not read across that axis."
        )
    else:
        metric = scenario.paper_metric if scenario.metric == "auto" else scenario.metric
        about = f"A dict of `{dtype}` arrays. Reports use the `{metric}` metric."
        if scenario.objective == "deadline":
            about += " A base station's entry is about −80 if its user in the set has no packet."
    return f"{about}\n\n{grid(['Key', 'Shape', 'Meaning'], rows)}"


def action(scenario: Scenario, space: Any) -> str:
    n_bs, n_users = scenario.n_bs, scenario.n_users
    if scenario.reporting == "table":
        users = range(1, n_bs + 1)
        example = np.ravel_multi_index(tuple(users), [n_users] * n_bs)
        return (
            f"`Discrete({space.n})`: the number of a candidate set. Its digits in base {n_users} "
            f"are the cells' users, so {example} serves the users {tuple(users)}."
        )
    if scenario.reporting == "messages":
        own = space.nvec[: len(space.nvec) // n_bs]
        return (
            f"A slot takes {scenario.steps_per_slot} steps: one for each round of messages, and a "
            f"last one to pick users. A base station's action is `MultiDiscrete([{own[0]}] + [2] * "
            f"{len(own) - 1})`: a user, which counts in the last step, and bits, which count in "
            f"the others. `gym.make` joins all {n_bs} actions end to end."
        )
    text = (
        f"`MultiDiscrete([{space.nvec[0]}] * {len(space.nvec)})`: the user to serve in each cell."
    )
    return f"{text} Choice {n_users} is silence." if scenario.power == "on_off" else text


def reward(scenario: Scenario) -> str:
    text = _REWARDS[scenario.objective]
    if scenario.steps_per_slot > 1:
        return f"{text} All base stations share it, and only a slot's last step pays."
    if scenario.objective == "sum_rate" and scenario.reporting == "table":
        return f"{text} An action does not affect later slots, so use a discount of 0."
    return f"{text} An action also affects what is observed next."


def episode_end(scenario: Scenario) -> str:
    length, steps = scenario.episode_length, scenario.episode_length * scenario.steps_per_slot
    text = f"An episode is truncated after {length} slots"
    if steps > length:
        text += f", which are {steps} steps"
    text += ", and never terminates. "
    if scenario.doppler:
        return text + "Each user keeps its speed, and its channels change smoothly."
    if not scenario.users_stay:
        return text + "Every slot has new users and channels."
    return (
        text
        + "Users stay put, and their channels "
        + ("drift from slot to slot." if scenario.fading_correlation else "are new in every slot.")
    )
