"""Play what the reference results lack: any rule that fits a track, and the agents' seeds.

    python benchmarks/reference_results.py [TRACK ...]

Rows that are stored stay as they are. It then writes docs/results.md, and the README's table.
"""

import re
import subprocess
import sys
from pathlib import Path

from cbf_env.channels.task import make_task
from cbf_env.evaluation.corrections import name_today
from cbf_env.evaluation.plan import make_plan
from cbf_env.leaderboard.overview import overview
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE, SEEDS, TRACKS
from cbf_env.leaderboard.text import to_markdown
from cbf_env.plugins import built_in_names
from cbf_env.scenario import full_id, short_id
from cbf_env.schedulers.registry import load_entries
from cbf_env.storage import write_file
from cbf_env.tables import markdown_grid

METHOD, ROOT = "Learned-mean", Path(__file__).parents[1]
#: The agents have files of their own, and on every track Q-CSI is Q12-CSI.
NO_RULES = ("PPO", "Learned", "Q-CSI")


def missing_rules(env, stored):
    entries = load_entries([name for name in built_in_names() if name not in NO_RULES])
    plan = make_plan(make_task(env, {}), entries, TRACKS[env].slots, 0, skip_unfit=True)
    return [name for name in plan.shown if name not in stored]


def missing_seeds(env, stored):
    """Seed 0 is the shipped agent that reads the id's own reports."""
    track = short_id(env)
    folders = sorted((ROOT / "benchmarks" / "seeds").glob(f"{track}-[0-9]"))
    shipped = (ROOT / "agents" / "trained" / (track + end) for end in ("-vsinr", "-40", ""))
    folders = [next(filter(Path.is_dir, shipped)), *folders] if folders else []
    return [folder.relative_to(ROOT).as_posix() for folder in folders if folder.name not in stored]


def stored_names():
    names = {env: set() for env in TRACKS}
    for _, track in read_tracks(REFERENCE.glob("*.json")):
        names[track.env] |= set(map(name_today, track))
    return names


def play(env, schedulers, output, *flags):
    if schedulers:
        command = [sys.executable, "-m", "cbf_env", "benchmark", "--suite=v3", f"--env={env}"]
        command += [f"--output={output}", *flags, *(f"--scheduler={s}" for s in schedulers)]
        subprocess.run(command, check=True, cwd=ROOT, stdout=subprocess.DEVNULL)


def publish():
    boards, readme = build_boards(read_tracks([REFERENCE])), ROOT / "README.md"
    write_file(ROOT / "docs" / "results.md", to_markdown(boards))
    table = markdown_grid(overview(boards)) + "\n"
    text = re.sub(r"(?m)^\| Track \|.*\n(\|.*\n)+", lambda _: table, readme.read_text("utf-8"))
    write_file(readme, text)


if __name__ == "__main__":
    stored = stored_names()
    for env in map(full_id, sys.argv[1:] or TRACKS):
        play(env, missing_rules(env, stored[env]), REFERENCE / "more_rules.json")
        play(env, missing_seeds(env, stored[env]), SEEDS, f"--method={METHOD}")
    publish()
