"""A good set, where a set's score is a sum over its choices and over their pairs.

    score(s) = Σ_c values[c, s_c] + Σ_{c<d} pairs[(c, s_c), (d, s_d)]

A cell c has K choices. Choice k of cell c has the place c·K + k in `pairs`, which is symmetric,
and 0 within a cell.
"""

import numpy as np

from cbf_env.kit.basics import Ints

from ..common import Array

_HELD_MOVES = 2
_LEAST_GAIN = 1e-4  # With a smaller gain, rounding could make moves cycle.


def climbs(values: Array, pairs: Array, base: Ints) -> tuple[Ints, Array]:
    """Force each swap of the base set (N, B) in turn, and make the best move while one gains.

    The forced swap is held for two moves, so that it can pay off through others. From values
    (N, B, K) and pairs (N, B·K, B·K), this gives B·K sets (N, B·K, B) and their scores (N, B·K).
    """
    n_episodes, n_bs, n_choices = values.shape
    places, firsts = np.arange(n_bs * n_choices), n_choices * np.arange(n_bs)
    rows, starts = np.divmod(np.arange(n_episodes * len(places)), len(places))
    held, flat = starts // n_choices, values.reshape(n_episodes, -1)
    sets = (base + firsts)[rows]
    # worths[i, p] is what choice p adds to set i, beside the other cells' choices.
    worths = (flat + pairs[np.arange(n_episodes)[:, None], base + firsts].sum(axis=1))[rows]
    going, moves = np.arange(len(rows)), starts
    for turn in range(_HELD_MOVES + 2 * n_bs):
        cells = moves // n_choices
        worths[going] += pairs[rows[going], moves] - pairs[rows[going], sets[going, cells]]
        sets[going, cells] = moves
        if turn <= _HELD_MOVES:
            going = np.arange(len(rows))
        gains = worths[going] - worths[going[:, None], sets[going]].repeat(n_choices, axis=1)
        if turn < _HELD_MOVES:
            gains.reshape(len(rows), n_bs, -1)[going, held] = 0.0
        moves = gains.argmax(axis=1)
        gaining = gains[np.arange(len(going)), moves] > _LEAST_GAIN
        going, moves = going[gaining], moves[gaining]
        if turn >= _HELD_MOVES and not len(going):
            break
    scores = np.take_along_axis(worths + flat[rows], sets, axis=1).sum(axis=1) / 2
    return (sets - firsts).reshape(n_episodes, -1, n_bs), scores.reshape(n_episodes, -1)


def best_climb(values: Array, pairs: Array, base: Ints) -> Ints:
    """The best set (N, B) of `climbs`."""
    sets, scores = climbs(values, pairs, base)
    best: Ints = sets[np.arange(len(sets)), scores.argmax(axis=1)]
    return best
