"""What an evaluation prints and writes fits a terminal and a paper."""

import csv
import dataclasses
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from IPython.lib.pretty import pretty
from matplotlib import pyplot, rcParams
from matplotlib.text import Annotation, Text

import cbf_env
from cbf_env.cli import main
from cbf_env.leaderboard.ranking import read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from helpers import evaluate, product_rule

MINE = "def f(obs):\n    return obs['metrics'][0].argmax()\n"


@pytest.fixture(scope="module")
def backhaul():
    return evaluate("Backhaul", [product_rule, "all"], slots=200)


def widest_row(printed):
    return max(len(line) for line in printed.splitlines() if re.search(r"\S  +\S|-----", line))


def test_every_tracks_table_fits_80_columns_and_no_cell_is_cut():
    for _, track in read_tracks([REFERENCE]):
        table, printed = track.table(), str(track)
        assert widest_row(printed) <= 80, track.env
        assert ("--wide" in printed) == (widest_row(str(table.wide())) > 80)
        for row in (row for group in table.groups for row in group):
            assert re.search(f"(?m)^{' .*'.join(re.escape(row[i]) for i in (0, 1, -1))}$", printed)


@pytest.mark.parametrize(
    ("command", "column"),
    [("leaderboard", "µs/decision"), ("evaluate --env Fair --slots 4 --episode-length 2", "Repo")],
)
def test_the_other_columns_are_one_flag_away(command, column, capsys):
    for flags, is_wide in (([], False), (["--wide"], True)):
        assert main([*command.split(), *flags]) == 0
        printed = capsys.readouterr().out
        assert (widest_row(printed) > 80) == (f"  {column}" in printed) == is_wide


def test_a_table_explains_only_the_columns_that_it_shows(tmp_path):
    fair = next(
        track for _, track in read_tracks([REFERENCE / "reference.json"]) if "Fair" in track.env
    )
    for wide in (False, True):
        fair.export(tmp_path / "table.tex", wide=wide)
        text = (tmp_path / "table.tex").read_text()
        assert ("& 5th pct." in text) == ("The 5th percentile is" in text) == wide
        assert ("& Reports" in text) == ("Reports are the" in text) == wide
        assert "Jain's index is" in text


def test_a_long_name_does_not_cost_latex_its_percentages(backhaul, tmp_path):
    row = dataclasses.replace(backhaul["O-MUS2"], scheduler="a long name " * 4)
    dataclasses.replace(backhaul, results=[row]).export(tmp_path / "table.tex")
    assert r"& \% of O-GCSI &" in (tmp_path / "table.tex").read_text()


def test_a_reference_whose_name_is_taken_is_missed_in_a_note():
    result = evaluate("Dense", {"C-MUS2": product_rule, "all": "all"}, slots=10, n_users=2)
    assert any(note.startswith("The built-in C-MUS2 was left out") for note in result.notes)


def test_ipython_shows_the_table(backhaul):
    assert pretty(backhaul) == str(backhaul)


def test_a_long_sweep_folds():
    result = cbf_env.sweep("snr_db", range(9), schedulers="Max-SNR", slots=10, progress=False)
    assert widest_row(str(result)) <= 80 < widest_row(str(result.table().wide()))
    assert re.findall(r"\S+ ± \S+", str(result)) == result.table().groups[0][0][1:]


def test_all_adds_the_references_and_a_table_without_them_says_so(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(MINE)
    command = ["evaluate", "--env=Interference", "--slots=20"]
    mine, every = f"--scheduler={tmp_path}/mine.py:f", "--scheduler=all"

    def names(*flags):
        assert main([*command, "--json", *flags]) == 0
        return sorted(row["scheduler"] for row in json.loads(capsys.readouterr().out)["results"])

    assert names(mine) == ["f"]
    assert names(mine, every, "--scheduler=O-MUS2") == sorted([*names(), "f"])
    for flags, is_said in (([mine], True), ([mine, every], False), ([], False)):
        main([*command, *flags])
        assert ("--scheduler all" in capsys.readouterr().out) == is_said
    assert main([*command, every, "--scheduler=EDF"]) == 2  # a named one still has to fit


def test_all_follows_each_point_of_a_sweep():
    result = cbf_env.sweep("n_antennas", [2, 3], "Dense", [product_rule, "all"], slots=5, n_bs=3)
    assert [("O-MUS2" in p, "O-MUS" in p) for p in result.evaluations] == [(1, 0), (0, 1)]


def test_the_output_follows_its_name(tmp_path):
    starts = {"csv": b"env,", "MD": b"## ", "tex": b"% ", "pdf": b"%PDF", "svg": b"<?xml"}
    starts |= {"PNG": b"\x89PNG", "json": b"{", "txt": b"{"}
    outputs = [f"--output={tmp_path}/out.{suffix}" for suffix in starts]
    assert main(["evaluate", "--env=Dense", "--slots=20", *outputs]) == 0
    for suffix, start in starts.items():
        content = (tmp_path / f"out.{suffix}").read_bytes()
        assert content.startswith(start), suffix
        assert (b"ours" in content) == (start == b"{") or suffix == "PNG"
    (stored,) = cbf_env.load_results(tmp_path / "out.txt")
    with (tmp_path / "out.csv").open() as file:
        rates = {row["scheduler"]: float(row["sum_rate"]) for row in csv.DictReader(file)}
    assert rates == {row.scheduler: row.sum_rate for row in stored}


def test_an_output_that_cannot_be_made_does_not_lose_the_others(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("def f(obs):\n    return 1 / 0\n")
    outputs = [f"--output={tmp_path}/{name}" for name in ("a.csv", "b.png", "c.json")]
    assert main(["evaluate", "--slots=2", f"--scheduler={tmp_path}/mine.py:f", *outputs]) == 2
    assert "nothing to plot" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.glob("?.*")) == ["a.csv", "c.json"]


def test_a_dict_can_ask_for_all_and_its_curves_differ_in_grey():
    players = {f"mine {n}": product_rule for n in range(7)} | {"references": "all"}
    axes = cbf_env.sweep("snr_db", [0, 9], "Dense", players, slots=2).plot()
    shapes = [
        (line.get_linestyle(), line.get_marker(), line.get_label().startswith("mine"))
        for line in axes.lines
    ]
    assert len(shapes) > 14
    assert all([other[:2] for other in shapes].count(s[:2]) == 1 for s in shapes if s[2])
    pyplot.close(axes.figure)


def test_records_are_flat_and_alike_even_for_a_failed_row():
    result = evaluate("Traffic", ["EDF", lambda obs: 1 / 0], slots=40, episode_length=20)
    played, failed = result.records()
    assert played.keys() == failed.keys()
    assert all(isinstance(v, str | int | float | None) for v in played.values())
    assert (played["loss_percent_low"], played["loss_percent_high"]) == result["EDF"].loss_interval
    assert (failed["loss_percent"], "ZeroDivisionError" in failed["error"]) == (None, True)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("packages", [None, "", r"\usepackage{booktabs}"])
def test_latex_compiles_alone_and_in_one_column_of_a_paper(packages, backhaul, tmp_path):
    odd = [
        r"[$x^2$ \a 5%_#]",
        "*é调--ρ",
        "a_very_long_scheduler_name_lr0.0003_gamma0.99_seed1_run2",
    ]
    rows = [dataclasses.replace(backhaul["O-MUS2"], scheduler=name) for name in odd]
    dataclasses.replace(backhaul, results=[*backhaul, *rows]).export(tmp_path / "own.tex")
    backhaul.export(tmp_path / "wide.tex", wide=True)
    assert ["Reports &" in (tmp_path / f"{n}.tex").read_text() for n in ("own", "wide")] == [0, 1]
    assert main(["leaderboard", f"--output={tmp_path}/board.tex"]) == 0
    assert main(["leaderboard", "--wide", f"--output={tmp_path}/wideboard.tex"]) == 0
    for name in ("own", "wide", "board", "wideboard"):
        source = f"{name}.tex"
        if packages is not None:
            paper = rf"\documentclass[twocolumn]{{article}}{packages}\begin{{document}}"
            (tmp_path / (source := "paper.tex")).write_text(
                rf"{paper}\input{{{name}}}\typeout{{went on}}\end{{document}}"
            )
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", source]
        log = subprocess.check_output(command, cwd=tmp_path, text=True, errors="replace")
        assert ("went on" in log) == (packages is not None)
        assert not re.search(r"Overfull \\hbox|Float too large", log)


def test_the_frontier_is_named_and_every_marker_is_at_its_true_bits(backhaul):
    axes = backhaul.plot()
    true = {r["scheduler"]: (r["total_bits"], r["sum_rate"]) for r in backhaul.records()}
    drawn = {line.get_label(): line for line in axes.lines}
    for name, point in true.items():
        np.testing.assert_array_equal(drawn[name].get_xydata(), [point])
    ranked = [point for name, point in true.items() if name != "O-GCSI"]
    frontier = {
        name
        for name, (bits, rate) in true.items()
        if not any(b <= bits and r > rate for b, r in ranked)
    }
    labels = [text for text in axes.texts if isinstance(text, Annotation) and text.get_text()]
    assert {label.get_text() for label in labels} == frontier | {"product_rule", "C-MUS2"}
    assert drawn["Random"].get_markersize() < drawn["Max-SNR"].get_markersize()
    boxes = [label.get_window_extent() for label in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    pyplot.close(axes.figure)


@pytest.mark.parametrize("kind", ["evaluation", "sweep"])
def test_a_plot_reads_at_column_width_and_saves_no_type_3_font(kind, backhaul, tmp_path):
    result = backhaul if kind == "evaluation" else cbf_env.sweep("snr_db", [0, 9], slots=5)
    figure = result.plot().figure
    figure.savefig(tmp_path / "plot.pdf")
    assert b"/Type3" not in (tmp_path / "plot.pdf").read_bytes()
    assert rcParams["pdf.fonttype"] == 3  # the user's own figures are left alone
    smallest = min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text())
    assert smallest * 3.5 / figure.get_figwidth() >= 7
    pyplot.close(figure)
