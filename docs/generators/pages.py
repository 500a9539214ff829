"""Every page of the manual, as it should stand."""

import json
import os
from pathlib import Path

from cbf_env.leaderboard.ranking import build_boards, read_tracks
from cbf_env.leaderboard.suite import REFERENCE
from cbf_env.scenario import short_id

from . import DOCS, ROOT, reference_pages
from .glossary_links import link_first_uses, read_terms
from .id_pages import id_page, index_page

README, GLOSSARY, TUTORIAL = ROOT / "README.md", DOCS / "glossary.md", DOCS / "tutorial.ipynb"
_CELL_BREAK = "\n\0\n"


def _tutorial(terms: dict[str, str]) -> str:
    """The notebook, with its text cells linked as one page."""
    book = json.loads(TUTORIAL.read_text("utf-8"))
    cells = [cell for cell in book["cells"] if cell["cell_type"] == "markdown"]
    text = _CELL_BREAK.join("".join(cell["source"]) for cell in cells)
    linked = link_first_uses(text, terms, GLOSSARY.name).split(_CELL_BREAK)
    for cell, source in zip(cells, linked, strict=True):
        cell["source"] = source.splitlines(keepends=True)
    return json.dumps(book, indent=1, ensure_ascii=False) + "\n"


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
    return {TUTORIAL: _tutorial(terms)} | {
        path: link_first_uses(text, terms, Path(os.path.relpath(GLOSSARY, path.parent)).as_posix())
        for path, text in pages.items()
    }
