"""The manual's figures are those that were measured."""

import re

import pytest

import cbf_env
from cbf_env.leaderboard.suite import TRACKS, UNSEEN
from cbf_env.scenario import short_id
from cbf_env.schedulers.user_code import digest_of
from generators import MEASURED
from generators.id_pages import starter_of
from generators.markup import GENERATED
from helpers import DOCS, ROOT, slow

TABLE = re.compile(r"(?m)^(?:<!-- Checked against (.*) -->\n\n)?\|.*\n\|[ :|-]+\n((?:\|.*\n)+)")
FIGURE = re.compile(r"\d+\.\d+(?: ± \d+\.\d+)?")
SCORE = re.compile(r"\| \d+\.\d+ ±|\| \d+\.\d+%? \|$")
#: Times differ from run to run, so the page on speed has nothing to be held to.
WRITTEN = [
    page
    for page in sorted(DOCS.glob("*.md"))
    if GENERATED not in page.read_text("utf-8") and page.name != "speed.md"
]


def printed(name):
    if name.endswith(".json"):
        return str(cbf_env.load_results(UNSEEN / name)[0])
    return (MEASURED / name).read_text("utf-8")


def unmeasured_rows(page):
    """A row's figures must stand, in their order, in the printed lines that start with its name."""
    found = []
    for sources, rows in TABLE.findall(page):
        if not sources:
            found += [row for row in rows.splitlines() if SCORE.search(row)]
            continue
        text = "\n".join(map(printed, sources.split(", ")))
        for row in rows.splitlines():
            name, figures = row.split("|")[1].strip(" `"), FIGURE.findall(row)
            lines = " ".join(re.findall(rf"(?m)^{re.escape(name)} .*", text))
            if not figures or not re.search(r"\b.*\b".join(map(re.escape, figures)), lines):
                found.append(row)
    return found


@pytest.mark.parametrize("page", WRITTEN, ids=lambda page: page.stem)
def test_a_table_of_figures_is_checked_and_holds(page):
    assert unmeasured_rows(page.read_text("utf-8")) == []


def test_a_wrong_figure_and_an_unchecked_table_are_found():
    page = (DOCS / "moving.md").read_text("utf-8")
    row = re.search(r"(?m)^\| `Learned` \| (\S+) \| (\S+) ", page)
    swapped = page.replace(row[0], f"| `Learned` | {row[2]} | {row[1]} ")
    assert len(unmeasured_rows(swapped)) == 1
    assert len(unmeasured_rows(re.sub("<!--.*", "", page))) == 4


@pytest.mark.parametrize("env", [env if "Interference" in env else slow(env) for env in TRACKS])
def test_a_starter_gets_the_score_on_its_page(env, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    starter, track = starter_of(env), short_id(env)
    (tmp_path / starter.file).write_text(starter.script, "utf-8")
    (row,) = cbf_env.evaluate(env, starter.place, slots=TRACKS[env].slots, optimum=False)
    ((stored,),) = cbf_env.load_results(MEASURED / "starters" / f"{track}.json")
    assert row.score == pytest.approx(stored.score, rel=2e-3)


def test_the_starters_were_measured_as_they_stand(tmp_path):
    for env in TRACKS:
        (file := tmp_path / starter_of(env).file).write_bytes(starter_of(env).script.encode())
        ((stored,),) = cbf_env.load_results(MEASURED / "starters" / f"{short_id(env)}.json")
        assert stored.digest == digest_of([file]), "Run python docs/measure.py starters"


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {cbf_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    newest = re.search(r"## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"))[1]
    assert newest == cbf_env.__version__
