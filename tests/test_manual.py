"""The README, the docs and the examples work as written."""

import re
import runpy
import subprocess
import sys

import nbclient
import nbformat
import pytest

from cbf_env.channels.files.options import CHANNEL_OPTIONS
from cbf_env.kit import basics, experiments, figures
from cbf_env.leaderboard.overview import overview
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from cbf_env.leaderboard.text import to_markdown
from cbf_env.scenario import PRESETS, SETTINGS
from cbf_env.tables import markdown_grid
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    path
    for path in sorted((ROOT / "examples").glob("*.py"))
    if not path.name.startswith(("sionna", "torch"))
]
# Frames replace each other, so this shows one picture.
HUMAN = """
env = gym.make("cbf/Hex7-v0", render_mode="human")
env.reset()
_ = env.step([0] * 7)
"""


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(page)), {"__name__": "manual"})
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.strip()
    assert "failed" not in printed


@pytest.mark.parametrize(
    ("example", "steps", "rival"), [("scheduler", 150, "O-MUS2"), ("station", 60, "Max-SNR")]
)
def test_the_torch_examples_learn_and_get_a_place(example, steps, rival, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"torch_{example}.py", f"--steps={steps}"]
    printed = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    rank = dict(found[::-1] for found in re.findall(r"(?m)^(\d+)=? +(\S+)", printed))
    assert int(rank["Mine"]) < int(rank[rival])
    assert printed.splitlines()[-1].startswith(f"Mine is in place {rank['Mine']}")


def test_the_power_example_learns(tmp_path):
    command = [sys.executable, ROOT / "examples" / "torch_power.py", "--steps=150", "--slots=100"]
    printed = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    assert len(re.findall(r"(?m)^WMMSE ", printed)) == 3
    assert float(re.findall(r"(?m)^Network .* (\S+) ± \S+ +\S+ +CSI", printed)[0]) > 80


def test_the_tutorial_runs_at_a_reduced_size(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    book = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    cells = [cell for cell in book.cells if cell.cell_type == "code"]
    assert "SLOTS, STEPS = " in cells[0].source
    cells[0].source += "\nSLOTS, STEPS = 400, 1000"
    book.cells.append(nbformat.v4.new_code_cell(HUMAN))
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind
        for cell in book.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (4, 3)


@pytest.mark.sionna
def test_the_sionna_example(tmp_path):
    command = [sys.executable, ROOT / "examples" / "sionna_umi.py", "--drops", "2"]
    assert "40 slots, channels from umi.npy" in subprocess.check_output(
        command, cwd=tmp_path, text=True
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_setting_and_id_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [
        name for name in (*SETTINGS, *CHANNEL_OPTIONS, *PRESETS) if f"`{name}`" not in manual
    ] == []


def test_the_published_leaderboard_is_the_committed_results():
    boards = build_boards(read_tracks([REFERENCE]))
    assert (ROOT / "docs" / "results.md").read_text("utf-8") == to_markdown(boards)
    assert markdown_grid(overview(boards)) in (ROOT / "README.md").read_text("utf-8")


def test_everything_that_is_promised_is_listed():
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    promised = [name for module in (basics, experiments, figures) for name in module.__all__]
    assert [name for name in promised if f"`{name}`" not in page] == []
