"""The look of every figure: one style per scheduler, and nothing told by colour alone."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, product
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .storage import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_FAMILIES = {
    "GCSI": ("#000000", "*"),
    "MUS": ("#0072B2", "o"),
    "MUS2": ("#0072B2", "p"),
    "NSPA": ("#D55E00", "s"),
    "VSINR": ("#009E73", "D"),
    "PRICED": ("#E69F00", "h"),
    "Q6-CSI": ("#999933", "v"),
    "Q8-CSI": ("#999933", "<"),
    "Q12-CSI": ("#999933", ">"),
    "SINR": ("#332288", "v"),
    "Max-SINR": ("#332288", "v"),
    "C-MUS2": ("#56B4E9", "X"),
    "Best-Chance": ("#000000", "D"),
    "Finish-First": ("#009E73", "v"),
    "EDF": ("#0072B2", "o"),
    "M-LWDF": ("#D55E00", "s"),
    "Max-Rate": ("#E69F00", "h"),
    "MaxWeight": ("#56B4E9", "p"),
    "Ballot": ("#E69F00", "h"),
    "Shortlist": ("#0072B2", "o"),
    "Shared-Picture": ("#D55E00", "s"),
    "Take-Turns": ("#009E73", "D"),
    "Best-Reply": ("#56B4E9", "p"),
    "Extrapolate": ("#D55E00", "d"),
    "Reconstruct": ("#332288", "P"),
    "Genie": ("#000000", "P"),
    "Mute-Pairs": ("#D55E00", "d"),
    "WMMSE": ("#000000", "s"),
    "OnOff-GCSI": ("#000000", "X"),
    "Max-SNR": ("#555555", "^"),
    "Round-Robin": ("#888888", "+"),
    "Random": ("#888888", "x"),
    "PPO": ("#CC79A7", "P"),
    "Learned": ("#CC79A7", "X"),
    "sb3-ppo": ("#0072B2", "o"),
    "sb3-dqn": ("#E69F00", "h"),
    "sb3-recurrent-ppo": ("#56B4E9", "p"),
    "ippo": ("#009E73", "D"),
    "mappo": ("#D55E00", "s"),
    "set-ppo": ("#CC79A7", "P"),
}
_PREFIXES: dict[str, Any] = {
    "PF-R-": (0, (4, 1, 1, 1, 1, 1)),
    "PF-S-": (0, (6, 1, 1, 1)),
    "PF-": "-.",
    "WP-": (0, (1, 1)),
    "Tuned-": (0, (2, 1)),
}
_PREFIXES |= {"O-": "-", "R-": "--", "S-": (0, (7, 1.5)), "LS-": "-", "EDF-": "-"}
_FILLS = {"PF-": "left", "WP-": "right", "S-": "top"}
_BLIND = ("Max-SINR", "Max-SNR", "Round-Robin", "Random")
_OTHER_COLOURS = ("#882255", "#6699CC", "#44AA99", "#AA4499", "#117733", "#CC6677", "#661100")
_OTHER_MARKERS = "v<>hXd"
# Text stays text in PDF and SVG, and the same figure gives the same bytes.
_SAVE_SETTINGS: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "cbf-env"}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None, "Creator": None}, "png": {}}

#: Its 9-point type is still over 7 points in a column of 3.25 inches.
_COLUMN: dict[str, Any] = {"figsize": (4.0, 3.1), "dpi": 150, "layout": "constrained"}
_COLUMN_TYPE, _LEGEND_TYPE = 9, 8


class PaperFigure(Figure):
    """Saves PDF and PostScript without Type 3 fonts, which publishers refuse."""

    def savefig(self, fname: Any, **how: Any) -> None:
        # `PdfPages` writes its fonts when it closes, under the settings of that time.
        fonts: Any = {} if hasattr(fname, "savefig") else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **how)


class ColumnFigure(PaperFigure):
    """For one column of a paper, so its legend goes below."""


def line_style(scheduler: str) -> dict[str, Any]:
    """A family's colour and marker: hollow if pruned, halved if fair or on swaps."""
    prefix = next((prefix for prefix in _PREFIXES if scheduler.startswith(prefix)), "")
    if (family := scheduler.removeprefix(prefix)) in _FAMILIES:
        colour, marker = _FAMILIES[family]
        dashes = _PREFIXES.get(prefix, ":" if family in _BLIND else "-")
    else:
        code = zlib.crc32(scheduler.encode(errors="replace"))
        colour, marker = _OTHER_COLOURS[code % 7], _OTHER_MARKERS[code // 7 % 6]
        dashes = "-"
    return {
        "color": colour,
        "marker": marker,
        "linestyle": dashes,
        "linewidth": 1.2,
        "markersize": 8 if marker == "*" else 5,
        "markerfacecolor": "white" if prefix.endswith("R-") else colour,
        "fillstyle": _FILLS.get(prefix[:3], "full"),
        "markerfacecoloralt": "0.8",
        "zorder": 3 if family in ("GCSI", "PPO", "Learned") else 2,
    }


def line_styles(schedulers: Sequence[str]) -> dict[str, dict[str, Any]]:
    """`line_style` for one figure, in which users' schedulers differ in colour and in shape."""
    styles, colours = {name: line_style(name) for name in schedulers}, cycle(_OTHER_COLOURS)
    own = [style for style in styles.values() if style["color"] in _OTHER_COLOURS]
    taken = {(style["linestyle"], style["marker"]) for style in styles.values() if style not in own}
    shapes = cycle(
        shape for shape in product(("-", "-.", "--"), _OTHER_MARKERS) if shape not in taken
    )
    for style in own:
        style["color"] = style["markerfacecolor"] = next(colours)
        style["linestyle"], style["marker"] = next(shapes)
    return styles


def literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for a leading `_`."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def label_axes(axes: Axes, x_label: str, y_label: str, title: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(literal(title), fontsize=10)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def new_axes(x_label: str, y_label: str, title: str) -> Axes:
    """One panel on a figure of its own, made without pyplot so that no display is needed."""
    axes = PaperFigure(figsize=(6.4, 4.0), layout="constrained").add_subplot()
    return label_axes(axes, x_label, y_label, title)


def column_axes(figure: Figure | None = None) -> Axes:
    """One panel that can be read in one column of a paper."""
    axes = (figure or ColumnFigure(**_COLUMN)).add_subplot()
    axes.tick_params(labelsize=_COLUMN_TYPE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(_COLUMN_TYPE)
    return label_axes(axes, "", "", "")


@contextmanager
def drawing(axes: Axes | None, x_label: str, y_label: str, title: str) -> Iterator[Axes]:
    """The caller's axes, or a pyplot figure with a legend, which `plt.show` and notebooks show."""
    if axes is not None:
        yield label_axes(axes, x_label, y_label, title)
        return
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=ColumnFigure, **_COLUMN)
    yield label_axes(column_axes(figure), x_label, y_label, title)
    add_legend(figure)


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def add_legend(figure: Figure, below: bool = False) -> None:
    """One legend, outside them, for all panels that have none of their own."""
    handles: dict[str, Any] = {}
    for axes in filter(lambda axes: axes.get_legend() is None, figure.axes):
        handles |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    if not handles:
        return
    size, is_column = 9, isinstance(figure, ColumnFigure)
    if is_column:
        size, below = _LEGEND_TYPE, True
    column_inches = size / 9 * max([1.3, *(0.7 + 0.085 * len(label) for label in handles)])
    n_columns = min(len(handles), max(1, int(figure.get_figwidth() / column_inches)))
    if is_column:  # The panel keeps its height.
        figure.set_figheight(figure.get_figheight() + 0.17 * -(-len(handles) // n_columns))
    figure.legend(
        list(handles.values()),
        list(handles),
        loc="outside lower center" if below else "outside right center",
        ncols=n_columns if below else 1,
        frameon=False,
        fontsize=size,
        handlelength=3,
        columnspacing=1 if is_column else None,
    )


def write_figure(figure: Figure, target: Path | IO[Any], kind: str) -> None:
    with matplotlib.rc_context(_SAVE_SETTINGS):
        figure.savefig(target, format=kind, dpi=200, metadata=_NO_DATE[kind])


def save_figure(axes: Axes, *paths: Path) -> None:
    """Write the figure that holds `axes`, with a legend, as PNG, PDF or SVG."""
    figure = figure_of(axes)
    if not figure.legends:
        add_legend(figure, below=len(figure.axes) > 1)
    for path in paths:
        with replacing(path) as draft:
            write_figure(figure, draft, path.suffix[1:].lower())
