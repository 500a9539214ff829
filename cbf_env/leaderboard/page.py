"""The leaderboard as one HTML page, with no scripts and nothing to fetch."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from importlib import resources

from matplotlib.axes import Axes

from .. import plots
from ..evaluation.figures import draw_backhaul, draw_user_rates
from ..evaluation.results import objective_of
from ..evaluation.rows import Row
from ..scenario import short_id
from ..tables import MISSING, html_table, html_text
from .cells import LEGEND, board_table, headline, question
from .ranking import Board

_MOST_CURVES = 6
_ENTERING = """<h2 id=entering>How to enter</h2>
<p>Write a scheduler: a function from an observation to an action will do, or for the tracks with
messages a <code>cbf_env.Station</code>. Then play the suite, and see it ranked beside the reference
results. Do not train or tune on the suite's slots.</p>
<pre>cbf-env benchmark --suite v3 --scheduler my_file.py:Name --output mine.json
cbf-env leaderboard mine.json --output board.html</pre>
<p>Add <code>--url</code> to say where the code is. For several training seeds, repeat
<code>--scheduler</code> and add <code>--method NAME</code>. Anyone who has the code can check the
entry with <code>cbf-env verify</code>.</p>
"""


def _picture(description: str, n_labels: int, draw: Callable[[Axes], None]) -> str:
    axes, svg = plots.new_axes("", "", ""), io.BytesIO()
    # A fixed frame, so that markers are spaced for the size at which they are shown.
    figure, legend_inches = plots.figure_of(axes), 0.22 * -(-n_labels // 3) + 0.7
    figure.set_layout_engine("none")
    figure.set_size_inches(5.2, height := 3.6 + legend_inches)
    axes.set_position((0.13, legend_inches / height, 0.82, 3.5 / height))
    draw(axes)
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize=9, columnspacing=0.8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        plots.write_figure(figure, svg, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{html_text(description)}" src="{source}">'


def _pictures(board: Board) -> str:
    rows, env = [standing.row for standing in board.oracles + board.ranked], board.track.env
    score, pictures = objective_of(board.track).figures[0], []
    if rows:
        about = f"Score against backhaul on {env}"
        pictures.append(
            _picture(about, len(rows) + 1, lambda axes: draw_backhaul(axes, rows, score))
        )
    curves = [
        row
        for place, row in enumerate(row for row in rows if row.user_rate_quantiles)
        if place < _MOST_CURVES or not row.built_in or row.sees == "nothing"
    ]
    if curves:
        about = f"Distribution of user rates on {env}"
        pictures.append(_picture(about, len(curves), lambda axes: draw_user_rates(axes, curves)))
    return f"<div class=pictures>{''.join(pictures)}</div>"


def _scrolling(markup: str) -> str:
    cue = "<p class=cue>Scroll the table sideways for more columns →</p>"
    return f"<div class=ranking>{cue}<div class=scroll tabindex=0>{markup}</div></div>"


def _section(index: int, board: Board) -> str:
    table = board_table(board)
    marks = [
        "oracle" if standing.rank is None else "" if standing.row.built_in else "entrant"
        for standing in board.ranked + board.oracles
    ]
    notes = "".join(f"<p class=quiet>{html_text(note)}</p>" for note in table.notes)
    return (
        f'<section id="track-{index}"><h2>{html_text(table.title)}</h2>\n'
        f"<p>{html_text(question(board))}</p><p class=quiet>{html_text(table.subtitle)}</p>\n"
        f"<div class=track>{_scrolling(html_table(table, marks))}{_pictures(board)}</div>"
        f"{notes}</section>\n"
    )


def _overview(boards: list[Board]) -> str:
    rows = []
    for index, board in enumerate(boards):
        leaders = [standing for standing in board.ranked if standing.rank == 1]
        names = ", ".join(standing.row.scheduler for standing in leaders) or MISSING
        cells = (question(board), names, headline(board, leaders[0]) if leaders else MISSING)
        link = f'<a href="#track-{index}">{html_text(short_id(board.track.env))}</a>'
        rows.append(
            f"<tr><th>{link}</th>{''.join(f'<td>{html_text(c)}</td>' for c in cells)}</tr>\n"
        )
    head = "<tr><th>Track</th><th>Question</th><th>First place</th><th>Its score</th></tr>"
    return f"<table class=overview><thead>{head}</thead><tbody>\n{''.join(rows)}</tbody></table>"


def _about(row: Row) -> str:
    text = html_text(row.about or "No description was given.")
    if re.fullmatch(r"(?i)https?://[^\s/]+\S*", row.url) and row.url.isprintable():
        url = html_text(row.url)
        return f'{text} Code: <a href="{url}" rel="nofollow noopener">{url}</a>'
    return f"{text} Code: {html_text(row.url)}" if row.url else text


def _glossary(boards: list[Board]) -> str:
    rows = [standing.row for board in boards for standing in board.ranked + board.oracles]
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
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    sections = "".join(_section(index, board) for index, board in enumerate(boards))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>cbf-env leaderboard</title>\n<style>\n{style}</style></head>\n"
        "<body><h1>cbf-env leaderboard</h1>\n<p>Schedulers that pick one user per cell for "
        "coordinated beamforming, all played on the same channels. "
        '<a href="#schedulers">What each one is</a> · <a href="#entering">How to enter</a></p>\n'
        f"{_overview(boards)}<p class=quiet>{html_text(LEGEND)}</p>\n"
        f"{sections}{_glossary(boards)}{_ENTERING}"
        "</body></html>\n"
    )
