import base64
import csv
import dataclasses
import html
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import stats

from cbf_env.cli import main
from cbf_env.leaderboard.page import to_html
from cbf_env.leaderboard.ranking import build_boards, rank, read_tracks
from helpers import evaluate

NAMES = [
    "<b>a|b</b> & c_d_",
    "=1+1",
    "调度器 Планировщик",
    r"$x^2$ \input{a} 5% [red]*#",
    "_hidden",
]


@pytest.fixture(scope="module")
def result():
    return evaluate("Interference", slots=100)


def with_rows(result, samples_by_name):
    rows = [
        dataclasses.replace(
            result["O-MUS2"], scheduler=name, sum_rate_samples=list(map(float, samples))
        )
        for name, samples in samples_by_name.items()
    ]
    return dataclasses.replace(result, results=[*rows, result["O-GCSI"]])


def test_ranks_use_paired_intervals_and_set_oracles_apart(result):
    base, wobble = np.array(result["O-MUS2"].sum_rate_samples), np.resize([1.0, -1.0], 100)
    samples = {"noisy": base - 0.1 + wobble, "best": base, "steady": base - 0.11 + wobble / 100}
    board = rank([(None, with_rows(result, samples))])
    places = [(s.row.scheduler, s.rank, s.tied) for s in board.ranked]
    assert places == [("best", 1, True), ("noisy", 1, True), ("steady", 3, False)]
    assert [(s.row.scheduler, s.rank) for s in board.oracles] == [("O-GCSI", None)]
    expected = stats.ttest_rel(samples["noisy"], base).confidence_interval()
    assert board.ranked[1].gap.interval == pytest.approx(tuple(expected))


def ranks(result, others, seeds):
    """Of some rows, and of the method "Mine" with these seeds."""
    track = with_rows(result, others | {f"seed {n}": seed for n, seed in enumerate(seeds)})
    rows = [dataclasses.replace(r, method="Mine" * ("seed" in r.scheduler)) for r in track]
    board = rank([(None, dataclasses.replace(track, results=rows))])
    return {standing.row.scheduler: standing.rank for standing in board.ranked}


def test_a_noisy_leader_ties_only_with_those_next_to_it(result):
    base = np.array(result["O-MUS2"].sum_rate_samples)
    found = ranks(result, {"fair": base - 3, "poor": base - 5}, [base, base, base - 8])
    assert found == {"Mine": 1, "fair": 1, "poor": 3}
    assert ranks(result, {"poor": base - 5}, [base, base - 4]) == {"Mine": 1, "poor": 2}


def test_a_method_with_seeds_on_both_sides_of_a_row_ties_with_it(result):
    base = np.array(result["O-MUS2"].sum_rate_samples)
    assert ranks(result, {"rule": base}, [base + 0.3, base, base - 1]) == {"rule": 1, "Mine": 1}


@given(st.integers(0, 2**31), st.floats(0, 3), st.sampled_from([0.01, 0.3, 3]))
def test_a_worse_seed_never_raises_a_rank(result, seed, shortfall, noise):
    rng = np.random.default_rng(seed)

    def samples(level, noise):
        wobble = rng.normal(size=100)
        return level + noise * (wobble - wobble.mean())

    others = {str(n): samples(rng.uniform(9.9, 10.3), rng.choice([0.01, 1])) for n in range(4)}
    seeds = [samples(10 + spread, 0.01) for spread in (0, 0.01, 0.02)]
    worse = samples(9.999 - shortfall, noise)
    assert ranks(result, others, [*seeds, worse])["Mine"] >= ranks(result, others, seeds)["Mine"]


def test_names_stay_text_in_every_format(result, tmp_path, capsys):
    samples = {name: np.full(100, 9.0 - place) for place, name in enumerate(NAMES)}
    *rows, oracle = with_rows(result, samples)
    rows = [dataclasses.replace(row, built_in=False) for row in rows]
    dataclasses.replace(result, results=[*rows, oracle]).save(tmp_path / "r.json")
    assert main(["leaderboard", str(tmp_path / "r.json"), "--output", str(tmp_path)]) == 0
    terminal = capsys.readouterr().out
    page, markdown, latex, sheet = (
        (tmp_path / f"leaderboard.{suffix}").read_text("utf-8-sig")
        for suffix in ("html", "md", "tex", "csv")
    )
    rendered = MarkdownIt().enable("table").render(markdown)
    for cells in (re.findall("<td>([^<]*)</td>", rendered), re.findall("<bdi>([^<]*)</bdi>", page)):
        assert set(NAMES) <= set(map(html.unescape, cells))
    assert all(name in terminal for name in NAMES)
    names = [row["scheduler"] for row in csv.DictReader(sheet.splitlines())]
    assert names == [NAMES[0], "'=1+1", *NAMES[2:], "O-GCSI"]
    latex = latex.replace(r"\allowbreak{}", "")
    assert r"\textless{}b\textgreater{}a\textbar{}b\textless{}/b\textgreater{} \& c\_d\_" in latex
    assert r"\$x\textasciicircum{}2\$ \textbackslash{}input\{a\} 5\% {[}red]*\#" in latex
    (picture,) = re.findall(r'src="([^"]*)"', page)
    labels = set(ElementTree.fromstring(base64.b64decode(picture.split(",")[1])).itertext())
    assert {*NAMES[:3], " _hidden"} <= labels
    assert "http" not in page


def test_a_repeated_result_counts_once_and_a_namesake_is_kept(result, tmp_path):
    result.save(tmp_path / "a.json")
    with_rows(result, {"O-MUS2": np.ones(100)}).save(tmp_path / "b.json")
    (board,) = build_boards(read_tracks([tmp_path, tmp_path / "a.json"]))
    assert (len(board.ranked), len(board.oracles)) == (16, 1)
    assert board.division("closed")[-1].row.scheduler == "O-MUS2 [b.json]"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_results_redirected_by_a_windows_shell_are_read(result, encoding, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(result.to_dict()), encoding)
    assert read_tracks([tmp_path / "r.json"])[0][1].results == result.results


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.update(fingerprint="0"), "cannot be ranked together.*fingerprint"),
        (lambda d: d["scenario"].update(snr_db=0), "cannot be ranked together.*snr_db"),
        (lambda d: d.update(version=99), "newer format version 99"),
        (lambda d: d.pop("format"), "is not a cbf-env"),
        (lambda d: d.pop("seed"), "damaged.*seed"),
        (lambda d: d["results"][0]["sum_rate_samples"].pop(), "damaged.*100 samples"),
        (lambda d: d["results"][0].update(sum_rate=float("nan")), "damaged.*not finite"),
    ],
)
def test_it_names_the_file_that_it_refuses(result, spoil, message, tmp_path, capsys):
    result.save(tmp_path / "good.json")
    document = result.to_dict()
    spoil(document)
    (tmp_path / "spoilt.json").write_text(json.dumps(document))
    assert main(["leaderboard", str(tmp_path)]) == 2
    error = capsys.readouterr().err
    assert "spoilt.json" in error
    assert re.search(message, error)


def test_only_web_addresses_become_links(result):
    urls = ['https://example.org/a?b="<i>', "javascript:alert(1)", "HTTP://example.org", "//x.org"]
    rows = [
        dataclasses.replace(result["O-MUS2"], scheduler=str(n), url=url, built_in=False)
        for n, url in enumerate(urls)
    ]
    page = to_html([rank([(None, dataclasses.replace(result, results=rows))])])
    links = [html.unescape(link) for link in re.findall(r'href="([^#][^"]*)"', page)]
    assert links == urls[::2]
    assert "<i>" not in page


@pytest.mark.parametrize(("seed_spread", "n_seeds"), [(0.0, 3), (0.1, 3), (1.0, 2), (1.0, 5)])
def test_a_methods_interval_covers_seeds_and_channels(result, seed_spread, n_seeds):
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        channels = rng.normal(size=100)
        rows = [
            dataclasses.replace(
                result["O-MUS2"],
                scheduler=f"{name}{seed}",
                method=name,
                sum_rate_samples=list(rng.normal(rng.normal(mean, seed_spread) + channels, 0.3)),
            )
            for name, mean in (("better", 30), ("worse", 10))
            for seed in range(n_seeds)
        ]
        first, second = rank([(None, dataclasses.replace(result, results=rows))]).ranked
        (low, high), (least, most) = first.score.interval, second.gap.interval
        covered.append([low < 30 < high, least < -20 < most])
    assert (first.row.scheduler, first.row.note) == ("better", f"{n_seeds} seeds")
    assert min(np.mean(covered, axis=0)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 400)
    assert n_seeds < 5 or np.mean(covered) < 0.995
