"""Several training seeds as one method, in every command."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cbf_env
from cbf_env.cli import main
from helpers import evaluate

CODE = """
def seed(noise):
    def decide(obs, rng):
        return (obs["metrics"].sum(axis=0) + noise * rng.random(1000)).argmax()
    return decide

s0, s1, s2 = seed(0), seed(3), seed(9)

def other(obs):
    return 0

other.metric = "vsinr"
"""
FIXED = "def {}(obs):\n    return {}\n\n\n{}.metric = None\n"
SEEDS = [f"mine.py:s{n}" for n in range(3)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)


def flags(specs):
    return [f"--scheduler={spec}" for spec in specs]


def half_interval(values):
    return stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)


def test_a_method_is_the_mean_of_its_seeds_with_an_interval_over_both():
    result = evaluate("DZF", [*SEEDS, "O-MUS"], slots=200, seed=1, method="Mine")
    table = np.array([result[f"s{n}"].sum_rate_samples for n in range(3)])
    half = math.hypot(half_interval(table.mean(axis=0)), half_interval(table.mean(axis=1)))
    assert result["Mine"].sum_rate_interval == pytest.approx(table.mean() + np.array([-half, half]))
    low, high = result["Mine"].percent_interval
    percents = [result[f"s{n}"].percent_of_optimum for n in range(3)]
    assert (low + high) / 2 == pytest.approx(np.mean(percents))
    assert high - low > 2 * half_interval(percents)
    assert [row[0] for row in result.table().groups[0]] == ["Mine (3 seeds)", "O-MUS"]
    records = [(r["scheduler"], r["method"], r["seeds"]) for r in result.records()]
    assert records[2:] == [("s2", "Mine", None), ("O-MUS", None, None), ("Mine", None, 3)]


def test_the_commands_show_it_in_every_output(capsys):
    run = [*flags(SEEDS), "--method=Mine", "--seed=1", "--slots=50"]
    assert main(["evaluate", *run, "--output=a.json", "--output=a.tex", "--output=a.svg"]) == 0
    assert "Mine (3 seeds)" in capsys.readouterr().out
    assert all("Mine" in Path(name).read_text() for name in ("a.tex", "a.svg"))
    assert main(["verify", "a.json", *flags(SEEDS)]) == 0
    assert main(["sweep", "snr_db", "0", "10", *run, "--output=curves"]) == 0
    assert "Mine is the mean of s0, s1, s2." in capsys.readouterr().out
    with Path("curves/sweep.csv").open() as file:
        rates = [float(r["sum_rate"]) for r in csv.DictReader(file) if r["snr_db"] == "10.0"]
    assert rates[3] == pytest.approx(np.mean(rates[:3]))
    assert rates[3] == pytest.approx(cbf_env.load_results("a.json")[0]["Mine"].sum_rate)


def test_a_failed_seed_fails_its_method():
    result = evaluate("DZF", [SEEDS[0], lambda obs: 1 / 0], slots=5, method="Mine")
    assert "ZeroDivisionError" in result["Mine"].error
    assert "Mine failed at" in str(result)


@pytest.mark.parametrize("command", ["evaluate", "sweep snr_db 0", "benchmark --env DZF"])
def test_seeds_that_are_shown_different_things_are_refused(command, capsys):
    assert main([*command.split(), *flags([SEEDS[0], "mine.py:other"]), "--method=Mine"]) == 2
    assert "metric is 'mus' for the one and 'vsinr' for the other" in capsys.readouterr().err


def test_verify_confirms_a_rule_and_several_methods_in_any_order(capsys):
    specs = []
    for action, (place, name) in enumerate(["ar", "bf", "cf", "dg", "eh"]):
        Path(f"{place}.py").write_text(FIXED.format(name, action, name))
        specs.append(f"{place}.py:{name}")
    benchmark = ["benchmark", "--env=DZF"]
    assert main([*benchmark, *flags(specs[:1])]) == 0
    assert main([*benchmark, *flags(specs[1:3]), "--method=One"]) == 0
    assert main([*benchmark, *flags(specs[3:]), "--method=Two"]) == 0
    assert "Two (2 seeds)" in capsys.readouterr().out
    assert main([*benchmark, "--scheduler=mine.py:other", "--method=Two"]) == 2
    assert main(["verify", "results.json", *flags(f"./{spec}" for spec in specs[::-1])]) == 0
    assert "5 of 5 rows hold" in capsys.readouterr().out
    assert main(["verify", "results.json", "--method=One", *flags(specs[2:3])]) == 1
    assert "f (2)      holds" in capsys.readouterr().out
    assert main(["verify", "results.json", "--method=Three"]) == 2


def test_seeds_that_are_copies_of_one_file_are_told_apart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "import pathlib\nSET = int(pathlib.Path(__file__).parent.name)\nf = lambda obs: SET\n"
    for seed in "12":
        (tmp_path / seed).mkdir()
        (tmp_path / seed / "load.py").write_text(code)
    evaluate("DZF", ["1/load.py:f", "2/load.py:f"], slots=20, method="Mine").save("r.json")
    assert main(["verify", "r.json", *(f"--scheduler={tmp_path}/{n}/load.py:f" for n in "21")]) == 0

    command = ["benchmark", "--env=DZF", "--method=Mine", "--no-reference"]
    assert main([*command, "--scheduler=1/load.py:f"]) == 0
    assert main([*command, "--scheduler=2/load.py:f"]) == 2
    assert "name both in one command" in capsys.readouterr().err
    assert main([*command, "--scheduler=./1/load.py:f", "--scheduler=2/load.py:f"]) == 0
    assert "Mine (2 seeds)" in capsys.readouterr().out
