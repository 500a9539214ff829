"""The examples and the tutorial work as written."""

import re
import runpy
import subprocess
import sys

import nbclient
import nbformat
import pytest

from helpers import ROOT, evaluate, ranks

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


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_run(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.strip()
    assert "failed" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "steps", "rival"), [("scheduler", 150, "O-MUS2"), ("station", 60, "Max-SNR")]
)
def test_the_torch_examples_learn_and_get_a_place(example, steps, rival, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"torch_{example}.py", f"--steps={steps}"]
    printed = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    rank = ranks(printed)
    assert rank["Mine"] < rank[rival]
    assert printed.splitlines()[-1].startswith(f"Mine is in place {rank['Mine']}")


@pytest.mark.parametrize("steps", [20, pytest.param(2000, marks=pytest.mark.slow)])
def test_the_suggested_input_fits_and_closes_the_gap(steps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = (ROOT / "examples" / "torch_scheduler.py").read_text("utf-8")
    fourth = re.search(r"sum\(cube\.mean.*", source)[0]
    source = source.replace("Linear(3,", "Linear(4,").replace("*inputs", f"*inputs, {fourth}")
    exec(source, example := {"__name__": "mine"})
    example["torch"].manual_seed(0)
    example["train"](steps)
    mine, rule = evaluate("Interference", [example["Mine"], "C-MUS2"], slots=5 * steps, seed=1)
    assert mine.error is None
    if steps == 2000:
        assert mine.score > rule.score


@pytest.mark.slow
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
    assert (shown.count("image/png"), shown.count("text/html")) == (4, 4)


@pytest.mark.sionna
def test_the_sionna_example(tmp_path):
    command = [sys.executable, ROOT / "examples" / "sionna_umi.py", "--drops", "2"]
    assert "40 slots, channels from umi.npy" in subprocess.check_output(
        command, cwd=tmp_path, text=True
    )


@pytest.mark.sionna
def test_the_agent_for_moving_users_leads_on_sionnas_fading(tmp_path):
    command = [sys.executable, ROOT / "examples" / "sionna_moving.py", "--drops", "3"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    percent = dict(re.findall(r"(?m)^(\S+) .*? ± \S+ +(\S+) ±", printed))
    assert float(percent["Learned"]) > float(percent["Extrapolate"]) > float(percent["O-PRICED"])
