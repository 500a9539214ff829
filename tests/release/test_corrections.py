"""Rows of earlier releases whose numbers later corrections would change."""

import dataclasses
import functools
import json
import shutil
from pathlib import Path

import pytest

import cbf_env
from cbf_env.channels.task import make_task
from cbf_env.cli import main
from cbf_env.evaluation.compat import as_in_0_3_0
from cbf_env.evaluation.plan import make_plan
from cbf_env.evaluation.result_files import read_results
from cbf_env.evaluation.run import run_plans
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.schedulers.registry import load_entry

OLD = Path("evaluations/Traffic-v0.json")
PROBE = "153b95a675275703"  # what 0.2.0 noted of a built-in scheduler in an unfinished run


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "0.2.0", tmp_path / "stored"))


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def standings(*paths):
    (board,) = build_boards(read_tracks(map(Path, paths)))
    return {standing.row.scheduler: standing for standing in board.ranked + board.oracles}


@pytest.mark.parametrize(
    ("name", "changed", "cause"),
    [
        ("delayed-tracking", "S-VSINR", "a later base set"),
        ("delayed-traffic", "EDF", "later queues"),
        ("quantised-traffic", "EDF", "the quantiser's range"),
        ("gains-on-file", "Max-SINR", "the gains of imported channels"),
    ],
)
def test_verify_and_the_ranking_name_the_correction(name, changed, cause, capsys):
    path = Path(f"variants/{name}.json")
    command = ["verify", str(path), *["--channels=export.npz"] * ("file" in name)]
    assert main(command) == 1
    printed = capsys.readouterr().out
    (line,) = (line for line in printed.splitlines() if "not checked" in line)
    assert changed in line
    assert cause in line
    assert "1 of 2 rows hold" in printed
    assert "does not hold" not in printed
    assert main(["leaderboard", str(path)]) == 0
    assert cause in capsys.readouterr().out

    edit(path, lambda document: document.update(version=3))  # which has no such excuse
    assert main(command) == 1
    assert "does not hold" in capsys.readouterr().out


@pytest.mark.parametrize("field", ["loss_percent", "worst_users_loss"])
def test_an_old_row_is_still_checked_in_full(field, capsys):
    edit(OLD, lambda document: document["results"][0].update({field: 1.234}))
    assert main(["verify", str(OLD)]) == 1
    assert f"{field} is 1.234" in capsys.readouterr().out


def test_old_rows_rank_as_the_capped_rules_beside_the_new_ones():
    short = {"slots": 40, "episode_length": 10}
    cbf_env.evaluate("Traffic", ["EDF", "M-LWDF-capped"], **short).save("new.json")
    (old,), ranked = cbf_env.load_results(OLD), standings(OLD, "new.json")
    assert ranked["EDF-capped"].row.sum_rate == old["EDF"].sum_rate != ranked["EDF"].row.sum_rate
    assert [name for name in ranked if "LWDF" in name] == ["M-LWDF-capped"]
    assert "That rule is now EDF-capped" in str(old)


def test_an_old_row_that_is_saved_again_stays_what_it_was():
    cbf_env.load_results(OLD)[0].save("again.json")
    assert json.loads(Path("again.json").read_text())["version"] == 4
    assert main(["verify", "again.json"]) == 0
    assert "EDF" not in standings("again.json")


def test_a_benchmark_that_goes_on_keeps_the_capped_row_and_plays_the_new_rule():
    path = Path("traffic.json")
    (before,) = cbf_env.load_results(path)
    edit(path, lambda d: d.update(complete=False, unfinished={"cbf/Traffic-v0 EDF": PROBE}))
    assert main(["benchmark", "--env=Traffic", "--scheduler=EDF", f"--output={path}"]) == 0
    results = read_results(path)
    (after,) = results.tracks
    assert after["EDF-capped"].loss_percent == before["EDF"].loss_percent
    assert after["EDF"].loss_percent < before["EDF"].loss_percent / 2
    assert (results.complete, after["EDF-capped"].version) == (True, 2)


def test_what_an_interrupted_run_finished_is_not_played_again():
    path = Path("benchmark.json")
    edit(path, lambda d: d.update(complete=False, unfinished={"cbf/Fair-v0 Max-SNR": PROBE}))
    assert main(["benchmark", "--env=Fair", "--scheduler=Max-SNR", f"--output={path}"]) == 0
    assert cbf_env.load_results(path)[0].versions["cbf-env"] == "0.2.0"


def test_an_old_loss_is_printed_with_todays_interval():
    (old,) = cbf_env.load_results("variants/long-deadline.json")
    assert old["EDF"].loss_interval == (0, 0)
    assert "0.00 ± 0.00" not in str(old)
    assert "The loss is understated" in str(old)


def test_an_old_row_that_another_processor_tied_otherwise_is_not_called_false(capsys):
    def other_tie(document):
        (row,) = (row for row in document["results"] if row["scheduler"] == "Q12-CSI")
        row["sum_rate_samples"][0] *= 1.01
        document["results"] = [row]

    path = Path(shutil.copy(Path(__file__).parent / "0.3.0/evaluations/Hex7-v0.json", "."))
    edit(path, other_tie)
    assert main(["verify", str(path)]) == 1
    printed = capsys.readouterr().out
    assert ("last bit decided its ties" in printed, "does not hold" in printed) == (True, False)


@pytest.mark.parametrize(("env_id", "name"), [("Hex19", "Q12-CSI"), ("Traffic", "M-LWDF")])
def test_an_old_row_with_ties_verifies_on_the_processor_that_made_it(env_id, name):
    """Here 0.3.0's arithmetic makes the row, since a stored one is from one kind of processor."""
    task = make_task(env_id, {"episode_length": 2})
    entry, slots = load_entry(name), 50 if env_id == "Hex19" else 2000
    plan_for = functools.partial(make_plan, task, slots=slots, seed=0, optimum=False)
    with as_in_0_3_0([entry], plan_for) as plan:
        old, new = run_plans([plan, plan_for([entry])])
    old.results[0] = dataclasses.replace(old[name], version=3)
    assert old[name].sum_rate != pytest.approx(new[name].sum_rate, rel=1e-5)
    old.save("old.json")
    assert main(["verify", "old.json"]) == 0
