import json

import pytest

from cbf_env.cli import main
from cbf_env.scenario import SETTINGS
from helpers import evaluate

COMMANDS = [
    "evaluate",
    "sweep",
    "train",
    "benchmark",
    "leaderboard",
    "verify",
    "reproduce",
    "export",
]


def test_json_is_alone_on_stdout_and_a_failed_row_sets_the_status(tmp_path, capsys):
    (code := tmp_path / "noisy.py").write_text("def f(obs):\n    print('hello')\n    return -1\n")
    flags = f"--n-antennas 4 --snr-db -5 --slots 30 --json --output {tmp_path}/r.json"
    assert main(f"evaluate --scheduler o-mus --scheduler {code}:f {flags}".split()) == 1
    printed = capsys.readouterr()
    document = json.loads(printed.out)
    assert document == json.loads((tmp_path / "r.json").read_text())
    kept, failed = document["results"]
    expected = evaluate("DZF", "O-MUS", n_antennas=4, snr_db=-5, slots=30)["O-MUS"]
    assert (kept["scheduler"], kept["sum_rate"]) == ("O-MUS", expected.sum_rate)
    assert failed["error"] in printed.err


def test_sweep_takes_negative_values_and_lists(tmp_path, capsys):
    assert main(f"sweep snr-db -10 0,10 --slots 20 --output {tmp_path}".split()) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"sweep.csv", "sweep.png", "sweep.pdf"}
    assert (
        f"{evaluate('DZF', slots=20, snr_db=-10)['O-GCSI'].sum_rate:.2f}" in capsys.readouterr().out
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate --n-antenas 2", "Did you mean --n-antennas"),
        ("evaluate --n-antennas 2", "DZF needs"),
        ("evaluate --env Interferance", "Did you mean 'cbf/Interference-v0'"),
        ("evaluate --scheduler O-NSP", "Did you mean 'O-NSPA'"),
        ("evaluate --scheduler O-MUS --n-users 500", "Use pruned lists"),
        ("evaluate --slots 0", "slots must be"),
        ("evaluate --slots ten", "--slots"),
        ("evaluate --seed -1", "seed must be"),
        ("evaluate --jobs 0", "jobs"),
        ("evaluate --snr-db nan", "snr_db"),
        ("evaluate --output .", "is a folder"),
        ("evaluate --channels absent.mat", "Cannot read"),
        ("sweep n_user 2 3", "Did you mean 'n_users'"),
        ("sweep n_users 2 x", "whole number"),
        ("reproduce --output out --figure leakge", "Did you mean 'leakage'"),
        ("export --output h.txt", "Use .mat"),
        ("verify absent.json", "Cannot read"),
        ("train --output out --resume", "no run to resume"),
    ],
)
def test_a_mistake_gets_one_line(command, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    text = capsys.readouterr().out
    assert f"Example: cbf-env {command}" in text
    if command == "evaluate":
        missing = [name for name in SETTINGS if f"--{name.replace('_', '-')}" not in text]
        assert missing == ["optimum_in_info", "unbounded_channels"]


def test_a_flag_can_turn_an_ids_setting_off(capsys):
    assert main(["evaluate", "--env=Backhaul", "--report-bits=none", "--slots=5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["scenario"]["report_bits"] is None
