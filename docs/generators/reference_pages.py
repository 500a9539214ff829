"""The settings, the list of schedulers, and the ranking."""

import dataclasses
import re
from typing import Any

from cbf_env import Scenario
from cbf_env.channels.files.options import ChannelOptions
from cbf_env.leaderboard.overview import overview
from cbf_env.leaderboard.ranking import Board
from cbf_env.leaderboard.text import to_markdown
from cbf_env.plugins import built_in_names, plugins
from cbf_env.scenario import PRESETS, short_id
from cbf_env.tables import markdown_grid, markdown_text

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


def ranking(boards: list[Board]) -> str:
    return page(
        "The ranking",
        "[The list of schedulers](schedulers.md) describes each name, and "
        "[the leaderboard's guide](leaderboard.md) how ranks are found.",
        to_markdown(boards).split("\n\n", 1)[1].rstrip(),
    )


def with_overview(readme: str, boards: list[Board]) -> str:
    table = markdown_grid(overview(boards)) + "\n"
    for track in map(short_id, PRESETS):
        table = table.replace(f"\n| {track} |", f"\n| [{track}](docs/envs/{track}.md) |")
    return re.sub(r"(?m)^\| Track \|.*\n(\|.*\n)+", lambda _: table, readme)
