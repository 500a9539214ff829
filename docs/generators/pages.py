"""Every Markdown page of the manual, as it should stand."""

import os
from pathlib import Path

from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from cbf_env.scenario import short_id

from . import DOCS, ROOT, reference_pages
from .glossary_links import link_first_uses, read_terms
from .id_pages import id_page, index_page

README, GLOSSARY = ROOT / "README.md", DOCS / "glossary.md"


def all_pages() -> dict[Path, str]:
    boards = build_boards(read_tracks([REFERENCE]))
    pages = {path: path.read_text("utf-8") for path in (README, *DOCS.glob("*.md"))}
    pages |= {DOCS / "envs" / f"{short_id(b.track.env)}.md": id_page(b) for b in boards}
    pages |= {
        README: reference_pages.with_overview(pages[README], boards),
        DOCS / "envs" / "index.md": index_page(),
        DOCS / "results.md": reference_pages.ranking(boards),
        DOCS / "settings.md": reference_pages.settings(),
        DOCS / "schedulers.md": reference_pages.schedulers(),
    }
    terms = read_terms(pages.pop(GLOSSARY))
    return {
        path: link_first_uses(text, terms, Path(os.path.relpath(GLOSSARY, path.parent)).as_posix())
        for path, text in pages.items()
    }
