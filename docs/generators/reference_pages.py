"""The settings, the list of schedulers, and the ranking."""

import dataclasses
from typing import Any

from cbf_env import Scenario
from cbf_env.channels.files.options import ChannelOptions
from cbf_env.leaderboard.learning.curves import unit_of
from cbf_env.leaderboard.overview import best_agent, best_rule
from cbf_env.leaderboard.ranking import Board, gap_between
from cbf_env.leaderboard.text import to_markdown
from cbf_env.plugins import built_in_names, plugins
from cbf_env.scenario import short_id
from cbf_env.tables import markdown_text

from .markup import grid, page

#: The heading of each folder or file in `baselines`, and of the agents, in the order of the page.
_FAMILIES = {
    "paper": "The paper's rule, on its metrics and ours",
    "uncoordinated": "Without coordination",
    "reports": "Our rules on reports and quantised channels",
    "moving": "For moving users",
    "fairness": "For fairness",
    "deadlines": "For deadlines",
    "messages": "Stations",
    "power": "For power control",
    "oracles": "Oracles",
    "playing": "Trained agents",
}


def _setting(entry: dataclasses.Field[Any]) -> list[str]:
    allowed, sentences = entry.metadata["allowed"], [markdown_text(entry.metadata["help"])]
    if allowed and isinstance(allowed[0], str):
        sentences.append(f"One of {', '.join(f'`{name}`' for name in allowed)}.")
    elif allowed:
        sentences.append(
            "From {:,} to {:,}.".format(*(int(x) if x % 1 == 0 else x for x in allowed))
        )
    return [f"`{entry.name}`", " ".join([*sentences, f"Default: `{entry.default!r}`."])]


def settings() -> str:
    return page(
        "Settings",
        "Each is a keyword argument of `gym.make`, `evaluate` and `train`, and a flag such as "
        "`--n-antennas` on the command line. The defaults below hold unless [the "
        "id](envs/index.md) sets its own. Settings that cannot be combined are refused, with the "
        "cause. Gymnasium's `max_episode_steps` can only cut an episode shorter than "
        "`episode_length`.",
        grid(["Setting", "Meaning"], map(_setting, dataclasses.fields(Scenario))),
        "## Reading your own channels",
        "These go beside `channels`, which [its guide](channels.md) describes.",
        grid(["Option", "Meaning"], map(_setting, dataclasses.fields(ChannelOptions))),
    )


def _source(module: str) -> str:
    return f"../{module.removeprefix('cbf_').replace('.', '/')}.py"


def schedulers() -> str:
    rows: dict[str, list[list[str]]] = {family: [] for family in _FAMILIES.values()}
    for name in built_in_names():
        module = (point := plugins("schedulers")[name]).module
        row = [f"[`{name}`]({_source(module)})", markdown_text(point.load().about)]
        rows.setdefault(_FAMILIES.get(module.split(".")[1], "Others"), []).append(row)
    return page(
        "Built-in schedulers",
        "Give any of these names to `--scheduler`, `evaluate` or `make_policy`. Each links to its "
        "source, which has its equations and constants. The glossary "
        "[decodes the names](glossary.md#the-schedulers-names).",
        *(f"## {family}\n\n{grid(['Name', 'What it picks'], rows[family])}" for family in rows),
    )


def _lead(board: Board) -> list[str]:
    agent, rule, unit = best_agent(board), best_rule(board), unit_of(board.track)
    assert agent
    assert rule
    scale = agent.estimates[unit].value / agent.score.value
    gap, (low, high) = gap_between(board.track, agent, rule)
    lead, half = unit.sign * scale * gap, scale * (high - low) / 2
    digits = 4 if board.track.scenario["objective"] == "proportional_fair" else 2
    return [
        short_id(board.track.env),
        f"`{rule.row.scheduler}`",
        str(len(agent.seeds)),
        *(f"{standing.estimates[unit].value:.{digits}f}" for standing in (rule, agent)),
        f"{lead:.{digits}f} ± {half:.{digits}f}",
    ]


def ranking(boards: list[Board]) -> str:
    overview, tracks = to_markdown(boards).split("\n\n", 1)[1].rstrip().split("\n\n## ", 1)
    headers = ["Track", "Best rule", "Seeds", "The rule", "The agent", "The agent's lead"]
    return page(
        "The ranking of schedulers",
        "This is what `cbf-env leaderboard` prints. A scheduler is a finished policy, and a track "
        "is an environment with a fixed test set. [The glossary](glossary.md#the-schedulers-names) "
        "decodes the names, and [the list of schedulers](schedulers.md) describes each. [The "
        "guide](leaderboard.md) explains divisions, ceilings and ties.",
        overview,
        "## Our agents' leads",
        "Each of our trained agents is compared with our best rule on the same reports and "
        "channels, in the units of the table above. A lead's 95% interval covers channels and "
        "training seeds. A rule with more fitted constants can narrow a lead.",
        grid(headers, map(_lead, boards), n_text=2),
        f"## {tracks}",
    )


def claims(table: str) -> str:
    """From the table that `cbf-env reproduce` writes."""
    return page(
        "The paper's claims",
        "This is from `cbf-env reproduce`. [The paper, recomputed](paper.md) explains the misses.",
        table.rstrip(),
    )
