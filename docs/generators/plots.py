"""The manual's plots, each as a user's own sweep or evaluation would draw it."""

import shutil
import tempfile
from pathlib import Path

import cbf_env
from cbf_env.cli import main
from cbf_env.storage import write_file

from . import DOCS, IMAGES, late_reports
from .reference_pages import claims

#: Each picture's id, setting, values, schedulers and slots.
_SWEEPS = {
    "bits-messages": (
        "Messages",
        "message_bits",
        [1, 3, 5, 7, 10, 16, 25, 50, 100],
        "Learned Ballot Shortlist Max-SNR Q6-CSI Q8-CSI Q12-CSI O-GCSI",
        None,
    ),
    "bits-hex7": (
        "Hex7Messages",
        "message_bits",
        [8, 12, 20, 40, 100, 200, 400],
        "Learned Shared-Picture Take-Turns Best-Reply Max-SINR Q12-CSI LS-GCSI",
        None,
    ),
    "loss-load": (
        "Traffic",
        "traffic_load",
        [1.5, 2, 2.5, 3, 3.5, 4, 4.5],
        "Best-Chance Finish-First PPO EDF M-LWDF Max-Rate MaxWeight",
        40_000,
    ),
}


def draw_all() -> None:
    late_reports.draw()
    cbf_env.evaluate("Backhaul", jobs=-1).export(IMAGES / "frontier.png")
    with tempfile.TemporaryDirectory() as scratch:
        main(["reproduce", "--output", scratch])
        write_file(DOCS / "claims.md", claims(Path(scratch, "claims.md").read_text("utf-8")))
        for picture in Path(scratch).glob("*.png"):
            shutil.copy(picture, IMAGES)
        for name, (env, setting, values, schedulers, slots) in _SWEEPS.items():
            curves = cbf_env.sweep(setting, values, env, schedulers.split(), slots=slots, jobs=-1)
            curves.save(scratch)
            shutil.copy(Path(scratch, "sweep.png"), IMAGES / f"{name}.png")
