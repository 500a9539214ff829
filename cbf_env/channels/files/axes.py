"""Naming a stored array's axes, and what each name means."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError

AXES = ("slot", "bs", "cell", "user", "antenna")
PARTS = "complex"  # an axis of size 2: the real and the imaginary part
#: For each of the array's axes, the names of those that it is made of, slowest first.
Groups = tuple[tuple[str, ...], ...]
_WORD = re.compile(r"(.*?)(?::0*([1-9]\d{0,11}))?(?:=(.*))?")  # name:size=index
# Other names, Sionna's and DeepMIMO's among them, without a num_ or n_ before and an s after. The
# first that is given counts, so rx is the user only where nothing else is.
_SYNONYMS = {
    "bs": ("b", "base_station", "basestation", "site", "gnb", "ap", "tx"),
    "cell": ("cell", "serving", "serving_b", "serving_cell", "user_cell"),
    "user": ("user", "ue", "ut", "rx"),
    "antenna": (
        "antenna",
        "ant",
        "tx_ant",
        "txant",
        "ant_tx",
        "antenna_tx",
        "tx_antenna",
        "bs_ant",
        "bs_antenna",
        "nt",
        "ntx",
        "tx",
    ),
    "slot": ("slot",),
}
# The kinds of extra axis. The first whose pattern is found in a name counts.
_KINDS = {
    "receiver": r"(rx|ue|ut|ms|user|receiv\w*)_?(ant|port|elem)|ant\w*_(rx|ue|ut|user)|"
    r"^(num|n)?_?(rx|r|receivers?)$|^mr$",
    "drop": r"drop|setup|trial|episode|scenario|layout|topolog|deploy|placement|monte|"
    r"^(num|n)?_?(run|seed|mc)s?$",
    "tap": r"tap|path|delay|^(num|n)?_?(rays?|lags?|cir|l_tot)$",
    "frequency": r"carrier|tone|freq|fft|band|bin|rb|^(num|n)?_?(sc|f)$",
    "time": r"time|symbol|snap|frame|^slot$|^(num|n)?_?(t|ttis?|steps?)$",
    "batch": r"batch",
    "realisation": r"reali[sz]",
    "sample": r"sample",
}


def kind_of(name: str) -> str | None:
    """What an extra axis is, by its name."""
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), None)


class Axes(NamedTuple):
    groups: Groups
    picks: Mapping[str, int]  # for each axis written as name=index
    sizes: Mapping[str, int] = {}  # for each written as name:size

    @property
    def names(self) -> list[str]:
        return [name for group in self.groups for name in group]

    def word(self, name: str, index: int | None) -> str:
        """How to write one axis, with any size that it was given and any index to keep."""
        size = f":{self.sizes[name]}" if name in self.sizes else ""
        return name + size + ("" if index is None else f"={index}")

    def __str__(self) -> str:
        """As a user would type them."""
        words = ([self.word(name, self.picks.get(name)) for name in group] for group in self.groups)
        return ",".join(group[0] if len(group) == 1 else f"({' '.join(group)})" for group in words)

    @property
    def flag(self) -> str:
        return f'--axes "{self}"' if "(" in str(self) else f"--axes {self}"

    @property
    def merging(self) -> list[str]:
        """For each group, in words, which way it is split."""
        return [
            f"in ({' '.join(group)}), {group[-1]} varies fastest (MATLAB would list it first)"
            for group in self.groups
            if len(group) > 1
        ]


def _split(axes: str | Sequence[str]) -> list[list[str]]:
    text = (axes if isinstance(axes, str) else ",".join(map(str, axes))).lower()
    if not re.fullmatch(r"[^()]*(\([^()]*\w[^()]*\)[^()]*)*", text):
        raise InputError(
            f"The brackets in the axes {text!r} must be pairs around axis names. Write them as in "
            '--axes "slot,bs,(cell user),antenna".'
        )
    groups = re.findall(r"\([^()]*\)|[^\s,()\[\]]+", re.sub(r"\s*([=:])\s*", r"\1", text))
    return [re.findall(r"[^\s,()]+", group) for group in groups]


def count_axes(axes: str | Sequence[str]) -> int:
    return len(_split(axes))


def _our_names(given: list[str]) -> dict[str, str]:
    """For those of the given names that stand for one of `AXES`."""
    stems = {re.sub(r"^(num|no|n)_|s$", "", name): name for name in given}
    ours: dict[str, str] = {}
    for axis in (axis for axis in _SYNONYMS if axis not in given):
        free = [stems[s] for s in _SYNONYMS[axis] if s in stems and stems[s] not in ours]
        ours |= dict.fromkeys(free[:1], axis)
    return ours


def parse_axes(text: str | Sequence[str]) -> Axes:
    """Split and check a list of axis names, with groups in brackets as einops writes them."""
    typed = [[_WORD.fullmatch(word).groups() for word in group] for group in _split(text)]  # type: ignore[union-attr]
    words = [word for group in typed for word in group]
    ours = _our_names([name for name, _, _ in words])
    sizes = {ours.get(name, name): int(size) for name, size, _ in words if size}
    picks = {ours.get(name, name): index for name, _, index in words if index is not None}
    for name, index in picks.items():
        if name in (*AXES[1:], PARTS) or not index.isdecimal():
            raise InputError(
                f"Cannot pick {name}={index}. Only a slot or an extra axis can be picked from, by "
                "a number from 0. Write it as in --axes slot,bs,user,antenna,subcarrier=0."
            )
    groups = tuple(tuple(ours.get(name, name) for name, _, _ in group) for group in typed)
    axes = Axes(groups, {name: int(index) for name, index in picks.items()}, sizes)
    names, known = axes.names, (*AXES, PARTS)
    for name in names:
        # Any other name is an extra axis, so a misspelt one would be folded in.
        near = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
        if name not in known and not kind_of(name) and near and near[0] not in names:
            mended = re.sub(rf"\b{re.escape(name)}\b", near[0], axes.flag)
            raise InputError(f"Unknown axis {name!r}. Did you mean {near[0]!r}? Give {mended}.")
        if names.count(name) > 1:
            raise InputError(f"The axis {name!r} is named twice. Rename one of them in --axes.")
    # Where no other axis could be the antennas, there is one.
    has_extra = any(name not in known and kind_of(name) != "drop" for name in names)
    for name in ("bs", "user", "antenna") if has_extra else ("bs", "user"):
        if name not in names:
            alone = ", or for a single one write (antenna:1 user)" if name == "antenna" else ""
            raise InputError(
                f"The axes {axes} lack {name!r}. Call that axis {name} in --axes{alone}."
            )
    return axes
