"""The manual is up to date, and holds together."""

import re

import gymnasium as gym
import numpy as np
import pytest

from cbf_env.channels.files.options import CHANNEL_OPTIONS
from cbf_env.cli import main
from cbf_env.kit import basics, experiments, figures
from cbf_env.leaderboard.ranking import build_boards, read_tracks, with_reference
from cbf_env.scenario import PRESETS, SETTINGS, short_id
from generators.id_pages import id_page
from generators.learning_pages import shipped_standings
from generators.pages import all_pages
from helpers import DOCS, PAGES


@pytest.fixture(scope="module")
def standings():
    return shipped_standings()


def test_generated_pages_are_up_to_date(standings):
    pages = all_pages(standings)
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "Run python docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    """The site's build checks the anchors."""
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_setting_and_id_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [
        name for name in (*SETTINGS, *CHANNEL_OPTIONS, *PRESETS) if f"`{name}`" not in manual
    ] == []


def test_every_picture_is_shown():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    pictures = (DOCS / "images").rglob("*.*")
    assert [path.name for path in pictures if f"/{path.name})" not in manual] == []


@pytest.mark.parametrize("env_id", PRESETS)
def test_an_ids_page_says_what_its_env_does(env_id):
    page = (DOCS / "envs" / f"{short_id(env_id)}.md").read_text("utf-8")
    env = gym.make(env_id)
    obs, _ = env.reset(seed=0)
    own = {key: value[0] for key, value in obs.items()} if "inbox" in obs else obs
    shapes = dict(re.findall(r"(?m)^\| `(\w+)` \| `(.*?)` \|", page))
    assert shapes == {key: str(value.shape) for key, value in own.items()}
    action = np.zeros(env.action_space.shape, int)
    if example := re.search(r"so (\d+) serves the users \((.*?)\)", page):
        action = int(example[1])
        assert env.step(action)[4]["users"].tolist() == list(map(int, example[2].split(",")))
        env.reset()
    steps = 1
    while not env.step(action)[3]:
        steps += 1
    assert re.search(rf"truncated after (\d+ slots, which are )?{steps} (slots|steps), and", page)


def test_an_outside_entry_stands_on_its_ids_page(standings, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def rule(obs):\n    return 0\nrule.name, rule.about = 'a|b', 'Always *zero*.'"
    )
    entry = ["--scheduler", f"{tmp_path / 'mine.py'}:rule", "--output", str(tmp_path / "mine.json")]
    assert main(["benchmark", "--env", "DZF", *entry]) == 0
    (board,) = build_boards(with_reference(read_tracks([tmp_path / "mine.json"])))
    assert re.search(
        r"Best entry: a\\\|b \| 5\d\.\S+ \| Always \\\*zero", id_page(board, standings)
    )


def test_everything_that_is_promised_is_listed():
    page = (DOCS / "extending.md").read_text("utf-8")
    promised = [name for module in (basics, experiments, figures) for name in module.__all__]
    assert [name for name in promised if f"`{name}`" not in page] == []
