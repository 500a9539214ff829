"""The algorithms' leaderboard, in every form that it can be shown or saved in."""

import functools
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ... import plots
from ...errors import InputError
from ...latex import latex_tables
from ...storage import PathLike, csv_text, is_one_file, read_document, write_file
from ...tables import Table, html_table, html_text, markdown_table, narrowed
from ...training.records import RunRecord, TrainingFile
from ...training.runner import FULL_BUDGET
from .. import page
from ..ranking import result_files
from ..suite import ALGORITHMS
from .figure import draw_curves
from .standings import Standings, standings_of
from .tables import marks_table, records_of, summary_table, track_table

_TITLE = "cbf-env leaderboard of learning algorithms"
_ABOUT = (
    "Each algorithm learned from the rewards of counted slots. Whether it started from scratch "
    "rests on its entrant's word and published code."
)
_NOT_WHOLE = "Some columns are not shown. Add --wide, or print .text(wide=True)."
_TABLE_FILES = [f"leaderboard.{kind}" for kind in ("md", "csv", "tex", "html")]
_CURVE_FILES = ["curves.pdf", "curves.png"]


class LearningBoard:
    """Algorithms' learning curves and ranks. Print it, plot it, or take its `records`."""

    def __init__(self, standings: Standings, errors: Iterable[str] = ()) -> None:
        self._standings = standings
        #: If it comes from training, why each run that failed did so.
        self.errors = list(errors)

    def records(self) -> list[dict[str, Any]]:
        """A plain dict for each algorithm, track and mark, as in the CSV."""
        return records_of(self._standings)

    def _tables(self) -> list[Table]:
        standings = self._standings
        by_track = [track_table(standings, curves) for curves in standings.tracks]
        return [
            summary_table(standings),
            *by_track,
            *([marks_table(standings)] if by_track else []),
        ]

    def text(self, wide: bool = False) -> str:
        """The tables for a terminal. If `wide`, with every column."""
        tables = self._tables()
        shown = [table.wide() if wide else narrowed(table) for table in tables]
        is_whole = all(a.headers == b.headers for a, b in zip(tables, shown, strict=True))
        return "\n\n".join([*map(str, shown), *([] if is_whole else [_NOT_WHOLE])])

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables())

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the curves on `figure`, or on a new one of pyplot's."""
        if not self._standings.tracks:
            raise InputError("No run reached a mark, so there is nothing to plot.")
        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure(FigureClass=plots.PaperFigure, layout="constrained")
        draw_curves(figure, self._standings)
        return figure

    def _picture(self, kind: str) -> bytes:
        picture = io.BytesIO()
        plots.write_figure(self.plot(plots.PaperFigure(layout="constrained")), picture, kind)
        return picture.getvalue()

    def _html(self) -> str:
        sections = [
            f"<h2>{html_text(table.title)}</h2><p class=quiet>{html_text(table.subtitle)}</p>"
            f"{page.scrolling(html_table(table), 'overview')}{page.footnotes(table)}\n"
            for table in self._tables()
        ]
        if self._standings.tracks:
            sections.insert(1, page.embedded("Learning curves", self._picture("svg")))
        urls = {e.name: e.runs[0].url for e in self._standings.entries if e.runs[0].url}
        links = [f"<p>{html_text(name)}: {page.link(url)}</p>" for name, url in urls.items()]
        return page.document(_TITLE, f"<p>{_ABOUT}</p>\n{''.join(sections + links)}")

    def writers(self) -> dict[str, Callable[[], str | bytes]]:
        """By a file's suffix, what makes its content."""
        return {
            ".md": lambda: (
                "\n\n".join([f"# {_TITLE}", _ABOUT, *map(markdown_table, self._tables())]) + "\n"
            ),
            ".csv": lambda: csv_text(self.records()),
            ".tex": lambda: latex_tables(self._tables(), wide=True),
            ".html": self._html,
            **{
                f".{kind}": functools.partial(self._picture, kind) for kind in ("pdf", "png", "svg")
            },
        }

    def export(self, path: PathLike) -> list[Path]:
        """Write a .md, .csv, .tex, .html, .pdf, .png or .svg file, or a folder of all but the last.

        Returns the files.
        """
        path, writers = Path(path), self.writers()
        names = _TABLE_FILES + _CURVE_FILES if self._standings.tracks else _TABLE_FILES
        files = [path] if is_one_file(path, writers) else [path / name for name in names]
        for file in files:
            write_file(file, writers.get(file.suffix.lower(), writers[".md"])())
        return files


def read_training(paths: Iterable[Path]) -> list[TrainingFile]:
    return [read_document(file, TrainingFile) for file in result_files(paths)]


def _standings(
    files: list[TrainingFile], reference: bool, mark: int | None, entries: list[str] | None = None
) -> Standings:
    runs: list[RunRecord] = [run for file in files for run in file.runs]
    validations = [file.validation for file in files if file.validation]
    if reference and not validations:
        played = {run.env for run in runs}
        shipped = [run for file in read_training([ALGORITHMS]) for run in file.runs]
        runs = [run for run in shipped if run.env in played or not played] + runs
    if not runs:
        raise InputError(
            "There are no runs to rank. Name a file of `cbf-env benchmark --algorithm`."
        )
    return standings_of(runs, validations, mark, entries)


def board_after(
    files: list[TrainingFile], reference: bool, budget: int, errors: list[str]
) -> LearningBoard:
    """Of runs that were just made, at their own budget if that is short of the usual mark."""
    mark = budget if budget <= FULL_BUDGET else None
    return LearningBoard(_standings(files, reference, mark), errors)


def rank_algorithms(
    *results: PathLike,
    mark: int | None = None,
    entries: list[str] | None = None,
    reference: bool = True,
) -> LearningBoard:
    """Rank stored training runs, as `cbf-env leaderboard --algorithms` does. This runs no code.

    Args:
        results: Files that `benchmark_algorithm` or `train_algorithm` wrote, or folders of them.
        mark: The slots of training at which to rank. The default is 262,144, or else the last mark.
        entries: The names of the algorithms to keep. The default is all.
        reference: Whether to add the algorithms that ship with cbf-env.
    """
    return LearningBoard(_standings(read_training(map(Path, results)), reference, mark, entries))
