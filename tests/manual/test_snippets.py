"""Every page's Python blocks and commands run, in the page's order.

Long commands are cut down, except under `pytest -m slow`. `.ci/run` runs the README's installation,
and test_tools.py the recipe that needs SuperSuit.
"""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cbf_env.cli import app, main
from helpers import DOCS, PAGES, ROOT, evaluate, ranks, slow

INSTALLING = ("pip install", "python3 -m venv")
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
    if program == "cbf-env":
        assert main(words if in_full else cut_down(words)) == 0, line
    elif program == "cp":
        shutil.copy(*words)
    else:
        assert program == "python", line
        steps = [] if in_full else ["--steps=150"]
        print(subprocess.check_output([sys.executable, *words, *steps], encoding="utf-8"))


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
    if page == DOCS / "first-entry.md":
        rank = ranks(printed)
        assert rank["Mine"] < rank["O-MUS2"]
        assert "The result holds." in printed
        assert "Mine" in Path("board.html").read_text("utf-8")


@pytest.mark.parametrize("steps", [20, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_suggested_input_fits_and_closes_the_gap(steps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fourth = (DOCS / "first-entry.md").read_text("utf-8").split("```py\n")[1].split("\n")[0]
    source = (ROOT / "examples" / "torch_scheduler.py").read_text("utf-8")
    source = source.replace("Linear(3,", "Linear(4,").replace("*inputs", f"*inputs, {fourth}")
    exec(source, example := {"__name__": "mine"})
    example["torch"].manual_seed(0)
    example["train"](steps)
    mine, rule = evaluate("Interference", [example["Mine"], "C-MUS2"], slots=5 * steps, seed=1)
    assert mine.error is None
    if steps == 2000:
        assert mine.score > rule.score
