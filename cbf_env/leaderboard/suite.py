"""The frozen suites, and the reference results that ship with them."""

from pathlib import Path
from typing import NamedTuple

from ..evaluation.results import Evaluation, has_preset_conditions

REFERENCE = Path(__file__).parent / "reference"
#: The shipped agents' training seeds. Only here does a method count as built in.
SEEDS = REFERENCE / "seeds.json"
#: The rules and ceilings on the unseen settings, and the training runs that ship.
UNSEEN, ALGORITHMS = REFERENCE / "unseen", REFERENCE / "algorithms"


class Track(NamedTuple):
    suite: str  # the first that has it
    slots: int
    seed: int
    fingerprint: str  # of the channels, so that a changed stream cannot pass for the suite
    question: str


#: Each suite holds the tracks of those before it. Never edit a released one: add another.
SUITES = ("v1", "v2", "v3", "v4")
_FULL, _SHORT = "5e6b98e0e36cfed87583a40226a9ad7f", "ce8eab4b117d01c08c8674a2760f5a61"
_HEX7 = "cabaf2b4f4fe70715bce13bda564e5c2"
TRACKS = {
    "cbf/DZF-v0": Track(
        "v1", 10_000, 0, _FULL, "Who should be served, when beams can avoid all other users?"
    ),
    "cbf/DVSINR-v0": Track(
        "v1", 10_000, 0, _FULL, "Who should be served, when beams may disturb others a little?"
    ),
    "cbf/Interference-v0": Track(
        "v1", 10_000, 0, _SHORT, "Who should be served, when beams cannot avoid all other users?"
    ),
    "cbf/Dense-v0": Track(
        "v1",
        10_000,
        0,
        "6ea12630615ea650c615b109b22ecbe6",
        "Who should be served, when four cells disturb each other?",
    ),
    "cbf/Backhaul-v0": Track(
        "v1", 10_000, 0, _SHORT, "How well can you choose from reports of two bits each?"
    ),
    "cbf/Stale-v0": Track(
        "v1",
        10_000,
        0,
        "d4ff157183563b1829d21c389c818590",
        "How well can you choose from reports that are out of date?",
    ),
    "cbf/Fair-v0": Track(
        "v1",
        10_200,
        0,
        "6afda783c24fba36ff4855af30a89e6b",
        "How can every user be served well, and not only the strong ones?",
    ),
    "cbf/Hex7-v0": Track(
        "v2", 18_000, 0, _HEX7, "How can seven cells choose well from reports on small changes?"
    ),
    "cbf/Hex19-v0": Track(
        "v2",
        18_000,
        0,
        "541a128c5dfab617ae8f1d0e0e3a619c",
        "How can 19 cells choose well from reports on small changes?",
    ),
    "cbf/Traffic-v0": Track(
        "v2",
        120_000,
        0,
        "6975529803c03be3b8c9a081e7759a68",
        "Who should be served, so that few packets miss their deadline?",
    ),
    "cbf/Messages-v0": Track(
        "v3", 10_000, 0, _SHORT, "What should three base stations tell each other in 40 bits?"
    ),
    "cbf/Hex7Messages-v0": Track(
        "v3", 18_000, 0, _HEX7, "What should seven base stations say, when channels change slowly?"
    ),
    "cbf/Muting-v0": Track(
        "v3",
        18_000,
        0,
        "7efaa3e5a2e88ee6310033b64b1f00b3",
        "When should a base station stay silent?",
    ),
    "cbf/Moving-v0": Track(
        "v4",
        10_000,
        0,
        "3e29ef35ee45ecbd0b3c1eece5806e2c",
        "How well can you predict the present from reports on the past?",
    ),
}

#: The suite for learning algorithms: a track for each skill, and two settings that it never sees.
CORE: dict[str, list[dict[str, float]]] = {
    "cbf/Interference-v0": [{"snr_db": 10.0}, {"snr_db": 30.0}],
    "cbf/Traffic-v0": [{"traffic_load": 2.0}, {"traffic_load": 4.0}],
    "cbf/Moving-v0": [{"doppler": 0.05}, {"doppler": 0.15}],
    "cbf/Muting-v0": [{"snr_db": 23.2}, {"snr_db": 43.2}],
    "cbf/Messages-v0": [{"snr_db": 10.0}, {"snr_db": 30.0}],
}


def tracks_of(suite: str) -> list[str]:
    if suite == "core":
        return list(CORE)
    return [
        env for env, track in TRACKS.items() if SUITES.index(track.suite) <= SUITES.index(suite)
    ]


def is_suite_track(evaluation: Evaluation) -> bool:
    """Whether a result was played on exactly one of the suites' tracks."""
    played = (evaluation.slots, evaluation.seed, evaluation.fingerprint)
    track = TRACKS.get(evaluation.env)
    return track is not None and track[1:4] == played and has_preset_conditions(evaluation)
