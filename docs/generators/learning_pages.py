"""What the manual shows of the learning algorithms' results."""

import dataclasses
import json

from cbf_env import plots
from cbf_env.leaderboard.learning.board import LearningBoard, read_training
from cbf_env.leaderboard.learning.curves import BEST_SCHEDULER, CEILING, RANDOM, Curves
from cbf_env.leaderboard.learning.figure import draw_curves
from cbf_env.leaderboard.learning.standings import Standings, standings_of
from cbf_env.leaderboard.learning.tables import track_table
from cbf_env.leaderboard.suite import ALGORITHMS
from cbf_env.scenario import full_id, short_id
from cbf_env.tables import markdown_table

from . import IMAGES, ROOT
from .markup import grid, page

_SKILLS = {
    "Interference": "choosing among 1,000 actions",
    "Traffic": "planning for deadlines",
    "Moving": "memory",
    "Muting": "cooperation on a graph",
    "Messages": "learning to communicate",
}


def shipped_standings() -> Standings:
    return standings_of([run for file in read_training([ALGORITHMS]) for run in file.runs], [])


def _curves(standings: Standings, env: str) -> Curves:
    return next(curves for curves in standings.tracks if curves.track.env == full_id(env))


def _measured(name: str) -> dict[str, dict]:
    return json.loads((ROOT / "benchmarks" / f"{name}.json").read_text("utf-8"))


def core_table(standings: Standings) -> str:
    def row(curves: Curves) -> list[str]:
        track, levels = short_id(curves.track.env), curves.levels[""]
        points = {e.name: standings.point(e, curves) for e in standings.entries if not e.prior}
        ranked = [point for point in points.values() if point and point.rank]
        best = max(ranked, key=lambda point: curves.unit.sign * point.score.value)
        columns = levels[RANDOM], points["sb3-ppo"], best, levels[BEST_SCHEDULER], levels[CEILING]
        scores = [f"{column.score.value:.1f}" for column in columns]
        return [f"[{track}](docs/envs/{track}.md)", _SKILLS[track], *scores]

    headers = ["Track", "Tests", "Random", "Stock PPO", "Best algorithm", "Reached", "Ceiling"]
    return grid(headers, map(row, standings.tracks), n_text=2)


def track_section(standings: Standings, env: str) -> list[str]:
    """The blocks for an id's page, if it has curves."""
    if env not in (curves.track.env for curves in standings.tracks):
        return []
    track, table = short_id(env), track_table(standings, _curves(standings, env))
    table = dataclasses.replace(
        table, title="Learning curves", subtitle=f"The scores are the {table.subtitle}."
    )
    heading, rest = markdown_table(table).split("\n\n", 1)
    return [
        heading,
        "[The standard algorithms](../baselines.md) learn this track from its rewards. To add your "
        "own curve, make [your first entry](../first-entry.md).",
        f"![Each algorithm's score on {track}, against the slots that it has trained on]"
        f"(../images/curves/{track}.png)",
        rest,
    ]


def _rules_score(curves: Curves, rule: str) -> str:
    return f"{curves.track[rule].percent_of_optimum:.1f}"


def _tiny_table() -> str:
    rows = [
        [
            *key.split(", "),
            f"`{run['rule']}`",
            f"{run['slots']:,}",
            *(f"{run[name]:.1f}" for name in ("random", "rule_score", "score")),
        ]
        for key, run in sorted(_measured("algorithm_checks")["tiny"].items())
    ]
    headers = ["Algorithm", "Track", "Rule", "Slots", "Random", "The rule", "The algorithm"]
    return grid(headers, rows, n_text=3)


def _ablation_table(standings: Standings) -> str:
    def row(key: str, changed: list[float]) -> list[str]:
        name, track, change = key.split(", ")
        shipped = _curves(standings, track).points[name][standings.mark, ""].by_seed
        both = [shipped[seed] for seed in range(len(changed))], changed
        return [name, track, change, *(", ".join(f"{x:.1f}" for x in side) for side in both)]

    rows = [row(*item) for item in _measured("algorithm_checks")["ablations"].items()]
    return grid(["Algorithm", "Track", "Change", "As shipped", "With the change"], rows, n_text=3)


def _search_table() -> str:
    def row(name: str, env: str, trials: dict[str, float]) -> list[str]:
        tried = (f"{float(rate):g}: {trials[rate]:.1f}" for rate in sorted(trials, key=float))
        return [name, short_id(env), ", ".join(tried)]

    found = _measured("algorithm_search")
    rows = [row(name, *item) for name, own in found.items() for item in own.items()]
    return grid(["Algorithm", "Track", "Each learning rate, and its score"], rows)


def ranking(standings: Standings) -> str:
    tables = str(LearningBoard(standings).writers()[".md"]()).split("\n\n", 2)[2].rstrip()
    messages, moving = _curves(standings, "Messages"), _curves(standings, "Moving")
    return page(
        "The ranking of algorithms",
        "This is what `cbf-env leaderboard --algorithms` prints. [The standard "
        "algorithms](baselines.md) are described on their own page, and so are "
        "[the rules](algorithms.md#the-rules).",
        "![Learning curves on the five core tracks](images/curves/core.png)",
        tables,
        "## Memory and messages",
        "Each figure is one seed's score on the test channels, in per cent of the optimum, from "
        "`python benchmarks/algorithm_checks.py ablations`. Messages are zeroed only for scoring. "
        f"On Messages, `Max-SNR` sends nothing and gets {_rules_score(messages, 'Max-SNR')}. On "
        f"Moving, `O-PRICED` has no memory and gets {_rules_score(moving, 'O-PRICED')}, and "
        f"`Extrapolate`, on eight tables, gets {_rules_score(moving, 'Extrapolate')}.",
        _ablation_table(standings),
        "## Tiny settings",
        "These have two cells, each with two users and one antenna. Each figure is one seed's "
        "score on validation channels, in per cent of the optimum, from "
        "`python benchmarks/algorithm_checks.py tiny`.",
        _tiny_table(),
        "## The search of learning rates",
        "Each figure is one seed's score on validation channels after 65,536 slots, from "
        "`python benchmarks/algorithm_search.py`. On Traffic, less is better.",
        _search_table(),
    )


def draw_all(standings: Standings) -> None:
    shown = {"core": standings.tracks} | {short_id(c.track.env): [c] for c in standings.tracks}
    (IMAGES / "curves").mkdir(exist_ok=True)
    for name, tracks in shown.items():
        figure = plots.PaperFigure(layout="constrained")
        draw_curves(figure, dataclasses.replace(standings, tracks=tracks))
        plots.write_figure(figure, IMAGES / "curves" / f"{name}.png", "png")
