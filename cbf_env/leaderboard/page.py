"""The leaderboard as one HTML page, with no scripts and nothing to fetch."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from importlib import resources

from matplotlib.axes import Axes

from .. import plots
from ..evaluation.divisions import DIVISIONS
from ..evaluation.figures import draw_frontier, draw_user_rates
from ..evaluation.results import objective_of
from ..evaluation.rows import Row
from ..tables import Table, html_table, html_text
from .board_tables import LEGEND, board_table, question
from .overview import overview
from .ranking import Board

_CURVES_PER_DIVISION = 2
_ENTERING = """<h2 id=entering>How to enter</h2>
<p>Write a scheduler: a function from an observation to an action will do, or for the tracks with
messages a <code>cbf_env.Station</code>. Then play the suite, and see it ranked beside the reference
results. Do not train or tune on the suite's slots.</p>
<pre>cbf-env benchmark --suite v4 --scheduler my_file.py:Name --output mine.json
cbf-env leaderboard mine.json --output board.html</pre>
<p>Add <code>--url</code> to say where the code is. For several training seeds, repeat
<code>--scheduler</code> and add <code>--method NAME</code>. Anyone who has the code can check the
entry with <code>cbf-env verify</code>.</p>
"""


def embedded(description: str, svg: bytes) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{html_text(description)}" src="{source}">'


def footnotes(table: Table) -> str:
    return "".join(f"<p class=quiet>{html_text(note)}</p>" for note in table.footnotes())


def link(url: str) -> str:
    """Anything but a web address stays text."""
    text = html_text(url)
    is_address = re.fullmatch(r"(?i)https?://[^\s/]+\S*", url) and url.isprintable()
    return f'<a href="{text}" rel="nofollow noopener">{text}</a>' if is_address else text


def document(title: str, body: str) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{style}</style></head>\n"
        f"<body><h1>{title}</h1>\n{body}</body></html>\n"
    )


def _picture(description: str, draw: Callable[[Axes], None]) -> str:
    axes, svg = plots.column_axes(), io.BytesIO()
    draw(axes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser supplies the fonts.
        plots.add_legend(figure := plots.figure_of(axes))
        plots.write_figure(figure, svg, "svg")
    return embedded(description, svg.getvalue())


def _pictures(board: Board) -> str:
    rows, track = [standing.row for standing in board.oracles + board.ranked], board.track
    env, score, pictures = track.env, objective_of(track).quantities[0], []
    if rows:
        about = f"Score against bits on {env}"
        pictures.append(
            _picture(about, lambda axes: draw_frontier(axes, rows, env, track.scenario, score))
        )
    leaders = [s.row for d in (*DIVISIONS, None) for s in board.division(d)[:_CURVES_PER_DIVISION]]
    curves = [
        row
        for row in filter(lambda row: row.user_rate_quantiles, rows)
        if row in leaders or not row.built_in or row.scheduler == "Max-SNR"
    ]
    if curves:
        about = f"Distribution of user rates on {env}"
        pictures.append(_picture(about, lambda axes: draw_user_rates(axes, curves)))
    return f"<div class=pictures>{''.join(pictures)}</div>"


def scrolling(markup: str, kind: str = "ranking") -> str:
    cue = "<p class=cue>Scroll the table sideways for more columns →</p>"
    return f"<div class={kind}>{cue}<div class=scroll tabindex=0>{markup}</div></div>"


def _section(index: int, board: Board) -> str:
    table = board_table(board)
    marks = [
        "oracle" if standing.rank is None else "" if standing.row.built_in else "entrant"
        for standing in board.standings
    ]
    notes = footnotes(table)
    return (
        f'<section id="track-{index}"><h2>{html_text(table.title)}</h2>\n'
        f"<p>{html_text(question(board))}</p><p class=quiet>{html_text(table.subtitle)}</p>\n"
        f"<div class=track>{scrolling(html_table(table, marks))}{_pictures(board)}</div>"
        f"{notes}</section>\n"
    )


def _overview(boards: list[Board]) -> str:
    table = overview(boards)
    links = (
        f'<a href="#track-{index}">{html_text(line[0])}</a>'
        for index, line in enumerate(table.groups[0])
    )
    notes = footnotes(table)
    grid = scrolling(html_table(table), "overview")
    return f"<h2>{html_text(table.title)}</h2>{grid}{notes}<p>Rankings: {' · '.join(links)}</p>"


def _about(row: Row) -> str:
    text = html_text(row.about or "No description was given.")
    return f"{text} Code: {link(row.url)}" if row.url else text


def _glossary(boards: list[Board]) -> str:
    rows = [standing.row for board in boards for standing in board.standings]
    alike: dict[str, list[str]] = {}
    for row in sorted(
        {row.scheduler: row for row in rows}.values(), key=lambda r: (r.built_in, r.scheduler)
    ):
        alike.setdefault(_about(row), []).append(row.scheduler)
    items = (
        f"<dt>{html_text(', '.join(names))}</dt><dd>{text}</dd>\n" for text, names in alike.items()
    )
    return f"<h2 id=schedulers>The schedulers</h2><dl>\n{''.join(items)}</dl>"


def to_html(boards: list[Board]) -> str:
    sections = "".join(_section(index, board) for index, board in enumerate(boards))
    return document(
        "cbf-env leaderboard",
        "<p>Schedulers that pick one user per cell for "
        "coordinated beamforming, all played on the same channels. "
        '<a href="#schedulers">What each one is</a> · <a href="#entering">How to enter</a></p>\n'
        f"{_overview(boards)}<p class=quiet>{html_text(LEGEND)}</p>\n"
        f"{sections}{_glossary(boards)}{_ENTERING}",
    )
