"""The map: who is served by which beam, and whom each beam disturbs."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from ...arrays import Floats
from ...channels.streams import SCHEMATIC, SiteMap
from ..scene import Scene, Served
from .colours import HARM, station_colours

_MARKERS = "osDvPX<>"
_LEAST_HARM = 0.3  # bit/s/Hz: interference that costs less gets no arrow
_MOST_NAMED = 7  # With more BSs, labels hold only rates, and a user gets only its worst arrow.
_ALONG = np.sin(np.linspace(0, np.pi / 2, 40))
_SIDE = _ALONG + 1j * _ALONG * np.sqrt(1 - _ALONG**4)
#: A beam's outline from 0 to 1, as complex numbers. It is widest near its far end.
_LOBE = np.concatenate([_SIDE, _SIDE[::-1].conj()])


def _schematic_positions(n_bs: int, n_users: int) -> Floats:
    """(B, K, 2) for channels without positions: each cell's users on an arc facing its BS."""
    offsets = ((np.arange(n_users) + 0.5) / n_users - 0.5) * 0.8
    angles = 2 * np.pi * (np.arange(n_bs)[:, None] + offsets) / n_bs
    return np.stack([0.8 * wave(angles) for wave in (np.cos, np.sin)], axis=-1)


def _rate_label(rate: float, share: float) -> str:
    if share in (0, 1):
        return f"{rate:.1f}" if share else "silent"
    return f"{rate:.1f} at {share:.0%}" if share >= 0.01 else f"{rate:.1f} at <1%"


class MapPanel:
    """Beams are symbols. Under fading, a real beam has no one direction on a map."""

    def __init__(self, figure: Figure, site_map: SiteMap, with_packets: bool) -> None:
        axes = self._axes = figure.add_axes((0.0, 0.095, 0.52, 0.815))
        self._map, stations, outlines = site_map, site_map.stations, site_map.outlines
        self._colours = station_colours(len(stations))
        self._scale = min(1.0, 2.4 / len(stations) ** 0.5)
        self._reach = max(1.2 * np.abs(stations).max(), 1.1 * np.abs(outlines).max())
        across = 1.25 * self._reach
        axes.set(xlim=(-across, across), ylim=(-self._reach, self._reach), aspect="equal")
        axes.set_axis_off()
        axes.add_collection(PolyCollection(list(outlines), facecolor="0.97", edgecolor="0.8"))
        self._caption = figure.text(0.26, 0.015, "", ha="center", size=8, color="0.35")
        self._beams = PolyCollection([], linewidths=0.8, zorder=2)
        axes.add_collection(self._beams)
        self._arrows: list[FancyArrowPatch] = []
        cross = {"marker": "X", "markersize": 15 * self._scale, "mec": "w", "zorder": 7}
        (self._losses,) = axes.plot([], [], ls="", color=HARM, **cross)  # type: ignore[arg-type]
        self._masts, self._users, self._served, self._labels = [], [], [], []
        for bs, (station, colour) in enumerate(zip(stations, self._colours, strict=True)):
            marker = _MARKERS[bs % len(_MARKERS)]
            size = 11 if len(stations) < 7 else max(5.5, 9.5 * self._scale**0.6)
            mast = {"marker": "^", "markersize": 17 * self._scale, "zorder": 5}
            self._masts += axes.plot(*station, color=colour, **mast)  # type: ignore[arg-type]
            dots = {"marker": marker, "color": colour, "alpha": 0.5, "lw": 0}
            self._users.append(axes.scatter([], [], s=24 * self._scale**2, **dots))
            end = {"marker": marker, "markersize": 11 * self._scale, "mec": "k", "zorder": 5}
            self._served += axes.plot([], [], color=colour, **end)  # type: ignore[arg-type]
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour}
            self._labels.append(
                axes.text(0, 0, "", ha="center", va="center", size=size, bbox=box, zorder=6)
            )
        self._add_key(figure, with_packets)

    def _add_key(self, figure: Figure, with_packets: bool) -> None:
        key = {
            "base station": Line2D([], [], ls="", marker="^", markersize=8, color="0.4"),
            "user": Line2D([], [], ls="", marker="o", markersize=5, color="0.4"),
            "beam": Patch(facecolor="0.8", edgecolor="0.4"),
            "interference": Line2D([], [], color=HARM, marker=">", markevery=[-1]),
        }
        if with_packets:
            key["lost packet"] = Line2D([], [], ls="", marker="X", markersize=8, color=HARM)
        figure.legend(
            list(key.values()),
            list(key),
            loc="center",
            bbox_to_anchor=(0.26, 0.07),
            ncols=len(key),
            frameon=False,
            fontsize=8.5,
            handlelength=1.4,
            handletextpad=0.4,
            columnspacing=0.9,
        )

    def update(self, scene: Scene) -> None:
        positions, caption, served = scene.positions, self._map.caption, scene.served
        if np.isnan(positions).any():
            radius = np.abs(self._map.outlines).max()
            positions = radius * _schematic_positions(*positions.shape[:2])
            caption = SCHEMATIC
        self._caption.set_text(caption)
        while self._arrows:
            self._arrows.pop().remove()
        for bs, colour in enumerate(self._colours):
            is_silent = served is not None and not served.powers[bs]
            self._users[bs].set_offsets(positions[bs])
            self._masts[bs].set_markerfacecolor("white" if is_silent else colour)
            self._served[bs].set_visible(served is not None and not is_silent)
            self._write_label(bs, served, positions[bs])
        self._losses.set_data(*positions[scene.lost_now].T)
        self._beams.set_visible(served is not None)
        if served is not None:
            targets = positions[np.arange(len(positions)), served.users]
            self._draw_beams(targets, served)
            self._draw_interference(targets, served.harm)

    def _write_label(self, bs: int, served: Served | None, users: Floats) -> None:
        """Above or below the mast, whichever is farther from its beam."""
        station, label, n_bs = self._map.stations[bs], self._labels[bs], len(self._labels)
        side = 1 if station[1] >= -1e-6 else -1
        if self._map.images is not None:
            side = 1 if served and users[served.users[bs], 1] < station[1] else -1
        label.set_position((station[0], station[1] + side * 0.12 * self._scale * self._reach))
        parts = [f"BS {bs}"] if n_bs <= _MOST_NAMED else []
        parts += [_rate_label(served.rates[bs], served.powers[bs])] if served else []
        label.set_text(": ".join(parts))

    def _draw_beams(self, targets: Floats, served: Served) -> None:
        lobes, sending = [], np.flatnonzero(served.powers)
        for bs in sending:
            self._served[bs].set_data(*targets[bs, :, None])
            start, end = complex(*self._map.stations[bs]), complex(*targets[bs])
            length = abs(end - start) + 0.07 * self._scale * self._reach
            width = min(0.3 * length, 0.13 * self._scale * self._reach)
            lobe = length * _LOBE.real + 1j * width * (0.3 + 0.7 * served.powers[bs]) * _LOBE.imag
            outline = start + lobe * np.exp(1j * np.angle(end - start))
            lobes.append(np.stack([outline.real, outline.imag], axis=1))
        self._beams.set_verts(lobes)
        self._beams.set_edgecolor([tuple(self._colours[bs]) for bs in sending])
        self._beams.set_facecolor([(tuple(self._colours[bs]), 0.3) for bs in sending])

    def _draw_interference(self, targets: Floats, harm: Floats) -> None:
        """An arrow from each BS to each user that it disturbs, as thick as the rate that it costs.

        One that crosses the edge of a network that wraps around starts at the BS's nearest image.
        """
        images = self._map.stations[:, None] if self._map.images is None else self._map.images
        if len(harm) > _MOST_NAMED:
            harm = harm * (harm == harm.max(axis=0))
        for bs, cell in np.argwhere(harm > _LEAST_HARM):
            nearest = np.linalg.norm(images[bs] - targets[cell], axis=1).argmin()
            width = self._scale * (0.4 + 1.1 * min(harm[bs, cell], 6))
            arrow = FancyArrowPatch(
                tuple(images[bs, nearest]),
                tuple(targets[cell]),
                arrowstyle="-|>",
                mutation_scale=8 * self._scale + 2.5 * width,
                shrinkA=8 * self._scale,
                shrinkB=7 * self._scale,
                linewidth=width,
                color=HARM,
                alpha=0.35 if nearest else 0.85,
                joinstyle="miter",
                zorder=4,
            )
            self._axes.add_patch(arrow)
            self._arrows.append(arrow)
