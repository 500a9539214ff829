"""The paper's six figures. Each is a figure plus the records behind it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbf_env.kit.basics import Floats
from cbf_env.kit.experiments import mean
from cbf_env.kit.figures import Sweep, label_axes

from .appendix import Realisations
from .points import Point, Results, over_snr, over_users

Records = list[dict[str, Any]]
_APPENDIX_SNR_DB = list(range(-20, 41, 5))
_APPENDIX_STYLES: list[dict[str, Any]] = [
    {"color": "#000000", "linestyle": "-", "marker": "o", "markersize": 4},
    {"color": "#0072B2", "linestyle": "--", "marker": "s", "markersize": 4, "mfc": "white"},
    {"color": "#D55E00", "linestyle": ":", "marker": "^", "markersize": 4},
]


def _panels(count: int, rows: int = 1) -> list[list[Axes]]:
    size = (max(6.4, 3.5 * count), 1.0 + 2.7 * rows)
    grid = Figure(figsize=size, layout="constrained").subplots(
        rows, count, squeeze=False, sharey="row"
    )
    return [list(row) for row in grid]


class RateFigure(NamedTuple):
    """Sum rate against a setting, with a panel per Nt. A second row resolves the close curves."""

    setting: str
    precoder: str
    antennas: tuple[int, ...]

    def points(self, n_antennas: int) -> list[Point]:
        return (over_snr if self.setting == "snr_db" else over_users)(self.precoder, n_antennas)

    def draw(self, results: Results) -> tuple[Axes, Records]:
        records: Records = []
        rates, percentages = _panels(len(self.antennas), rows=2)
        for n_antennas, upper, lower in zip(self.antennas, rates, percentages, strict=True):
            sweep = Sweep(self.setting, [results[point] for point in self.points(n_antennas)])
            fixed = "K = 10" if self.setting == "snr_db" else "ρ = 10 dB"
            title = f"{self.precoder.upper()}, B = 3, Nt = {n_antennas}, {fixed}"
            sweep.plot(upper).set_title(title, fontsize=10)
            sweep.plot(lower, "percent_of_optimum").set_title("")
            upper.label_outer()
            lower.label_outer()
            records += [{"n_antennas": n_antennas} | record for record in sweep.records()]
        return rates[0], records


RATE_FIGURES = {
    "snr-dzf": RateFigure("snr_db", "dzf", (3,)),
    "snr-dvsinr": RateFigure("snr_db", "dvsinr", (2, 3)),
    "users-dzf": RateFigure("n_users", "dzf", (3, 4)),
    "users-dvsinr": RateFigure("n_users", "dvsinr", (2, 3, 4)),
}


def _mean_curves(
    axes: Axes, sizes: tuple[int, int], y_label: str, curves: dict[str, Callable[[float], Floats]]
) -> Records:
    label_axes(
        axes, "SNR at the cell border, ρ (dB)", y_label, f"DVSINR, B = {sizes[0]}, Nt = {sizes[1]}"
    )
    axes.label_outer()
    records = []
    for (name, values), style in zip(curves.items(), _APPENDIX_STYLES, strict=False):
        means = []
        for snr_db in _APPENDIX_SNR_DB:
            samples = values(10 ** (snr_db / 10))
            estimate = mean(samples, np.ones_like(samples))
            place = {"n_bs": sizes[0], "n_antennas": sizes[1], "snr_db": snr_db, "curve": name}
            records.append(place | estimate.columns("mean"))
            means.append(estimate.value)
        axes.plot(_APPENDIX_SNR_DB, means, label=name, linewidth=1.2, **style)
    return records


def _gain_panel(axes: Axes, n_antennas: int, slots: int, seed: int) -> Records:
    drawn = Realisations(3, n_antennas, slots, seed)
    curves: dict[str, Callable[[float], Floats]] = {
        "simulated": lambda snr: drawn.beam_power(0, snr) / drawn.power(0),
        "Jain-index approximation": drawn.jain_approximation,
        "limit ε/Nt": lambda snr: np.full(slots, (n_antennas - 2) / n_antennas),
    }
    return _mean_curves(axes, (3, n_antennas), r"Mean of $|h^H w|^2 / \Vert h \Vert^2$", curves)


def _leakage_panel(axes: Axes, sizes: tuple[int, int], slots: int, seed: int) -> Records:
    drawn = Realisations(*sizes, slots, seed)
    curves: dict[str, Callable[[float], Floats]] = {
        "simulated": lambda snr: drawn.beam_power(1, snr),
        "approximation": drawn.leakage_approximation,
        "upper bound": drawn.leakage_bound,
    }
    axes.set_yscale("log")
    return _mean_curves(axes, sizes, r"Mean leakage $|t^H w|^2$", curves)


def gain(slots: int, seed: int) -> tuple[Axes, Records]:
    (panels,) = _panels(3)
    cases = zip(panels, (3, 4, 6), strict=True)
    return panels[0], [record for case in cases for record in _gain_panel(*case, slots, seed)]


def leakage(slots: int, seed: int) -> tuple[Axes, Records]:
    (panels,) = _panels(2)
    cases = zip(panels, ((3, 3), (4, 8)), strict=True)
    return panels[0], [record for case in cases for record in _leakage_panel(*case, slots, seed)]


APPENDIX_FIGURES = {"gain": gain, "leakage": leakage}
