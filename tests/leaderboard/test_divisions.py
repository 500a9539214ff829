"""Like is ranked with like, and the first lines say what is left."""

import csv
import dataclasses
import io
from pathlib import Path

import pytest

from cbf_env.channels.task import make_task
from cbf_env.evaluation.compat import name_today
from cbf_env.evaluation.plan import make_plan
from cbf_env.leaderboard.overview import overview
from cbf_env.leaderboard.page import to_html
from cbf_env.leaderboard.ranking import build_boards, read_tracks, with_reference
from cbf_env.leaderboard.suite import REFERENCE, SEEDS, TRACKS
from cbf_env.leaderboard.text import to_csv, to_markdown
from cbf_env.plugins import built_in_names
from cbf_env.schedulers.registry import load_entries
from helpers import ROOT, evaluate, product_rule

HERE = Path("mine.json")


def board_of(result):
    return build_boards([(HERE, result)])[0]


def ranking(*boards):
    return {row["scheduler"]: row for row in csv.DictReader(io.StringIO(to_csv(list(boards))))}


def lines(*boards):
    table = overview(list(boards))
    return {line[0]: dict(zip(table.headers, line, strict=True)) for line in table.groups[0]}


@pytest.fixture(scope="module")
def shipped():
    return {board.track.env[4:-3]: board for board in build_boards(read_tracks([REFERENCE]))}


@pytest.mark.parametrize(
    ("name", "settings", "closed", "opened"),
    [
        ("Interference", {}, "C-MUS2 R-MUS2 Max-SNR Max-SINR", "O-PRICED S-MUS2 Q6-CSI"),
        ("Interference", {"metric": "priced"}, "O-MUS2", "O-PRICED"),
        ("Interference", {"n_antennas": 3}, "O-MUS", "O-NSPA"),
        ("Hex7", {}, "S-VSINR Tuned-VSINR Random", "S-PRICED R-VSINR"),
        ("Hex7", {"reporting": "swaps"}, "Max-SINR", "S-VSINR"),
        ("Traffic", {}, "EDF R-VSINR", "O-PRICED"),
        ("Messages", {}, "Shortlist Max-SNR", "Q12-CSI O-MUS2"),
    ],
)
def test_the_division_follows_from_the_reports(name, settings, closed, opened):
    names = [*closed.split(), *opened.split(), "LS-GCSI"]
    result = evaluate(name, names, slots=10, episode_length=5, optimum=False, **settings)
    expected = dict.fromkeys(closed.split(), "closed") | dict.fromkeys(opened.split(), "open")
    found = {name: row["division"] for name, row in ranking(board_of(result)).items()}
    assert found == expected | {"LS-GCSI": ""}
    assert {r["scheduler"]: r["division"] for r in result.records()} == expected | {"LS-GCSI": None}


def test_no_name_or_note_moves_a_row_to_the_closed_division():
    def mus2(own, *others):
        return abs(own[..., 0]) + 1

    def posing(obs):
        return 0

    posing.metric, posing.note, posing.division = mus2, "closed", "closed"
    (record,) = evaluate("Interference", posing, slots=2, n_users=2).records()
    assert (record["error"], record["division"]) == (None, "open")


def test_each_division_has_its_own_leader_and_one_open_seed_opens_a_method():
    result = evaluate("Dense", ["O-PRICED", "O-MUS2", "R-MUS2", "R-NSPA"], slots=200)
    rows = ranking(board_of(result))
    assert [(name, row["rank"]) for name, row in rows.items()] == [
        *[("O-MUS2", "1"), ("R-MUS2", "2")],
        *[("O-PRICED", "1"), ("R-NSPA", "2")],
    ]
    gap = result["R-MUS2"].sum_rate - result["O-MUS2"].sum_rate
    assert float(rows["R-MUS2"]["gap_to_leader"]) == pytest.approx(gap, abs=1e-5)
    seeds = [dataclasses.replace(result[name], method="Mine") for name in ("O-MUS2", "R-NSPA")]
    pooled = board_of(dataclasses.replace(result, results=seeds))
    assert ranking(pooled)["Mine"]["division"] == "open"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_old_files_get_their_divisions(release):
    files = [p for p in (ROOT / "tests" / "release" / release).glob("*.json") if is_result(p)]
    rows = [r for _, track in read_tracks(files) for r in track.records() if not r["error"]]
    assert "closed" in {row["division"] for row in rows}
    for row in rows:
        if row["sees"] != "reports":
            assert row["division"] == {"nothing": "closed", "global_csi": None}[row["sees"]]
        elif row["metric"] == "nspa":
            assert row["division"] == "open"


def is_result(path):
    return any(kind in path.read_text()[:60] for kind in ("-evaluation", "-benchmark"))


@pytest.mark.parametrize(
    ("name", "scheduler", "indices"),
    [
        ("Backhaul", "R-MUS2", 10),  # 10³ lists
        ("Backhaul", "S-VSINR", 4),
        ("Hex7", "S-VSINR", 4 / 50),  # in the first slot alone
        ("Backhaul", "O-MUS2", 0),
        ("Backhaul", "Q6-CSI", 0),
        ("Backhaul", "Max-SNR", 0),
        ("Messages", "Shortlist", 0),
    ],
)
def test_bits_include_the_users_indices_but_the_stored_field_does_not(name, scheduler, indices):
    result = evaluate(name, scheduler, slots=50, optimum=False)
    row, listed = result[scheduler], ranking(board := board_of(result))[scheduler]
    per_report = {"Hex7": 32, "Messages": 10}.get(name, 6 if scheduler == "Q6-CSI" else 2)
    assert float(listed["backhaul_bits"]) == pytest.approx(per_report * row.reports_per_slot)
    assert float(listed["total_bits"]) == pytest.approx(row.backhaul_bits + indices)
    shown = f"{row.backhaul_bits + indices:,.0f}"
    assert result.table().groups[0][0][-1] == shown
    assert f"| {shown} |" in to_markdown([board])


def test_the_first_lines_are_computed_from_the_results(shipped):
    found = lines(*shipped.values())
    rows = {name: {s.row.scheduler: s.row for s in b.standings} for name, b in shipped.items()}
    stale, fair, traffic = rows["Stale"], rows["Fair"], rows["Traffic"]
    left = 100 * (1 - stale["Learned-mean"].sum_rate / stale["Genie"].sum_rate)
    assert found["Stale"]["Ceiling"] == f"Genie {stale['Genie'].percent_of_optimum:.1f}"
    assert (found["Stale"]["Left"], found["Stale"]["State"]) == (f"{left:.1f}%", "solved")
    assert found["Fair"]["Ceiling"] == f"PF-GCSI {fair['PF-GCSI'].geometric_mean_rate:.3f}"
    assert found["Traffic"]["Left"] == f"{traffic['Best-Chance'].loss_percent:.2f}"
    assert found["Dense"]["Best rule"] == f"C-MUS2 {rows['Dense']['C-MUS2'].percent_of_optimum:.1f}"
    assert (found["Dense"]["State"], found["Hex19"]["Ceiling"]) == ("unknown", "LS-GCSI 100.0")
    for page in (to_markdown, to_html):
        text = page([shipped["Stale"]])
        assert text.index("What is left") < text.index("Closed division")


@pytest.mark.parametrize(("share", "state"), [(0.969, "unknown"), (0.971, "solved")])
def test_an_entry_within_three_per_cent_solves_a_track(share, state):
    ((_, track),) = (s for s in read_tracks([SEEDS]) if s[1].env == "cbf/Dense-v0")
    samples = [share * sample for sample in track.optimum_samples]
    row = dataclasses.replace(
        track.results[0], scheduler="Mine", method="", sum_rate_samples=samples
    )
    boards = build_boards(with_reference([(HERE, dataclasses.replace(track, results=[row]))]))
    line = lines(*boards)["Dense"]
    assert (line["Best entry"], line["State"]) == (f"Mine {100 * share:.1f}", state)


def test_other_slots_than_a_suites_or_stale_without_its_genie_are_given_no_state():
    (stale,) = (track for _, track in read_tracks([SEEDS]) if track.env == "cbf/Stale-v0")
    for track in (stale, evaluate("Dense", "O-MUS2", slots=10)):
        (line,) = lines(board_of(track)).values()
        assert (line["Ceiling"], line["State"]) == ("O-GCSI 100.0", "–")


def test_the_shipped_ranking_is_ascii_as_csv_so_it_gets_no_byte_order_mark(shipped):
    assert to_csv(list(shipped.values())).isascii()


def test_a_track_with_no_ceiling_is_given_no_state():
    line = lines(board_of(evaluate("Dense", product_rule, slots=10, optimum=False)))["Dense"]
    assert (line["Ceiling"], line["Left"], line["State"]) == ("–", "–", "–")


@pytest.mark.parametrize("env", TRACKS)
def test_the_reference_holds_every_rule_that_fits(env, shipped):
    rules = [
        name for name in built_in_names() if name not in ("PPO", "Q-CSI") and "Learned" not in name
    ]
    plan = make_plan(make_task(env, {}), load_entries(rules), None, 0, skip_unfit=True)
    assert set(plan.shown) <= set(map(name_today, shipped[env[4:-3]].track))


def test_wherever_an_agent_beats_every_closed_rule_it_has_three_seeds(shipped):
    for board in shipped.values():
        leaders = {s.row.scheduler: s for s in board.division("closed") if s.rank == 1}
        if leaders.keys() <= {"PPO", "Learned", "Learned-mean"}:
            assert max(len(s.seeds) for s in board.division("closed")) == 3, board.track.env


def test_each_shipped_agent_is_listed_once_and_says_what_it_learned_from(shipped):
    for name, board in shipped.items():
        agents = [s.row for s in board.standings if "Learned" in s.row.scheduler]
        assert len(agents) == 1 + (name in ("Hex7", "Hex19")), name
        assert "PPO" not in board.track
        for row in agents:
            said = f"{row.scheduler}: on {row.training_slots:,} slots, from {row.learned_from}."
            assert row.learned_from
            assert f"Training of {said}" in board.track.notes
    assert shipped["Interference"].track["Learned-mean"].learned_from == "rewards"
    assert "never played" in shipped["Hex19"].track["Learned-priced"].learned_from
