"""Every generated page of the manual, as it should stand."""

import re
from pathlib import Path

from cbf_env.leaderboard.learning.standings import Standings
from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from cbf_env.scenario import short_id

from . import DOCS, ROOT, learning_pages, reference_pages
from .id_pages import id_page, index_page

README = ROOT / "README.md"


def all_pages(standings: Standings) -> dict[Path, str]:
    boards, table = build_boards(read_tracks([REFERENCE])), learning_pages.core_table(standings)
    readme = re.sub(r"(?m)^\| Track \|.*(\n\|.*)+", lambda _: table, README.read_text("utf-8"))
    return {
        README: readme,
        DOCS / "curves.md": learning_pages.ranking(standings),
        DOCS / "results.md": reference_pages.ranking(boards),
        DOCS / "settings.md": reference_pages.settings(),
        DOCS / "schedulers.md": reference_pages.schedulers(),
        DOCS / "envs" / "index.md": index_page(),
    } | {DOCS / "envs" / f"{short_id(b.track.env)}.md": id_page(b, standings) for b in boards}
