"""Pieces of Markdown. Unlike a result's tables, these cells may hold markup."""

import re
from collections.abc import Iterable, Sequence

GENERATED = "<!-- Written by docs/generate.py. Change its source, and not this file. -->"


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def grid(headers: Sequence[str], rows: Iterable[Sequence[str]], n_text: int | None = None) -> str:
    """The columns after the first `n_text` hold numbers."""
    n_text = n_text or len(headers)
    lines = [headers, ["---"] * n_text + ["--:"] * (len(headers) - n_text), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def code(language: str, text: str) -> str:
    return f"```{language}\n{text.strip()}\n```"


def page(title: str, *blocks: str) -> str:
    return "\n\n".join([f"# {title}", GENERATED, *blocks]) + "\n"
