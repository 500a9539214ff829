"""A page for each id, and one that lists them."""

import dataclasses
import re
from typing import NamedTuple

import gymnasium as gym

from cbf_env import Scenario, load_results
from cbf_env.evaluation.divisions import OPEN
from cbf_env.leaderboard.board_tables import board_table
from cbf_env.leaderboard.learning.standings import Standings
from cbf_env.leaderboard.overview import best_agent, best_entry, best_rule, ceiling_of
from cbf_env.leaderboard.ranking import Board, Standing, rank
from cbf_env.leaderboard.suite import CORE, TRACKS
from cbf_env.scenario import PRESETS, short_id
from cbf_env.tables import markdown_text

from . import MEASURED, interface, learning_pages
from .id_descriptions import DESCRIPTIONS
from .markup import anchor, code, grid, page

_SCRIPT = """
# {file}.py
import gymnasium as gym
{numpy}
import cbf_env

{starter}

if __name__ == "__main__":
    env = gym.make("{env}")
    policy = cbf_env.make_policy({name}, env)
    obs, info = env.reset(seed=0)
    total, truncated = 0.0, False
    while not truncated:
        obs, reward, terminated, truncated, info = env.step(policy(obs))
        total += reward
    print(f"Return: {{total:.1f}}")
"""
_UNCOORDINATED = ("Max-SNR", "Max-SINR", "PF-SINR")
_SCORES = {
    "% of O-GCSI": "The score is the sum rate, in per cent of the optimum.",
    "% of best known": "The score is the sum rate, in per cent of the best known.",
    "Geo. mean": "The score is the geometric mean of the users' rates.",
    "Loss %": "The score is the per cent of packets lost, so less is better.",
}


class Starter(NamedTuple):
    file: str
    place: str  # as --scheduler takes it
    script: str


def starter_of(env: str) -> Starter:
    track = short_id(env)
    text, file = DESCRIPTIONS[track].starter, f"my_{track.lower()}"
    name = re.findall(r"(?m)^(?:def|class) (\w+)", text)[0]
    numpy = "import numpy as np\n" if "np." in text else ""
    script = _SCRIPT.format(file=file, numpy=numpy, starter=text, env=env, name=name)
    return Starter(f"{file}.py", f"{file}.py:{name}", script.lstrip())


def _cells(board: Board) -> dict[str, dict[str, str]]:
    """By scheduler and header."""
    table = board_table(board)
    lines = (dict(zip(table.headers, cells, strict=True)) for g in table.groups for cells in g)
    return dict(zip((s.row.scheduler for s in board.standings), lines, strict=True))


def _starters_line(board: Board, score: str) -> list[str]:
    path = MEASURED / "starters" / f"{short_id(board.track.env)}.json"
    (stored,) = load_results(path)
    played = dataclasses.replace(board.track, results=stored.results)
    (cells,) = _cells(rank([(path, played)])).values()
    return [
        "The starter",
        cells[score].replace(" ", "&nbsp;"),
        "The script [below](#play-and-enter).",
    ]


def _scores(board: Board) -> str:
    cells, score, ceiling = _cells(board), board_table(board).headers[2], ceiling_of(board)
    assert ceiling
    named = {standing.row.scheduler: standing for standing in board.standings}

    def line(role: str, standing: Standing) -> list[str]:
        name, n_seeds = standing.row.scheduler, len(standing.seeds)
        text = markdown_text(standing.row.about) or "It gives no description."
        if n_seeds > 1:
            text = f"The mean of {n_seeds} training seeds."
        if standing.division == OPEN:
            text += f" Each base station sends {cells[name]['Bits']} bits."
        return [f"{role}: {markdown_text(name)}", cells[name][score].replace(" ", "&nbsp;"), text]

    roles = {
        "Ceiling": named.get(ceiling.name),
        "Best entry": best_entry(board),
        "Our agent": best_agent(board),
        "Best rule": best_rule(board),
        "No coordination": next(s for s in board.ranked if s.row.scheduler in _UNCOORDINATED),
        "Chance": named["Random"],
        "Best on other reports": next(iter(board.division(OPEN)), None),
    }
    rows = [line(role, standing) for role, standing in roles.items() if standing]
    rows.append(_starters_line(board, score))
    return (
        f"{_SCORES[score]} It is measured on {board.track.slots:,} slots, ± a 95% interval. "
        f"[The ranking](../results.md#{anchor(board.track.env)}) has every scheduler.\n\n"
        + grid(["Scheduler", "Score", "What it is"], rows)
    )


def _sizes(env: str) -> str:
    scenario = Scenario.from_id(env)
    said = ("n_bs", "n_users", "n_antennas", "snr_db", "precoder")
    others = [f"`{name}={value!r}`" for name, value in PRESETS[env].items() if name not in said]
    return (
        f"`{env}` has {scenario.n_bs} base stations with {scenario.n_antennas} antennas and "
        f"{scenario.n_users} users each, the {scenario.precoder.upper()} precoder, and an SNR of "
        f"{scenario.snr_db:g} dB."
        + (f" Its other [settings](../settings.md) are {', '.join(others)}." if others else "")
    )


def id_page(board: Board, standings: Standings) -> str:
    env, track = board.track.env, short_id(board.track.env)
    described, made, scenario = DESCRIPTIONS[track], gym.make(env), Scenario.from_id(env)
    starter, rule = starter_of(env), best_rule(board)
    result = starter.file.replace(".py", ".json")
    assert rule
    return page(
        track,
        f"**{TRACKS[env].question}**",
        described.text,
        "[The problem in five minutes](../problem.md) and [the glossary](../glossary.md) explain "
        "the terms on this page.",
        f"![Slots of {track}, played by {rule.row.scheduler}](../images/envs/{track}.gif)",
        "The best rule plays here. [How to read a frame](../environment.md#rendering). "
        f"{_sizes(env)}",
        "## Observation",
        interface.observation(scenario, made.observation_space),
        "## Action",
        interface.action(scenario, made.action_space),
        "## Reward",
        interface.reward(scenario),
        "## Episode end",
        interface.episode_end(scenario),
        "## Scores to beat",
        _scores(board),
        *learning_pages.track_section(standings, env),
        "## Play and enter",
        f"Save this as `{starter.file}`. `python {starter.file}` plays one episode.",
        code("python", starter.script),
        "These commands [enter it](../leaderboard.md#entering) on the leaderboard of schedulers, "
        "and check the entry. While you experiment, use `cbf-env evaluate --seed 1`, which leaves "
        "the test set alone.",
        code(
            "sh",
            f"cbf-env benchmark --env {track} --scheduler {starter.place} --output {result}\n"
            f"cbf-env verify {result} --scheduler {starter.place}",
        ),
    )


def _listed(envs: list[str]) -> str:
    rows = [
        [
            f"[{short_id(env)}]({short_id(env)}.md)",
            f"{TRACKS[env].question} *Good for {DESCRIPTIONS[short_id(env)].good_for}.*",
        ]
        for env in envs
    ]
    return grid(["Id", "Question"], rows)


def index_page() -> str:
    return page(
        "All ids",
        "Each id, such as `cbf/Dense-v0`, is a variation on [one problem](../problem.md). An id's "
        "dynamics never change: a change would get a new version number. [The ranking of "
        "schedulers](../results.md) starts with a table of the best scores on all of them.",
        "## The core tracks",
        "Each of these tests another skill. Start with Interference.",
        _listed(list(CORE)),
        "## The others",
        _listed([env for env in TRACKS if env not in CORE]),
    )
