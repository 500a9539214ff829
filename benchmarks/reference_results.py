"""Play what the reference results lack: any rule that fits a track, and the agents' seeds.

    python benchmarks/reference_results.py [TRACK ...]

Rules go to more_rules.json, seeds to seeds.json, and the core suite's unseen settings to unseen/.
What is stored stays as it is. Then run docs/generate.py. The other files in
cbf_env/leaderboard/reference, to which benchmarks/results links, come from
`cbf-env benchmark --output FILE` with these flags:

    reference.json   --suite v4
    ppo.json         --suite v2 --scheduler PPO
    learned.json     --scheduler Learned, on Hex7, Hex19, Messages, Hex7Messages, Muting and Moving
    quantised.json   --scheduler Q6-CSI --scheduler Q8-CSI, on Hex7, Hex19 and Traffic, and
                     --scheduler Q12-CSI on Traffic

On the tracks that learned.json lacks, Learned is PPO. Learned-mean is the shipped agent and the two
in benchmarks/seeds. To verify it, name those folders with --scheduler.
"""

import subprocess
import sys
from pathlib import Path

import cbf_env
from cbf_env.channels.task import make_task
from cbf_env.evaluation.compat import name_today
from cbf_env.evaluation.plan import make_plan
from cbf_env.leaderboard.overview import best_rule
from cbf_env.leaderboard.ranking import rank, read_tracks
from cbf_env.leaderboard.suite import CORE, REFERENCE, SEEDS, TRACKS, UNSEEN
from cbf_env.plugins import built_in_names
from cbf_env.scenario import full_id, short_id
from cbf_env.schedulers.registry import load_entries

METHOD, ROOT = "Learned-mean", Path(__file__).parents[1]
#: The agents have files of their own, and on every track Q-CSI is Q12-CSI.
NO_RULES = ("PPO", "Learned", "Learned-priced", "Q-CSI")
MORE_RULES = {"cbf/Moving-v0": ["Extrapolate", "O-PRICED"]}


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


def play_unseen(env):
    """What an algorithm is compared with on the settings that it never trained on."""
    for setting in CORE.get(env, []):
        ((name, value),) = setting.items()
        if not (path := UNSEEN / f"{short_id(env)}-{name}-{value:g}.json").exists():
            board = rank([found for found in read_tracks([REFERENCE]) if found[1].env == env])
            names = ["Random", best_rule(board).row.scheduler, "Learned", *MORE_RULES.get(env, [])]
            cbf_env.evaluate(env, names, slots=TRACKS[env].slots, **setting).save(path)


def stored_names():
    names = {env: set() for env in TRACKS}
    for _, track in read_tracks(REFERENCE.glob("*.json")):
        names[track.env] |= set(map(name_today, track))
    return names


def play(env, schedulers, output, *flags):
    if schedulers:
        command = [sys.executable, "-m", "cbf_env", "benchmark", "--suite=v4", f"--env={env}"]
        command += [f"--output={output}", *flags, *(f"--scheduler={s}" for s in schedulers)]
        subprocess.run(command, check=True, cwd=ROOT, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    stored = stored_names()
    for env in map(full_id, sys.argv[1:] or TRACKS):
        play(env, missing_rules(env, stored[env]), REFERENCE / "more_rules.json")
        play(env, missing_seeds(env, stored[env]), SEEDS, f"--method={METHOD}")
        play_unseen(env)
