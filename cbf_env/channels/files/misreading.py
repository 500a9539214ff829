"""Noticing that channels were read wrongly, since users then lie far from their own BS."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from .axes import AXES, Axes, Groups
from .raw_array import Dense
from .serving import Seating, sampled_powers
from .slots import SlotReader

_CLEARLY_MORE, _MANY = 0.1, 0.25  # of the users
#: Margins by which a user's own BS is its strongest, each with the least share of users that
#: counts. The wide one asks for most, since users at a cell's edge rightly miss it.
_MARGINS = {1.0: 0.0, 4.0: 0.8}
_FLUKE = 2e-4  # the most that chance may explain, for each order that is tried
#: Each user's own BS (U,), from the links' powers (B, U).
Homes = Callable[[Floats], Ints]


def _in_order(links: Floats) -> Ints:
    n_bs, n_people = links.shape
    return np.arange(n_people) * n_bs // n_people  # type: ignore[no-any-return]


def _strongest(links: Floats) -> Ints:
    return links.argmax(axis=0)  # type: ignore[no-any-return]


def _at_home(powers: Floats, homes: Homes) -> tuple[list[float], int]:
    """Shares of users whose own BS is their strongest, and how many users there are.

    powers is (S, B, U, Nt). The shares are by any margin and by a wide one. Each is taken on the
    mean powers, which evens out fading, and slot by slot, for data in which the users move.
    """
    by_slot = powers.sum(axis=3)
    is_own = np.arange(by_slot.shape[1])[:, None] == homes(by_slot.sum(axis=0))
    shares = []
    for links in (by_slot.sum(axis=0, keepdims=True), by_slot):
        own, other = (links * is_own).max(axis=1), (links * ~is_own).max(axis=1)
        shares += [float(np.mean((own > m * other)[own + other > 0])) for m in _MARGINS]
    return shares, int(np.count_nonzero(by_slot.any(axis=(0, 1))))


def _places(axes: Axes) -> Groups:
    """Where bs and cell stand, which is all that powers can tell."""
    return tuple(tuple(n if n in ("bs", "cell") else "" for n in group) for group in axes.groups)


def _other_orders(axes: Axes, movable: list[str]) -> Iterator[Axes]:
    """With these names in each other's places. A flat user axis may also take the cells in turn."""
    for order in itertools.permutations(movable):
        for user in [("user",)] if "cell" in movable else [("user",), ("user", "cell")]:
            new = {
                old: user if name == "user" else (name,)
                for old, name in zip(movable, order, strict=True)
            }
            groups = (sum((new.get(name, (name,)) for name in group), ()) for group in axes.groups)
            yield axes._replace(groups=tuple(groups))


def _rereadings(reader: SlotReader, powers: Floats) -> Iterator[tuple[Axes, SlotReader]]:
    """The other orders that fit, each with a reader of the sampled powers."""
    sizes = reader.sizes | {"slot": len(powers)}
    # The sample has one axis for all slots. It can be something else only if it is the file's own.
    is_whole = reader.folded == ["slot"] and len(powers) == reader.n_slots
    movable = [name for name in AXES[not is_whole :] if name in reader.sizes]

    def of_sample(axes: Axes) -> Axes:
        kept = (tuple(n for n in group if n in (*movable, "cell")) for group in axes.groups)
        return Axes(tuple(filter(None, [() if is_whole else ("slot",), *kept])), {})

    ours, stored = [name for name in AXES if name in sizes], of_sample(reader.axes)
    sample = powers.reshape([sizes[name] for name in ours])
    sample = sample.transpose([ours.index(name) for name in stored.names])
    sample = sample.reshape([math.prod(sizes[name] for name in group) for group in stored.groups])
    hints = {"bs": sizes["bs"]}
    if ("antenna",) not in stored.groups:
        hints["antenna"] = reader.n_antennas
    for other in _other_orders(reader.axes, movable):
        with contextlib.suppress(InputError):
            read = SlotReader(Dense(sample), of_sample(other), "", hints)
            yield other, read


def _better_orders(
    reader: SlotReader, powers: Floats, homes: Homes
) -> Iterator[tuple[float, float, Axes]]:
    """Those in which clearly more users are strongest at their own BS: their share, and today's."""
    from scipy.special import betainc

    def strangeness(rereading: tuple[Axes, SlotReader]) -> tuple[bool, int]:
        """Files have more slots than antennas, and slips are small or MATLAB's reversal."""
        groups, read = rereading[0].groups, rereading[1]
        moved = sum(new != old for new, old in zip(groups, reader.axes.groups, strict=True))
        return 1 < read.n_slots < read.n_antennas, 0 if groups == reader.axes.groups[
            ::-1
        ] else moved

    tried, (shares_now, _) = {_places(reader.axes)}, _at_home(powers, homes)
    for other, read in sorted(_rereadings(reader, powers), key=strangeness):
        if homes is _in_order:
            fits = read.n_people % read.sizes["bs"] == 0
        else:  # Whose users they are is settled, so only a merged axis may be split otherwise.
            fits = list(map(set, other.groups)) == list(map(set, reader.axes.groups))
        if _places(other) in tried or not fits:
            continue
        tried.add(_places(other))
        shares, n_users = _at_home(read.read(0, read.n_slots).real, homes)
        for share, now, least in zip(shares, shares_now, itertools.cycle(_MARGINS.values())):
            expected, hits = max(now, 1 / read.sizes["bs"]), share * n_users
            least = least if homes is _in_order else 0.0
            is_clear = share >= max(least, expected + _CLEARLY_MORE)
            if is_clear and betainc(hits, n_users - hits + 1, expected) < _FLUKE:
                yield share, now, other


def _moving_users(reader: SlotReader, powers: Floats, name: str) -> str | None:
    """For `serving="auto"`, which takes a user's strongest BS to last through a drop."""
    links = powers.sum(axis=3)
    own = np.take_along_axis(links, _strongest(links.sum(axis=0))[None, None], axis=1)[:, 0]
    share = np.mean((links.max(axis=1) > 10 * own)[links.any(axis=1)])
    if share <= _MANY:
        return None
    return (
        f"In a slot of {name}, {share:.0%} of users are far stronger at another BS than the one "
        f"that is strongest on average. If users change along {' or '.join(reader.folded)}, call "
        "that axis 'drop' in axes (--axes)."
    )


def misreading(reader: SlotReader, name: str, seating: Seating | None, is_auto: bool) -> str | None:
    """A warning, if the users seem not to be in the cells that they were put in."""
    # Where the serving BSs change from drop to drop, the first drop stands for all.
    powers = sampled_powers(reader, range(reader.n_slots // (len(seating.cells) if seating else 1)))
    if not (powers.any() and np.isfinite(powers).all()):
        return None
    homes: Homes = _strongest if is_auto else _in_order
    if seating and not is_auto:
        homes = lambda _: seating.cells[0]  # noqa: E731
    if better := list(_better_orders(reader, powers, homes)):
        share, before, other = max(better, key=lambda found: found[0])
        return (
            f"{name} may be misread. As {reader.axes}, {before:.0%} of its users are clearly "
            f"strongest at their own BS, and in another order {share:.0%} are. "
            f"If that is the right one, give {other.flag}."
        )
    if is_auto:
        return _moving_users(reader, powers, name)
    if seating or "cell" in reader.sizes:
        return None
    links, people = powers.sum(axis=(0, 3)), np.arange(reader.n_people)
    clearly = 3 if len(powers) * reader.n_antennas >= 16 else 10  # Few values leave fading in.
    far = links.max(axis=0) > clearly * links[_in_order(links), people]
    if far.sum() <= _MANY * np.count_nonzero(links.any(axis=0)):
        return None
    return (
        f"{far.sum()} of the {len(people)} users in {name} are clearly stronger at another BS than "
        "their own. The user axis was cut into equal cells, in order. If that is wrong, give "
        "serving (--serving): a variable, a list, or auto."
    )
