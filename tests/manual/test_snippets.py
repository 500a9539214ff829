"""Every page's Python blocks and commands run, in the page's order.

Long commands are cut down, except under `pytest -m slow`. `.ci/run` runs the README's installation,
and test_tools.py the recipe that needs SuperSuit.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from cbf_agents.algorithms import set_ppo
from cbf_env.cli import app, main
from helpers import DOCS, PAGES, ROOT, slow

INSTALLING = ("pip install", "python3 -m venv", "source .venv")
#: The tracks whose benchmark takes a second or two.
QUICK = {"DZF", "DVSINR", "Interference", "Dense", "Backhaul", "Stale"}
SMALL_TRAINING = "--env=Interference", "--steps=512", "--seeds=1"
#: The starters of these ids are those of others.
REPEATS = {"DVSINR", "Dense", "Stale", "Hex19", "Hex7Messages"}
SMALL_RUN = "steps = 512\nvalidations = 1\nvalidation_slots = 100\n"


def blocks(page):
    text = page.read_text("utf-8")
    return re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def without(words, flag):
    place = words.index(flag) if flag in words else len(words)
    return words[:place] + words[place + 2 :]


def cut_down(words):
    command, *flags = words
    if "--algorithm" in flags and command != "verify":
        return [*without(without(words, "--env"), "--steps"), *SMALL_TRAINING]
    if command == "leaderboard":
        return without(words, "--mark")
    if command == "benchmark" and flags[1] not in QUICK:
        app.parse_args(words)
        command = "evaluate"
    if command in ("evaluate", "sweep"):
        return [command, *without(flags, "--slots"), "--slots", "50"]
    if command == "train":
        Path("small.toml").write_text(SMALL_RUN)
        return [command, *without(flags, "--minutes"), "--recipe", "small.toml"]
    return words + ["--quick", "--figure", "gain"] * (command == "reproduce")


def run_command(line, in_full):
    program, *words = shlex.split(line, comments=True)
    if program == "cp":
        shutil.copy(ROOT / words[0], words[1])
    else:
        assert program == "cbf-env", line
        assert main(words if in_full else cut_down(words)) == 0, line


def follow(page, in_full):
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": "manual"}
    for language, text in blocks(page):
        if language == "sh":
            for line in text.splitlines():
                if not line.startswith(INSTALLING):
                    run_command(line, in_full)
        elif file := re.match(r"# (\w+\.py)\n", text):
            Path(file[1]).write_text(text, "utf-8")
            runpy.run_path(file[1], run_name="__main__")
        else:
            exec(text, names)


@pytest.mark.parametrize("in_full", [False, slow(True)])
@pytest.mark.parametrize(
    "page",
    [slow(page) if page.stem in REPEATS else page for page in filter(blocks, PAGES)],
    ids=lambda page: page.stem,
)
def test_a_page_works_as_written(page, in_full, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow(page, in_full)
    printed, logged = capsys.readouterr()
    assert printed.strip() or Path("paper").is_dir()  # one figure of `reproduce` prints nothing
    assert "failed" not in printed + logged
    if page.stem in ("README", "first-entry"):
        lines = Path("board/leaderboard.csv").read_text("utf-8").splitlines()
        own = "reinforce" if page.stem == "README" else "mine"
        assert {own, "set-ppo"} <= {line.split(",")[1] for line in lines}
        assert Path("board/curves.png").is_file()
    if page.stem == "paper" and in_full:
        claims = Path("paper/claims.md").read_text("utf-8")
        assert claims in (DOCS / "claims.md").read_text("utf-8")


def test_the_first_entrys_change_is_to_a_line_of_the_baseline():
    changed = (DOCS / "first-entry.md").read_text("utf-8").split("```py\n")[1].split("\n")[0]
    source = Path(set_ppo.__file__).read_text("utf-8")
    assert f"\n{changed.rpartition(',')[0]})\n" in source
    exec(changed, names := vars(set_ppo).copy())
    assert names["TABLE"] != set_ppo.TABLE
