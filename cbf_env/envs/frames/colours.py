"""One colour for each base station, the same in every panel."""

import numpy as np
from matplotlib import colormaps

from ...arrays import Floats

#: Red always means harm: interference, or a lost packet.
HARM = "#d62020"
_NEITHER_RED_NOR_GREY = np.array([0, 1, 2, 4, 9, 8, 5, 6])


def station_colours(n_bs: int) -> Floats:
    """(B, 3): red, green and blue."""
    return np.asarray(colormaps["tab10"](np.resize(_NEITHER_RED_NOR_GREY, n_bs)))[:, :3]
